"""A layer on the unit sphere, and its derivatives.

A layer has two axes, and acts about each in turn. It moves a point's height along the axis by a
monotone function of [-1, 1] onto itself, and turns it about the axis by an angle that depends on
that height alone. Each parallel thus goes rigidly to another, in order, so the map is one-to-one.
Area on a sphere is proportional to height, so the function's slope is the factor on area, and the
map is as smooth at the axis's poles as anywhere.
"""

import math

import numpy as np

from ..arrays import Array
from ..native.jit import compiled, inner
from .integrals import integrate, locate

# A parallel's radius changes by 0 / 0 at a pole, so that is taken this share of the axis away.
NEAR_POLE = 1e-9

type Vector = tuple[float, float, float]


def layer_axes(layers: int) -> Array:
    """(layer, 2, 3) axes: the polar one, then a Fibonacci spiral that spreads the rest evenly."""
    k = np.arange(2 * layers)
    height, angle = 1 - k / max(len(k) - 0.5, 1), np.pi * (3 - np.sqrt(5)) * k
    radius = np.sqrt(1 - height**2)
    axes = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    return axes.reshape(layers, 2, 3)


@inner
def _row(x: Array, i: int) -> Vector:
    return x[i, 0], x[i, 1], x[i, 2]


@inner
def _dot(p: Vector, q: Vector) -> float:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]


@inner
def _turn(p: Vector, axis: Vector, cos: float, sin: float, height: float, out: Array) -> None:
    """Set ``out`` to ``p`` turned and scaled about ``axis``, at a new height along it."""
    rest = height - cos * _dot(p, axis)
    out[0] = rest * axis[0] + cos * p[0] + sin * (axis[1] * p[2] - axis[2] * p[1])
    out[1] = rest * axis[1] + cos * p[1] + sin * (axis[2] * p[0] - axis[0] * p[2])
    out[2] = rest * axis[2] + cos * p[2] + sin * (axis[0] * p[1] - axis[1] * p[0])


@inner
def _rotation(twist: float, size: float) -> tuple[float, float]:
    """``size`` times the cosine and sine of ``2 arctan(twist)``."""
    share = size / (1.0 + twist * twist)
    return share * (1.0 - twist * twist), share * 2.0 * twist


@inner
def _parallel(slopes: Array, table: Array, j: int, height: float) -> tuple[float, float, float]:
    """A parallel's share of the way up axis ``j``, before and after, and its twist."""
    cells, f, g = slopes.shape[1] - 1, 3 * j, 2 - j
    t = min(max(0.5 + 0.5 * height, NEAR_POLE), 1.0 - NEAR_POLE)
    k, _, left, right = locate(t, cells)
    u = table[f, k] - table[f, 0] + left * slopes[f, k] + right * slopes[f, k + 1]
    twist = table[g, k] - table[g, cells // 2] + left * slopes[g, k] + right * slopes[g, k + 1]
    whole = table[f, cells] - table[f, 0]
    return t, u / whole, twist / whole


@inner
def move(slopes: Array, table: Array, axes: Array, points: Array) -> None:
    """Set ``points[1]`` and ``points[2]`` to the images of ``points[0]`` after each axis."""
    for j in range(2):
        axis = _row(axes, j)
        for i in range(points.shape[1]):
            p = _row(points[j], i)
            t, u, twist = _parallel(slopes, table, j, _dot(p, axis))
            cos, sin = _rotation(twist, math.sqrt(u * (1.0 - u) / (t * (1.0 - t))))
            _turn(p, axis, cos, sin, 2.0 * u - 1.0, points[j + 1, i])


@compiled
def undo(slopes: Array, axes: Array, y: Array) -> Array:
    """The points that a layer moves to ``y``. Heights are found by bisection."""
    table, x = integrate(slopes), y.copy()
    for j in range(1, -1, -1):
        axis = _row(axes, j)
        for i in range(len(x)):
            q, height = _row(x, i), 0.0
            for step in range(1, 53):
                short = 2.0 * _parallel(slopes, table, j, height)[1] - 1.0 < _dot(q, axis)
                height += 0.5**step if short else -(0.5**step)
            t, u, twist = _parallel(slopes, table, j, height)
            cos, sin = _rotation(twist, math.sqrt(t * (1.0 - t) / (u * (1.0 - u))))
            _turn(q, axis, cos, -sin, height, x[i])
    return x


@inner
def _by_turn(g: Vector, q: Vector, axis: Vector, twist: float) -> tuple[float, float]:
    """From a gradient ``g`` by an image ``q``, those by its parallel's log radius and twist."""
    around = (
        axis[0] * (q[1] * g[2] - q[2] * g[1])
        + axis[1] * (q[2] * g[0] - q[0] * g[2])
        + axis[2] * (q[0] * g[1] - q[1] * g[0])
    )
    return _dot(g, q) - _dot(g, axis) * _dot(q, axis), 2.0 * around / (1.0 + twist * twist)


@inner
def pull_back_move(
    slopes: Array,
    table: Array,
    axes: Array,
    points: Array,
    d_x: Array,
    d_slopes: Array,
    d_table: Array,
) -> None:
    """Take the gradient ``d_x`` from a layer's output to its input, and add to the other two."""
    cells = slopes.shape[1] - 1
    for j in range(1, -1, -1):
        axis, f, g = _row(axes, j), 3 * j, 2 - j
        whole = table[f, cells] - table[f, 0]
        for i in range(len(d_x)):
            d_q = _row(d_x, i)
            t, u, twist = _parallel(slopes, table, j, _dot(_row(points[j], i), axis))
            d_radius, d_twist = _by_turn(d_q, _row(points[j + 1], i), axis, twist)
            d_u = 2.0 * _dot(d_q, axis) + d_radius * (0.5 - u) / (u * (1.0 - u))
            d_t, d_whole = -d_radius * (0.5 - t) / (t * (1.0 - t)), -(d_u * u + d_twist * twist)
            k, across, left, right = locate(t, cells)
            for row, origin, d in ((f, 0, d_u / whole), (g, cells // 2, d_twist / whole)):
                d_table[row, k] += d
                d_table[row, origin] -= d
                d_slopes[row, k] += d * left
                d_slopes[row, k + 1] += d * right
                d_t += d * ((1.0 - across) * slopes[row, k] + across * slopes[row, k + 1])
            d_table[f, cells] += d_whole / whole
            d_table[f, 0] -= d_whole / whole
            cos, sin = _rotation(twist, math.sqrt(u * (1.0 - u) / (t * (1.0 - t))))
            _turn(d_q, axis, cos, -sin, 0.5 * d_t, d_x[i])


@inner
def anisotropy(stretch: float, shear: float, x: Array, y: Array) -> None:
    """The sphere's anisotropy: twist it evenly about the polar axis, and make it a spheroid."""
    c = math.sqrt(1.0 + stretch * stretch)
    for i in range(len(x)):
        cos, sin = _rotation(shear * x[i, 2], c + stretch)
        _turn(_row(x, i), (0.0, 0.0, 1.0), cos, sin, (c - stretch) * x[i, 2], y[i])


@inner
def pull_back_anisotropy(stretch: float, shear: float, x: Array, d_x: Array) -> tuple[float, float]:
    """Take the gradient ``d_x`` back through :func:`anisotropy`; return its parameters'."""
    c, pole, image = math.sqrt(1.0 + stretch * stretch), (0.0, 0.0, 1.0), np.empty(x.shape)
    anisotropy(stretch, shear, x, image)
    d_stretch = d_shear = 0.0
    for i in range(len(x)):
        d_q, twist = _row(d_x, i), shear * x[i, 2]
        d_radius, d_twist = _by_turn(d_q, _row(image, i), pole, twist)
        d_stretch += (d_radius - d_q[2] * image[i, 2]) / c
        d_shear += d_twist * x[i, 2]
        cos, sin = _rotation(twist, c + stretch)
        _turn(d_q, pole, cos, -sin, (c - stretch) * d_q[2] + shear * d_twist, d_x[i])
    return d_stretch, d_shear
