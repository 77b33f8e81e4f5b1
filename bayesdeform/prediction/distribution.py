"""The distribution of a prediction."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from ..arrays import Array
from ..transforms.mixture import RecordedMixture
from ..transforms.scales import Scale

_NORMALS = np.linspace(-6.5, 6.5, 1301)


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
    dof: Any = np.inf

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
        return special.stdtr(self.dof, z) if np.isfinite(self.dof).any() else special.ndtr(z)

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


def with_tails(z: Array, dof: float) -> Array:
    """Turn standard normals into t's of unit variance, each at its own quantile.

    A factor on a whole field would give its regional means the tails of a single place.
    """
    if np.isinf(dof):
        return z
    quantiles = np.sign(_NORMALS) * -special.stdtrit(dof, special.ndtr(-np.abs(_NORMALS)))
    return np.interp(z, _NORMALS, quantiles * np.sqrt(1 - 2 / dof))


@dataclass(frozen=True, eq=False)
class Moments:
    """An answer before the link: for each table, the weather's part; and the climate's.

    Attributes
    ----------
    mean, variance
        (table, day, column). The mean includes the level, and the variance does not.
    terms, level
        (day, term) and (term, column): the level's error is a sum of independent terms with these
        weights and variances. It is the same from day to day.
    dof
        Of the error's t distribution, for all columns or for each.
    """

    mean: Array
    variance: Array
    terms: Array
    level: Array
    dof: Any

    @property
    def total(self) -> Array:
        """The whole variance."""
        return self.variance + self.terms**2 @ self.level

    def through(self, link: Scale | None) -> "Predictive | RecordedMixture":
        """The distribution of what would be recorded."""
        return predictive(self.mean, self.total, self.dof, link)


def predictive(
    means: Array, variances: Array, dof: Any, link: Scale | None
) -> Predictive | RecordedMixture:
    """The distribution of a link's value, from latent moments with the tables first."""
    if link is None:
        return Predictive(means[0], variances[0], dof)
    return RecordedMixture(link, means, np.sqrt(variances))


class Mixture:
    """The mean and variance of an equal mixture, gathered a component and a chunk at a time."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean, self._squares = np.zeros(shape), np.zeros(shape)

    def add(self, index: int, mean: Array, variance: Any = 0.0, columns: Any = slice(None)) -> None:
        """Take in part of component ``index``, by Welford's update."""
        step = (mean - self.mean[:, columns]) / (index + 1)
        self.mean[:, columns] += step
        self._squares[:, columns] += variance + index * (index + 1) * step**2

    def moments(self, count: int) -> tuple[Array, Array]:
        """The mean and variance over ``count`` components. The mixture is then used up."""
        self._squares /= count
        return self.mean, self._squares
