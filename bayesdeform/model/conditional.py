"""What the values seen on a day say of that day's gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..engine.exact import gap_patterns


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
        by_count: dict[int, list[tuple[Indices, Indices]]] = {}
        for mask, days in gap_patterns(self.seen):
            if not mask.all():
                by_count.setdefault(int((~mask).sum()), []).append((np.flatnonzero(~mask), days))
        self.batches = [batch for item in by_count.items() for batch in _batches(*item)]

    def condition(self, precision: Array) -> tuple[Array, list[Array]]:
        """The table with each gap's conditional mean, and each batch's conditional covariances."""
        filled, covariances = self.values.copy(), []
        for batch in self.batches:
            covariance = np.linalg.inv(precision[batch.gaps[:, :, None], batch.gaps[:, None, :]])
            gaps = batch.gaps[batch.pattern]
            pull = np.take_along_axis(self.values[batch.days] @ precision, gaps, axis=1)
            # One pattern may stand for many days, and its matrix should not be copied for each.
            each = covariance if len(covariance) == 1 else covariance[batch.pattern]
            filled[batch.days[:, None], gaps] = -(each @ pull[:, :, None])[..., 0]
            covariances.append(covariance)
        return filled, covariances

    def log_likelihood(self, covariance: Array) -> Array:
        """The exact log density of each day's observed values."""
        precision = np.linalg.inv(covariance)
        filled, covariances = self.condition(precision)
        deviance = np.linalg.slogdet(covariance)[1] + ((filled @ precision) * filled).sum(axis=1)
        for batch, given in zip(self.batches, covariances, strict=True):
            deviance[batch.days] -= np.linalg.slogdet(given)[1][batch.pattern]
        return -0.5 * (deviance + self.seen.sum(axis=1) * np.log(2 * np.pi))

    def expected_scatter(self, covariance: Array) -> Array:
        """The expectation of the complete table's sum of ``x x'``, given the values seen."""
        return Completion(self, covariance).scatter()


class Completion:
    """A table's gaps given the values seen, under one covariance of the stations."""

    def __init__(self, table: GappyTable, covariance: Array) -> None:
        self.table, self.precision = table, np.linalg.inv(covariance)
        self.filled, covariances = table.condition(self.precision)
        self._gaps = list(zip(table.batches, covariances, strict=True))

    @cached_property
    def distance(self) -> Array:
        """The squared Mahalanobis distance of each day's observed values."""
        return np.einsum("ti,ti->t", self.filled @ self.precision, self.filled)

    def fill(self, values: Array) -> Array:
        """Other (..., day, station) values, with those at the table's gaps kriged from the rest."""
        filled = np.where(self.table.seen, values, 0.0)
        pull = filled @ self.precision
        for batch, given in self._gaps:
            gaps = ..., batch.days[:, None], batch.gaps[batch.pattern]
            each = given if len(given) == 1 else given[batch.pattern]
            filled[gaps] = -(each @ pull[gaps][..., None])[..., 0]
        return filled

    def gap_variance(self) -> Array:
        """Each gap's variance as (day, station), and zero where a value was seen."""
        variance = np.zeros_like(self.filled)
        for batch, given in self._gaps:
            own = np.einsum("pii->pi", given)
            variance[batch.days[:, None], batch.gaps[batch.pattern]] = own[batch.pattern]
        return variance

    def variance_of(self, weights: Array) -> Array:
        """The variance that the gaps give to ``values @ weights``, as (day, column)."""
        variance = np.zeros((len(self.filled), weights.shape[1]))
        for batch, given in self._gaps:
            missed = weights[batch.gaps]
            variance[batch.days] = np.einsum("pgm,pgm->pm", missed, given @ missed)[batch.pattern]
        return variance

    def leave_one_out(self) -> tuple[Array, Array]:
        """The errors ``(Qx)ᵢ / Qᵢᵢ`` and variances ``1 / Qᵢᵢ``, where Q is a day's precision.

        Both are NaN at a gap.
        """
        diagonal = np.diag(self.precision) - self.variance_of(self.precision)
        variance = 1 / np.where(self.table.seen, diagonal, np.nan)
        return self.filled @ self.precision * variance, variance

    def scatter(self, days: Any = slice(None)) -> Array:
        """The expected sum of ``x x'`` over some days."""
        n, chosen = len(self.precision), np.zeros(len(self.filled))
        chosen[days] = 1
        scatter = self.filled[days].T @ self.filled[days]
        for batch, given in self._gaps:
            counts = np.bincount(batch.pattern, chosen[batch.days])
            gaps, used = batch.gaps[counts > 0], counts > 0
            cells = n * gaps[:, :, None] + gaps[:, None, :]
            np.add.at(scatter.ravel(), cells.ravel(), (given[used].T * counts[used]).T.ravel())
        return scatter

    def draw_gaps(self, draws: int, rng: np.random.Generator) -> Array:
        """Departures of the gaps from their means, as (draw, day, station)."""
        errors = np.zeros((draws, *self.filled.shape))
        for batch, given in self._gaps:
            roots, gaps = np.linalg.cholesky(given), batch.gaps[batch.pattern]
            noise = rng.standard_normal((draws, *gaps.shape, 1))
            each = roots if len(roots) == 1 else roots[batch.pattern]
            errors[:, batch.days[:, None], gaps] = (each @ noise)[..., 0]
        return errors


def _batches(count: int, patterns: list[tuple[Indices, Indices]]) -> Iterator[GapBatch]:
    """Split the patterns with ``count`` gaps so that no batch needs more than about 16 MB."""
    most_days = max(1, 2_000_000 // count**2)
    pending: list[tuple[Indices, Indices]] = []
    n_days = 0
    for gaps, days in patterns:
        if pending and n_days + len(days) > most_days:
            yield _batch(pending)
            pending, n_days = [], 0
        pending.append((gaps, days))
        n_days += len(days)
    yield _batch(pending)


def _batch(patterns: list[tuple[Indices, Indices]]) -> GapBatch:
    gaps, days = zip(*patterns, strict=True)
    pattern = np.repeat(np.arange(len(days)), [len(group) for group in days])
    return GapBatch(np.array(gaps), np.concatenate(days), pattern)
