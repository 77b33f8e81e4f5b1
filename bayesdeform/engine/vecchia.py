"""The third stage, by Vecchia's approximation: each site given its neighbours alone.

The sites are in an order, and each has some earlier ones as neighbours. On each day, each site that
was seen is conditioned on those of its neighbours that were. That is a proper density, and the
exact one if all earlier sites are neighbours.

In a term's block the site itself comes last. If ``q`` is the last row of the precision of what was
seen, then ``q x / q[-1]`` is the error of the site's prediction, and ``1 / q[-1]`` its variance.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..native.bundle import Bundle
from ..native.jit import compiled, inner
from ..native.linalg import dot, factorise, invert
from .pairs import pull_back_within, room_for, within
from .sites import Sites, zeros_like

_LOG_2PI = math.log(2 * math.pi)


class Terms(NamedTuple):
    """The data. Complete days enter through each block's scatter; otherwise those are empty."""

    neighbours: Indices  # (term, member): padding of -1, the neighbours, and the site itself
    days: Array  # the number of days on which each term's site was seen
    scatters: Array  # (term, member, member), in the leading block
    table: Array  # (site, day), with NaN for a gap


@compiled
def log_likelihood(
    kernel: int,
    power: float,
    sites: Sites,
    terms: Terms,
    lapack: Bundle,
    expected: Array,
    split: bool,
) -> tuple[float, float, Sites, float, Sites, float]:
    """The sum of some terms, their squared distance, and the gradient by the sites and the power.

    The last two are with ``split`` alone, as the distance is. They are the part of the gradient
    that comes from the log determinant of complete days.

    If ``expected`` is not empty, each block's scatter is added to it, with what a gap would have
    added expected from the rest of the block.
    """
    width, value, d_power, d_sites = terms.neighbours.shape[1], 0.0, 0.0, zeros_like(sites)
    squares, volume_power, volume_sites = 0.0, 0.0, zeros_like(sites)
    block, matrix = room_for(sites, width), np.empty((width, width))
    twice, work = np.empty((width, width)), np.empty((2 * width + 5, width))
    for term in range(len(terms.neighbours)):
        padding = 0
        while terms.neighbours[term, padding] < 0:
            padding += 1
        index, m = terms.neighbours[term, padding:], width - padding
        within(kernel, power, sites, index, block, matrix)
        for a in range(m):
            for b in range(m):
                twice[a, b] = 0.0
        if terms.table.shape[1] > 1 and not len(terms.scatters):
            if math.isnan(invert(lapack.contents, matrix, m)):
                return np.nan, np.nan, d_sites, 0.0, d_sites, 0.0
            value += _of_days(matrix, index, terms.table, work, twice, expected[term : term + 1])
        elif factorise(lapack.contents, matrix, m):
            value += _of_complete(matrix, index, sites, terms, term, work, twice, d_sites.mean)
        else:
            return np.nan, np.nan, d_sites, 0.0, d_sites, 0.0
        d_power += pull_back_within(sites, index, block, twice, d_sites)
        if split:
            q = work[0]
            for a in range(m):
                squares += q[a] * dot(terms.scatters[term, a], q, m) / q[m - 1]
                along = -terms.days[term] * q[a] / q[m - 1]
                for b in range(m):
                    twice[a, b] = along * q[b]
            volume_power += pull_back_within(sites, index, block, twice, volume_sites)
    return value, squares, d_sites, d_power, volume_sites, volume_power


@compiled
def distances(
    kernel: int, power: float, sites: Sites, terms: Terms, lapack: Bundle
) -> tuple[Array, Array]:
    """Some terms' part of each day's squared Mahalanobis distance, and of its log determinant."""
    width, table = terms.neighbours.shape[1], terms.table
    squares, log_dets = np.zeros(table.shape[1]), np.zeros(table.shape[1])
    block, precision = room_for(sites, width), np.empty((width, width))
    work, errors = np.empty((2 * width + 3, width)), np.empty(len(squares))
    q, x, last, rows, images = work[0], work[1], work[2], work[3 : 3 + width], work[3 + width :]
    for term in range(len(terms.neighbours)):
        padding = 0
        while terms.neighbours[term, padding] < 0:
            padding += 1
        index, m = terms.neighbours[term, padding:], width - padding
        within(kernel, power, sites, index, block, precision)
        if math.isnan(invert(lapack.contents, precision, m)):
            return squares * np.nan, log_dets
        errors[:] = 0.0
        for a in range(m):
            last[a] = 1.0 * (a == m - 1)
            for day in range(len(errors)):
                errors[day] += precision[m - 1, a] * table[index[a], day]
        whole, latest = math.log(precision[m - 1, m - 1]), -1
        for day in range(len(errors)):
            if not math.isnan(errors[day]):
                squares[day] += errors[day] * errors[day] / precision[m - 1, m - 1]
                log_dets[day] -= whole
            elif not math.isnan(table[index[m - 1], day]):
                changes = latest < 0
                for a in range(m):
                    x[a] = table[index[a], day]
                    changes |= math.isnan(x[a]) != math.isnan(table[index[a], latest])
                if changes:
                    for a in range(m):
                        q[a] = precision[m - 1, a]
                    _subtract(rows, _remove(precision, x, m, rows, images), last, rows, m, q)
                error, latest = 0.0, day
                for a in range(m):
                    error += 0.0 if math.isnan(x[a]) else q[a] * x[a]
                squares[day] += error * error / q[m - 1]
                log_dets[day] -= math.log(q[m - 1])
    return squares, log_dets


@inner
def _add(q: Array, solved: Array, squares: float, days: float, m: int, twice: Array) -> float:
    """Add the gradient of days with one pattern, and return their log likelihood.

    ``squares`` is the sum of ``(q x)^2``, and ``solved`` the precision times that of ``x (q x)``.
    """
    precision = q[m - 1]
    half = 0.5 * (squares / precision + days)
    for a in range(m):
        solved[a] = (solved[a] - half * q[a]) / precision
    for a in range(m):
        for b in range(m):
            twice[a, b] += q[a] * solved[b] + solved[a] * q[b]
    return 0.5 * (days * (math.log(precision) - _LOG_2PI) - squares / precision)


@inner
def _back_substitute(upper: Array, x: Array, m: int) -> None:
    for a in range(m - 1, -1, -1):
        x[a] = (x[a] - dot(upper[a, a + 1 :], x[a + 1 :], m - a - 1)) / upper[a, a]


@inner
def _of_complete(
    upper: Array,
    index: Indices,
    sites: Sites,
    terms: Terms,
    term: int,
    work: Array,
    twice: Array,
    d_mean: Array,
) -> float:
    """A term with no gaps, from the block's Cholesky factor: a scatter, or a single realisation."""
    m, q, r = len(index), work[0], work[1]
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
    for a in range(m):
        r[a] /= upper[a, a]
        for b in range(a + 1, m):
            r[b] -= r[a] * upper[a, b]
    _back_substitute(upper, r, m)
    return _add(q, r, squares, terms.days[term], m, twice)


@inner
def _remove(precision: Array, x: Array, m: int, rows: Array, images: Array) -> int:
    """Find ``k`` rows ``c`` such that ``precision - c' c`` is that of the values seen in ``x``.

    ``images`` are the covariance times those rows. Their own product is the gaps' covariance.
    """
    k = 0
    for gap in range(m):
        if not math.isnan(x[gap]):
            continue
        for a in range(m):
            rows[k, a], images[k, a] = precision[gap, a], 1.0 * (a == gap)
        for earlier in range(k):
            share = rows[earlier, gap]
            for a in range(m):
                rows[k, a] -= share * rows[earlier, a]
                images[k, a] -= share * images[earlier, a]
        scale = 1.0 / math.sqrt(rows[k, gap])
        for a in range(m):
            rows[k, a], images[k, a] = scale * rows[k, a], scale * images[k, a]
        k += 1
    return k


@inner
def _subtract(rows: Array, k: int, of: Array, along: Array, m: int, out: Array) -> None:
    """Take ``along' (rows @ of)`` from ``out``."""
    for row in range(k):
        share = dot(rows[row], of, m)
        for a in range(m):
            out[a] -= share * along[row, a]


@inner
def _of_days(
    precision: Array, index: Indices, table: Array, work: Array, twice: Array, expected: Array
) -> float:
    """A term with gaps. Each run of days with one pattern shares its algebra."""
    m, n_days = len(index), table.shape[1]
    q, r, x, solved, filled = work[0], work[1], work[2], work[3], work[4]
    rows, images, values = work[5 : 5 + m], work[5 + m :], np.empty((n_days, m))
    count = 0
    for day in range(n_days):
        for a in range(m):
            values[count, a] = table[index[a], day]
        count += not math.isnan(values[count, m - 1])
    value, first = 0.0, 0
    while first < count:
        k = _remove(precision, values[first], m, rows, images)
        for a in range(m):
            q[a], r[a], x[a] = precision[m - 1, a], 0.0, 1.0 * (a == m - 1)
        _subtract(rows, k, x, rows, m, q)
        squares, day = 0.0, first
        while day < count:
            changes = 0
            for a in range(m):
                gap = math.isnan(values[day, a])
                changes += gap != math.isnan(values[first, a])
                x[a] = filled[a] = 0.0 if gap else values[day, a]
            if changes:
                break
            error = dot(q, x, m)
            squares, day = squares + error * error, day + 1
            for a in range(m):
                r[a] += error * x[a]
            if len(expected):
                _subtract(rows, k, x, images, m, filled)
                _add_outer(filled, 1.0, m, expected[0])
        for a in range(m):
            solved[a] = dot(precision[a], r, m)
        _subtract(rows, k, r, rows, m, solved)
        value += _add(q, solved, squares, float(day - first), m, twice)
        for row in range(k * len(expected)):
            _add_outer(images[row], float(day - first), m, expected[0])
        first = day
    return value


@inner
def _add_outer(x: Array, times: float, m: int, out: Array) -> None:
    for a in range(m):
        scaled = times * x[a]
        for b in range(m):
            out[a, b] += scaled * x[b]
