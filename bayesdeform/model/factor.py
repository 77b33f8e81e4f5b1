"""Vecchia's sparse factor of a precision matrix, which draws and sums on large networks use."""

import numpy as np
from scipy import sparse

from ..arrays import Indices
from ..progress import progress
from .field import Field, Sites

_BATCH = 500


def whitening(field: Field, sites: Sites, table: Indices, show: bool = False) -> sparse.csr_array:
    """The (term, site) matrix that takes observations to independent standard normals.

    ``table`` has a row for each term: padding of -1, a site's earlier neighbours, and the site.
    """
    absent, last, rows = table < 0, np.eye(table.shape[1])[:, -1:], np.empty(table.shape)
    for start in progress(range(0, len(table), _BATCH), "Factorising", show=show):
        batch = slice(start, start + _BATCH)
        block = field.blocks(sites, table[batch].clip(0), nugget=True)
        if (padding := absent[batch]).any():
            block[padding[:, :, None] | padding[:, None, :]] = 0.0
            np.einsum("bii->bi", block)[padding] = 1.0
        # The last column of a block's inverse holds the regression on the neighbours.
        rows[batch] = np.linalg.solve(block, last)[..., 0]
    rows /= np.sqrt(rows[:, -1:])
    starts = np.r_[0, (~absent).sum(axis=1).cumsum()].astype("i4")
    return sparse.csr_array((rows[~absent], table[~absent].astype("i4"), starts), (len(table),) * 2)


def sparse_precision(field: Field) -> sparse.csr_array:
    """The precision of observations if each station depends on its earlier neighbours alone."""
    factor = whitening(field, field.stations, field.problem.neighbours)
    return sparse.csr_array(factor.T @ factor)
