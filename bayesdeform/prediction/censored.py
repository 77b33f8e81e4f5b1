"""Days with zeros, whose latent values are known only to lie below a threshold."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Array
from ..transforms.gibbs import Sampler
from ..transforms.precision import sparse_precision
from .days import Days
from .fitted import Fitted

_WARM_UP, _SWEEPS = 30, 2
_FEW_GAPS = 0.1
_TABLES = 48  # draws of each day's zeros behind an answer
_VALUES = 10_000_000  # in the tables that are held at once


@dataclass(frozen=True, eq=False)
class RecordedDays(Days):
    """Days whose ``values`` are latent. Where a zero was recorded, they are the most it can be."""

    recorded: Array = field(kw_only=True)
    censored: NDArray[np.bool_] = field(kw_only=True)

    def take(self, days: Any) -> Self:
        """Some of the days."""
        taken = super().take(days)
        return replace(taken, recorded=self.recorded[days], censored=self.censored[days])

    def without(self, stations: NDArray[np.bool_]) -> Self:
        """The same days, with gaps at the stations that a mask marks."""
        values, recorded = (np.where(stations, np.nan, t) for t in (self.values, self.recorded))
        return replace(self, values=values, recorded=recorded, censored=self.censored & ~stations)

    def drawn(self, tables: Array) -> Days:
        """Ordinary days that hold each (day, station) table of latent values in turn."""
        rows = np.tile(np.arange(len(self)), len(tables))
        values = tables.reshape(len(rows), tables.shape[-1])
        return Days(self.times[rows], self.terms[rows], self.coefficients, values)


class Imputer:
    """Draws the latent values of zeros given the rest of their day, under the central field."""

    def __init__(self, fitted: Fitted, *, residual: bool = False) -> None:
        self.fitted, self.residual = fitted, residual
        self.count = _TABLES if fitted.problem.spec.transform == "power" else 1

    @cached_property
    def _covariance(self) -> Array:
        fitted = self.fitted
        whole = fitted.station_covariance if self.residual else fitted.smooth_covariance
        return whole(fitted.centre)

    def _sampler(self, precision: Array | sparse.csr_array) -> Sampler:
        # A fit's scales have a mean of 1, and the sampler's reciprocals do.
        df = self.fitted.layers.day_dof
        return Sampler(sparse.csr_array(precision) / (1 - 2 / df), df)

    @cached_property
    def _whole(self) -> Sampler:
        if self.fitted.problem.vecchia:
            return self._sampler(sparse_precision(self.fitted.centre))
        return self._sampler(np.linalg.inv(self._covariance))

    def draw(self, days: RecordedDays, count: int, seed: int = 0) -> Array:
        """Tables of ``days.values`` as (draw, day, station), with the gaps left as they are.

        A day's random numbers depend on its own record, so no other day changes its answer.
        """
        out, stations = np.tile(days.values, (count, 1, 1)), self.fitted.centre.stations
        for day in np.flatnonzero(days.censored.any(axis=1)):
            values, censored = days.values[day] - stations.mean, days.censored[day]
            gaps = np.isnan(values)
            ceilings = np.where(censored, values, np.where(gaps, np.inf, np.nan))
            start = np.where(
                censored, np.minimum(values - 0.3 * np.sqrt(stations.total), 0), values
            )
            kept = np.arange(len(values))
            if gaps.mean() > _FEW_GAPS and not self.fitted.problem.vecchia:
                # Many gaps would hold the chain back, so they are integrated out.
                kept = kept[~gaps]
                sampler = self._sampler(np.linalg.inv(self._covariance[np.ix_(kept, kept)]))
            else:
                sampler = self._whole
            record = np.r_[days.terms[day].round(6), np.nan_to_num(days.recorded[day], nan=-1)]
            rng = np.random.default_rng([seed, zlib.crc32(record.tobytes())])
            chain = np.nan_to_num(start[None, kept]), ceilings[None, kept]
            states = sampler.draw(*chain, count, _WARM_UP, _SWEEPS, rng)[0][:, 0]
            out[:, day, censored] = states[:, censored[kept]] + stations.mean[censored]
        return out

    def in_runs(self, days: RecordedDays) -> Iterator[tuple[slice, RecordedDays, Array]]:
        """Runs of days short enough to hold, each with its tables."""
        for run in runs(len(days), _VALUES // (self.count * days.values.shape[1])):
            some = days.take(run)
            yield run, some, self.draw(some, self.count)

    def each(self, days: RecordedDays, count: int, rng: np.random.Generator) -> Iterator[Days]:
        """``count`` versions of all the days, one at a time."""
        for batch in runs(count, _VALUES // max(days.values.size, 1)):
            for table in self.draw(days, len(range(count)[batch]), int(rng.integers(2**63))):
                yield days.drawn(table[None])


def runs(total: int, length: int) -> list[slice]:
    """Cut ``range(total)`` into slices of at most this length, or of one."""
    return [slice(start, start + max(length, 1)) for start in range(0, total, max(length, 1))]
