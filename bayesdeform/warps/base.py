"""What every warp provides, and what a new one must define."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from ..arguments import require_choice, require_count
from ..arrays import Array, Indices
from ..errors import InputError
from ..wavelets import WAVELETS
from .inverse import solve_layer, solve_map
from .links import LINKS
from .priors import CoefficientPrior
from .sphere import layer_axes, undo
from .stack import Stack, forward, pull_back

MAX_J = 7


@dataclass(frozen=True)
class Warp(ABC):
    """A family of maps of the plane, with its detail in the unit square.

    An injective family deforms the sphere too. Its points have three coordinates, and it fits the
    unit cube. A point off it keeps its distance from the centre, in proportion.

    A member of the family is picked by a vector of parameters: the wavelet coefficients in the
    order (layer, function, term), then two of anisotropy if the warp has them.
    """

    wavelet: str = "mexican_hat"
    J: int = 3

    kinds: ClassVar[dict[str, type["Warp"]]] = {}
    kind: ClassVar[str]
    functions: ClassVar[tuple[str, str, str, str]]
    injective: ClassVar[bool]
    learns_amplitude: ClassVar[bool]

    def __init_subclass__(cls) -> None:
        Warp.kinds[cls.kind] = cls

    def __post_init__(self) -> None:
        require_choice("wavelet", self.wavelet, WAVELETS)
        object.__setattr__(self, "J", require_count("J", self.J, least=0))
        if self.J > MAX_J:
            raise InputError(
                f"J = {self.J} is past the limit of {MAX_J}: each level doubles the coefficients, "
                f"and level {MAX_J} already resolves 1/{2**MAX_J} of the map. Use a smaller J."
            )

    @property
    @abstractmethod
    def n_layers(self) -> int:
        """The number of additive layers."""

    @property
    def has_anisotropy(self) -> bool:
        """Whether a linear map follows the layers."""
        return False

    @property
    def learns_decay(self) -> bool:
        """Whether the prior's decay over levels is a parameter."""
        return False

    @abstractmethod
    def _build(self) -> Stack:
        """The compiled form, made with :meth:`_stack`."""

    @abstractmethod
    def start(self, rng: np.random.Generator | None) -> Array:
        """Coefficients to optimise from: the best guess, or a random one if given ``rng``."""

    def gauge(self) -> Array | None:
        """Weights of a sum of coefficients that only turns the map, if there is such a sum."""
        return None

    @property
    def terms(self) -> list[str]:
        """The names of the wavelets in one expansion."""
        return WAVELETS[self.wavelet].terms(self.J)

    @property
    def levels(self) -> Indices:
        """The level of each term."""
        return WAVELETS[self.wavelet].levels(self.J)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the coefficients: (layer, function, term)."""
        return self.n_layers, 4, len(self.terms)

    @property
    def prior_sd(self) -> Array:
        """The prior sd of each coefficient at unit amplitude, which halves with each level."""
        return np.broadcast_to(0.5**self.levels, self.shape)

    @property
    def coefficient_prior(self) -> CoefficientPrior:
        """The default prior of the coefficients."""
        layers, functions = list(range(self.n_layers)), list(self.functions)
        return CoefficientPrior(
            {"layer": layers, "function": functions, "term": self.terms},
            np.array(self.prior_sd),
            None if self.learns_amplitude else self.start(None),
            self.levels if self.learns_decay else None,
            self.gauge(),
            self.injective,
        )

    @property
    def stack(self) -> Stack:
        """The tables that the map is computed from."""
        return _built(self)

    def _stack(self, basis: Array, origin: int, bound: float) -> Stack:
        angles = np.pi / 2 * np.arange(self.n_layers) / max(self.n_layers, 1)
        turns = np.column_stack([np.cos(angles), np.sin(angles)])
        turns /= turns.sum(axis=1, keepdims=True)
        axes, link = layer_axes(self.n_layers), list(LINKS).index(self.kind)
        return Stack(basis, turns, axes, origin, bound, link, self.has_anisotropy)

    def prior(self, name: str, domain: Any) -> Any:
        """Put the warp's parameters and their priors in the PyMC model at hand; return the map.

        Parameters
        ----------
        name
            The prefix of the new variables, such as ``warp`` for ``warp_coefficients``.
        domain
            (n, 2) planar points, usually the stations. The warp has its detail in the square that
            holds them, and keeps their centre and spread, so lengths keep their units. For
            :class:`LayeredWarp` they may be (n, 3) points of a sphere about the origin.

        Returns
        -------
        callable
            From such points to the tensor of their images, as ``pm.gp.cov.WarpedInput`` needs.
        """
        from .symbolic import warp_prior  # PyMC takes seconds to import

        return warp_prior(self.stack, self.coefficient_prior, name, domain)

    def apply(self, parameters: Array, x: Array) -> Array:
        """Deform the points ``x``, an (m, 2) array, or (m, 3) on the sphere."""
        return _apply(self.stack, _native(parameters), x)

    def jacobian(self, parameters: Array, x: Array) -> Array:
        """The derivatives ``dy[i] / dx[j]`` at each point, as (m, 2, 2) or (m, 3, 3)."""
        return _jacobian(self.stack, _native(parameters), x)

    def integrals(self, parameters: Array, t: Array) -> Array:
        """Each layer's ``g11, g12, g21, g22`` at ``t`` along its axis, as (layer, 4, len(t))."""
        origin = self.stack.origin / (self.stack.basis.shape[1] - 1)
        unturned = self.stack._replace(turns=np.array([[1.0, 0.0]]), anisotropic=False)
        along = np.full((2, len(t), 2), origin)
        along[0, :, 0] = along[1, :, 1] = t
        layers = _native(parameters)[: np.prod(self.shape)].reshape(self.shape)
        images = np.array([_apply(unturned, c.ravel(), along.reshape(-1, 2)) for c in layers])
        by_axis = images.reshape(self.n_layers, 2, len(t), 2) - origin
        return by_axis.transpose(0, 3, 1, 2).reshape(self.n_layers, 4, len(t))

    def invert(self, parameters: Array, y: Array) -> Array:
        """The points that are deformed to ``y``. NaN where none is found."""
        parameters, size = _native(parameters), 4 * len(self.terms)
        # Undoing one layer at a time keeps each of Newton's problems well conditioned.
        turns = self.stack.turns
        last = self.stack._replace(turns=turns[:0]), parameters
        y = solve_map(partial(_apply, *last), partial(_jacobian, *last), y, start=y)
        if y.shape[1] == 3:
            slopes = forward(self.stack, parameters, y[:0])[1].slopes
            radius = np.linalg.norm(y - 0.5, axis=1, keepdims=True)
            y = (y - 0.5) / radius
            for i in reversed(range(self.n_layers)):
                y = undo(slopes[i], self.stack.axes[i], y)
            return y * radius + 0.5
        for i in reversed(range(self.n_layers)):
            layer = self.stack._replace(turns=turns[i : i + 1], anisotropic=False)
            piece = layer, parameters[i * size :]
            x = solve_map(partial(_apply, *piece), partial(_jacobian, *piece), y, start=y)
            if self.injective and (lost := np.isnan(x[:, 0])).any():
                cos, sin = turns[i] / np.hypot(*turns[i])
                axes = np.array([[cos, sin], [-sin, cos]])
                x[lost] = solve_layer(partial(_apply, *piece), axes, y[lost])
            y = x
        return y


@lru_cache(maxsize=64)
def _built(warp: Warp) -> Stack:
    return warp._build()


def _native(array: Array) -> Array:
    return np.require(array, float, ["C", "W"])


def _apply(stack: Stack, parameters: Array, x: Array) -> Array:
    if np.shape(x)[1] == 2:
        return forward(stack, parameters, _native(x))[0]
    radius = 2 * np.linalg.norm(x - 0.5, axis=1, keepdims=True)
    return (forward(stack, parameters, _native((x - 0.5) / radius + 0.5))[0] - 0.5) * radius + 0.5


def _jacobian(stack: Stack, parameters: Array, x: Array) -> Array:
    if np.shape(x)[1] == 2:
        return _differentiate(stack, parameters, x)[1]
    normal = (x - 0.5) / np.linalg.norm(x - 0.5, axis=1, keepdims=True)
    image, jacobian = _differentiate(stack, parameters, normal / 2 + 0.5)
    radial = 2 * image - 1 - np.einsum("pij,pj->pi", jacobian, normal)
    return jacobian + radial[:, :, None] * normal[:, None]


def _differentiate(stack: Stack, parameters: Array, x: Array) -> tuple[Array, Array]:
    image, tape = forward(stack, parameters, _native(x))
    rows = [np.tile(unit, (len(x), 1)) for unit in np.eye(image.shape[1])]
    for row in rows:
        pull_back(stack, parameters, tape, row, np.empty_like(parameters))
    return image, np.stack(rows, axis=1)
