"""The stations' precision matrix in a large network, which Vecchia's approximation makes sparse."""

import numpy as np
from scipy import sparse

from ..model.field import Field

_CHUNK = 4096


def sparse_precision(field: Field) -> sparse.csr_array:
    """The precision of observations if each station depends on its earlier neighbours alone."""
    table = field.problem.neighbours
    n, width = table.shape
    real, index, last = table >= 0, np.maximum(table, 0), np.eye(width)[:, -1:]
    factor = np.empty(table.shape)
    for first in range(0, n, _CHUNK):
        part = slice(first, first + _CHUNK)
        blocks = field.blocks(field.stations, index[part], nugget=True)
        # Padding is made independent of all else, so that it gets no weight.
        blocks = np.where(real[part, :, None] & real[part, None, :], blocks, np.eye(width))
        row = np.linalg.solve(blocks, last)[..., 0]
        factor[part] = row / np.sqrt(row[:, -1:])
    root = sparse.csr_array((factor[real], (np.nonzero(real)[0], table[real])), shape=(n, n))
    return sparse.csr_array(root.T @ root)
