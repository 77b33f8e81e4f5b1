"""The compiled form of every warp: a stack of layers, and its derivatives.

Points with two coordinates lie on the plane, with the detail in the unit square. Points with
three lie on the sphere that fits the unit cube. The coefficients and slopes serve both alike.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..native.jit import compiled, inner
from ..native.linalg import dot
from . import plane, sphere
from .integrals import integrate, pull_back_table
from .links import link, pull_back_link


class Stack(NamedTuple):
    """What is fixed about a warp."""

    basis: Array  # (term, node)
    turns: Array  # (layer, 2): cosine and sine of the turn, over the turned square's width
    axes: Array  # (layer, 2, 3): on the sphere
    origin: int  # the node from which the integrals start
    bound: float  # handed to the link
    link: int  # which of LINKS makes four slopes of four expansions
    anisotropic: bool  # whether two more parameters follow the coefficients


class Tape(NamedTuple):
    """What a pass forward leaves for the pass back."""

    expansions: Array  # (layer, 4, node)
    slopes: Array  # (layer, 4, node), in the order g11, g12, g21, g22
    # (step, point, coordinate), from the centre. A layer is two steps on the sphere, of radius 1.
    points: Array


def bounding_cube(points: Array) -> tuple[Array, float]:
    """The middle and side of the square about (n, 2) points, or of the cube about their sphere."""
    if points.shape[1] == 3:
        return np.zeros(3), 2 * float(np.linalg.norm(points, axis=1).mean())
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2, float((high - low).max())


@inner
def _anisotropy(stack: Stack, parameters: Array) -> tuple[float, float]:
    return (parameters[-2], parameters[-1]) if stack.anisotropic else (0.0, 0.0)


@compiled
def forward(stack: Stack, parameters: Array, x: Array) -> tuple[Array, Tape]:
    """Deform the points ``x``, and keep what :func:`pull_back` needs."""
    layers, (terms, nodes), (m, d) = len(stack.turns), stack.basis.shape, x.shape
    expansions, slopes = np.zeros((layers, 4, nodes)), np.empty((layers, 4, nodes))
    points, y = np.empty((layers * (d - 1) + 1, m, d)), np.empty((m, d))
    size = 2.0 if d == 3 else 1.0
    for i in range(m):
        for c in range(d):
            points[0, i, c] = size * (x[i, c] - 0.5)
    for layer in range(layers):
        for f in range(4):
            for k in range(terms):
                coefficient = parameters[(4 * layer + f) * terms + k]
                for node in range(nodes):
                    expansions[layer, f, node] += coefficient * stack.basis[k, node]
        own = slopes[layer]
        link(stack.link, (expansions[layer], stack.bound, own))
        table = integrate(own)
        if d == 3:
            sphere.move(own, table, stack.axes[layer], points[2 * layer :])
        else:
            turn = stack.turns[layer]
            plane.move(own, table, stack.origin, turn, points[layer], points[layer + 1])
    a, b = _anisotropy(stack, parameters)
    if d == 3:
        sphere.anisotropy(a, b, points[-1], y)
    else:
        plane.anisotropy(a, b, points[-1], y)
    for i in range(m):
        for c in range(d):
            y[i, c] = y[i, c] / size + 0.5
    return y, Tape(expansions, slopes, points)


@compiled
def pull_back(stack: Stack, parameters: Array, tape: Tape, d_y: Array, d_parameters: Array) -> None:
    """Turn ``d_y``, a gradient by the deformed points, into that by the original points.

    The gradient by the parameters is written to ``d_parameters``. On the sphere, only the part of
    the points' gradient that lies along the surface has meaning.
    """
    (terms, nodes), points, spherical = stack.basis.shape, tape.points, d_y.shape[1] == 3
    (a, b), size = _anisotropy(stack, parameters), 2.0 if spherical else 1.0
    if spherical:
        d_a, d_b = sphere.pull_back_anisotropy(a, b, points[-1], d_y)
    else:
        d_a, d_b = plane.pull_back_anisotropy(a, b, points[-1], d_y)
    if stack.anisotropic:
        d_parameters[-2], d_parameters[-1] = d_a / size, d_b / size
    for layer in range(len(stack.turns) - 1, -1, -1):
        slopes, d_slopes, d_table = tape.slopes[layer], np.zeros((4, nodes)), np.zeros((4, nodes))
        if spherical:
            axes, steps = stack.axes[layer], points[2 * layer :]
            sphere.pull_back_move(slopes, integrate(slopes), axes, steps, d_y, d_slopes, d_table)
        else:
            turn = stack.turns[layer]
            plane.pull_back_move(slopes, stack.origin, turn, points[layer], d_y, d_slopes, d_table)
        pull_back_table(d_table, d_slopes)
        pull_back_link(stack.link, (tape.expansions[layer], stack.bound, slopes, d_slopes))
        for f in range(4):
            for k in range(terms):
                by_term = dot(d_slopes[f], stack.basis[k], nodes)
                d_parameters[(4 * layer + f) * terms + k] = by_term / size
