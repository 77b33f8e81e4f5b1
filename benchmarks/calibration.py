"""Whether the posterior's uncertainty is honest: ranks of the truth, and coverage."""

import argparse

import numpy as np
from common import CASES, show
from scipy import signal, stats

import bayesdeform as bd
from bayesdeform.fits import groups
from bayesdeform.model.days import draw_sds
from bayesdeform.model.field import Field, to_correlation

RANKS = 100


def study(task, tasks, options):
    return bd.run_study(task, tasks, random_seed=options.seed, n_jobs=options.jobs).to_frame()


def small_model():
    design = np.random.default_rng(0)
    coords, values = design.random((8, 2)), design.normal(size=(60, 8))
    data = bd.StationData.from_arrays(values, coords)
    # What is measured before the fit has no prior, so it is held fixed.
    fixed = {"kernel": "powered_exponential", "weight": 1, "station_effects": False}
    return bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=2), **fixed)


def rank(truth, random_seed):
    """Draw data from some parameters, and rank those among the posterior's draws."""
    rng, model = np.random.default_rng(random_seed), small_model()
    problem = model._problem
    # Priors scale with the data and means are plugged in. The ranks are only uniform for one fixed
    # prior and known means, so the days go straight to the likelihood.
    field, n_days = Field(problem, truth), problem.data.n_times
    days = rng.multivariate_normal(np.zeros(8), field.station_covariance, n_days)
    problem.residuals = days * draw_sds(field.values["day_dof"], n_days, rng)[:, None]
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


def ranks(options):
    model = small_model()
    prior = model.sample_prior(options.replicates, random_seed=options.seed)["prior"].to_dataset()
    tasks = {i: {"truth": t} for i, t in enumerate(groups.vectors(model._problem, prior)[0])}
    table = study(rank, tasks, options)
    rows = {}
    for name, column in table.items():
        counts = np.bincount(column * 10 // RANKS, minlength=10)
        rows[name] = {"tenths": " ".join(map(str, counts)), "p": stats.chisquare(counts).pvalue}
    show("Ranks of the truth, with chi-squared tests of uniformity", rows)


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


def coverage(options):
    tasks = {
        (case, memory, i): {"case": case, "memory": memory}
        for case in options.cases
        for memory in options.memory
        for i in range(options.data_sets)
    }
    table, rows = study(covered, tasks, options), {}
    for (case, memory), part in table.groupby(level=[0, 1], sort=False):
        errors = part.sem().add_suffix(" se")
        rows[f"{case}, lag-1 correlation {memory}"] = {
            "data sets": len(part),
            **part.mean(),
            **errors,
        }
    show("Coverage of 90% intervals for the correlations", rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (ranks, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=sections, help="the default is both")
    parser.add_argument("--replicates", type=int, default=200, help="for the ranks")
    parser.add_argument("--data-sets", type=int, default=12, help="of each kind, for coverage")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--memory", nargs="+", type=float, default=[0.0], help="lag-1 correlations")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; one for each core if -1")
    options = parser.parse_args()
    for name in options.sections or sections:
        sections[name](options)
