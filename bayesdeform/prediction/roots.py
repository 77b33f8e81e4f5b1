"""Square roots of the covariance of many places, for joint draws and the variance of sums.

Past a few thousand places the root is Vecchia's: each place is drawn given its nearest among the
earlier ones, in max-min order, so that the first few carry the long range (Guinness 2018).
"""

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from ..arrays import Array
from ..engine.neighbours import earlier_neighbours
from ..model.factor import whitening
from ..model.field import Field, Sites

DENSE = 2500
_NEIGHBOURS = 24
_JITTER = 1e-9  # relative; a smooth kernel makes close places singular


def dense_root(covariance: Array) -> Array:
    """Cholesky's factor, with the jitter that the singular matrix of close points needs."""
    return np.linalg.cholesky(covariance + 1e-12 * len(covariance) * np.diag(np.diag(covariance)))


class Root:
    """A root of the covariance of observations at sites."""

    def __init__(self, field: Field, sites: Sites, show: bool = False) -> None:
        # A day's slopes have no range, so no neighbours could stand for them. They are kept apart.
        self._loading, size = sites.loading, len(sites.position)
        sites = sites._replace(loading=np.zeros((size, 0)))
        self._dense = dense_root(field.covariance(sites, nugget=True)) if size <= DENSE else None
        if self._dense is None:
            table = earlier_neighbours(sites.position, _NEIGHBOURS)
            self._order, rank = table[:, -1], table[:, -1].argsort()
            sites = sites._replace(nugget=sites.nugget + _JITTER * sites.variance)
            ordered, table = sites.take(self._order), np.where(table < 0, -1, rank[table])
            self._lower = whitening(field, ordered, table, show and size > 50_000)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws as (draw, place)."""
        slopes = rng.standard_normal((count, self._loading.shape[1])) @ self._loading.T
        if self._dense is not None:
            return slopes + rng.standard_normal((count, self._dense.shape[1])) @ self._dense.T
        noise = rng.standard_normal((len(self._order), count))
        slopes[:, self._order] += spsolve_triangular(self._lower, noise).T
        return slopes

    def project(self, sums: Array) -> Array:
        """A matrix M for which ``M.T @ M`` is the covariance of some (place, sum) weighted sums."""
        if self._dense is not None:
            return np.vstack([self._dense.T @ sums, self._loading.T @ sums])
        solved = spsolve_triangular(self._lower.T, sums[self._order], lower=False)
        return np.vstack([solved, self._loading.T @ sums])
