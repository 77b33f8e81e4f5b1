"""Whether the posterior's uncertainty is honest: ranks of the truth, and coverage."""

import argparse

import numpy as np
from bayesdeform.model.likelihood import summarise
from common import CASES, show
from scipy import signal, stats

import bayesdeform as bd
from bayesdeform.fits import groups
from bayesdeform.model.field import Field, to_correlation

RANKS = 100


def ranks(random_seed):
    """Draw parameters from the prior and data from them, and rank the truth among the draws."""
    rng, design = np.random.default_rng(random_seed), np.random.default_rng(0)
    coords, n_times = design.random((8, 2)), 60
    data = bd.StationData.from_arrays(design.normal(size=(n_times, 8)), coords)
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=2), weight=1)
    problem = model._problem
    truth = groups.vectors(problem, model.sample_prior(1, random_seed=rng)["prior"])[0, 0]
    days = rng.multivariate_normal(np.zeros(8), Field(problem, truth).station_covariance, n_times)
    # Priors scale with the data and means are plugged in. The ranks are only uniform for one fixed
    # prior and known means, so the days go straight to the likelihood.
    problem.summary = summarise(days)
    fit = model.sample(8 * (RANKS - 1), tune=300, chains=1, random_seed=rng, progressbar=False)
    true, *draws = (quantities(Field(problem, theta)) for theta in [truth, *fit._thetas[::8]])
    return {name: int(sum(draw[name] < value for draw in draws)) for name, value in true.items()}


def quantities(field):
    scalars = {name: value for name, value in field.values.items() if np.ndim(value) == 0}
    return scalars | {
        "one coefficient": field.values["coefficients"].flat[0],
        "one deformed point": field.deform(field.problem.planar)[0, 0],
        "one correlation": to_correlation(field.station_covariance)[0, 1],
    }


def uniformity(replicates):
    table = bd.run_study(ranks, {i: {} for i in range(replicates)}, random_seed=0).to_frame()
    rows = {}
    for name, column in table.items():
        counts = np.bincount(column * 10 // RANKS, minlength=10)
        rows[name] = {"tenths": " ".join(map(str, counts)), "p": stats.chisquare(counts).pvalue}
    return rows


def covered(case, memory, random_seed):
    data, truth = bd.simulate_paper(case, random_seed=random_seed)
    values = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], data.values, axis=0)
    model = bd.DeformationModel(bd.StationData.from_arrays(values, data.coords.to_numpy()))
    posterior = model.sample(200, tune=200, chains=2, cores=1, random_seed=0, progressbar=False)
    true, pairs = truth.correlation(data.coords), np.triu_indices(data.n_stations, 1)
    result = {}
    for name, fit in {"NUTS": posterior, "Laplace": model.fit_map()}.items():
        lower, upper = fit.correlation_interval()
        result[name] = ((lower <= true) & (true <= upper))[pairs].mean()
    return result


def coverage(each):
    tasks = {
        (memory, case, i): {"case": case, "memory": memory}
        for memory in (0.0, 0.6)
        for case in CASES
        for i in range(each)
    }
    table = bd.run_study(covered, tasks, random_seed=0, n_jobs=-1).to_frame()
    rows = {}
    for memory, part in table.groupby(level=0):
        for name, column in part.items():
            rows[f"lag-1 correlation {memory}, {name}"] = {
                "all": column.mean(),
                "se": column.sem(),
                **column.groupby(level=1).mean(),
            }
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300, help="for the ranks")
    parser.add_argument("--data-sets", type=int, default=6, help="of each case, for coverage")
    options = parser.parse_args()
    show("Ranks of the truth, with chi-squared tests of uniformity", uniformity(options.replicates))
    show("Coverage of 90% intervals for the correlations", coverage(options.data_sets))
