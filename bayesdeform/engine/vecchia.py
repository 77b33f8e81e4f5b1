"""The third stage, by Vecchia's approximation: each site given its neighbours alone.

The sites are in an order, and each has some earlier ones as neighbours. On each day, each site that
was seen is conditioned on those of its neighbours that were. That is a proper density, and the
exact one if all earlier sites are neighbours.

In a term's block the site itself comes last. If ``q`` is the last row of the precision of what was
seen, then ``q x / q[-1]`` is the error of the site's prediction, and ``1 / q[-1]`` its variance.

With gaps, a term is the density of what was seen of the block, over that of what was seen of the
neighbours. Each has the gradient of complete days with the scatter that it expects (Fisher's
identity). So :func:`expect` goes through the days, and :func:`log_likelihood` never does.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..native.bundle import Bundle
from ..native.jit import compiled, inner
from ..native.linalg import dot, factorise, invert, invert_factor, whiten
from .pairs import pull_back_within, room_for, within
from .sites import Sites, zeros_like

_LOG_2PI = math.log(2 * math.pi)


class Terms(NamedTuple):
    """The data. Complete days enter through each block's scatter; otherwise those are empty."""

    neighbours: Indices  # (term, member): padding of -1, the neighbours, and the site itself
    days: Array  # the number of days on which each term's site was seen
    scatters: Array  # (term, member, member), in the leading block
    surplus: Array  # with gaps: what the site's value adds to its neighbours' expected scatter
    table: Array  # (site, day), with NaN for a gap

    def take(self, index: Any) -> "Terms":
        """Some of the terms."""
        *parts, table = self
        return Terms._make([*(part[index] if len(part) else part for part in parts), table])


@compiled
def log_likelihood(
    kernel: int, power: float, sites: Sites, terms: Terms, lapack: Bundle, split: bool
) -> tuple[float, float, Sites, float, Sites, float]:
    """The sum of some terms, their squared distance, and the gradient by the sites and the power.

    The last two are with ``split`` alone. They are the part of the gradient that comes from the
    log determinant.
    """
    width, value, d_power, d_sites = terms.neighbours.shape[1], 0.0, 0.0, zeros_like(sites)
    squares, volume_power, volume_sites = 0.0, 0.0, zeros_like(sites)
    block, matrix = room_for(sites, width), np.empty((width, width))
    twice, q, r = np.empty((width, width)), np.empty(width), np.empty(width)
    for term in range(len(terms.neighbours)):
        index, days = _members(terms, term), terms.days[term]
        m = len(index)
        within(kernel, power, sites, index, block, matrix)
        if not factorise(lapack.contents, matrix, m):
            return np.nan, np.nan, d_sites, 0.0, d_sites, 0.0
        distance = _regress(matrix, index, sites, terms, term, q, r, d_sites.mean)
        for a in range(m):
            r[a] = (r[a] - 0.5 * (distance + days) * q[a]) / q[m - 1]
        for a in range(m):
            for b in range(m):
                twice[a, b] = q[a] * r[b] + r[a] * q[b]
        if len(terms.surplus) and m > 1:
            distance += _add_surplus(lapack, matrix, m - 1, terms.surplus[term], twice)
        value += 0.5 * (days * (math.log(q[m - 1]) - _LOG_2PI) - distance)
        squares += distance
        d_power += pull_back_within(sites, index, block, twice, d_sites)
        if split:
            for a in range(m):
                along = -days * q[a] / q[m - 1]
                for b in range(m):
                    twice[a, b] = along * q[b]
            volume_power += pull_back_within(sites, index, block, twice, volume_sites)
    return value, squares, d_sites, d_power, volume_sites, volume_power


@inner
def _members(terms: Terms, term: int) -> Indices:
    padding = 0
    while terms.neighbours[term, padding] < 0:
        padding += 1
    return terms.neighbours[term, padding:]


@inner
def _back_substitute(upper: Array, x: Array, m: int) -> None:
    for a in range(m - 1, -1, -1):
        x[a] = (x[a] - dot(upper[a, a + 1 :], x[a + 1 :], m - a - 1)) / upper[a, a]


@inner
def _regress(
    upper: Array,
    index: Indices,
    sites: Sites,
    terms: Terms,
    term: int,
    q: Array,
    r: Array,
    d_mean: Array,
) -> float:
    """From a block's Cholesky factor, the site's squared distance. It sets ``q``, and ``r``.

    That is the precision times the scatter times ``q``. A single realisation has no scatter.
    """
    m = len(index)
    for a in range(m):
        q[a] = 0.0
    q[m - 1] = 1.0 / upper[m - 1, m - 1]
    _back_substitute(upper, q, m)
    if len(terms.scatters):
        for a in range(m):
            r[a] = dot(terms.scatters[term, a], q, m)
    else:
        for a in range(m):
            r[a] = terms.table[index[a], 0] - sites.mean[index[a]]
        error = dot(q, r, m)
        for a in range(m):
            r[a] *= error
            d_mean[index[a]] += q[a] * error / q[m - 1]
    squares = dot(q, r, m)
    whiten(upper, r, m)
    _back_substitute(upper, r, m)
    return squares / q[m - 1]


@inner
def _add_surplus(lapack: Bundle, upper: Array, m: int, surplus: Array, twice: Array) -> float:
    """Add the gradient of the neighbours' surplus, and return its squared distance."""
    invert_factor(lapack.contents, upper, m)
    for a in range(len(upper)):
        for b in range(len(upper)):
            upper[a, b] = upper[a, b] if a < m and b < m else 0.0
    half = np.dot(upper, surplus)
    whole, trace = np.dot(half, upper), 0.0
    for a in range(m):
        trace += half[a, a]
        for b in range(m):
            twice[a, b] += whole[a, b]
    return trace


@compiled
def expect(
    kernel: int, power: float, sites: Sites, terms: Terms, lapack: Bundle
) -> tuple[Array, Array]:
    """Some terms' part of each day's squared Mahalanobis distance, and of its log determinant.

    If ``terms`` has room for a surplus, that and the expected scatters are added to it.
    """
    width, n_days = terms.neighbours.shape[1], terms.table.shape[1]
    squares, log_dets = np.zeros(n_days), np.zeros(n_days)
    block, precision = room_for(sites, width), np.empty((width, width))
    values, pulls = np.empty((width, n_days)), np.empty((width, n_days))
    gaps, counts = np.empty((n_days, width), np.int32), np.empty(n_days, np.int32)
    swept, keep = np.empty((width, width)), len(terms.surplus) > 0
    for term in range(len(terms.neighbours)):
        index = _members(terms, term)
        m = len(index)
        within(kernel, power, sites, index, block, precision)
        if math.isnan(invert(lapack.contents, precision, m)):
            return squares * np.nan, log_dets
        _gather(terms.table, index, values, gaps, counts)
        np.dot(np.ascontiguousarray(precision[:m, :m]), values[:m], pulls[:m])
        own, latest, k, log_det = terms.table[index[m - 1]], -1, 0, 0.0
        for day in range(n_days):
            if math.isnan(own[day]):
                continue
            changes = latest < 0 or counts[day] != k
            for a in range(0 if changes else k):
                changes |= gaps[day, a] != gaps[latest, a]
            if changes:
                latest, k = day, counts[day]
                gaps[day, k] = m - 1
                _sweep(precision, gaps, day, k, swept)
                log_det = -math.log(swept[k, k])
            pull = pulls[m - 1, day]
            for a in range(k):
                pull -= swept[k, a] * pulls[gaps[day, a], day]
            error = pull / swept[k, k]
            squares[day] += error * pull
            log_dets[day] += log_det
            if not keep:
                continue
            both = error * error + 1.0 / swept[k, k]
            for a in range(k):
                gap, mean = gaps[day, a], 0.0
                for b in range(k):
                    other = gaps[day, b]
                    mean += swept[a, b] * pulls[other, day]
                    terms.scatters[term, gap, other] -= swept[a, b]
                    terms.surplus[term, gap, other] -= both * swept[k, a] * swept[k, b]
                values[gap, day] = mean
            for a in range(m):
                pulls[a, day] = 0.0
            for a in range(k):  # now what the site's value adds to each gap's mean
                pulls[gaps[day, a], day] = -error * swept[k, a]
        if keep:
            scatter, cross = np.dot(values[:m], values[:m].T), np.dot(pulls[:m], values[:m].T)
            for a in range(m):
                for b in range(m):
                    terms.scatters[term, a, b] += scatter[a, b]
                    terms.surplus[term, a, b] += cross[a, b] + cross[b, a]
    return squares, log_dets


@inner
def _gather(table: Array, index: Indices, values: Array, gaps: Indices, counts: Indices) -> None:
    """Copy a block's values, with zeros for gaps and where the site has one. List the gaps."""
    own = table[index[-1]]
    for day in range(len(own)):
        counts[day] = 0
    for a in range(len(index)):
        row = table[index[a]]
        for day in range(len(own)):
            values[a, day] = 0.0 if math.isnan(row[day] + own[day]) else row[day]
        for day in range(len(own)):
            if math.isnan(row[day]):
                gaps[day, counts[day]] = a
                counts[day] += 1


@inner
def _sweep(precision: Array, gaps: Indices, day: int, k: int, out: Array) -> None:
    """Sweep a day's ``k`` gaps out of the precision of them and the site (Goodnight 1979).

    That leaves minus their covariance, minus their slopes on the site, and the site's precision.
    """
    for a in range(k + 1):
        for b in range(k + 1):
            out[a, b] = precision[gaps[day, a], gaps[day, b]]
    for pivot in range(k):
        reciprocal = 1.0 / out[pivot, pivot]
        for a in range(k + 1):
            if a != pivot:
                share = out[a, pivot] * reciprocal
                for b in range(k + 1):
                    out[a, b] -= share * out[pivot, b]
                out[a, pivot] = share
        for b in range(k + 1):
            out[pivot, b] *= reciprocal
        out[pivot, pivot] = -reciprocal
