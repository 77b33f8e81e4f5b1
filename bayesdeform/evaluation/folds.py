"""Split the data, refit on one part, and predict the other."""

from collections.abc import Mapping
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
from ..prediction.distribution import Predictive
from . import scores
from .drift import DriftKriging
from .recipe import Recipe
from .tasks import seed_of

type Folds = int | str | Mapping[str, Any] | pd.Series


@dataclass(frozen=True, eq=False)
class Fold:
    """What one refit may not see: some stations, a block of time, or both."""

    stations: list[str]
    block: Indices | None
    # Every model gets the same seed in a fold, so that their differences are less noisy.
    seed: int


def make_folds(data: StationData, hold_out: str, folds: Folds, random_seed: int) -> list[Fold]:
    """Deal the stations into groups, or cut the record into blocks, or both."""
    require_choice("hold_out", hold_out, ("stations", "regions", "times", "both"))
    rng = np.random.default_rng(require_count("random_seed", random_seed, 0))
    if isinstance(folds, str | Mapping | pd.Series):
        groups = _given_groups(data, hold_out, folds)
    elif hold_out == "times":
        groups = [[] for _ in range(require_count("folds", folds, 2))]
    else:
        groups = _groups(data, hold_out, require_count("folds", folds, 2), rng)
    blocks = _blocks(data, len(groups)) if hold_out in ("times", "both") else [None] * len(groups)
    return [Fold(groups[k], blocks[k], seed_of(random_seed, k)) for k in range(len(groups))]


def _groups(
    data: StationData, hold_out: str, folds: int, rng: np.random.Generator
) -> list[list[str]]:
    n = data.n_stations
    if folds > n or n - np.ceil(n / folds) < 3:
        raise InputError(
            f"{n} stations cannot make {folds} folds that each hold one out and keep three. "
            'Change folds, or use hold_out="times".'
        )
    ids = np.array(data.stations)
    if hold_out == "regions":
        return [
            ids[np.sort(region)].tolist() for region in _regions(_places(data), np.arange(n), folds)
        ]
    labels = rng.permutation(n) % folds
    return [ids[labels == k].tolist() for k in range(folds)]


def _places(data: StationData) -> Array:
    """Cartesian coordinates. Longitudes and latitudes go on the sphere, which has no seam."""
    if not data.lonlat:
        return data.coords.to_numpy()
    lon, lat = np.radians(data.coords.to_numpy().T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _regions(places: Array, members: Indices, count: int) -> list[Indices]:
    """Convex regions with equal numbers of stations, by cutting across the longest axis in turn."""
    if count == 1:
        return [members]
    centred = places[members] - places[members].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    along = centred @ axis * np.sign(axis[np.abs(axis).argmax()])
    half = count // 2
    one, other = np.split(members[along.argsort(kind="stable")], [len(members) * half // count])
    return _regions(places, one, half) + _regions(places, other, count - half)


def _given_groups(data: StationData, hold_out: str, folds: Any) -> list[list[str]]:
    if hold_out == "times":
        raise InputError('hold_out="times" holds out no stations, so folds must be a number.')
    if isinstance(folds, str):
        if folds not in data.covariates:
            raise InputError(
                f"The stations have no column {folds!r}. folds must be a number, a column of "
                "data.covariates, or a label for each station id."
            )
        folds = data.covariates[folds]
    labels = pd.Series(folds).rename(index=str).reindex(data.stations)
    if labels.isna().any():
        raise InputError(f"folds has no label for station {listing(labels.index[labels.isna()])}.")
    groups = [members.index.tolist() for _, members in labels.groupby(labels)]
    if data.n_stations - max(map(len, groups)) < 3:
        raise InputError("Each fold must leave three or more stations to fit. Use more labels.")
    return groups


def _blocks(data: StationData, folds: int) -> list[Any]:
    if not data.has_series or data.is_snapshot:
        what = "A snapshot" if data.is_snapshot else "A covariance matrix"
        raise InputError(f'{what} has no days to hold out. Use hold_out="stations".')
    days = np.flatnonzero(data.values.notnull().any("station"))
    if len(days) < 2 * folds:
        raise InputError(f"{len(days)} times are too few for {folds} blocks. Use fewer folds.")
    return np.array_split(days, folds)


def score_fold(
    data: StationData,
    recipe: Recipe | DriftKriging,
    fold: Fold,
    target: str = "anomalies",
    **_: Any,
) -> pd.DataFrame:
    """Each held-out station's total losses, under a fit to the rest."""
    if isinstance(recipe, Recipe) and recipe.spec.transform != "none":
        data = data.restored()
    training = training_data(data, fold)
    if not data.has_series:
        assert isinstance(recipe, Recipe)
        return _score_covariance(recipe.fit(training, fold.seed), data, fold.stations)
    tested = data.restored().select(times=fold.block)
    if isinstance(recipe, DriftKriging):
        # A gauge that saw no rain is kept, as it is by the models.
        seen = training.values.notnull().any("time").to_pandas()
        training = training.select(stations=seen.index[seen])
        held = tested.select(stations=fold.stations)
        predictive = recipe.predict(training, tested.select(stations=training.stations), held)
    else:
        fit = recipe.fit(training, fold.seed)
        held = tested.select(stations=fold.stations or fit.data.stations)
        given = None if fold.block is None else tested.select(stations=fit.data.stations)
        if fold.stations:
            restore = target == "recorded"
            predictive = fit._predictive(held, data=given, nugget=True, restore=restore)
        else:
            predictive = fit._leave_one_out(given)
    truth = held.values.to_numpy()
    if fold.stations and target == "anomalies":
        # A covariance does not predict the climate of a place, so each station keeps its own.
        known = training_data(data, Fold([], fold.block, fold.seed)).select(stations=fold.stations)
        truth = truth - known.values.mean("time").to_numpy()
        if known.climatology is not None:
            truth = truth - known.climatology.at(tested.values.indexes["time"])
    amounts = target == "recorded" and scores.are_amounts(data.restored().values.to_numpy())
    sums = scores.totals(predictive, truth, held.stations, amounts)
    present = tested.values.notnull().any("time").to_pandas()[fold.stations or data.stations]
    if lost := present.index[present].difference(sums.index).tolist():
        warn(f"Not scored, for want of values on the training days: {listing(lost)}.", DataWarning)
    return sums


def training_data(data: StationData, fold: Fold) -> StationData:
    """What a fold leaves, with anomalies taken afresh from that alone."""
    held = set(fold.stations)
    kept = data.restored().select(stations=[s for s in data.stations if s not in held])
    if fold.block is not None:
        kept = kept.select(times=np.setdiff1d(np.arange(data.n_times), fold.block))
    if data.climatology is None:
        return kept
    return kept.anomalies(harmonics=data.climatology.harmonics, trend=data.climatology.trend)


def _score_covariance(fit: Fit, data: StationData, stations: list[str]) -> pd.DataFrame:
    """Kriging is linear, so any days with these second moments have the same squared error."""
    values, vectors = np.linalg.eigh(np.asarray(data.covariance))
    days = pd.DataFrame((vectors * np.sqrt(len(values) * values.clip(0))).T, columns=data.stations)
    found = fit._predictive(
        data.select(stations=stations), data=days[fit.data.stations], nugget=True, restore=False
    )
    typical = Predictive(found.mean, found.variance.mean(axis=0))
    sums = scores.totals(typical, days[stations].to_numpy(), stations)
    sums = (sums * data.n_times / len(days)).assign(n=float(data.n_times))
    return sums.assign(crps=np.nan, coverage_90=np.nan)
