"""A deformation that cannot fold."""

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import require_count
from ..arrays import Array
from ..errors import InputError
from ..native.elementary import exp
from ..native.jit import addressed, inner
from ..wavelets import WAVELETS
from .base import Warp
from .stack import Stack


@dataclass(frozen=True)
class LayeredWarp(Warp):
    """A composition of injective layers, each made of monotone wavelet integrals.

    ::

        u1 = ∫ exp(r1) dx1          + ∫ exp(r2) tanh(s2) dx2
        u2 = ∫ exp(r1) tanh(s1) dx1 + ∫ exp(r2) dx2

    ``r1, s1, r2, s2`` are wavelet expansions, centred over the domain. Layer ``l`` of ``L`` works
    in axes turned by ``90° l / L``, and a linear map of determinant 1 follows the last. The map
    is injective on the whole plane for any coefficients, and zero coefficients give the identity.

    Parameters
    ----------
    wavelet : {"mexican_hat", "shannon"}
        The wavelet of the expansions.
    J : int
        The finest level.
    layers : int
        The number of layers. With none, the model is stationary.
    anisotropy : bool
        Whether the linear map follows. Without it, ``layers=0`` is isotropic.
    """

    layers: int = 3
    anisotropy: bool = True

    kind = "layered"
    functions = ("r1", "s2", "s1", "r2")
    injective = True
    learns_amplitude = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "layers", require_count("layers", self.layers, least=0))
        if not isinstance(self.anisotropy, bool):
            raise InputError(f"anisotropy must be true or false, not {self.anisotropy!r}.")

    @property
    def n_layers(self) -> int:
        """The number of layers."""
        return self.layers

    @property
    def has_anisotropy(self) -> bool:
        """Whether the linear map follows the layers."""
        return self.anisotropy

    def _build(self) -> Stack:
        cells = 8 * 2 ** max(self.J, 2)
        # Half a step's shift sets the wavelets symmetrically, so that no side is coarser.
        basis = WAVELETS[self.wavelet].basis(np.linspace(0, 1, cells + 1), self.J, shift=0.5)
        basis -= np.trapezoid(basis, dx=1 / cells)[:, None]
        # The layers share a limit on distortion, which keeps the map invertible in floating point.
        bound = 6 / max(self.layers, 2)
        return self._stack(basis, cells // 2, bound, _slopes, _pull_back_slopes)

    def start(self, rng: np.random.Generator | None) -> Array:
        """The identity, or a mild random bend of it."""
        if rng is None:
            return np.zeros(self.shape)
        return 0.2 * self.prior_sd * rng.normal(size=self.shape)


@inner
def _limit(value: float, bound: float) -> tuple[float, float]:
    """Squeeze a value smoothly into ``(-bound, bound)``; return the derivative too."""
    shrink = 1.0 / math.sqrt(1.0 + (value / bound) * (value / bound))
    return value * shrink, shrink * shrink * shrink


@addressed
def _slopes(expansions: Array, bound: float, slopes: Array) -> None:
    for r, s in ((0, 2), (3, 1)):
        for k in range(expansions.shape[1]):
            slopes[r, k] = exp(_limit(expansions[r, k], bound)[0])
        for k in range(expansions.shape[1]):
            tanh = 1.0 - 2.0 / (1.0 + exp(2.0 * _limit(expansions[s, k], bound)[0]))
            slopes[s, k] = slopes[r, k] * tanh


@addressed
def _pull_back_slopes(expansions: Array, bound: float, slopes: Array, gradient: Array) -> None:
    for r, s in ((0, 2), (3, 1)):
        for k in range(expansions.shape[1]):
            along, across = slopes[r, k], slopes[s, k]
            d_r = gradient[r, k] * along + gradient[s, k] * across
            d_s = gradient[s, k] * (along - across * across / along)
            gradient[r, k] = d_r * _limit(expansions[r, k], bound)[1]
            gradient[s, k] = d_s * _limit(expansions[s, k], bound)[1]
