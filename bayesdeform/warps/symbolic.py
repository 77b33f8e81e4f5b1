"""A warp and its prior as PyMC variables, for use in any PyMC model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Array
from ..errors import InputError
from . import priors
from .ops import Deform
from .stack import Stack, bounding_cube

# Makes a variable of the model at hand, from its name.
type Maker = Callable[[str], Any]


class SymbolicMap:
    """A warp with a tensor for its parameters. Call it on points to deform them.

    The images are shifted and scaled so that the domain's points keep their centre and their
    spread. A length scale in the deformed space therefore has the units of the input.
    """

    def __init__(self, stack: Stack, domain: Array, parameters: list[Any]) -> None:
        self._middle, self._side = bounding_cube(domain)
        self._deform = Deform(stack)
        self._parameters = pt.concatenate([p.ravel() for p in parameters] or [pt.zeros(0)])
        images = self._unscaled(pt.as_tensor(domain))
        self._centre, self._image_centre = domain.mean(axis=0), images.mean(axis=0)
        square = ((images - self._image_centre) ** 2).sum() / len(domain)
        self._scale = pt.sqrt(domain.var(axis=0).sum() / square)

    def __call__(self, x: Any) -> Any:
        """The deformed points, as a tensor of their shape."""
        x, d = pt.as_tensor(x.to_numpy() if hasattr(x, "to_numpy") else x), len(self._middle)
        if x.ndim != 2 or x.type.shape[1] not in (d, None):
            raise InputError(f"A warp takes an (m, {d}) array of points, not shape {x.type.shape}.")
        images = self._unscaled(pt.specify_shape(x, (None, d)))
        return (images - self._image_centre) * self._scale + self._centre

    def _unscaled(self, x: Any) -> Any:
        spherical = len(self._middle) == 3
        side = 2 * pt.sqrt((x**2).sum(axis=1, keepdims=True)) if spherical else self._side
        return self._deform(self._parameters, (x - self._middle) / side + 0.5)


def warp_prior(
    stack: Stack,
    prior: priors.CoefficientPrior,
    name: str,
    domain: Any,
    given: Mapping[str, Maker] | None = None,
) -> SymbolicMap:
    """:meth:`Warp.prior`. ``given`` replaces the priors of some parameters."""
    model, domain, given = pm.modelcontext(None), _as_domain(domain, prior.spherical), given or {}
    prefix = f"{name}_" if name else ""

    def variable(key: str, default: Maker) -> Any:
        return given.get(key, default)(prefix + key)

    def dimension(key: str, labels: list[Any]) -> str:
        dim = prefix + key
        # Nested models share their coordinates, though not their variables' names.
        if list(model.coords.get(dim, labels)) != labels:
            dim = model.name_for(dim)
        model.add_coord(dim, labels)
        return dim

    def default_coefficients(label: str) -> Any:
        if prior.start is not None:
            return _normal_from(prior.start, label, prior.sd, axes)
        scale = variable("amplitude", lambda n: pm.HalfNormal(n, priors.AMPLITUDE_SCALE))
        if prior.levels is not None:
            median, sigma = np.log(priors.DECAY_MEDIAN), priors.DECAY_SIGMA
            scale *= variable("decay", lambda n: pm.LogNormal(n, median, sigma)) ** prior.levels
        return non_centred(label, scale * prior.sd, axes)

    parameters = []
    if prior.sd.size:
        axes = tuple(dimension(*each) for each in prior.labels.items())
        parameters.append(variable("coefficients", default_coefficients))
        if prior.gauge is not None:
            turn = (parameters[0] * prior.gauge).sum() / priors.GAUGE_SD
            pm.Potential(f"{prefix}gauge", -0.5 * turn**2)
    if stack.anisotropic:
        pair, sd = dimension("component", ["stretch", "shear"]), priors.ANISOTROPY_SD
        parameters.append(variable("anisotropy", lambda n: pm.Normal(n, 0, sd, shape=2, dims=pair)))
    return SymbolicMap(stack, domain, parameters)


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


def _as_domain(domain: Any, spherical: bool) -> Array:
    try:
        points = np.asarray(domain, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if (
        points.ndim != 2
        or points.shape[1] not in (2, 2 + spherical)
        or not np.isfinite(points).all()
    ):
        raise InputError(
            "domain must be an (n, 2) array of finite planar coordinates, such as the stations'. "
            "It fixes the warp's frame, so it cannot be a tensor. LayeredWarp also takes (n, 3) "
            "points of a sphere."
        )
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        raise InputError("domain has no extent. Give the stations, or the corners of the region.")
    radii = np.linalg.norm(points, axis=1)
    if points.shape[1] == 3 and np.ptp(radii) > 0.01 * radii.max():
        raise InputError(
            "A domain with three columns must lie on a sphere about the origin. For the plane, "
            "give two columns."
        )
    return points
