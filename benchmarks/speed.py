"""Every speed target, as a ratio measured in this run. Run it with nothing else running."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
from common import data_folder, fastest, network, show, timed
from plain import plain_model
from scaling import in_new_process
from scipy.linalg import blas, lapack
from threadpoolctl import threadpool_limits

import bayesdeform as bd
from bayesdeform.inference.starts import start
from bayesdeform.model.field import Field

REPORTED = ["variance", "range", "nugget", "deformed"]


def simulated(n=50, n_times=2048, case="wavelet"):
    return bd.simulate_paper(case, n_stations=n, n_times=n_times, random_seed=0)[0]


def row(ours, beside, target):
    return {"ours": ours, "beside": beside, "ratio": ours / beside, "target": target}


def gradient(model):
    target, theta = model._objective(), start(model._problem)
    return lambda: target(theta)


def dense_algebra(model):
    problem = model._problem
    covariance = np.asfortranarray(Field(problem, start(problem)).station_covariance)
    scatter = np.asfortranarray(problem.summary.scatter)

    def run():
        root = lapack.dpotrf(covariance, lower=1, clean=0)[0]
        precision = lapack.dpotri(root, lower=1, overwrite_c=1)[0]
        return blas.dgemm(1.0, blas.dgemm(1.0, precision, scatter), precision)

    return run


def gradients():
    paper, rows = bd.DeformationModel.paper, {}
    for n in (50, 500):
        model = paper(simulated(n))
        seconds = fastest(gradient(model), dense_algebra(model))
        rows[f"gradient, n = {n} / dense algebra"] = row(*seconds, "≤ 1.5")
    seconds = fastest(gradient(paper(simulated(n_times=20480))), gradient(paper(simulated())))
    rows["gradient at 10 T / at T"] = row(*seconds, "≤ 1.1")
    gappy = network("midwest_352")
    filled = bd.StationData.from_arrays(gappy.values.fillna(0).values, gappy.coords.values, True)
    seconds = fastest(gradient(paper(gappy)), gradient(paper(filled)), seconds=4)
    rows["gradient, midwest_352 / gaps filled"] = row(*seconds, "≤ 10")
    return rows


def plain_gradient():
    data = simulated()
    model = plain_model(data.coords.to_numpy(), data.values.to_numpy())
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    theta = start(bd.DeformationModel.paper(data)._problem)
    return fastest(lambda: function(theta))[0]


def default_fits(unit):
    """The slowest of the four simulations, from a new model each time."""
    bd.DeformationModel(simulated(10, 100)).sample(10, tune=10, progressbar=False)
    cases = [simulated(case=case) for case in ("linear", "quadratic", "nonlinear", "wavelet")]

    def slowest(fit):
        return max(timed(lambda data=data: fit(bd.DeformationModel(data)))[1] for data in cases)

    return {
        "fit_map() / plain gradient": row(slowest(lambda m: m.fit_map()), unit, "≤ 1000"),
        "sample() / plain gradient": row(
            slowest(lambda m: m.sample(random_seed=0, progressbar=False)), unit, "≤ 10000"
        ),
    }


def commands():
    """The best of five runs of each. They take turns, so that they meet the same machine."""

    def seconds(*command, **variables):
        options = {"check": True, "capture_output": True, "env": os.environ | variables}
        return timed(lambda: subprocess.run(command, **options))[1]

    def turn():
        with tempfile.TemporaryDirectory() as scratch:
            fit = [program, "fit", airports / "observations.csv", "--anomalies", "--method", "map"]
            fit += ["--stations", airports / "stations.csv", "--out", scratch]
            return (
                seconds(sys.executable, "-c", "import pymc"),
                seconds(*fit),
                seconds(*fit, NUMBA_CACHE_DIR=scratch, PYTENSOR_FLAGS=f"base_compiledir={scratch}"),
                seconds(program, "--help"),
            )

    # An installed package has its bytecode, as PyMC does here. A checkout may not.
    compileall.compile_dir(Path(bd.__file__).parent, quiet=1)
    program, airports = Path(sys.executable).with_name("bayesdeform"), data_folder() / "airports_61"
    unit, warm, cold, usage = np.min([turn() for _ in range(5)], axis=0)
    return {
        "bayesdeform fit, warm / import pymc": row(warm, unit, "≤ 2.5"),
        "bayesdeform fit, cold / import pymc": row(cold, unit, "≤ 8"),
        "bayesdeform --help / import pymc": row(usage, unit, "≤ 0.1"),
    }


def memory():
    peaks = {
        "fit_map(), n = 1000: GB": in_new_process("fit", 1000, 2048),
        "predict at a million points: GB": in_new_process("predict", 50, 2048),
    }
    return {name: {"ours": peak["GB"], "target": "≤ 2"} for name, peak in peaks.items()}


def least_ess(posterior):
    return min(float(v.min()) for v in az.ess(posterior.to_dataset()[REPORTED]).values())


def effective_draws(draws):
    data = simulated()
    fit, seconds = timed(
        lambda: bd.DeformationModel.paper(data).sample(random_seed=0, progressbar=False)
    )
    ours, name = (
        least_ess(fit.idata["posterior"]) / seconds,
        "effective draws a second / plain PyMC",
    )
    if not draws:
        return {name: {"ours": ours, "target": "≥ 300"}}
    # From its default starts plain PyMC sticks in different modes, which would flatter us.
    mode = bd.DeformationModel.paper(data).fit_map().idata["posterior"]
    initial = {key: mode[key].to_numpy().squeeze() for key in [*REPORTED[:3], "coefficients"]}
    model = plain_model(data.coords.to_numpy(), data.values.to_numpy())
    options = {"model": model, "chains": 2, "initvals": initial, "progressbar": False}
    pm.sample(1, tune=1, random_seed=0, **options)  # warms PyTensor's cache
    idata, seconds = timed(lambda: pm.sample(draws, tune=draws, random_seed=0, **options))
    ess, steps = least_ess(idata["posterior"]), float(idata["sample_stats"]["n_steps"].mean())
    r_hat = max(float(v.max()) for v in az.rhat(idata["posterior"].to_dataset()[REPORTED]).values())
    print(
        f"Plain PyMC: {seconds:.0f} s, {steps:.0f} steps a draw, ESS {ess:.0f}, R-hat {r_hat:.2f}"
    )
    return {name: row(ours, ess / seconds, "≥ 300")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--plain",
        type=int,
        nargs="?",
        const=300,
        metavar="DRAWS",
        help="sample the plain PyMC model too, which takes many minutes",
    )
    draws = parser.parse_args().plain
    with threadpool_limits(1):
        rows, unit = gradients(), plain_gradient()
    rows |= default_fits(unit) | commands() | memory() | effective_draws(draws)
    show("Speed (times in seconds)", rows)
