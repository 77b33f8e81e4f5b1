"""The third stage, exactly: the Gaussian log likelihood of independent days, with any gaps.

Complete days enter through their scatter matrix alone (equation 24). A day with gaps is
corrected from the precision matrix, at a cost of ``O(m n + m^3)`` for ``m`` gaps. A day that is
mostly gaps is cheaper to take directly, from the covariance of the few stations that it has.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..native.bundle import Bundle
from ..native.jit import compiled, inner
from ..native.linalg import Lapack, dot, factorise, invert, log_determinant, whiten
from .pairs import pull_back_within, room_for, within
from .sites import Sites, zeros_like
from .student import Distances, correction

_LOG_2PI = math.log(2 * math.pi)


class Summary(NamedTuple):
    """All that the likelihood needs of the residuals."""

    table: Array  # every day, with 0 for a gap and throughout a day that is mostly gaps
    scatter: Array  # the table's sum of x x'
    n_days: float  # the number of days that have at least half their values
    n_values: float  # the number of observed values
    rows: Array  # the days with gaps, gaps as 0, with days of one pattern together
    days: Indices  # where the table has those rows
    # A row for each pattern: its span in `rows`, its span in `stations`, and 1 if those stations
    # are the ones seen or 0 if they are the gaps.
    patterns: Indices
    stations: Indices
    snapshot: Array  # the values of a single realisation, whose mean is the sites'; else empty


def pattern_of(seen: np.ndarray) -> Indices:
    """Number the distinct rows of a boolean table, and give each row's number."""
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def gap_patterns(seen: np.ndarray) -> list[tuple[np.ndarray, Indices]]:
    """Group the rows of a boolean table: each distinct row, with the positions that have it."""
    group = pattern_of(seen)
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
    table = np.ascontiguousarray(filled * mostly_seen[:, None])
    return Summary(
        table,
        table.T @ table,
        float(mostly_seen.sum()),
        float(count.sum()),
        np.ascontiguousarray(filled[days]),
        np.array(days, np.int64),
        np.array(patterns, np.int64).reshape(-1, 5),
        np.array(stations, np.int64),
        np.empty(0),
    )


def summarise_covariance(covariance: Array, n_days: int) -> Summary:
    """Summarise complete days of which only the sample covariance is known."""
    n = len(covariance)
    scatter = np.ascontiguousarray(n_days * covariance, dtype=float)
    return summarise(np.empty((0, n)))._replace(
        scatter=scatter, n_days=float(n_days), n_values=float(n_days * n)
    )


@compiled
def log_likelihood(
    kernel: int,
    power: float,
    sites: Sites,
    summary: Summary,
    theta: Array,
    days: Distances,
    lapack: Bundle,
) -> tuple[float, Sites, float, float, Array]:
    """The log likelihood; its gradient by the sites, power and dof; twice that by the pairs.

    The value is NaN if the covariance is not positive definite. ``theta`` and ``days`` make it
    the EM surrogate of Student t days.
    """
    n = len(sites.mean)
    index, block, covariance = np.arange(n), room_for(sites, n), np.empty((n, n))
    within(kernel, power, sites, index, block, covariance)
    d_sites = zeros_like(sites)
    value, twice, d_dof = _gaussian(
        covariance, sites.mean, summary, theta, days, lapack.contents, d_sites.mean
    )
    return value, d_sites, pull_back_within(sites, index, block, twice, d_sites), d_dof, twice


@inner
def _gaussian(
    covariance: Array,
    mean: Array,
    summary: Summary,
    theta: Array,
    days: Distances,
    lapack: Lapack,
    d_mean: Array,
) -> tuple[float, Array, float]:
    n = len(covariance)
    precision, scatter, direct = np.empty((n, n)), summary.scatter, summary.scatter
    for i in range(n):
        for j in range(n):
            precision[i, j] = covariance[i, j]
    deviance = summary.n_values * _LOG_2PI + summary.n_days * invert(lapack, precision, n)
    if len(summary.snapshot):
        scatter, x = np.empty((n, n)), summary.snapshot
        for i in range(n):
            for j in range(n):
                scatter[i, j] = (x[i] - mean[i]) * (x[j] - mean[j])
                d_mean[i] += precision[i, j] * (x[j] - mean[j])
    squares = 0.0
    for i in range(n):
        squares += dot(precision[i], scatter[i], n)
    added, factor, d_dof = correction(theta, days, squares)

    # The gradient is that of complete days with the scatter expected given what was seen.
    if len(summary.patterns):
        scatter, direct = np.zeros((n, n)), np.zeros((n, n))
        deviance += _add_gaps(covariance, precision, scatter, direct, summary, lapack)
    twice = np.dot(np.dot(precision, scatter), precision)
    for i in range(n):
        for j in range(n):
            twice[i, j] = factor * twice[i, j] - summary.n_days * precision[i, j]
    for i in range(n if len(summary.patterns) else 0):
        for j in range(n):
            twice[i, j] += direct[i, j]
    return added - 0.5 * (deviance + squares), twice, d_dof


@inner
def _add_gaps(
    covariance: Array,
    precision: Array,
    scatter: Array,
    direct: Array,
    summary: Summary,
    lapack: Lapack,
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
        deviance += days * invert(lapack, block, m)
        for day in range(first, last):
            x = summary.rows[day]
            for a in range(m):
                given[a] = x[index[a]] if sparse else -dot(precision[index[a]], x, n)
            for a in range(m):
                solved[a] = dot(given, block[a], m)
            deviance += (1.0 if sparse else -1.0) * dot(given, solved, m)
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


@compiled
def distances(covariance: Array, summary: Summary, lapack: Bundle) -> tuple[Array, Array]:
    """Each day's squared Mahalanobis distance, and its values' log determinant if it has any."""
    n, precision = len(covariance), covariance.copy()
    log_dets = np.full(len(summary.table), invert(lapack.contents, precision, n))
    pulls, squares = np.dot(summary.table, precision), np.empty(len(log_dets))
    for day in range(len(squares)):
        squares[day] = dot(pulls[day], summary.table[day], n)
    block, given = np.empty((n // 2 + 1, n // 2 + 1)), np.empty(n)
    for p in range(len(summary.patterns)):
        first, last, sparse = summary.patterns[p, 0], summary.patterns[p, 1], summary.patterns[p, 4]
        index = summary.stations[summary.patterns[p, 2] : summary.patterns[p, 3]]
        m, source = len(index), covariance if sparse else precision
        for a in range(m):
            for b in range(a, m):
                block[a, b] = source[index[a], index[b]]
        log_det = log_determinant(block, m) if factorise(lapack.contents, block, m) else np.nan
        for row in range(first, last):
            day = summary.days[row]
            for a in range(m):
                given[a] = summary.rows[row, index[a]] if sparse else pulls[day, index[a]]
            whiten(block, given, m)
            squares[day] += (1.0 if sparse else -1.0) * dot(given, given, m)
            log_dets[day] = log_det if sparse else log_dets[day] + log_det
    return squares, log_dets
