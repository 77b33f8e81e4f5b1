"""Square roots of the covariance of many places, for joint draws and the variance of sums.

Past a few thousand places the root is Vecchia's: each place is drawn given its nearest among the
earlier ones, in max-min order, so that the first few carry the long range (Guinness 2018).
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve_triangular

from ..arrays import Array, Indices
from ..engine.neighbours import earlier_neighbours
from ..model.field import Field, Sites
from ..progress import progress
from .fitted import Fitted
from .targets import Targets

DENSE = 2000
_NEIGHBOURS, _FEW = 24, 12  # for the weather, and for each coefficient of the climate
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
    """A root of the covariance of observations at sites."""

    def __init__(self, field: Field, sites: Sites, neighbours: int, show: bool = False) -> None:
        # A day's slopes have no range, so no neighbours could stand for them. They are kept apart.
        self._loading, position, size = sites.loading, sites.position, len(sites.position)
        sites = sites._replace(loading=np.zeros((size, 0)))
        self._dense = dense_root(field.covariance(sites, nugget=True)) if size <= DENSE else None
        if self._dense is not None:
            return
        table = earlier_neighbours(position, neighbours)
        self._order, rank = table[:, -1], table[:, -1].argsort()
        index = np.where(table < 0, -1, rank[table])
        absent, last = index < 0, np.eye(neighbours + 1)[:, -1:]
        rows = np.empty(index.shape)
        for start in progress(range(0, size, _BATCH), "Factorising", show=show and size > 50_000):
            batch = slice(start, start + _BATCH)
            block = field.blocks(sites, self._order[index[batch]], nugget=True)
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
    both = _joined(field.stations.take(stations), sites._replace(nugget=0 * sites.nugget))
    return Root(field, both, _NEIGHBOURS, show)


class ClimateRoots:
    """Each coefficient's departure from its drift, at some stations and then at other places."""

    def __init__(self, fitted: Fitted, stations: Indices, targets: Targets) -> None:
        assert fitted.climate is not None
        self._field, self._climate = fitted.centre, fitted.climate
        self.sites = targets.sites(fitted.centre)
        self._both = _joined(fitted.centre.stations.take(stations), self.sites)
        # The nugget is a site's own quirk, which places that are all but the same have in common.
        cells = np.floor(
            (targets.planar - targets.planar.min(axis=0)) / fitted.problem.side / _MICRO
        )
        quirks = np.unique(cells @ [1, 1j], return_inverse=True)[1]
        self._quirk = np.r_[np.arange(len(stations)), len(stations) + quirks]

    def _of(self, c: int) -> tuple[Root, Array]:
        sites = self._climate.sites(c, self._both)
        root = Root(self._field, sites._replace(nugget=0 * sites.nugget), _FEW)
        return root, np.sqrt(sites.nugget)

    def draw(self, c: int, count: int, rng: np.random.Generator) -> Array:
        """Draws as (draw, place)."""
        root, sd = self._of(c)
        quirks = rng.standard_normal((count, self._quirk.max() + 1))[:, self._quirk]
        return np.sqrt(self._climate.variance[c]) * (root.draw(count, rng) + sd * quirks)

    def variance(self, c: int, batches: Iterable[Array]) -> Array:
        """The variances of some (place, sum) weighted sums."""
        (root, sd), found = self._of(c), []
        for sums in batches:
            quirks = [np.square(np.bincount(self._quirk, sd * column)).sum() for column in sums.T]
            found.append((root.project(sums) ** 2).sum(axis=0) + quirks)
        return self._climate.variance[c] * np.concatenate(found)


def _joined(first: Sites, second: Sites) -> Sites:
    return Sites(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))
