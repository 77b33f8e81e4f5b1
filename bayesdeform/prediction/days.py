"""The days that a prediction is conditioned on, split into a known level and a residual."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Array, Indices
from ..data import StationData
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..model.conditional import GappyTable
from ..model.problem import Problem


@dataclass(frozen=True, eq=False)
class Days:
    """Observations at the fit's stations, in the fit's order."""

    times: pd.Index
    terms: Array  # (day, coefficient): the climatology's regressors, of which the first is 1
    coefficients: Array  # (coefficient, station)
    values: Array  # (day, station), less the level, with NaN for a gap
    scale: Array | None = None  # of each day, if it is known and need not be inferred

    @classmethod
    def of(cls, problem: Problem, data: Any, times: Any) -> Self:
        """The days of ``data``, or of the training data, that ``times`` selects."""
        days = cls.at(problem, *given_data(problem.data, data, times))
        if data is not None and not problem.data.is_snapshot:
            check_scale(days.values, problem)
        return days

    @classmethod
    def at(cls, problem: Problem, times: pd.Index, values: Array) -> Self:
        """Take the stations' level from a (day, station) table."""
        terms, coefficients = level_terms(problem, times), level_coefficients(problem)
        return cls(times, terms, coefficients, values - terms @ coefficients)

    @classmethod
    def fitted(cls, problem: Problem) -> Self:
        """The training days."""
        times = problem.data.values.indexes["time"]
        terms, coefficients = level_terms(problem, times), level_coefficients(problem)
        return cls(times, terms, coefficients, problem.residuals)

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def level(self) -> Array:
        """The stations' means and cycles, as (day, station)."""
        return self.terms @ self.coefficients

    @cached_property
    def table(self) -> GappyTable:
        """The values, with their gaps grouped."""
        return GappyTable(self.values)

    def take(self, days: Any) -> Self:
        """Some of the days."""
        scale = None if self.scale is None else self.scale[days]
        times, terms, values = self.times[days], self.terms[days], self.values[days]
        return replace(self, times=times, terms=terms, values=values, scale=scale)

    def of_stations(self, stations: Indices) -> Self:
        """Some of the stations, given in order."""
        if len(stations) == self.values.shape[1]:
            return self
        coefficients = self.coefficients[:, stations]
        return replace(self, coefficients=coefficients, values=self.values[:, stations])

    def shifted(self, offsets: Array) -> Self:
        """The same observations, as departures from a level whose coefficients are moved."""
        values = self.values - self.terms @ offsets
        return replace(self, coefficients=self.coefficients + offsets, values=values)


def level_terms(problem: Problem, times: pd.Index) -> Array:
    """The regressors of the stations' level, as (day, coefficient)."""
    return np.linalg.solve(_overlaps(problem).T, _regressors(problem, times).T).T


def level_coefficients(problem: Problem) -> Array:
    """All that was taken from the stations' values before the fit, as (coefficient, station)."""
    data = problem.data
    coefficients = np.zeros((1, data.n_stations))
    if data.climatology is not None:
        coefficients = _overlaps(problem) @ data.climatology.coefficients
    if data.has_series:
        coefficients[0] += problem.means
    return coefficients


def _regressors(problem: Problem, times: pd.Index) -> Array:
    if (climatology := problem.data.climatology) is None:
        return np.ones((len(times), 1))
    return replace(climatology, coefficients=np.eye(len(climatology.coefficients))).at(times)


def _overlaps(problem: Problem) -> Array:
    """The climatology's regressors in terms of ones that are orthogonal over the recorded days.

    Coefficients are carried to new places one at a time, as if their errors were independent. In a
    record of summers the waves are nearly alike, so their own coefficients are large and cancel.
    This is Gram and Schmidt's triangle, which is near the identity for whole years.
    """
    data = problem.data
    if data.climatology is None:
        return np.ones((1, 1))
    recorded = ~np.isnan(data.values.to_numpy()).all(axis=1)
    design = _regressors(problem, data.values.indexes["time"][recorded])
    # A wave at the sampling limit is a column of zeros, hence the ridge.
    upper = np.linalg.cholesky(design.T @ design / len(design) + 1e-9 * np.eye(len(design.T))).T
    return upper / np.diag(upper)[:, None]


def given_data(training: StationData, data: Any, times: Any) -> tuple[pd.Index, Array]:
    """The times and the (day, station) values, as recorded, that ``data`` and ``times`` name."""
    given = training if data is None else _as_station_data(data, training)
    if times is not None:
        given = given.select(times=times)
    values = given.restored().values.reindex(station=training.stations)
    return given.values.indexes["time"], values.to_numpy()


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


def check_scale(residuals: Array, problem: Problem) -> None:
    """Warn of new days that lie too far from the stations' level to be in the fit's units."""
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
