"""The wavelets that expand the log slope of a monotone function (equations 13 to 17)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Indices


@dataclass(frozen=True)
class Wavelet:
    """A mother wavelet ``psi``, and a scaling function ``phi`` if the expansion has one.

    ``fineness`` multiplies the cells of a table, for a wavelet that turns faster than most.
    """

    psi: Callable[[Array], Array]
    phi: Callable[[Array], Array] | None = None
    fineness: int = 1

    def terms(self, J: int) -> list[str]:
        """Name each function of the expansion to level ``J``."""
        return ["phi"] * bool(self.phi) + [f"psi_{j}_{k}" for j, k in _translates(J)]

    def levels(self, J: int) -> Indices:
        """The level of each term. The scaling function counts as level 0."""
        return np.array([0] * bool(self.phi) + [j for j, _ in _translates(J)])

    def basis(self, x: Array, J: int, shift: float = 0.0) -> Array:
        """Evaluate ``phi(x)`` and each ``2^(j/2) psi(2^j x - k - shift)``, a row for each."""
        rows = [2 ** (j / 2) * self.psi(2**j * x - k - shift) for j, k in _translates(J)]
        return np.array([self.phi(x), *rows] if self.phi else rows)


def _translates(J: int) -> list[tuple[int, int]]:
    return [(j, k) for j in range(J + 1) for k in range(2**j)]


def _mexican_hat(x: Array) -> Array:
    return 2 / (np.sqrt(3) * np.pi**0.25) * (1 - x**2) * np.exp(-(x**2) / 2)


def _shannon(x: Array) -> Array:
    return 2 * np.sinc(2 * x) - np.sinc(x)


WAVELETS = {
    "mexican_hat": Wavelet(_mexican_hat),
    "shannon": Wavelet(_shannon, phi=np.sinc, fineness=2),
}
