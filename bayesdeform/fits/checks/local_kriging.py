"""Krige every value from that day's values at its station's nearest neighbours."""

import numpy as np

from ...arrays import Array, Indices
from ...model.field import Field
from .records import chunks, neighbourhoods


def leave_one_out(values: Array, groups: Indices, blocks: Array) -> tuple[Array, Array]:
    """The estimate and kriging variance of each zero-mean (station, time) value; NaN is a gap.

    ``blocks`` holds the covariance within each of ``groups``, whose first member is the station.
    """
    seen, size = np.isfinite(values), groups.shape[1] - 1
    filled, bits = np.where(seen, values, 0.0), 1 << np.arange(size, dtype=np.int16)
    estimate, variance = np.empty((2, *values.shape))
    for part in chunks(len(values), size * values.shape[1]):
        others = groups[part, 1:]
        if (present := seen[others]).all():
            weights, left = _weights(blocks[part], np.ones(others.shape, bool))
            estimate[part], variance[part] = (
                (weights[:, None] @ filled[others])[:, 0],
                left[:, None],
            )
            continue
        # One solve for each station and pattern of gaps among its neighbours.
        keys = np.einsum("skt,k->st", present, bits) + (np.arange(len(others)) << size)[:, None]
        patterns = np.flatnonzero(np.bincount(keys.ravel()))
        which = np.zeros(patterns[-1] + 1, np.intp)
        which[patterns] = np.arange(len(patterns))
        weights, left = _weights(blocks[part][patterns >> size], patterns[:, None] & bits > 0)
        estimate[part] = np.einsum("stk,skt->st", weights[which[keys]], filled[others])
        variance[part] = left[which[keys]]
    return estimate, variance


def krige_at(
    values: Array, groups: Indices, blocks: Array, at: tuple[Indices, ...]
) -> tuple[Array, Array]:
    """What :func:`leave_one_out` gives ``at`` a few (station, time) pairs."""
    estimate, variance = np.empty((2, len(at[0])))
    for part in chunks(len(estimate), blocks[0].size):
        stations = at[0][part]
        others = values[groups[stations, 1:], at[1][part, None]]
        weights, variance[part] = _weights(blocks[stations], np.isfinite(others))
        estimate[part] = np.vecdot(weights, np.nan_to_num(others))
    return estimate, variance


def _weights(blocks: Array, present: np.ndarray) -> tuple[Array, Array]:
    """Kriging weights, which are zero for an absent neighbour, and the variance that is left."""
    both = present[:, :, None] & present[:, None, :]
    among = np.where(both, blocks[:, 1:, 1:], np.eye(present.shape[1]))
    cross = blocks[:, 0, 1:] * present
    weights = np.linalg.solve(among, cross[..., None])[..., 0]
    return weights, blocks[:, 0, 0] - np.vecdot(weights, cross)


def definite(blocks: Array, ridge: Array) -> Array:
    """Sample correlations made fit to krige with, by a ridge for their sampling error.

    Those taken over different days need not be positive definite, and a pair may have none.
    """
    size = blocks.shape[1]
    known = np.isfinite(blocks) & ~np.eye(size, dtype=bool)
    usual = np.where(known, blocks, 0).sum(axis=(1, 2)) / np.maximum(known.sum(axis=(1, 2)), 1)
    blocks = np.where(known, blocks, usual[:, None, None])
    blocks[:, range(size), range(size)] = 1.0
    # The most negative eigenvalue shows how much noise there is in the others.
    noise = 2 * np.maximum(-np.linalg.eigvalsh(blocks)[:, 0], 0)
    added = noise + (1 - usual) * ridge + 1e-9
    return blocks + added[:, None, None] * np.eye(size)


def modelled(field: Field) -> tuple[Indices, Array]:
    """Each station's neighbourhood in the deformed space, and the model's covariance within it."""
    sites = field.stations
    groups = neighbourhoods(sites.position)
    parts = chunks(len(groups), groups.shape[1] ** 2)
    return groups, np.concatenate([field.blocks(sites, groups[p], nugget=True) for p in parts])
