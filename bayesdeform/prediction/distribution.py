"""The distribution of a prediction."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from ..arrays import Array


class Distribution(Protocol):
    """What a question can be answered from."""

    @property
    def mean(self) -> Array:
        """The mean."""

    @property
    def sd(self) -> Array:
        """The standard deviation."""

    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""

    def cdf(self, value: Any) -> Array:
        """The probability of ``value`` or less."""


@dataclass(frozen=True, eq=False)
class Predictive:
    """Student's t, by its mean and variance as (day, point). With infinite ``dof`` it is normal."""

    mean: Array
    variance: Array
    dof: float = np.inf

    @property
    def sd(self) -> Array:
        """The standard deviation."""
        return np.sqrt(self.variance)

    @property
    def scale(self) -> Array:
        """The t's own scale, which is less than its sd."""
        return np.sqrt(self.variance * (1 - 2 / self.dof))

    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""
        return self.mean + special.stdtrit(self.dof, probability) * self.scale

    def cdf(self, value: Any) -> Array:
        """The probability of ``value`` or less."""
        with np.errstate(divide="ignore", invalid="ignore"):
            z = (value - self.mean) / self.scale
        z = np.where((self.variance == 0) & (value == self.mean), np.inf, z)
        return special.stdtr(self.dof, z) if np.isfinite(self.dof) else special.ndtr(z)

    def logpdf(self, value: Any) -> Array:
        """The log density."""
        return log_density((value - self.mean) ** 2, self.variance, self.dof)


def log_density(square: Array, variance: Any, dof: float) -> Array:
    """The log density of a t with this variance, at this squared distance from its mean."""
    if not np.isfinite(dof):
        return -0.5 * (np.log(2 * np.pi * variance) + square / variance)
    width = variance * (dof - 2)
    constant = special.betaln(dof / 2, 0.5)
    return -constant - 0.5 * np.log(width) - (dof + 1) / 2 * np.log1p(square / width)


def draw_factor(dof: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Factors that turn normal draws into t draws of the same variance."""
    if not np.isfinite(dof):
        return np.ones(shape)
    return np.sqrt((dof - 2) / rng.chisquare(dof, shape))


class Mixture:
    """The mean and variance of an equal mixture, gathered a component and a chunk at a time."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean, self._squares = np.zeros(shape), np.zeros(shape)

    def add(self, index: int, columns: slice, mean: Array, variance: Array) -> None:
        """Take in part of component ``index``, by Welford's update."""
        step = (mean - self.mean[:, columns]) / (index + 1)
        self.mean[:, columns] += step
        self._squares[:, columns] += variance + index * (index + 1) * step**2

    def moments(self, count: int) -> tuple[Array, Array]:
        """The mean and variance over ``count`` components. The mixture is then used up."""
        self._squares /= count
        return self.mean, self._squares

    def finish(self, count: int) -> dict[str, Array]:
        """The estimate and sd over ``count`` components."""
        mean, variance = self.moments(count)
        return {"estimate": mean, "sd": np.sqrt(variance, out=variance)}
