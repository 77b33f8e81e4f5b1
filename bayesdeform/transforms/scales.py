"""How a latent value becomes a recorded one."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_REACH = 5.0  # in standard deviations: what lies beyond adds nothing to an integral


@dataclass(frozen=True)
class Log:
    """A recorded value is ``exp(z)``."""

    threshold: ClassVar[float] = -np.inf

    def to_latent(self, recorded: Array) -> Array:
        """The latent value behind each recorded one."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(recorded, 0))

    def to_recorded(self, latent: Array) -> Array:
        """What would be recorded."""
        return np.exp(latent)

    def log_slope(self, recorded: Array) -> Array:
        """The log of the derivative of :meth:`to_latent`."""
        return -self.to_latent(recorded)

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The recorded value's mean and variance, if the latent one is normal."""
        first = np.exp(mean + sd**2 / 2)
        return first, first**2 * np.expm1(sd**2)

    def __str__(self) -> str:
        return "log"


@dataclass(frozen=True)
class Power:
    """A recorded value is ``z ** exponent``, or zero if that is not above ``limit``.

    The limit is the least that the instrument can tell from nothing, in recorded units.
    """

    exponent: float
    limit: float = 0.0

    @property
    def threshold(self) -> float:
        """The latent value at and below which zero is recorded."""
        return float(self.limit ** (1 / self.exponent))

    def to_latent(self, recorded: Array) -> Array:
        """The latent value behind each recorded one; for a zero, the most that it can be."""
        roots = np.maximum(recorded, self.limit) ** (1 / self.exponent)
        return np.where(recorded < 0, -np.inf, roots)

    def to_recorded(self, latent: Array) -> Array:
        """What would be recorded."""
        return np.where(latent <= self.threshold, 0.0, latent) ** self.exponent

    def log_slope(self, recorded: Array) -> Array:
        """The log of the derivative of :meth:`to_latent`, at values above zero."""
        return (1 / self.exponent - 1) * np.log(recorded) - np.log(self.exponent)

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The recorded value's mean and variance, if the latent one is normal.

        They are Gauss-Legendre sums over the part of the normal that is above the threshold.
        """
        certain = self.to_recorded(mean)
        first, variance = np.where(sd > 0, 0.0, certain), np.zeros(certain.shape)
        live = (sd > 0) & (mean + _REACH * sd > self.threshold)
        mean, sd, centre = mean[live], sd[live], certain[live]
        low = np.maximum((self.threshold - mean) / sd, -_REACH)
        # The power moves the integrand's peak up, the more so the nearer the mean is to zero.
        peak = 2 * self.exponent / (np.maximum(mean / sd, 0) + np.sqrt(2 * self.exponent))
        half = (np.hypot(np.maximum(low, 0), _REACH) + peak - low) / 2
        # Sums are about the median, so that a small variance is not lost beside a large mean.
        sums = np.zeros((2, len(mean)))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            x = low + half * (node + 1)
            excess = (mean + sd * x) ** self.exponent - centre
            term = weight * np.exp(-x * x / 2) * excess
            sums[0] += term
            sums[1] += term * excess
        dry = ndtr((self.threshold - mean) / sd)
        shift, square = sums * half / np.sqrt(2 * np.pi) + dry * np.array([-centre, centre**2])
        first[live], variance[live] = centre + shift, np.maximum(square - shift**2, 0)
        return first, variance

    def __str__(self) -> str:
        return f"power, exponent {self.exponent:.3g}, zero up to {self.limit:.3g}"


@dataclass(frozen=True)
class Latent:
    """No transform, for answers that are wanted on the latent scale."""

    threshold: ClassVar[float] = -np.inf

    def to_latent(self, recorded: Array) -> Array:
        """The same values."""
        return recorded

    to_recorded = to_latent

    def log_slope(self, recorded: Array) -> Array:
        """Zero."""
        return np.zeros_like(recorded)

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and variance."""
        return mean, sd**2


type Scale = Log | Power | Latent
