"""A layer on the plane, and its derivatives.

A layer turns the axes, maps ``(t1, t2)`` to ``(g11(t1) + g12(t2), g21(t1) + g22(t2))``, and
turns them back. Each ``g`` is the exact integral of a slope that is linear between the nodes
of a table on [0, 1] and constant beyond it. So the map has a continuous Jacobian on the whole
plane, and any inequality between slopes that holds at the nodes holds everywhere.
"""

import math

from ..arrays import Array
from ..native.jit import inner
from .integrals import locate


@inner
def move(slopes: Array, table: Array, origin: int, turn: Array, x: Array, y: Array) -> None:
    """Set ``y`` to the image of ``x`` under one layer."""
    cells, cos, sin = slopes.shape[1] - 1, turn[0], turn[1]
    for i in range(len(x)):
        u = v = origin / cells - 0.5
        turned = (cos * x[i, 0] + sin * x[i, 1], cos * x[i, 1] - sin * x[i, 0])
        for axis in range(2):
            k, _, left, right = locate(turned[axis] + 0.5, cells)
            f, g = axis, axis + 2
            u += table[f, k] - table[f, origin] + left * slopes[f, k] + right * slopes[f, k + 1]
            v += table[g, k] - table[g, origin] + left * slopes[g, k] + right * slopes[g, k + 1]
        norm = cos * cos + sin * sin
        y[i, 0], y[i, 1] = (cos * u - sin * v) / norm, (sin * u + cos * v) / norm


@inner
def pull_back_move(
    slopes: Array, origin: int, turn: Array, x: Array, d_x: Array, d_slopes: Array, d_table: Array
) -> None:
    """Take the gradient ``d_x`` from a layer's output to its input, and add to the other two."""
    cells, cos, sin = slopes.shape[1] - 1, turn[0], turn[1]
    norm = cos * cos + sin * sin
    for i in range(len(x)):
        d_u, d_v = cos * d_x[i, 0] + sin * d_x[i, 1], cos * d_x[i, 1] - sin * d_x[i, 0]
        turned = (cos * x[i, 0] + sin * x[i, 1], cos * x[i, 1] - sin * x[i, 0])
        d_x[i, 0] = d_x[i, 1] = 0.0
        for axis in range(2):
            k, across, left, right = locate(turned[axis] + 0.5, cells)
            d_turned = 0.0
            for f in range(axis, 4, 2):
                d = (d_u if f < 2 else d_v) / norm
                d_table[f, k] += d
                d_table[f, origin] -= d
                d_slopes[f, k] += d * left
                d_slopes[f, k + 1] += d * right
                d_turned += d * ((1.0 - across) * slopes[f, k] + across * slopes[f, k + 1])
            d_x[i, 0] += d_turned * (-sin if axis else cos)
            d_x[i, 1] += d_turned * (cos if axis else sin)


@inner
def anisotropy(a: float, b: float, x: Array, y: Array) -> None:
    """The plane's anisotropy: ``[[c + a, b], [b, c - a]]``, where ``c`` keeps the area."""
    c = math.sqrt(1.0 + a * a + b * b)
    for i in range(len(x)):
        u, v = x[i, 0], x[i, 1]
        y[i, 0], y[i, 1] = (c + a) * u + b * v, b * u + (c - a) * v


@inner
def pull_back_anisotropy(a: float, b: float, x: Array, d_x: Array) -> tuple[float, float]:
    """Take the gradient ``d_x`` back through :func:`anisotropy`; return its parameters'."""
    c = math.sqrt(1.0 + a * a + b * b)
    d_a = d_b = d_c = 0.0
    for i in range(len(d_x)):
        u, v, d_u, d_v = x[i, 0], x[i, 1], d_x[i, 0], d_x[i, 1]
        d_a += d_u * u - d_v * v
        d_b += d_u * v + d_v * u
        d_c += d_u * u + d_v * v
        d_x[i, 0], d_x[i, 1] = (c + a) * d_u + b * d_v, b * d_u + (c - a) * d_v
    return d_a + d_c * a / c, d_b + d_c * b / c
