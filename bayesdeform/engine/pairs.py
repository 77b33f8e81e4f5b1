"""The second stage: from sites to covariances (equation 26). The formula has no other home.

::

    C(i, j) = sd(i) sd(j) ρ(|position(i) - position(j)|) + loading(i) · loading(j)

An observation has its nugget as well, with itself alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..kernels import correlate
from ..native.jit import compiled, inner
from .sites import Sites


class Block(NamedTuple):
    """Room for the pairs among some sites, and what a pass forward leaves for the pass back."""

    # Copied from the sites, with the site last so that loops vectorise.
    position: Array
    loading: Array
    sd: Array
    # Pairs are packed in the order of a lower triangle's rows.
    squares: Array
    kernel: Array


@inner
def room_for(sites: Sites, size: int) -> Block:
    """A block for up to ``size`` sites."""
    d, k, pairs = sites.position.shape[1], sites.loading.shape[1], size * (size - 1) // 2
    return Block(
        np.empty((d, size)),
        np.empty((k, size)),
        np.empty(size),
        np.empty(pairs),
        np.empty((3, pairs)),
    )


@inner
def _gather(sites: Sites, index: Indices, block: Block) -> None:
    for a in range(len(index)):
        for c in range(len(block.position)):
            block.position[c, a] = sites.position[index[a], c]
        for c in range(len(block.loading)):
            block.loading[c, a] = sites.loading[index[a], c]
        block.sd[a] = math.sqrt(sites.variance[index[a]])


@inner
def _squares(sites: Sites, i: int, block: Block, count: int, out: Array) -> None:
    """The squared distances from site ``i`` to the block's first ``count``."""
    u, v = sites.position[i, 0], sites.position[i, 1]
    for b in range(count):
        across, up = u - block.position[0, b], v - block.position[1, b]
        out[b] = across * across + up * up
    for c in range(2, len(block.position)):
        for b in range(count):
            step = sites.position[i, c] - block.position[c, b]
            out[b] += step * step


@inner
def _row(sites: Sites, i: int, block: Block, count: int, rho: Array, out: Array) -> None:
    """The covariances of site ``i`` with the block's first ``count``, from their correlations."""
    sd = math.sqrt(sites.variance[i])
    for b in range(count):
        out[b] = sd * block.sd[b] * rho[b]
    for c in range(len(block.loading)):
        for b in range(count):
            out[b] += sites.loading[i, c] * block.loading[c, b]


@compiled
def within(
    kernel: int, power: float, sites: Sites, index: Indices, block: Block, out: Array
) -> None:
    """Set the leading block of ``out`` to the covariance of observations at ``sites[index]``."""
    m = len(index)
    _gather(sites, index, block)
    for a in range(m):
        _squares(sites, index[a], block, a, block.squares[a * (a - 1) // 2 :])
    correlate(kernel, block.squares[: m * (m - 1) // 2], power, block.kernel)
    for a in range(m):
        _row(sites, index[a], block, a, block.kernel[0, a * (a - 1) // 2 :], out[a])
        for b in range(a):
            out[b, a] = out[a, b]
        out[a, a] = sites.variance[index[a]] + sites.nugget[index[a]]
        for c in range(len(block.loading)):
            out[a, a] += block.loading[c, a] * block.loading[c, a]


@inner
def pull_back_within(
    sites: Sites, index: Indices, block: Block, twice: Array, d_sites: Sites
) -> float:
    """Add to ``d_sites``, given twice the gradient by a symmetric block. Returns that by the power.

    The block must be as :func:`within` left it.
    """
    m, d_power = len(index), 0.0
    pull, sums = block.squares, np.zeros((len(block.position) + 1, m))
    for a in range(m):
        first, i = a * (a - 1) // 2, index[a]
        rho, slope = block.kernel[0, first:], block.kernel[1, first:]
        by_power, own = block.kernel[2, first:], 0.0
        for b in range(a):
            d_rho = twice[a, b] * block.sd[a] * block.sd[b]
            pull[b] = d_rho * slope[b]
            d_power += d_rho * by_power[b]
            own += d_rho * rho[b]
            sums[-1, b] += d_rho * rho[b]
        sums[-1, a] += own + twice[a, a] * sites.variance[i]
        for c in range(len(block.position)):
            total = 0.0
            for b in range(a):
                step = pull[b] * (block.position[c, a] - block.position[c, b])
                total += step
                sums[c, b] -= step
            sums[c, a] += total
        for c in range(len(block.loading)):
            for b in range(m):
                d_sites.loading[i, c] += twice[a, b] * block.loading[c, b]
        d_sites.nugget[i] += 0.5 * twice[a, a] * sites.nugget[i]
    for a in range(m):
        for c in range(len(block.position)):
            d_sites.position[index[a], c] += sums[c, a]
        d_sites.variance[index[a]] += 0.5 * sums[-1, a]
    return d_power


@compiled
def between(kernel: int, power: float, rows: Sites, columns: Sites) -> Array:
    """The covariance of the field between two sets of sites."""
    (n, d), k = columns.position.shape, columns.loading.shape[1]
    out, width = np.empty((len(rows.mean), n)), 512  # a strip of columns stays in the cache
    block = Block(
        np.empty((d, width)),
        np.empty((k, width)),
        np.empty(width),
        np.empty(width),
        np.empty((3, width)),
    )
    for start in range(0, n, width):
        count = min(width, n - start)
        _gather(columns, np.arange(start, start + count), block)
        for i in range(len(out)):
            _squares(rows, i, block, count, block.squares)
            correlate(kernel, block.squares[:count], power, block.kernel)
            _row(rows, i, block, count, block.kernel[0], out[i, start:])
    return out


@compiled
def blocks(kernel: int, power: float, sites: Sites, index: Indices, derive: bool) -> Array:
    """For each row of ``index``, the covariance of its observations, as (row, 1, site, site).

    With ``derive``, the second axis goes on with a matrix ``R`` for each of the features of
    :func:`sites.nudged_features` but the mean. A feature of site ``a`` changes only row and column
    ``a`` of the covariance, and each by ``R[a]``.
    """
    (count, m), d, k = index.shape, sites.position.shape[1], sites.loading.shape[1]
    out, block = np.zeros((count, 1 + derive * (d + k + 3), m, m)), room_for(sites, m)
    for row in range(count):
        within(kernel, power, sites, index[row], block, out[row, 0])
        by = out[row, 1:]
        for a in range(m * derive):
            for b in range(a):
                pair, both = a * (a - 1) // 2 + b, block.sd[a] * block.sd[b]
                for c in range(d):
                    step = block.position[c, a] - block.position[c, b]
                    by[c, a, b] = both * block.kernel[1, pair] * step
                    by[c, b, a] = -by[c, a, b]
                by[-3, a, b] = by[-3, b, a] = 0.5 * both * block.kernel[0, pair]
                by[-1, a, b] = by[-1, b, a] = 0.5 * both * block.kernel[2, pair]
            for c in range(k):
                for b in range(m):
                    by[d + c, a, b] = block.loading[c, b]
            by[-3, a, a] = 0.5 * sites.variance[index[row, a]]
            by[-2, a, a] = 0.5 * sites.nugget[index[row, a]]
    return out
