"""The days that a prediction is conditioned on, split into a known level and a residual."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Array
from ..data import StationData
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..model.conditional import GappyTable
from ..model.problem import Problem


@dataclass(frozen=True, eq=False)
class Days:
    """Observations at the fit's stations, in the fit's order."""

    times: pd.Index
    level: Array  # the stations' means and cycles: a row for each day, or one for all
    table: GappyTable  # the values less the level

    @classmethod
    def of(cls, problem: Problem, data: Any, times: Any) -> "Days":
        """The days of ``data``, or of the training data, that ``times`` selects."""
        training = problem.data
        given = training if data is None else _as_station_data(data, training)
        if times is not None:
            given = given.select(times=times)
        index = given.values.indexes["time"]
        values = given.restored().values.reindex(station=training.stations).to_numpy()
        level = problem.means[None] if training.has_series else np.zeros((1, values.shape[1]))
        if training.climatology is not None:
            level = level + training.climatology.at(index)
        if data is not None:
            _check_scale(values - level, problem)
        return cls(index, level, GappyTable(values - level))


def _as_station_data(data: Any, training: StationData) -> StationData:
    if isinstance(data, StationData):
        _check_stations(data.stations, training)
        _check_places(data, training)
        return data
    if isinstance(data, xr.DataArray) and "station" in data.coords:
        data = (data if data.ndim == 2 else data.expand_dims("time")).transpose(..., "station")
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    if isinstance(data, pd.DataFrame):
        stations, times = [str(column) for column in data.columns], data.index
        _check_stations(stations, training)
    else:
        data, stations, times = np.ma.atleast_2d(data), training.stations, None
        if data.ndim != 2 or data.shape[1] != len(stations):
            raise InputError(
                f"data has shape {data.shape}, but needs a column for each of the fit's "
                f"{len(stations)} stations. Use NaN for a gap, or a DataFrame with station ids."
            )
    coords = training.coords.sel(station=stations).to_numpy()
    values = data.to_numpy() if isinstance(data, pd.DataFrame) else data
    return StationData.from_arrays(values, coords, training.lonlat, times=times, stations=stations)


def _check_stations(stations: list[str], training: StationData) -> None:
    known = set(training.stations)
    if unknown := [station for station in stations if station not in known]:
        raise InputError(
            f"The fit has no station {listing(unknown)}, so it knows no mean or nugget there. "
            "Pass data.select(stations=fit.data.stations), or fit again with them."
        )


def _check_places(data: StationData, training: StationData) -> None:
    theirs = training.projection.forward(training.coords.sel(station=data.stations))
    size = np.ptp(training.projection.forward(training.coords), axis=0).max()
    moved = np.full(data.n_stations, True)
    if data.lonlat == training.lonlat:
        moved = np.hypot(*(training.projection.forward(data.coords) - theirs).T) > 0.01 * size
    if moved.any():
        raise InputError(
            f"Station {listing(np.array(data.stations)[moved])} is not where it was in the fit. "
            "Stations are matched by id: give the same ids (stations=) and coordinates to both."
        )


def _check_scale(residuals: Array, problem: Problem) -> None:
    seen = residuals[np.isfinite(residuals)]
    ratio = np.sqrt(np.mean(seen**2) / problem.data_variance) if seen.size else 0.0
    # One wild day is weather; a long run of them is not.
    if ratio > (2.0 if len(residuals) >= 100 else 5.0):
        known = "means" if problem.data.has_series else "means, taken as zero for a covariance,"
        warn(
            f"The new data lie {ratio:.1f} times as far from the stations' {known} as the fitted "
            "data did. Check that they are in the same units, and are not anomalies made by hand.",
            DataWarning,
        )
