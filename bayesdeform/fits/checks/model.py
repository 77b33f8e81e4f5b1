"""Checks of the fitted model against the data."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Indices
from ...data.statistics import pairwise_correlation
from ...data.text import listing
from ...model import misfit
from ...model.cycles import CYCLE_ADVICE, CYCLE_LIMIT, describe_cycle
from ...model.field import Field, to_correlation
from ...model.problem import Problem
from ..diagnosis import Check
from ..geometry import FOLD_GRID, folded
from ..groups import spaced
from ..places import Places
from .local_kriging import leave_one_out, modelled

STATION_RATIO = 3.0
_AUTO = 'Use weight="auto", as the default model does, to allow for it.'


def seasonal_cycle(problem: Problem) -> Check:
    """A cycle that all stations share, which would pass for long-range correlation."""
    small = problem.seasonal_share <= CYCLE_LIMIT
    return Check.of("seasonal_cycle", small, describe_cycle(problem), CYCLE_ADVICE)


def folds(fields: Sequence[Field]) -> Check:
    """Where the map is turned over."""
    problem = fields[0].problem
    if problem.spec.warp.injective:
        return Check("folds", "ok", "This warp cannot fold.")
    planar = Places.of(problem.data.grid(FOLD_GRID), problem.data, check=False).planar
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


def serial_correlation(problem: Problem, weight: float) -> Check:
    """Whether successive days repeat each other, and the weight allows for it."""
    rho = misfit.autocorrelation(problem)
    factor = misfit.serial_factor(rho)
    if factor < 1.15:
        return Check("serial_correlation", "ok", "Successive times are nearly uncorrelated.")
    finding = f"Lag-1 correlation is {rho[0]:.2f}, so {factor:.1f} times count as one."
    if factor * weight < 1.15:
        return Check("serial_correlation", "note", f"{finding} The weight allows for it.")
    advice = f"This fit takes them as independent, so its intervals are too narrow. {_AUTO}"
    return Check.of("serial_correlation", False, finding, advice)


def effective_days(problem: Problem, weight: float) -> Check:
    """How many independent days the weighted likelihood is worth."""
    days = problem.data.n_times
    if 0.9 <= weight <= 1:
        return Check("effective_days", "ok", f"The {days:,} times count as {weight * days:,.0f}.")
    cause = (
        "It allows for serial correlation and for misfit, so intervals are as wide as those of so "
        "short a record, and more days of the same would hardly narrow them."
        if problem.spec.weight == "auto"
        else "That weight was given, not learned."
    )
    return Check(
        "effective_days",
        "note",
        f"With a likelihood weight of {weight:.2g}, the {days:,} times count as "
        f"{weight * days:,.0f} effective days. {cause}",
    )


def stations(field: Field) -> Check:
    """Compare each station's error, when kriged from its neighbours, with the expected one."""
    problem, ids = field.problem, field.problem.data.stations
    ratio, days = _error_ratios(problem, *modelled(field))
    # What all stations share is a matter for the check of the correlations.
    limit = max(1, np.median(ratio)) * (STATION_RATIO + 5 * np.sqrt(2 / days))
    order = np.argsort(-ratio)
    bad = order[(ratio > limit)[order]]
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


def _error_ratios(problem: Problem, groups: Indices, blocks: Array) -> tuple[Array, Array]:
    """Each station's mean squared standardised error, and the number of days behind it."""
    data = problem.data
    if data.covariance is not None:
        sample = data.covariance.to_numpy()[groups[:, :, None], groups[:, None, :]]
        row = np.linalg.inv(blocks)[:, 0]
        return np.einsum("si,sij,sj->s", row, sample, row) / row[:, 0], problem.days_seen
    chosen = spaced(data.n_times, int(np.clip(1e6 / data.n_stations, 100, 1000)))
    values = np.ascontiguousarray(problem.residuals[chosen].T)
    estimate, variance = leave_one_out(values, groups, blocks)
    days = np.maximum(np.isfinite(values).sum(axis=1), 1)
    return np.nansum((values - estimate) ** 2 / variance, axis=1) / days, days


def correlations(fields: Sequence[Field], weight: float) -> Check:
    """A posterior predictive check of the distance between sample and fitted correlations."""
    problem, rng = fields[0].problem, np.random.default_rng(0)
    chosen = spaced(problem.data.n_stations, 60)
    sample, days = _sample_correlation(problem, chosen)
    pairs = np.triu(np.isfinite(sample), k=1)
    if not pairs.any():
        return Check("correlations", "note", "No two stations share enough times to be checked.")
    # Error falls as the root of the days, so short replicates can stand for long ones.
    short, misses, replicates = int(np.clip(days, 3, 80)), [], []
    for field in (some := fields[:: -(-len(fields) // 8)]):
        model = to_correlation(field.covariance(field.stations.take(chosen), nugget=True))
        misses.append(np.sqrt(np.mean((sample - model)[pairs] ** 2)))
        root = np.linalg.cholesky(model)
        for values in root @ rng.standard_normal((32 // len(some), len(model), short)):
            miss = (np.corrcoef(values) - model)[pairs]
            replicates.append(np.sqrt(np.mean(miss**2) * short / days))
    observed, logs = np.mean(misses), np.log(replicates)
    most = np.exp(logs.mean() + 3 * logs.std())
    finding = (
        f"Sample correlations miss the fitted ones by {observed:.3f} (root mean square); "
        f"independent days from the model would miss by {np.mean(replicates):.3f}."
    )
    if observed <= most:
        return Check("correlations", "ok", finding)
    if observed <= most / np.sqrt(weight):
        return Check("correlations", "note", f"{finding} The weight allows for the difference.")
    advice = "The model misses structure in the data, so its intervals are too narrow. "
    kernel = 'Try more layers, or another kernel: "cauchy" if distant places stay correlated.'
    remedy = kernel if problem.spec.weight == "auto" else _AUTO
    return Check.of("correlations", False, finding, advice + remedy)


def _sample_correlation(problem: Problem, chosen: Indices) -> tuple[Array, float]:
    """The correlations among some stations, and the Gaussian days that would be as precise."""
    data = problem.data
    if data.covariance is not None:
        return to_correlation(data.covariance.to_numpy()[np.ix_(chosen, chosen)]), data.n_times
    values = problem.residuals[:, chosen]
    seen = np.isfinite(values).astype(float)
    shared = (seen.T @ seen)[np.triu_indices(len(chosen), k=1)]
    days = 1 / np.mean(1 / shared[shared >= 3]) if (shared >= 3).any() else 3.0
    if problem.spec.day_scale:
        # Days that differ in size say less, by the ratio of their kurtosis to a Gaussian's.
        squares = values**2
        kurtosis = np.nanmean(squares**2, axis=0) / np.nanmean(squares, axis=0) ** 2
        days /= max(1, np.median(kurtosis) / 3)
    return pairwise_correlation(values), float(days)
