"""Split the data, refit on one part, and predict the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import require_choice, require_count
from ..arrays import Array, Indices
from ..data import StationData
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..fits import Fit
from ..model.conditional import GappyTable
from ..prediction.days import Days
from ..prediction.distribution import Mixture
from . import scores
from .recipe import Recipe
from .tasks import seed_of

_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Fold:
    """What one refit may not see: some stations, a block of time, or both."""

    stations: list[str]
    block: Indices | None
    # Every model gets the same seed in a fold, so that their differences are less noisy.
    seed: int


def make_folds(data: StationData, hold_out: str, folds: int, random_seed: int) -> list[Fold]:
    """Deal the stations at random into groups, or cut the record into blocks, or both."""
    require_choice("hold_out", hold_out, ("stations", "times", "both"))
    folds, n = require_count("folds", folds, 2), data.n_stations
    rng = np.random.default_rng(require_count("random_seed", random_seed, 0))
    groups: list[list[str]] = [[] for _ in range(folds)]
    blocks: list[Any] = [None] * folds
    if hold_out != "times":
        if folds > n or n - np.ceil(n / folds) < 3:
            raise InputError(
                f"{n} stations cannot make {folds} folds that each hold one out and keep three. "
                'Change folds, or use hold_out="times".'
            )
        for i, group in enumerate(rng.permutation(n) % folds):
            groups[group].append(data.stations[i])
    if hold_out != "stations":
        if not data.has_series:
            raise InputError(
                'A covariance matrix has no days to hold out. Use hold_out="stations".'
            )
        days = np.flatnonzero(data.values.notnull().any("station"))
        if len(days) < 2 * folds:
            raise InputError(f"{len(days)} times are too few for {folds} blocks. Use fewer folds.")
        blocks = np.array_split(days, folds)
    return [Fold(groups[k], blocks[k], seed_of(random_seed, k)) for k in range(folds)]


def score_fold(data: StationData, recipe: Recipe, fold: Fold, **_: Any) -> pd.DataFrame:
    """Each held-out station's total losses, under a fit to the rest."""
    fit = recipe.fit(training_data(data, fold), fold.seed)
    if not data.has_series:
        return _score_covariance(fit, data, fold.stations)
    tested = data.restored().select(times=fold.block)
    given = tested.select(stations=fit.data.stations)
    if fold.stations:
        stations = fold.stations
        estimate, sd = _predict(fit, data, stations, given)
        # A covariance does not predict the climate of a place, so each station keeps its own.
        known = training_data(data, Fold([], fold.block, fold.seed)).select(stations=stations)
        level = known.values.mean("time").to_numpy()
        if known.climatology is not None:
            level = level + known.climatology.at(tested.values.indexes["time"])
        error = tested.values.sel(station=stations).to_numpy() - level - estimate
    else:
        stations = fit.data.stations
        error, sd = _predict_from_the_others(fit, given)
    sums = scores.totals(error, sd, stations)
    present = tested.values.notnull().any("time").to_pandas()
    if lost := [s for s in fold.stations or data.stations if present[s] and s not in sums.index]:
        warn(f"Not scored, for want of values on the training days: {listing(lost)}.", DataWarning)
    return sums


def training_data(data: StationData, fold: Fold) -> StationData:
    """What a fold leaves, with anomalies taken afresh from that alone."""
    kept = data.restored().select(stations=[s for s in data.stations if s not in fold.stations])
    if fold.block is not None:
        kept = kept.select(times=np.setdiff1d(np.arange(data.n_times), fold.block))
    if data.climatology is None:
        return kept
    return kept.anomalies(harmonics=data.climatology.harmonics, trend=data.climatology.trend)


def _predict(fit: Fit, data: StationData, stations: list[str], given: Any) -> tuple[Array, Array]:
    points = data.coords.sel(station=stations).to_numpy()
    out = fit.predict(
        points, data=given, nugget=True, restore=False, draws=_DRAWS, progressbar=False
    )
    return out["estimate"].to_numpy(), out["sd"].to_numpy()


def _predict_from_the_others(fit: Fit, given: StationData) -> tuple[Array, Array]:
    """The error and sd of each value, when it is kriged from that day's other values."""
    table = Days.of(fit._problem, given, None).table
    fields, mixture = fit._predictors(_DRAWS), Mixture((given.n_times, given.n_stations))
    for index, field in enumerate(fields):
        mixture.add(index, slice(None), *leave_one_out(table, field.station_covariance))
    out = mixture.finish(len(fields))
    return np.where(table.seen, out["estimate"], np.nan), out["sd"]


def leave_one_out(table: GappyTable, covariance: Array) -> tuple[Array, Array]:
    """The errors ``(Qx)ᵢ / Qᵢᵢ`` and variances ``1 / Qᵢᵢ``, where Q is a day's precision."""
    precision = np.linalg.inv(covariance)
    filled, gap_covariances = table.condition(precision)
    diagonal = np.tile(np.diag(precision), (len(filled), 1))
    for batch, given in zip(table.batches, gap_covariances, strict=True):
        rows = precision[batch.gaps]
        diagonal[batch.days] -= (rows * (given @ rows)).sum(axis=1)[batch.pattern]
    variance = 1 / np.where(table.seen, diagonal, 1.0)
    return filled @ precision * variance, variance


def _score_covariance(fit: Fit, data: StationData, stations: list[str]) -> pd.DataFrame:
    """Kriging is linear, so any days with these second moments have the same squared error."""
    values, vectors = np.linalg.eigh(np.asarray(data.covariance))
    days = pd.DataFrame((vectors * np.sqrt(len(values) * values.clip(0))).T, columns=data.stations)
    estimate, sd = _predict(fit, data, stations, days[fit.data.stations])
    typical = np.sqrt(np.mean(sd**2, axis=0))
    sums = scores.totals(days[stations].to_numpy() - estimate, typical, stations)
    sums = (sums * data.n_times / len(days)).assign(n=float(data.n_times))
    return sums.assign(crps=np.nan, coverage_90=np.nan)
