"""The paper's deformation."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..wavelets import WAVELETS
from .base import Warp
from .stack import Stack


@dataclass(frozen=True)
class AdditiveWarp(Warp):
    """The additive monotone deformation of the paper's equations 22 and 23.

    ::

        y1 = ∫ exp(ω11) dx1 + ∫ exp(ω12) dx2
        y2 = ∫ exp(ω21) dx1 + ∫ exp(ω22) dx2

    Each ω is a wavelet expansion over levels 0 to ``J``. All four slopes are positive, so the
    map cannot be the identity, and it can fold. :class:`LayeredWarp` has neither fault.

    Parameters
    ----------
    wavelet : {"mexican_hat", "shannon"}
        The wavelet of the expansions.
    J : int
        The finest level.
    """

    kind = "additive"
    functions = ("omega11", "omega12", "omega21", "omega22")
    injective = False
    learns_amplitude = False

    @property
    def n_layers(self) -> int:
        """One."""
        return 1

    def _basis(self) -> Array:
        wavelet = WAVELETS[self.wavelet]
        cells = 16 * wavelet.fineness * 2 ** max(self.J, 3)
        return wavelet.basis(np.linspace(0, 1, cells + 1), self.J)

    def _build(self) -> Stack:
        return self._stack(self._basis(), 0, 0.0)

    def start(self, rng: np.random.Generator | None) -> Array:
        """A nearly linear map: at zero coefficients the plane collapses to a line."""
        sd, basis = self.prior_sd[0, 0], self._basis().T
        level = sd * np.linalg.lstsq(basis * sd, np.ones(len(basis)), rcond=1e-2)[0]
        contrast = 0.6 if rng is None else rng.uniform(0.1, 1.2)
        linear = contrast * np.outer([1, -1, -1, 1], level)[None]
        return linear if rng is None else linear + 0.2 * self.prior_sd * rng.normal(size=self.shape)

    def gauge(self) -> Array:
        """The mean of ``ω11 + ω12 - ω21 - ω22``, which changes as the deformed plane turns."""
        return np.outer([1, 1, -1, -1], self._basis().mean(axis=1))[None]
