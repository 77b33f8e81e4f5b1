"""What the values seen on a day say of that day's gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..engine.exact import pattern_of


@dataclass(frozen=True)
class GapBatch:
    """Patterns with the same number of gaps, so that their algebra can be done together."""

    gaps: Indices  # (pattern, gap): the stations that are missing
    days: Indices
    pattern: Indices  # of each day


class GappyTable:
    """A (day, station) table of zero-mean values, with its gaps grouped once for many uses."""

    def __init__(self, residuals: Array) -> None:
        self.seen = np.isfinite(residuals)
        self.values = np.where(self.seen, residuals, 0.0)
        self.batches = list(_batches(self.seen))

    def log_likelihood(self, covariance: Array) -> Array:
        """The exact log density of each day's observed values."""
        given = Conditional(self, np.linalg.inv(covariance))
        deviance = np.linalg.slogdet(covariance)[1] + given.distance(given.filled)
        for batch, gaps in given.gaps:
            deviance[batch.days] -= np.linalg.slogdet(gaps)[1][batch.pattern]
        return -0.5 * (deviance + self.seen.sum(axis=1) * np.log(2 * np.pi))


class Conditional:
    """The distribution of a table's gaps given the values seen, under one precision matrix.

    Other values with the same gaps may have any leading axes before (day, station).
    """

    def __init__(self, table: GappyTable, precision: Array) -> None:
        self.table, self.precision = table, precision
        self.gaps = [
            (batch, np.linalg.inv(precision[batch.gaps[:, :, None], batch.gaps[:, None, :]]))
            for batch in table.batches
        ]

    @cached_property
    def filled(self) -> Array:
        """The table, with each gap's mean."""
        return self.fill(self.table.values)

    def fill(self, values: Array) -> Array:
        """Values, with those at the table's gaps replaced by their means given the rest."""
        filled = np.where(self.table.seen, values, 0.0)
        if self.gaps:
            filled -= _by_day(self.gaps, filled @ self.precision)
        return filled

    def distance(self, filled: Array) -> Array:
        """The squared Mahalanobis distance of each day's observed values."""
        return np.vecdot(filled @ self.precision, filled)

    def gap_variance(self) -> Array:
        """Each gap's variance as (day, station), and zero where a value was seen."""
        variance = np.zeros(self.table.seen.shape)
        for batch, given in self.gaps:
            own = np.einsum("pii->pi", given)
            variance[batch.days[:, None], batch.gaps[batch.pattern]] = own[batch.pattern]
        return variance

    def variance_of(self, weights: Array) -> Array:
        """The variance that the gaps give to ``values @ weights``, as (day, column)."""
        variance = np.zeros((len(self.table.seen), weights.shape[1]))
        for batch, given in self.gaps:
            missed = weights[batch.gaps]
            variance[batch.days] = np.einsum("pgm,pgm->pm", missed, given @ missed)[batch.pattern]
        return variance

    @cached_property
    def left_out_variance(self) -> Array:
        """Each value's variance given that day's others, ``1 / Qᵢᵢ``. It is NaN at a gap."""
        diagonal = np.diag(self.precision) - self.variance_of(self.precision)
        return 1 / np.where(self.table.seen, diagonal, np.nan)

    def left_out_error(self, filled: Array) -> Array:
        """Each value less its mean given that day's others, ``(Qx)ᵢ / Qᵢᵢ``."""
        return filled @ self.precision * self.left_out_variance

    def scatter(self, days: Any = slice(None)) -> Array:
        """The expected sum of ``x x'`` over some days."""
        n, chosen = len(self.precision), np.zeros(len(self.filled))
        chosen[days] = 1
        scatter = self.filled[days].T @ self.filled[days]
        for batch, given in self.gaps:
            counts = np.bincount(batch.pattern, chosen[batch.days])
            gaps, used = batch.gaps[counts > 0], counts > 0
            cells = n * gaps[:, :, None] + gaps[:, None, :]
            np.add.at(scatter.ravel(), cells.ravel(), (given[used].T * counts[used]).T.ravel())
        return scatter

    def gap_errors(self, noise: Array) -> Array:
        """Departures of the gaps from their means, made from standard normal noise."""
        return _by_day([(batch, np.linalg.cholesky(given)) for batch, given in self.gaps], noise)


def _by_day(matrices: list[tuple[GapBatch, Array]], values: Array) -> Array:
    """Multiply the values at each day's gaps by that day's matrix. All else is zero."""
    out = np.zeros(values.shape)
    for batch, matrix in matrices:
        gaps = ..., batch.days[:, None], batch.gaps[batch.pattern]
        # One pattern may stand for many days, and its matrix should not be copied for each.
        if len(matrix) == 1:
            out[gaps] = values[gaps] @ matrix[0].T
        else:
            out[gaps] = (matrix[batch.pattern] @ values[gaps][..., None])[..., 0]
    return out


def _batches(seen: np.ndarray) -> Iterator[GapBatch]:
    """Group the days by their number of gaps, and split them so that none needs over 16 MB."""
    counts, patterns = (~seen).sum(axis=1), pattern_of(seen)
    order = np.argsort(patterns, kind="stable")
    for count in np.unique(counts[counts > 0]):
        alike = order[counts[order] == count]
        # A pattern is never split, as its days share one matrix.
        begins = np.flatnonzero(np.diff(patterns[alike], prepend=-1))
        cuts = begins[np.flatnonzero(np.diff(begins * count**2 // 2_000_000)) + 1]
        # One that has many days stands alone, so that its matrix is not copied for each.
        long = begins[np.diff(begins, append=len(alike)) * count**2 > 2_000_000]
        for days in np.split(alike, np.union1d(cuts, long[long > 0])):
            _, first, pattern = np.unique(patterns[days], return_index=True, return_inverse=True)
            yield GapBatch(np.nonzero(~seen[days[first]])[1].reshape(-1, count), days, pattern)
