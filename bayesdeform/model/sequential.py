"""Vecchia's density of a day: each site that was seen, given its neighbours that were seen.

This is the plain statement of it, for each day on its own. It serves the PyMC model and
replicates of the data; fits use the compiled engine's.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..arrays import Array, Indices
from .days import log_density


class Conditionals:
    """The distinct conditionals that a (day, site) table with the mask ``seen`` needs.

    Each row of ``neighbours`` has a site's neighbours and then the site, padded in front by -1.
    ``blocks`` is always the covariance among each row's sites, with the nugget.
    """

    def __init__(self, neighbours: Indices, seen: np.ndarray) -> None:
        self._neighbours, self._seen = np.maximum(neighbours, 0), seen[:, neighbours[:, -1]]
        real = neighbours >= 0
        if seen.all():
            self._row, masks = np.arange(len(real)), real
            self._case = np.broadcast_to(self._row, seen.shape)
        else:
            found = [
                np.unique(seen[:, row] & mask, axis=0, return_inverse=True)
                for row, mask in zip(neighbours, real, strict=True)
            ]
            counts = np.array([len(distinct) for distinct, _ in found])
            self._row = np.repeat(np.arange(len(real)), counts)
            masks = np.concatenate([distinct for distinct, _ in found])
            self._case = np.column_stack([case for _, case in found]) + counts.cumsum() - counts
        self._masks = masks

    def weights(self, blocks: Any, library: Any = np) -> Any:
        """For each conditional, the weights that turn its sites' values into a standard normal."""
        size = self._masks.shape[1]
        both = self._masks[:, :, None] & self._masks[:, None, :]
        matrices = library.where(both, blocks[self._row], np.eye(size))
        column = library.linalg.solve(matrices, np.eye(size)[None, :, -1:])[:, :, 0]
        return column / library.sqrt(column[:, -1:])

    def log_density(self, residuals: Any, blocks: Any, dof: Any, library: Any = np) -> Any:
        """Each day's log density, with gaps given as 0. ``library`` is NumPy or PyTensor's.

        With ``dof``, a day's standardised errors share one scale, and so are jointly Student t.
        """
        weights = self.weights(blocks, library)
        z = (weights[self._case] * residuals[:, self._neighbours]).sum(axis=2)
        log_det = -2 * (library.log(weights[:, -1])[self._case] * self._seen).sum(axis=1)
        squares, count = (z**2 * self._seen).sum(axis=1), self._seen.sum(axis=1)
        return log_density(squares, log_det, count, dof, library)

    def mean_log_density(self, sample: Any, blocks: Any, library: Any = np) -> Any:
        """The mean log density of complete days that have this sample covariance."""
        weights, index = self.weights(blocks, library), self._neighbours
        among = sample[index[:, :, None], index[:, None, :]]
        squares = (weights[:, :, None] * among * weights[:, None, :]).sum(axis=(1, 2))
        return (library.log(weights[:, -1]) - (squares + math.log(2 * math.pi)) / 2).sum()


def draw_days(neighbours: Indices, blocks: Array, n_days: int, rng: np.random.Generator) -> Array:
    """Complete zero-mean days, as (day, site). Each site follows its neighbours in the table."""
    n, real = len(neighbours), neighbours >= 0
    weights = Conditionals(neighbours, np.ones((1, n), bool)).weights(blocks)
    rank = np.argsort(neighbours[:, -1])
    rows, columns = np.nonzero(real)[0], rank[neighbours[real]]
    whitening = sparse.csr_array((weights[real], (rows, columns)), shape=(n, n))
    return spsolve_triangular(whitening, rng.standard_normal((n, n_days)))[rank].T
