"""Pieces of work to be timed. Each runs in a new process, so that its peak memory is its own.

The jobs of 50 stations and of west_131 use only the first release's names, so that they can be
run on any commit.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_folder, network, timed

import bayesdeform as bd

QUIET = {"random_seed": 0, "progressbar": False}
JOBS = {}


def job(function):
    JOBS[function.__name__] = function
    return function


def run(name, *arguments, **variables):
    """A job's figures, with its peak memory. ``variables`` are added to its environment."""
    command = [sys.executable, __file__, name, json.dumps(arguments)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{name} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def simulated(n=50, n_times=2048, case="nonlinear"):
    return bd.simulate_paper(case, n_stations=n, n_times=n_times, random_seed=0)[0]


def warm_up(sampler=False, **options):
    """Load the compiled code, or compile it."""
    model = bd.DeformationModel(simulated(12, 100), **options)
    model.sample(5, tune=5, **QUIET) if sampler else model.fit_map(starts=1)


def fitted(data):
    fit, seconds = timed(lambda: bd.DeformationModel(data).fit_map())
    return {"seconds": seconds, "converged": fit.converged}


def sampled(data, *draws):
    fit, seconds = timed(lambda: bd.DeformationModel(data).sample(*draws, **QUIET))
    table = fit.summary()
    found = {"least ESS": table["ess_bulk"].min(), "R-hat": table["r_hat"].max()}
    return {"seconds": seconds, "steps": fit.idata["sample_stats"]["n_steps"].mean(), **found}


@job
def small_map():
    warm_up()
    cases = [simulated(case=case) for case in ("linear", "quadratic", "nonlinear", "wavelet")]
    return {"seconds": np.mean([fitted(data)["seconds"] for data in cases])}


@job
def small_nuts(*draws):
    warm_up(sampler=True)
    return sampled(simulated(), *draws)


@job
def first_fit():
    return fitted(simulated())


@job
def pymc_calls():
    warm_up()
    with tempfile.TemporaryDirectory() as empty:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={empty}"
        import pymc as pm

        with bd.DeformationModel(simulated(25, 200)).pymc_model:
            prior = timed(lambda: pm.sample_prior_predictive(100, random_seed=0))[1]
            chains = timed(lambda: pm.sample(100, tune=100, chains=2, **QUIET))[1]
    return {"seconds": prior + chains, "prior": prior}


@job
def network_nuts(name):
    warm_up(sampler=True)
    return sampled(network(name))


@job
def one_chain(name):
    """The usual warm-up and 100 draws, which is an eleventh of sample()'s default."""
    if name == "gulfstream":
        table = pd.read_csv(data_folder() / name / "sites.csv")
        data = bd.StationData.from_snapshot(table[["lon", "lat", "temp_1m"]], "temp_1m")
    else:
        data = network(name)
    fit, seconds = timed(lambda: bd.DeformationModel(data).sample(100, chains=1, **QUIET))
    statistics = fit.idata["sample_stats"]
    effort = {"in NUTS": statistics.attrs["sampling_time"], "steps": statistics["n_steps"].mean()}
    return {"seconds": seconds, **effort, "divergent": statistics["diverging"].sum()}


@job
def network_map(name):
    warm_up()
    warm_up(likelihood="vecchia")
    return fitted(network(name))


@job
def first_map(name):
    """One day's map, of which the first must smooth the gaps of the whole record."""
    warm_up(likelihood="vecchia")
    data, seconds = network(name), {}
    fit = bd.DeformationModel(data).fit_map()
    for label, day in {"first": 100, "next": 200}.items():
        work = partial(fit.predict, data.grid(50), times=[day], progressbar=False)
        seconds[label] = timed(work)[1]
    return seconds


@job
def gaps(name):
    """A network with its gaps, and with each filled by a draw from its predictive distribution."""
    warm_up()
    data = network(name)
    filled = bd.DeformationModel(data).fit_map().fill_gaps(draws=2, progressbar=False)
    noise = np.random.default_rng(0).normal(size=filled["sd"].shape)
    values = (filled["estimate"] + filled["sd"] * noise).to_numpy()
    coords, times = data.coords.sel(station=filled["station"]), filled.indexes["time"]
    whole = bd.StationData.from_arrays(values, coords.to_numpy(), True, times=times).anomalies()
    return fitted(data) | {"complete": fitted(whole)["seconds"]}


@job
def simulate(n, n_times, path):
    """A job of its own, as the truth's n × n matrix would count towards the fit's memory."""
    data = simulated(n, n_times)
    np.savez(path, data.values, data.coords)
    return {}


@job
def saved_map(path):
    warm_up(likelihood="vecchia")
    return fitted(bd.StationData.from_arrays(*np.load(path).values()))


@job
def million():
    data = simulated()
    fit, grid = bd.DeformationModel(data).fit_map(), data.grid(1000)
    fit.predict(data.grid(5), times=[0])
    return {"seconds": timed(lambda: fit.predict(grid, times=[0], progressbar=False))[1]}


@job
def million_gstools():
    import gstools as gs

    data, axis = simulated(), np.linspace(0, 1, 1000)
    model = gs.Exponential(dim=2, len_scale=0.25, nugget=0.05)
    kriging = gs.krige.Simple(model, data.coords.to_numpy().T, data.values.to_numpy()[0])
    return {"seconds": timed(lambda: kriging.structured([axis, axis], chunk_size=100_000))[1]}


def snapshot_files(name):
    train, test = (pd.read_csv(data_folder() / name / f"{part}.csv") for part in ("train", "test"))
    data = bd.StationData.from_snapshot(train, variable="value")
    return data, test[list(data.coords.indexes["axis"])].to_numpy(), test["value"].to_numpy()


def scored(truth, mean, sd, seconds):
    error = truth - mean
    covered = np.mean(np.abs(error) < 1.645 * sd)
    return {"seconds": seconds, "RMSE": np.sqrt(np.mean(error**2)), "90% coverage": covered}


@job
def snapshot(name):
    warm_up(likelihood="vecchia")
    data, points, truth = snapshot_files(name)

    def work():
        return bd.DeformationModel(data).fit_map().predict(points, nugget=True, progressbar=False)

    found, seconds = timed(work)
    return scored(truth, found["estimate"].values[0], found["sd"].values[0], seconds)


def gpboost_model(planar, **options):
    import gpboost

    options |= {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 20}
    return gpboost.GPModel(gp_coords=planar, **options)


@job
def snapshot_gpboost(name):
    data, points, truth = snapshot_files(name)
    planar, new = (data.projection.forward(x) for x in (data.coords.to_numpy(), points))
    planar, new = ((x - planar.mean(axis=0)) / planar.std() for x in (planar, new))

    def work():
        model = gpboost_model(planar)
        model.fit(y=data.values.to_numpy()[0], X=np.c_[np.ones(len(planar)), planar])
        design = np.c_[np.ones(len(new)), new]
        return model.predict(gp_coords_pred=new, X_pred=design, predict_var=True)

    found, seconds = timed(work)
    return scored(truth, found["mu"], np.sqrt(found["var"]), seconds)


@job
def network_gpboost(name, n_times):
    data = network(name)
    values, planar = data.values.to_numpy()[:n_times], data.projection.forward(data.coords.values)
    day, station = np.nonzero(np.isfinite(values))
    _, seconds = timed(
        lambda: gpboost_model(planar[station], cluster_ids=day).fit(y=values[day, station])
    )
    return {"seconds": seconds}


@job
def numerics(without):
    """Whole fits, with a library's routine in place of one of ours. Each needs its own cache."""
    from bayesdeform.inference import whitening
    from bayesdeform.native import elementary, jit, linalg, sparse

    if without == "exp and log":
        elementary._exp, elementary._log = lambda x: np.exp(x), lambda x: np.log(x)
    if without == "triangular inverse":
        linalg._SMALL = 0
    if without == "float32 strips":
        none = np.empty((0, 2), np.uint64)
        whitening.in_strips = lambda matrix: sparse.Strips(np.ascontiguousarray(matrix), none)
        whitening.times = jit.inner(lambda m, vector, shift: shift + np.dot(m.rows, vector))
        whitening.transpose_times = jit.inner(lambda m, vector: np.dot(vector, m.rows))
    warm_up(sampler=True)
    model, seconds = bd.DeformationModel(simulated()), {}
    model.fit_map(starts=1)
    fits = {"fit_map()": model.fit_map, "sample()": lambda: model.sample(chains=1, **QUIET)}
    for name, fit in fits.items():
        seconds[name] = timeit.timeit(fit, timer=time.process_time, number=1)
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = JOBS[sys.argv[1]](*json.loads(sys.argv[2]))
    # getrusage would report the parent's peak, which a child inherits.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps({k: float(v) for k, v in found.items()} | {"GB": int(peak) * 1024 / 1e9}))
