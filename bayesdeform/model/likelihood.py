"""The exact Gaussian log likelihood of independent days, with gaps in any pattern.

Complete days enter through their scatter matrix alone (equation 24). A day with gaps is
corrected from the precision matrix, at a cost of ``O(m n + m^3)`` for ``m`` gaps. A day that is
mostly gaps is cheaper to take directly, from the covariance of the few stations that it has.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from ..arrays import Array, Indices
from ..native.jit import MATRIX, addressed, caller, inner
from ..native.linalg import invert, multiply

_LOG_2PI = math.log(2 * math.pi)


class Summary(NamedTuple):
    """All that the likelihood needs of the residuals."""

    scatter: Array  # sum of x x' over the days that have at least half their values, gaps as 0
    n_days: float  # the number of those days
    n_values: float  # the number of observed values
    rows: Array  # the days with gaps, gaps as 0, with days of one pattern together
    # A row for each pattern: its span in `rows`, its span in `stations`, and 1 if those stations
    # are the ones seen or 0 if they are the gaps.
    patterns: Indices
    stations: Indices


def gap_patterns(seen: np.ndarray) -> list[tuple[np.ndarray, Indices]]:
    """Group the rows of a boolean table: each distinct row, with the positions that have it."""
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, group = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    order = np.argsort(group, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    return [(seen[days[0]], days) for days in groups if days.size]


def summarise(residuals: Array) -> Summary:
    """Summarise a (day, station) table of residuals, in which NaN is a gap."""
    seen = np.isfinite(residuals)
    count, n = seen.sum(axis=1), residuals.shape[1]
    filled = np.where(seen, residuals, 0.0)
    mostly_seen = 2 * count >= n
    (gappy,) = np.nonzero((count < n) & (count > 0))
    days: list[int] = []
    stations: list[int] = []
    patterns = []
    for mask, group in gap_patterns(seen[gappy]):
        direct, starts = not mostly_seen[gappy[group[0]]], (len(days), len(stations))
        days.extend(gappy[group])
        stations.extend(np.flatnonzero(mask == direct))
        patterns.append((starts[0], len(days), starts[1], len(stations), direct))
    full = filled[mostly_seen]
    return Summary(
        full.T @ full,
        float(len(full)),
        float(count.sum()),
        np.ascontiguousarray(filled[days]),
        np.array(patterns, np.int64).reshape(-1, 5),
        np.array(stations, np.int64),
    )


def summarise_covariance(covariance: Array, n_days: int) -> Summary:
    """Summarise complete days of which only the sample covariance is known."""
    n = len(covariance)
    scatter = np.ascontiguousarray(n_days * covariance, dtype=float)
    return summarise(np.empty((0, n)))._replace(
        scatter=scatter, n_days=float(n_days), n_values=float(n_days * n)
    )


class Gaussian(NamedTuple):
    """The addresses of :func:`log_likelihood` and of its pieces."""

    log_likelihood: int = 0
    invert: int = 0
    add_gaps: int = 0


def gaussian_pieces(summary: Summary) -> list[tuple[Any, ...]]:
    """The functions of a :class:`Gaussian`, each with the types of its arguments."""
    given = typeof(summary), typeof(Gaussian())
    return [
        (log_likelihood, MATRIX, *given),
        (invert, MATRIX, types.int64),
        (_add_gaps, MATRIX, MATRIX, MATRIX, MATRIX, *given),
    ]


_call = caller(types.float64)


@addressed
def log_likelihood(covariance: Array, summary: Summary, at: Gaussian) -> tuple[float, Array]:
    """The log likelihood, and twice its gradient by the entries of the symmetric covariance.

    The value is NaN if the covariance is not positive definite.
    """
    n = len(covariance)
    precision, work, gradient = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    for i in range(n):
        for j in range(n):
            precision[i, j] = covariance[i, j]
    deviance = summary.n_values * _LOG_2PI + summary.n_days * _call(at.invert, (precision, n))
    for i in range(n):
        for j in range(n):
            deviance += precision[i, j] * summary.scatter[i, j]

    # The gradient is that of complete days with the scatter expected given what was seen.
    scatter = summary.scatter
    if len(summary.patterns):
        scatter, direct = np.zeros((n, n)), np.zeros((n, n))
        deviance += _call(at.add_gaps, (covariance, precision, scatter, direct, summary, at))
    multiply(precision, scatter, work)
    multiply(work, precision, gradient)
    for i in range(n):
        for j in range(n):
            gradient[i, j] -= summary.n_days * precision[i, j]
    if len(summary.patterns):
        for i in range(n):
            for j in range(n):
                gradient[i, j] += direct[i, j]
    return -0.5 * deviance, gradient


@addressed
def _add_gaps(
    covariance: Array,
    precision: Array,
    scatter: Array,
    direct: Array,
    summary: Summary,
    at: Gaussian,
) -> float:
    """Fill in the expected scatter and the sparse days' gradient; return the added deviance."""
    n = len(covariance)
    block, vectors = np.empty((n // 2 + 1, n // 2 + 1)), np.empty((2, n))
    given, solved = vectors[0], vectors[1]
    deviance = 0.0
    for p in range(len(summary.patterns)):
        first, last, sparse = summary.patterns[p, 0], summary.patterns[p, 1], summary.patterns[p, 4]
        index = summary.stations[summary.patterns[p, 2] : summary.patterns[p, 3]]
        m, days = len(index), last - first
        source, target = (covariance, direct) if sparse else (precision, scatter)
        for a in range(m):
            for b in range(a, m):
                block[a, b] = source[index[a], index[b]]
        deviance += days * _call(at.invert, (block, m))
        for day in range(first, last):
            x = summary.rows[day]
            for a in range(m):
                given[a] = x[index[a]] if sparse else -_dot(precision[index[a]], x)
            for a in range(m):
                solved[a] = _dot(given[:m], block[a])
            deviance += (1.0 if sparse else -1.0) * _dot(given[:m], solved)
            # For a day with few gaps, `solved` is their conditional mean and `block` their
            # conditional covariance. Terms go in one-sided, and are made symmetric below.
            for a in range(m):
                row = target[index[a]]
                for b in range(m):
                    spread = -block[a, b] if sparse else block[a, b]
                    row[index[b]] += solved[a] * solved[b] + spread
                if not sparse:
                    twice = 2.0 * solved[a]
                    for j in range(n):
                        row[j] += twice * x[j]
    for i in range(n):
        for j in range(i + 1):
            both = 0.5 * (scatter[i, j] + scatter[j, i])
            scatter[i, j] = scatter[j, i] = summary.scatter[i, j] + both
    return deviance


@inner
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
