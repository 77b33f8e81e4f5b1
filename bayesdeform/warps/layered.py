"""A deformation that cannot fold."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..arguments import require_count
from ..arrays import Array
from ..errors import InputError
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

    On the sphere a layer acts about two axes in turn. ``∫ exp(r)`` moves each parallel along the
    axis, and ``∫ exp(r) tanh(s)`` turns it. The last map twists and flattens about the polar axis.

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
    decay : "learned" or float
        The ratio of each level's prior sd to that of the level before.
    """

    layers: int = 4
    anisotropy: bool = True
    decay: float | str = "learned"

    kind = "layered"
    functions = ("r1", "s2", "s1", "r2")
    injective = True
    learns_amplitude = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "layers", require_count("layers", self.layers, least=0))
        if not isinstance(self.anisotropy, bool):
            raise InputError(f"anisotropy must be true or false, not {self.anisotropy!r}.")
        if self.decay != "learned":
            if not isinstance(self.decay, Real) or not 0 < float(self.decay) <= 1:
                raise InputError(
                    f'decay must be "learned" or a number above 0 and up to 1, not {self.decay!r}.'
                )
            object.__setattr__(self, "decay", float(self.decay))

    @property
    def n_layers(self) -> int:
        """The number of layers."""
        return self.layers

    @property
    def has_anisotropy(self) -> bool:
        """Whether the linear map follows the layers."""
        return self.anisotropy

    @property
    def learns_decay(self) -> bool:
        """Whether the prior's decay over levels is a parameter."""
        return self.decay == "learned" and self.J > 0

    @property
    def prior_sd(self) -> Array:
        """The prior sd of each coefficient, where the amplitude and any learned decay are 1."""
        decay = 1.0 if isinstance(self.decay, str) else self.decay
        return np.broadcast_to(decay**self.levels, self.shape)

    def _build(self) -> Stack:
        cells = 8 * 2 ** max(self.J, 2)
        # Half a step's shift sets the wavelets symmetrically, so that no side is coarser.
        basis = WAVELETS[self.wavelet].basis(np.linspace(0, 1, cells + 1), self.J, shift=0.5)
        basis -= np.trapezoid(basis, dx=1 / cells)[:, None]
        # The layers share a limit on distortion, which keeps the map invertible in floating point.
        bound = 6 / max(self.layers, 2)
        return self._stack(basis, cells // 2, bound)

    def start(self, rng: np.random.Generator | None) -> Array:
        """The identity, or a mild random bend of it."""
        if rng is None:
            return np.zeros(self.shape)
        return 0.2 * 0.5**self.levels * rng.normal(size=self.shape)
