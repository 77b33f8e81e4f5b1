"""The compiled form of every warp: a stack of additive layers, and its derivatives.

A layer turns the axes, maps ``(t1, t2)`` to ``(g11(t1) + g12(t2), g21(t1) + g22(t2))``, and
turns them back. Each ``g`` is the exact integral of a slope that is linear between the nodes
of a table on [0, 1] and constant beyond it. So the map has a continuous Jacobian on the whole
plane, and any inequality between slopes that holds at the nodes holds everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..native.jit import compiled, inner
from ..native.linalg import dot
from .links import link, pull_back_link


class Stack(NamedTuple):
    """What is fixed about a warp."""

    basis: Array  # (term, node)
    turns: Array  # (layer, 2): cosine and sine of the turn, over the turned square's width
    origin: int  # the node from which the integrals start
    bound: float  # handed to the link
    link: int  # which of LINKS makes four slopes of four expansions
    anisotropic: bool  # whether two more parameters, of a linear map, follow the coefficients


class Tape(NamedTuple):
    """What a pass forward leaves for the pass back."""

    expansions: Array  # (layer, 4, node)
    slopes: Array  # (layer, 4, node), in the order g11, g12, g21, g22
    points: Array  # (layer + 1, point, 2), measured from the centre of the square


@inner
def _locate(t: float, cells: int) -> tuple[int, float, float, float]:
    """The cell of ``t``, how far across it ``t`` is, and its two nodes' weights in an integral."""
    position = t * cells
    inside = min(position, float(cells)) if position > 0.0 else 0.0
    cell = min(int(inside), cells - 1)
    across = inside - cell
    right = across * (0.5 * across + position - inside)
    return cell, across, (position - cell - right) / cells, right / cells


@inner
def _add_integrals(slopes: Array, origin: int, cos: float, sin: float, x: Array, y: Array) -> None:
    """Set ``y`` to the image of ``x`` under one layer."""
    cells = slopes.shape[1] - 1
    table = np.empty((4, cells + 1))
    a = b = c = d = 0.0
    half = 0.5 / cells
    for k in range(cells + 1):
        # The four trapezoid sums advance together, so that none waits for its last addition.
        a, b, c, d = a + slopes[0, k], b + slopes[1, k], c + slopes[2, k], d + slopes[3, k]
        table[0, k], table[1, k] = half * (2 * a - slopes[0, k]), half * (2 * b - slopes[1, k])
        table[2, k], table[3, k] = half * (2 * c - slopes[2, k]), half * (2 * d - slopes[3, k])
    for i in range(len(x)):
        u = v = origin / cells - 0.5
        turned = (cos * x[i, 0] + sin * x[i, 1], cos * x[i, 1] - sin * x[i, 0])
        for axis in range(2):
            k, _, left, right = _locate(turned[axis] + 0.5, cells)
            f, g = axis, axis + 2
            u += table[f, k] - table[f, origin] + left * slopes[f, k] + right * slopes[f, k + 1]
            v += table[g, k] - table[g, origin] + left * slopes[g, k] + right * slopes[g, k + 1]
        norm = cos * cos + sin * sin
        y[i, 0], y[i, 1] = (cos * u - sin * v) / norm, (sin * u + cos * v) / norm


@inner
def _pull_back_integrals(
    slopes: Array, origin: int, cos: float, sin: float, x: Array, d_x: Array
) -> Array:
    """Carry the gradient ``d_x`` from a layer's output to its input; return that by the slopes."""
    cells = slopes.shape[1] - 1
    d_slopes, d_table = np.zeros((4, cells + 1)), np.zeros((4, cells + 1))
    norm = cos * cos + sin * sin
    for i in range(len(x)):
        d_u, d_v = cos * d_x[i, 0] + sin * d_x[i, 1], cos * d_x[i, 1] - sin * d_x[i, 0]
        turned = (cos * x[i, 0] + sin * x[i, 1], cos * x[i, 1] - sin * x[i, 0])
        d_x[i, 0] = d_x[i, 1] = 0.0
        for axis in range(2):
            k, across, left, right = _locate(turned[axis] + 0.5, cells)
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
    half = 0.5 / cells
    for f in range(4):
        later = 0.0
        for k in range(cells, -1, -1):
            later += d_table[f, k]
            d_slopes[f, k] += half * (2.0 * later - d_table[f, k])
    return d_slopes


@inner
def _anisotropy(stack: Stack, parameters: Array) -> tuple[float, float, float]:
    """Entries of ``[[c + a, b], [b, c - a]]``, with ``c`` set to make the determinant 1."""
    a, b = (parameters[-2], parameters[-1]) if stack.anisotropic else (0.0, 0.0)
    return a, b, math.sqrt(1.0 + a * a + b * b)


@compiled
def forward(stack: Stack, parameters: Array, x: Array) -> tuple[Array, Tape]:
    """Deform the points ``x``, and keep what :func:`pull_back` needs."""
    layers, (terms, nodes) = len(stack.turns), stack.basis.shape
    expansions, slopes = np.zeros((layers, 4, nodes)), np.empty((layers, 4, nodes))
    points, y = np.empty((layers + 1, len(x), 2)), np.empty((len(x), 2))
    for i in range(len(x)):
        points[0, i, 0], points[0, i, 1] = x[i, 0] - 0.5, x[i, 1] - 0.5
    for layer in range(layers):
        for f in range(4):
            for k in range(terms):
                coefficient = parameters[(4 * layer + f) * terms + k]
                for node in range(nodes):
                    expansions[layer, f, node] += coefficient * stack.basis[k, node]
        link(stack.link, (expansions[layer], stack.bound, slopes[layer]))
        cos, sin = stack.turns[layer, 0], stack.turns[layer, 1]
        _add_integrals(slopes[layer], stack.origin, cos, sin, points[layer], points[layer + 1])
    a, b, c = _anisotropy(stack, parameters)
    for i in range(len(x)):
        u, v = points[layers, i, 0], points[layers, i, 1]
        y[i, 0], y[i, 1] = (c + a) * u + b * v + 0.5, b * u + (c - a) * v + 0.5
    return y, Tape(expansions, slopes, points)


@compiled
def pull_back(stack: Stack, parameters: Array, tape: Tape, d_y: Array, d_parameters: Array) -> None:
    """Turn ``d_y``, a gradient by the deformed points, into that by the original points.

    The gradient by the parameters is written to ``d_parameters``.
    """
    layers, (terms, nodes) = len(stack.turns), stack.basis.shape
    a, b, c = _anisotropy(stack, parameters)
    d_a = d_b = d_c = 0.0
    for i in range(len(d_y)):
        u, v, d_u, d_v = tape.points[layers, i, 0], tape.points[layers, i, 1], d_y[i, 0], d_y[i, 1]
        d_a += d_u * u - d_v * v
        d_b += d_u * v + d_v * u
        d_c += d_u * u + d_v * v
        d_y[i, 0], d_y[i, 1] = (c + a) * d_u + b * d_v, b * d_u + (c - a) * d_v
    if stack.anisotropic:
        d_parameters[-2], d_parameters[-1] = d_a + d_c * a / c, d_b + d_c * b / c
    for layer in range(layers - 1, -1, -1):
        slopes, cos, sin = tape.slopes[layer], stack.turns[layer, 0], stack.turns[layer, 1]
        d_slopes = _pull_back_integrals(slopes, stack.origin, cos, sin, tape.points[layer], d_y)
        pull_back_link(stack.link, (tape.expansions[layer], stack.bound, slopes, d_slopes))
        for f in range(4):
            for k in range(terms):
                d_parameters[(4 * layer + f) * terms + k] = dot(d_slopes[f], stack.basis[k], nodes)
