"""Square roots of the covariance of many places, for joint draws and the variance of sums.

Past a few thousand places the root is Vecchia's: each place is drawn given its nearest among the
earlier ones, in a random order, so that the first few carry the long range (Guinness 2018).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..model.field import Field, Sites
from ..progress import progress
from .climate import KERNEL, Climate

DENSE = 2000
_BATCH = 500
_JITTER = 1e-9  # relative; a smooth kernel makes close places singular
_MICRO = 1e-3  # the reach of a climate's nugget, over the network's extent


def dense_root(covariance: Array) -> Array:
    """A (place, rank) root. Pivoting copes with the singular matrix of close points."""
    factor, order, rank, _ = lapack.dpstrf(covariance, lower=1)
    root = np.empty((len(covariance), rank))
    root[order - 1] = np.tril(factor[:, :rank])
    return root


def normal(covariance: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Zero-mean draws, as (..., place)."""
    root = dense_root(covariance)
    return rng.standard_normal((*shape, root.shape[1])) @ root.T


class Root:
    """A root of the covariance of some places, of which the ``first`` are stations.

    ``blocks`` gives the (batch, m, m) covariances of a (batch, m) index. To those are added
    ``loading @ loading.T``, which has no range and so is kept exact.
    """

    def __init__(
        self,
        position: Array,
        blocks: Callable[[Indices], Array],
        loading: Array,
        first: int,
        neighbours: int,
        show: bool = False,
    ) -> None:
        self._loading, size = loading, len(position)
        self._dense = dense_root(blocks(np.arange(size)[None])[0]) if size <= DENSE else None
        if self._dense is not None:
            return
        rng = np.random.default_rng(0)
        self._order = np.r_[rng.permutation(first), first + rng.permutation(size - first)]
        index = np.column_stack([_earlier(position[self._order], neighbours), np.arange(size)])
        absent, last = index < 0, np.eye(neighbours + 1)[:, -1:]
        rows = np.empty(index.shape)
        for start in progress(range(0, size, _BATCH), "Factorising", show=show and size > 50_000):
            batch = slice(start, start + _BATCH)
            block = blocks(self._order[index[batch]])
            diagonal = np.einsum("bii->bi", block)
            if (missing := absent[batch]).any():
                block[missing[:, :, None] | missing[:, None, :]] = 0.0
                diagonal[missing] = 1.0
            diagonal *= 1 + _JITTER
            rows[batch] = np.linalg.solve(block, last)[..., 0]
        # The last column of a block's inverse holds the regression on the neighbours.
        self._sd, starts = rows[:, -1:] ** -0.5, np.r_[0, (~absent).sum(axis=1).cumsum()]
        entries = (rows / rows[:, -1:])[~absent], index[~absent].astype("i4"), starts.astype("i4")
        self._innovations = sparse.csr_array(entries, (size, size))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws as (draw, place)."""
        slopes = rng.standard_normal((count, self._loading.shape[1])) @ self._loading.T
        if self._dense is not None:
            return slopes + rng.standard_normal((count, self._dense.shape[1])) @ self._dense.T
        noise = self._sd * rng.standard_normal((len(self._sd), count))
        slopes[:, self._order] += spsolve_triangular(self._innovations, noise, unit_diagonal=True).T
        return slopes

    def project(self, sums: Array) -> Array:
        """A matrix M for which ``M.T @ M`` is the covariance of some (place, sum) weighted sums."""
        if self._dense is not None:
            return np.vstack([self._dense.T @ sums, self._loading.T @ sums])
        ordered, upper = sums[self._order], self._innovations.T
        solved = spsolve_triangular(upper, ordered, lower=False, unit_diagonal=True)
        return np.vstack([self._sd * solved, self._loading.T @ sums])


def weather_root(field: Field, stations: Indices, sites: Sites, show: bool = False) -> Root:
    """The root for some stations' observations, and then the underlying field at some sites."""
    bare = sites._replace(nugget=np.zeros_like(sites.nugget))
    parts = zip(field.stations.take(stations), bare, strict=True)
    both = Sites(*(np.concatenate(pair) for pair in parts))
    local = both._replace(loading=np.zeros_like(both.loading))

    def blocks(index: Indices) -> Array:
        return field.blocks(local, index, nugget=True)

    return Root(both.position, blocks, both.loading, len(stations), 24, show)


class ClimateRoot:
    """The root for one coefficient about its drift, at some stations and then at other places."""

    def __init__(self, climate: Climate, c: int, place: Array, first: int) -> None:
        position = climate.position(c, place)
        self._sd = np.sqrt(
            climate.variance[c] * np.array([1 - climate.nugget[c], climate.nugget[c]])
        )

        def blocks(index: Indices) -> Array:
            axes = (axis[index] for axis in position.T)
            return KERNEL(np.sqrt(sum((x[:, :, None] - x[:, None, :]) ** 2 for x in axes)))

        self._root = Root(position, blocks, np.zeros((len(place), 0)), first, 12)
        # The nugget is a site's own quirk, which places that are all but the same have in common.
        cells = np.floor((place[first:, :2] - place[first:, :2].min(axis=0)) / _MICRO)
        self._site = np.r_[
            np.arange(first), first + np.unique(cells @ [1, 1j], return_inverse=True)[1]
        ]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws as (draw, place)."""
        quirks = rng.standard_normal((count, self._site.max() + 1))[:, self._site]
        return self._sd[0] * self._root.draw(count, rng) + self._sd[1] * quirks

    def variance(self, sums: Array) -> Array:
        """The variances of some (place, sum) weighted sums."""
        quirks = [np.square(np.bincount(self._site, column)).sum() for column in sums.T]
        return self._sd**2 @ np.array([(self._root.project(sums) ** 2).sum(axis=0), quirks])


def _earlier(position: Array, count: int) -> Indices:
    """Each place's nearest among the earlier ones, padded with -1.

    Places are taken in runs, each a quarter as long as all before it. A search of everything up
    to the run's end then finds few later places, and those are passed over.
    """
    found, start = np.full((len(position), count), -1), 1
    while start < len(position):
        stop = min(max(2 * count, start + start // 4), len(position))
        width = min(2 * count if start == 1 else count + count // 2, stop)
        index = KDTree(position[:stop]).query(position[start:stop], width)[1]
        later = index >= np.arange(start, stop)[:, None]
        index[later] = -1
        nearest = np.take_along_axis(index, later.argsort(axis=1, kind="stable")[:, :count], axis=1)
        found[start:stop, : nearest.shape[1]], start = nearest, stop
    return found
