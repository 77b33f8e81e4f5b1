"""Products with a triangular or block-diagonal matrix that is read at every step of a sampler."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .jit import inner


class Strips(NamedTuple):
    """A square matrix in strips of four rows, which share each pass over the vector."""

    # In single precision, to stay in cache, and padded with zeros to whole strips.
    rows: NDArray[np.float32]
    # (strip, 2): the columns outside which it is zero. Unsigned, so that loops vectorise.
    spans: NDArray[np.uint64]


def in_strips(matrix: Array) -> Strips:
    """Round a matrix to single precision, and find where each strip is not zero."""
    size = len(matrix)
    rows = np.pad(matrix, [(0, -size % 4), (0, 0)]).astype(np.float32, order="C")
    used = rows.reshape(-1, 4, size).any(axis=1)
    spans = np.column_stack([used.argmax(axis=1), size - used[:, ::-1].argmax(axis=1)])
    return Strips(rows, spans.astype(np.uint64))


@inner
def times(matrix: Strips, vector: Array, shift: Array) -> Array:
    """``shift + matrix @ vector``."""
    rows, out = matrix.rows, np.empty(len(matrix.rows))
    for strip in range(len(matrix.spans)):
        i, a, b, c, d = 4 * strip, 0.0, 0.0, 0.0, 0.0
        for j in range(matrix.spans[strip, 0], matrix.spans[strip, 1]):
            a, b = a + rows[i, j] * vector[j], b + rows[i + 1, j] * vector[j]
            c, d = c + rows[i + 2, j] * vector[j], d + rows[i + 3, j] * vector[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
    for i in range(len(vector)):
        out[i] += shift[i]
    return out[: len(vector)]


@inner
def transpose_times(matrix: Strips, vector: Array) -> Array:
    """``matrix.T @ vector``."""
    rows, out, last = matrix.rows, np.zeros(len(vector)), len(vector) - 1
    for strip in range(len(matrix.spans)):
        i = 4 * strip
        # Past the vector's end the rows are zero, so any of its entries will do.
        a, b = vector[i], vector[min(i + 1, last)]
        c, d = vector[min(i + 2, last)], vector[min(i + 3, last)]
        for j in range(matrix.spans[strip, 0], matrix.spans[strip, 1]):
            out[j] += a * rows[i, j] + b * rows[i + 1, j] + c * rows[i + 2, j] + d * rows[i + 3, j]
    return out
