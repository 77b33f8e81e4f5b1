"""Exact integrals of slopes that are linear between the nodes of a table on [0, 1]."""

import numpy as np

from ..arrays import Array
from ..native.jit import inner


@inner
def locate(t: float, cells: int) -> tuple[int, float, float, float]:
    """The cell of ``t``, how far across it ``t`` is, and its two nodes' weights in an integral."""
    position = t * cells
    inside = min(position, float(cells)) if position > 0.0 else 0.0
    cell = min(int(inside), cells - 1)
    across = inside - cell
    right = across * (0.5 * across + position - inside)
    return cell, across, (position - cell - right) / cells, right / cells


@inner
def integrate(slopes: Array) -> Array:
    """The integrals of a layer's four slopes at each node, up to a constant."""
    table, half = np.empty(slopes.shape), 0.5 / (slopes.shape[1] - 1)
    a = b = c = d = 0.0
    for k in range(slopes.shape[1]):
        # The four trapezoid sums advance together, so that none waits for its last addition.
        a, b, c, d = a + slopes[0, k], b + slopes[1, k], c + slopes[2, k], d + slopes[3, k]
        table[0, k], table[1, k] = half * (2 * a - slopes[0, k]), half * (2 * b - slopes[1, k])
        table[2, k], table[3, k] = half * (2 * c - slopes[2, k]), half * (2 * d - slopes[3, k])
    return table


@inner
def pull_back_table(d_table: Array, d_slopes: Array) -> None:
    """Add to ``d_slopes``, given a gradient by the result of :func:`integrate`."""
    cells = d_table.shape[1] - 1
    half = 0.5 / cells
    for f in range(4):
        later = 0.0
        for k in range(cells, -1, -1):
            later += d_table[f, k]
            d_slopes[f, k] += half * (2.0 * later - d_table[f, k])
