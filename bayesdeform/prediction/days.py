"""The days that an answer is conditioned on, split into the stations' level and an anomaly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Array, Indices
from ..model.conditional import GappyTable
from ..model.problem import Problem


@dataclass(frozen=True, eq=False)
class Days:
    """Observations at a network's stations, in its order.

    Attributes
    ----------
    terms, coefficients
        (day, term) regressors, of which the first is 1, and (term, station) weights: the level.
    tables
        (table, day, station) anomalies, with NaN for a gap. There is one table, until censored
        values are drawn: until then, each is the most that it can be.
    recorded, censored
        (day, station): the values as they were given, and where a zero hides the anomaly.
    inflation
        (day, 1): the factor on the variance at a new place, because the level was estimated.
    shift, ratio
        (day, station): what is added to a gap's mean given that day's values, and the factor on
        its sd, for all else that is known of it.
    """

    times: pd.Index
    terms: Array
    coefficients: Array
    tables: Array
    recorded: Array
    censored: NDArray[np.bool_]
    inflation: Array
    shift: Array
    ratio: Array

    @classmethod
    def of(cls, times: pd.Index, terms: Array, coefficients: Array, values: Array) -> Self:
        """Take a level, as if it were known, from a (day, station) table."""
        never, zero, one = (np.broadcast_to(x, values.shape) for x in (False, 0.0, 1.0))
        tables = (values - terms @ coefficients)[None]
        return cls(times, terms, coefficients, tables, values, never, one[:, :1], zero, one)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def values(self) -> Array:
        """The first table."""
        return self.tables[0]

    @property
    def level(self) -> Array:
        """The stations' means and cycles, as (day, station)."""
        return self.terms @ self.coefficients

    @cached_property
    def table(self) -> GappyTable:
        """The first table, with its gaps grouped."""
        return GappyTable(self.values)

    def take(self, days: Any) -> Self:
        """Some of the days."""
        names = "times", "terms", "recorded", "censored", "inflation", "shift", "ratio"
        taken = {name: getattr(self, name)[days] for name in names}
        return replace(self, tables=self.tables[:, days], **taken)

    def of_stations(self, stations: Indices) -> Self:
        """Some of the stations, given in order."""
        if len(stations) == self.tables.shape[-1]:
            return self
        names = "coefficients", "tables", "recorded", "censored", "shift", "ratio"
        return replace(self, **{name: getattr(self, name)[..., stations] for name in names})

    def without(self, stations: NDArray[np.bool_]) -> Self:
        """The same days, with gaps at the stations that a mask marks."""
        tables, recorded = (np.where(stations, np.nan, x) for x in (self.tables, self.recorded))
        return replace(self, tables=tables, recorded=recorded, censored=self.censored & ~stations)


def level_terms(problem: Problem, times: pd.Index) -> Array:
    """The regressors of the stations' level, as (day, term)."""
    return np.linalg.solve(_overlaps(problem).T, _regressors(problem, times).T).T


def level_coefficients(problem: Problem) -> Array:
    """All that was taken from the stations' values before the fit, as (term, station)."""
    data = problem.data
    coefficients = np.zeros((1, data.n_stations))
    if data.climatology is not None:
        coefficients = _overlaps(problem) @ data.climatology.coefficients
    if data.has_series:
        coefficients[0] += problem.means
    return coefficients


def with_level_error(problem: Problem, days: Days) -> Days:
    """Allow for the stations' level having been estimated, as a regression's intervals do.

    A value that the fit never saw has ``1 + leverage`` times the variance of one about the true
    level, and the fitted variance lacks the degrees of freedom that the level took.
    """
    seen, times = np.isfinite(problem.residuals), problem.data.values.indexes["time"]
    terms, live = level_terms(problem, times), seen.any(axis=1)
    count, size = live.sum(), terms.shape[1]
    lost = count / max(count - size, 1)

    def products(terms: Array) -> Array:
        return (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)

    grams = (np.c_[seen, live].T @ products(terms)).reshape(-1, size, size)
    # One complete day's worth of ridge keeps the leverage of a season never seen finite.
    grams += (grams[-1] + np.eye(size)) / count
    factors = lost * (1 + products(days.terms) @ np.linalg.inv(grams).reshape(len(grams), -1).T)
    # A fitted day's anomalies have their own mean taken out, at a new place as at the stations.
    rows = times.get_indexer(days.times) if type(times) is type(days.times) else -1
    fitted = problem.residuals[rows] + days.terms @ level_coefficients(problem)
    differ = np.abs(days.values + days.level - fitted) > 1e-6 * np.sqrt(problem.data_variance)
    new = (rows < 0) | (differ & ~days.censored).any(axis=1)
    inflation = np.where(new, factors[:, -1], 1.0)[:, None]
    return replace(days, inflation=inflation, ratio=days.ratio * np.sqrt(factors[:, :-1]))


def _regressors(problem: Problem, times: pd.Index) -> Array:
    if (climatology := problem.data.climatology) is None:
        return np.ones((len(times), 1))
    return replace(climatology, coefficients=np.eye(len(climatology.coefficients))).at(times)


def _overlaps(problem: Problem) -> Array:
    """The climatology's regressors in terms of ones that are orthogonal over the recorded days.

    Coefficients are kriged to new places one at a time, as if their errors were independent. In a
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
