"""The checks behind ``fit.diagnose()``."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ..arrays import Array
from ..data.text import listing
from ..model import misfit
from ..model.field import Field, to_correlation
from ..model.problem import Problem
from .diagnosis import Check
from .geometry import FOLD_GRID, folded
from .groups import spaced
from .places import Places

R_HAT, ESS, DIVERGENT, BFMI = 1.01, 400, 0.001, 0.3
# A rival optimum is within this many log units of the best, and differs by this in a correlation.
RIVAL_GAP, RIVAL_DIFFERENCE = 5.0, 0.03
STATION_RATIO = 3.0
_AUTO = 'Use weight="auto", as the default model does, to allow for it.'


def of_sampler(idata: xr.DataTree) -> Iterator[Check]:
    """R-hat, effective sample size, divergences and energy."""
    import arviz as az  # slow to import, and a MAP fit does not need it

    posterior = idata["posterior"].to_dataset()
    # Single coefficients can trade off against each other with no effect on the map.
    reported = posterior[[k for k, v in posterior.items() if v.ndim == 2 or k == "deformed"]]
    reported = reported.isel(station=spaced(reported.sizes["station"], 100))
    with warnings.catch_warnings(action="ignore"):  # too few draws give NaN, which fails below
        r_hat = {k: float(v.values.max()) for k, v in az.rhat(reported).items()}
        ess = {k: float(v.values.min()) for k, v in az.ess(reported, method="bulk").items()}
    worst, least = max(r_hat, key=r_hat.__getitem__), min(ess, key=ess.__getitem__)
    yield Check.of(
        "r_hat",
        r_hat[worst] <= R_HAT,
        f"The largest R-hat is {r_hat[worst]:.3f}, for {worst}.",
        f"It needs two or more chains that agree, to {R_HAT} or less. Raise draws and tune; if "
        "it stays high, the posterior has several modes, so try a smaller J or fewer layers.",
    )
    yield Check.of(
        "ess",
        ess[least] >= ESS,
        f"The least bulk effective sample size is {ess[least]:.0f}, for {least}.",
        f"Intervals need {ESS} or more. Raise draws.",
    )
    statistics = idata.get("sample_stats")
    if statistics is None or not {"diverging", "energy"} <= set(statistics.data_vars):
        return
    diverging, energy = statistics["diverging"].to_numpy(), statistics["energy"].to_numpy()
    yield Check.of(
        "divergences",
        diverging.mean() <= DIVERGENT,
        f"{diverging.sum()} of {diverging.size} draws diverged.",
        "Part of the posterior may have been missed. Raise target_accept to 0.98.",
    )
    with warnings.catch_warnings(action="ignore"):
        bfmi = np.min(np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1))
    yield Check.of(
        "energy",
        bfmi >= BFMI,
        f"The least energy fraction (BFMI) of a chain is {bfmi:.2f}.",
        f"Below {BFMI} the tails are explored poorly. Raise tune, or use lighter-tailed priors.",
    )


def of_optima(idata: xr.DataTree) -> Iterator[Check]:
    """Other optima that explain the data nearly as well with different correlations."""
    if "optima" not in idata.children:
        return
    gap, difference = idata["optima/gap"].to_numpy(), idata["optima/difference"].to_numpy()
    other = ~(difference <= RIVAL_DIFFERENCE)
    finding = f"{np.sum(~other)} of {len(gap)} starts reached the best optimum."
    if other.any():
        nearest = np.flatnonzero(other)[gap[other].argmin()]
        finding += (
            f" The next is {gap[nearest]:.1f} log units lower, and its correlations differ by up "
            f"to {difference[nearest]:.2f}."
        )
    yield Check.of(
        "optima",
        not np.any(other & (gap < RIVAL_GAP)),
        finding,
        "The data do not choose between them, and the intervals cover only one. Try more starts, "
        "a smaller J or fewer layers.",
    )


def of_model(fields: Sequence[Field], weight: float) -> Iterator[Check]:
    """Folds, and the model's assumptions. ``fields`` are posterior draws, or the mode alone."""
    problem = fields[0].problem
    yield _folds(fields)
    if problem.data.has_series:
        yield _serial_correlation(problem, weight)
        yield seasonal_cycle(problem)
    covariance = sum(field.station_covariance for field in fields) / len(fields)
    yield _stations(problem, np.asarray(covariance))
    yield _correlations(fields, weight)


def seasonal_cycle(problem: Problem) -> Check:
    """A cycle that all stations share, which would pass for long-range correlation."""
    share = problem.seasonal_share
    return Check.of(
        "seasonal_cycle",
        share <= 0.2,
        f"A seasonal or daily cycle makes up {share:.0%} of a typical station's variance.",
        "It will pass for long-range correlation. Fit data.anomalies() (--anomalies).",
    )


def _folds(fields: Sequence[Field]) -> Check:
    problem = fields[0].problem
    if problem.spec.warp.injective:
        return Check("folds", "ok", "This warp cannot fold.")
    planar = Places.of(problem.data.grid(FOLD_GRID), problem.data).planar
    over = np.array([folded(field, planar) for field in fields])
    if not over.any():
        return Check("folds", "ok", "The map does not fold within the stations' box.")
    chance = over.any(axis=1).mean()
    how_often = f", in {chance:.0%} of the draws" if len(fields) > 1 else ""
    return Check(
        "folds",
        "warning" if chance > 0.05 else "note",
        f"The map folds over {100 * over[over.any(axis=1)].mean():.2g}% of the stations' box"
        f"{how_often}, so distant places are treated as neighbours. fit.folds() shows where. "
        "LayeredWarp cannot fold.",
    )


def _serial_correlation(problem: Problem, weight: float) -> Check:
    rho = misfit.autocorrelation(problem)
    factor = misfit.serial_factor(rho)
    if factor < 1.15:
        return Check("serial_correlation", "ok", "Successive times are nearly uncorrelated.")
    finding = f"Lag-1 correlation is {rho[0]:.2f}, so {factor:.1f} times count as one."
    if factor * weight < 1.15:
        return Check("serial_correlation", "note", f"{finding} The weight allows for it.")
    advice = f"This fit takes them as independent, so its intervals are too narrow. {_AUTO}"
    return Check.of("serial_correlation", False, finding, advice)


def _stations(problem: Problem, covariance: Array) -> Check:
    """Compare each station's error, when predicted from the others, with what the model expects."""
    precision = np.linalg.inv(covariance)
    sample = misfit.expected_covariance(problem, covariance)
    diluted = ((precision @ sample) * precision).sum(axis=1) / np.diag(precision)
    # A gap contributes exactly what the model expects, which would hide a station's misfit.
    ratio = 1 + (diluted - 1) * problem.data.n_times / problem.days_seen
    order = np.argsort(-ratio)
    bad = order[(ratio > STATION_RATIO + 5 * np.sqrt(2 / problem.days_seen))[order]]
    ids = problem.data.stations
    if not bad.size:
        largest = f"{ratio[order[0]]:.1f} times what the model expects, at {ids[order[0]]}"
        return Check("stations", "ok", f"The largest leave-one-out squared error is {largest}.")
    return Check(
        "stations",
        "warning",
        f"The other stations predict {listing([ids[i] for i in bad])} badly: the squared error is "
        f"up to {ratio[bad[0]]:.1f} times what the model expects. Check coordinates, units and the "
        'hour of reading there; then leave out what is wrong, or use nugget="station".',
    )


def _correlations(fields: Sequence[Field], weight: float, replicates: int = 80) -> Check:
    """A posterior predictive check of the distance between sample and fitted correlations."""
    problem, rng = fields[0].problem, np.random.default_rng(0)
    chosen = spaced(problem.data.n_stations, 60)
    block = np.ix_(chosen, chosen)
    sample = problem.data.sample_correlation()[block]
    pairs = np.triu(np.isfinite(sample), k=1)
    if not pairs.any():
        return Check("correlations", "note", "No two stations share enough times to be checked.")
    days = float(problem.data.n_times)
    if problem.data.has_series:
        seen = problem.table.seen[:, chosen].astype(float)
        days = 1 / np.mean(1 / (seen.T @ seen)[pairs])
    # Error falls as the root of the days, so short replicates can stand for long ones.
    short = int(np.clip(days, 3, 200))
    observed, replicated = np.empty((2, replicates))
    for i in range(replicates):
        model = to_correlation(fields[i % len(fields)].station_covariance[block])
        values = rng.standard_normal((short, len(model))) @ np.linalg.cholesky(model).T
        observed[i] = np.sqrt(np.mean((sample - model)[pairs] ** 2))
        replicated[i] = np.sqrt(np.mean((np.corrcoef(values.T) - model)[pairs] ** 2) * short / days)
    finding = (
        f"Sample correlations miss the fitted ones by {observed.mean():.3f} (root mean square); "
        f"independent days from the model would miss by {replicated.mean():.3f}."
    )
    if np.mean(replicated >= observed) > 0.02:
        return Check("correlations", "ok", finding)
    if np.mean(replicated / np.sqrt(weight) >= observed) > 0.02:
        return Check("correlations", "note", f"{finding} The weight allows for the difference.")
    advice = "The model misses structure in the data, so its intervals are too narrow. "
    remedy = "Try more layers or another kernel." if problem.spec.weight == "auto" else _AUTO
    return Check.of("correlations", False, finding, advice + remedy)
