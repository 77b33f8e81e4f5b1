"""A warp and its prior in plain PyTensor, for use in any PyMC model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Array
from ..errors import InputError
from . import priors
from .base import Warp

# Makes a variable of the model at hand, from its name.
type Maker = Callable[[str], Any]


class SymbolicMap:
    """A warp with tensors for parameters. Call it on (m, 2) points to deform them.

    The images are shifted and scaled so that the domain's points keep their centre and their
    spread. A length scale in the deformed plane therefore has the units of the input.
    """

    def __init__(self, warp: Warp, domain: Array, coefficients: Any, anisotropy: Any) -> None:
        low, high = domain.min(axis=0), domain.max(axis=0)
        self._middle, self._side = (low + high) / 2, (high - low).max()
        self._stack, self._anisotropy = warp.stack, anisotropy
        if warp.n_layers:
            self._slopes, self._integrals = _tables(warp, coefficients)
        images = self._unscaled(pt.as_tensor(domain))
        self._centre, self._image_centre = domain.mean(axis=0), images.mean(axis=0)
        square = ((images - self._image_centre) ** 2).sum() / len(domain)
        self._scale = pt.sqrt(domain.var(axis=0).sum() / square)

    def __call__(self, x: Any) -> Any:
        """The deformed points, as an (m, 2) tensor."""
        x = pt.as_tensor(x.to_numpy() if hasattr(x, "to_numpy") else x)
        if x.ndim != 2 or x.type.shape[1] not in (2, None):
            raise InputError(f"A warp takes an (m, 2) array of points, not shape {x.type.shape}.")
        return (self._unscaled(x) - self._image_centre) * self._scale + self._centre

    def _unscaled(self, x: Any) -> Any:
        x = (x - self._middle) / self._side
        for layer in range(len(self._stack.turns)):
            x = self._layer(layer, x)
        if self._anisotropy is None:
            return x
        # [[c + a, b], [b, c - a]], with c set to make the determinant 1.
        traceless = self._anisotropy @ np.array([[1.0, 0, 0, -1], [0, 1, 1, 0]])
        c = pt.sqrt(1 + (self._anisotropy**2).sum())
        return x @ (c * np.eye(2) + traceless.reshape((2, 2)))

    def _layer(self, layer: int, x: Any) -> Any:
        """Turn the axes, add up the integrals of the slopes along each, and turn back."""
        (cos, sin), cells = self._stack.turns[layer], self._stack.basis.shape[1] - 1
        turn = np.array([[cos, -sin], [sin, cos]])
        position = (x @ turn + 0.5) * cells
        cell = pt.clip(pt.floor(position).astype("int64"), -1, cells)
        across = (position - cell)[:, :, None]
        row = cell + 1 + (cells + 3) * (2 * layer + np.arange(2))
        left, right = self._slopes[row], self._slopes[row + 1]
        integrals = self._integrals[row] + across * (left + across / 2 * (right - left))
        images = integrals.sum(axis=1) / cells + self._stack.origin / cells - 0.5
        return images @ np.linalg.inv(turn)


def _tables(warp: Warp, coefficients: Any) -> tuple[Any, Any]:
    """The slopes and their integrals, with a row for each (layer, axis, node) and two outputs."""
    # A slope is constant beyond the square, as is the slope across a repeated end node.
    basis = np.pad(warp.stack.basis, [(0, 0), (1, 1)], mode="edge")
    expansions = coefficients.reshape((4 * warp.n_layers, len(basis))) @ basis
    expansions = expansions.reshape((warp.n_layers, 4, basis.shape[1]))
    slopes = _LINKS[warp.kind](expansions, warp.stack.bound)
    integrals = pt.cumsum(slopes, axis=2) - slopes / 2
    integrals -= integrals[:, :, warp.stack.origin + 1, None]
    shape = (warp.n_layers, 2, 2 * basis.shape[1])
    rows = (shape[0] * shape[2], 2)
    return slopes.reshape(shape).mT.reshape(rows), integrals.reshape(shape).mT.reshape(rows)


def _layered_slopes(expansions: Any, bound: float) -> Any:
    """``exp(r1), exp(r2) tanh(s2), exp(r1) tanh(s1), exp(r2)`` from ``r1, s2, s1, r2``."""
    limited = expansions / pt.sqrt(1 + (expansions / bound) ** 2)
    is_shear = np.array([[False], [True], [True], [False]])
    return pt.exp(limited[:, [0, 3, 0, 3]]) * pt.where(is_shear, pt.tanh(limited), 1.0)


_LINKS = {"layered": _layered_slopes, "additive": lambda omega, bound: pt.exp(omega)}


def warp_prior(
    warp: Warp, name: str, domain: Any, given: Mapping[str, Maker] | None = None
) -> SymbolicMap:
    """:meth:`Warp.prior`. ``given`` replaces the priors of some parameters."""
    model, domain, given = pm.modelcontext(None), _as_domain(domain), given or {}
    prefix = f"{name}_" if name else ""

    def variable(key: str, default: Maker) -> Any:
        return given.get(key, default)(prefix + key)

    def dims(**labels: Any) -> tuple[str, ...]:
        model.add_coords({prefix + dim: list(values) for dim, values in labels.items()})
        return tuple(prefix + dim for dim in labels)

    def default_coefficients(label: str) -> Any:
        sd = np.array(warp.prior_sd)
        if not warp.learns_amplitude:
            return _normal_from(warp.start(None), label, sd, axes)
        scale = variable("amplitude", lambda n: pm.HalfNormal(n, priors.AMPLITUDE_SCALE))
        if warp.learns_decay:
            median, sigma = np.log(priors.DECAY_MEDIAN), priors.DECAY_SIGMA
            scale *= variable("decay", lambda n: pm.LogNormal(n, median, sigma)) ** warp.levels
        return non_centred(label, scale * sd, axes)

    coefficients = anisotropy = None
    if warp.n_layers:
        axes = dims(layer=range(warp.n_layers), function=warp.functions, term=warp.terms)
        coefficients = variable("coefficients", default_coefficients)
        if (gauge := warp.gauge()) is not None:
            turn = (coefficients * gauge).sum() / priors.GAUGE_SD
            pm.Potential(f"{prefix}gauge", -0.5 * turn**2)
    if warp.has_anisotropy:
        pair = dims(component=["stretch", "shear"])
        anisotropy = variable(
            "anisotropy", lambda n: pm.Normal(n, 0, priors.ANISOTROPY_SD, shape=2, dims=pair)
        )
    return SymbolicMap(warp, domain, coefficients, anisotropy)


def non_centred(name: str, sd: Any, dims: tuple[str, ...]) -> Any:
    """Normal coefficients with a learned ``sd``, as that times the standard normal ``name_z``.

    With the coefficients themselves as free variables, the density would grow without limit as
    they and their sd go to zero, and ``pm.find_MAP`` would end there whatever the data.
    """
    z = pm.Normal(f"{name}_z", shape=sd.type.shape, dims=dims)
    return pm.Deterministic(name, z * sd, dims=dims)


def _normal_from(start: Array, name: str, sd: Array, dims: tuple[str, ...]) -> Any:
    """Zero-mean normals that PyMC starts at ``start``. An ``initval`` would rule out ``pm.do``."""
    return pm.CustomDist(
        name,
        sd,
        dist=lambda sd, size: pm.Normal.dist(0, sd, size=size),
        support_point=lambda rv, size, sd: pt.as_tensor(start),
        class_name="Normal",
        shape=sd.shape,
        dims=dims,
    )


def _as_domain(domain: Any) -> Array:
    try:
        points = np.asarray(domain, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError(
            "domain must be an (n, 2) array of finite planar coordinates, such as the stations'. "
            "It fixes the warp's frame, so it cannot be a tensor."
        )
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        raise InputError("domain has no extent. Give the stations, or the corners of the region.")
    return points
