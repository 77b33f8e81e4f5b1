"""The stack of layers in plain PyTensor, for JAX, for second derivatives, and as a reference."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array
from .links import LINKS
from .sphere import NEAR_POLE
from .stack import Stack


def deform(stack: Stack, parameters: Any, x: Any) -> Any:
    """The images of the points ``x``, as :func:`stack.forward` gives them."""
    spherical, layers = x.type.shape[1] == 3, len(stack.turns)
    size = 2.0 if spherical else 1.0
    x = size * (x - 0.5)
    if layers:
        integrals = _Integrals(stack, parameters[: 4 * layers * len(stack.basis)])
        for layer in range(layers):
            x = (_on_sphere if spherical else _on_plane)(stack, integrals, layer, x)
    if stack.anisotropic:
        x = (_flatten if spherical else _shear)(parameters[-2:], x)
    return x / size + 0.5


class _Integrals:
    """The slopes and their integrals, with a row for each (layer, axis, node) and two outputs."""

    def __init__(self, stack: Stack, coefficients: Any) -> None:
        # A slope is constant beyond the square, as is the slope across a repeated end node.
        basis, layers = np.pad(stack.basis, [(0, 0), (1, 1)], mode="edge"), len(stack.turns)
        expansions = coefficients.reshape((4 * layers, len(basis))) @ basis
        expansions = expansions.reshape((layers, 4, basis.shape[1]))
        slopes = _LINKS[list(LINKS)[stack.link]](expansions, stack.bound)
        sums = pt.cumsum(slopes, axis=2) - slopes / 2
        sums -= sums[:, :, stack.origin + 1, None]
        shape = (layers, 2, 2 * basis.shape[1])
        rows, self._cells = (shape[0] * shape[2], 2), stack.basis.shape[1] - 1
        self._slopes, self._sums = (each.reshape(shape).mT.reshape(rows) for each in (slopes, sums))

    def __call__(self, layer: int, axis: Any, t: Any) -> Any:
        """Both outputs' integrals along ``axis`` from the origin to ``t``, on a new last axis."""
        cells, position = self._cells, pt.as_tensor(t) * self._cells
        cell = pt.clip(pt.floor(position).astype("int64"), -1, cells)
        across, row = (position - cell)[..., None], cell + 1 + (cells + 3) * (2 * layer + axis)
        left, right = self._slopes[row], self._slopes[row + 1]
        return (self._sums[row] + across * (left + across / 2 * (right - left))) / cells


def _on_plane(stack: Stack, integrals: _Integrals, layer: int, x: Any) -> Any:
    """Turn the axes, add up the integrals of the slopes along each, and turn back."""
    (cos, sin), origin = stack.turns[layer], stack.origin / (stack.basis.shape[1] - 1)
    turn = np.array([[cos, -sin], [sin, cos]])
    images = integrals(layer, np.arange(2), x @ turn + 0.5).sum(axis=1) + origin - 0.5
    return images @ np.linalg.inv(turn)


def _on_sphere(stack: Stack, integrals: _Integrals, layer: int, x: Any) -> Any:
    """Move each parallel along an axis and turn it; then likewise about the other axis."""
    for j, axis in enumerate(stack.axes[layer]):
        t = pt.clip(0.5 + 0.5 * x @ axis, NEAR_POLE, 1 - NEAR_POLE)
        found, ends = integrals(layer, j, t), integrals(layer, j, np.array([0.0, 1.0]))[:, j]
        u, twist = (part / (ends[1] - ends[0]) for part in (found[:, j] - ends[0], found[:, 1 - j]))
        x = _turn(x, axis, twist, pt.sqrt(u * (1 - u) / (t * (1 - t))), 2 * u - 1)
    return x


def _turn(x: Any, axis: Array, twist: Any, size: Any, height: Any) -> Any:
    """Turn points about an axis by ``2 arctan(twist)``, scale them across it, and set heights."""
    cos, sin = (size * part / (1 + twist**2) for part in (1 - twist**2, 2 * twist))
    across, around = x @ (np.eye(3) - np.outer(axis, axis)), x @ np.cross(axis, np.eye(3))
    return cos[:, None] * across + sin[:, None] * around + height[:, None] * axis


def _shear(anisotropy: Any, x: Any) -> Any:
    """``[[c + a, b], [b, c - a]]``, with ``c`` set to make the determinant 1."""
    traceless = anisotropy @ np.array([[1.0, 0, 0, -1], [0, 1, 1, 0]])
    return x @ (pt.sqrt(1 + (anisotropy**2).sum()) * np.eye(2) + traceless.reshape((2, 2)))


def _flatten(anisotropy: Any, x: Any) -> Any:
    a, b, c = anisotropy[0], anisotropy[1], pt.sqrt(1 + anisotropy[0] ** 2)
    return _turn(x, np.eye(3)[2], b * x[:, 2], c + a, (c - a) * x[:, 2])


def _layered_slopes(expansions: Any, bound: float) -> Any:
    """``exp(r1), exp(r2) tanh(s2), exp(r1) tanh(s1), exp(r2)`` from ``r1, s2, s1, r2``."""
    limited = expansions / pt.sqrt(1 + (expansions / bound) ** 2)
    is_shear = np.array([[False], [True], [True], [False]])
    return pt.exp(limited[:, [0, 3, 0, 3]]) * pt.where(is_shear, pt.tanh(limited), 1.0)


_LINKS = {"layered": _layered_slopes, "additive": lambda omega, bound: pt.exp(omega)}
