"""The distribution of a recorded value whose latent value is a mixture of normals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import log_ndtr, ndtr, ndtri

from ..arrays import Array, Indices
from .scales import Scale

_TINY = 1e-100  # stands for an sd of zero in a quotient


@dataclass(frozen=True, eq=False)
class RecordedMixture:
    """Equally likely latent normals, along the first axis of ``means`` and ``sds``."""

    scale: Scale
    means: Array
    sds: Array

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        each = [self.scale.moments(*normal) for normal in zip(self.means, self.sds, strict=True)]
        means, variances = np.array(each).swapaxes(0, 1)
        return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    @property
    def mean(self) -> Array:
        """The mean on the recorded scale, which is more than the latent mean's image."""
        return self._moments[0]

    @property
    def variance(self) -> Array:
        """The variance on the recorded scale."""
        return self._moments[1]

    @property
    def sd(self) -> Array:
        """The standard deviation on the recorded scale."""
        return np.sqrt(self.variance)

    @cached_property
    def _at_zero(self) -> Array:
        return _below(self.scale.threshold, self.means, self.sds)

    def cdf(self, value: Any) -> Array:
        """The probability of ``value`` or less."""
        return _below(self.scale.to_latent(np.asarray(value, float)), self.means, self.sds)

    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""
        positive = ~(self._at_zero >= probability)
        means, sds = self.means[:, positive], self.sds[:, positive]
        each = means + ndtri(probability) * sds
        low, high = each.min(axis=0), each.max(axis=0)
        width, latent = high - low, np.full(positive.shape, -np.inf)

        def excess(share: Array, cell: Indices) -> Array:
            value = low[cell] + share * width[cell]
            return _below(value, means[:, cell], sds[:, cell]) - probability

        # The mixture's quantile lies between the least and the greatest of its components'.
        if len(cells := np.flatnonzero(width > 1e-9 * (np.abs(low) + sds[0]))):
            found = find_root(excess, (-0.01, 1.01), args=(cells,), tolerances={"xatol": 1e-7})
            low[cells] += found.x * width[cells]
        latent[positive] = low
        return self.scale.to_recorded(latent)

    def logpdf(self, value: Any) -> Array:
        """The log density; or, for a zero that stands for censoring, the log probability."""
        value, sds = np.asarray(value, float), np.maximum(self.sds, _TINY)
        latent = self.scale.to_latent(value)
        z, censored = (latent - self.means) / sds, latent <= self.scale.threshold
        slope = self.scale.log_slope(np.where(censored, 1.0, value))
        density = slope - z**2 / 2 - np.log(sds * np.sqrt(2 * np.pi))
        with np.errstate(invalid="ignore"):  # a gap is NaN
            return np.logaddexp.reduce(np.where(censored, log_ndtr(z), density)) - np.log(len(z))


def _below(value: Any, means: Array, sds: Array) -> Array:
    # The nudge makes a value that is certain count as not exceeded.
    return ndtr((value - means + 10 * _TINY) / np.maximum(sds, _TINY)).mean(axis=0)


@dataclass(frozen=True, eq=False)
class Simulated:
    """A distribution with a known mean, and ``draws`` along the first axis for all else."""

    mean: Array
    draws: Array

    @property
    def variance(self) -> Array:
        """The draws' mean squared distance from the mean."""
        return ((self.draws - self.mean) ** 2).mean(axis=0)

    @property
    def sd(self) -> Array:
        """The standard deviation."""
        return np.sqrt(self.variance)

    def cdf(self, value: Any) -> Array:
        """The probability of ``value`` or less."""
        return (self.draws <= value).mean(axis=0)

    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""
        return np.quantile(self.draws, probability, axis=0, method="median_unbiased")


@dataclass(frozen=True, eq=False)
class Filled:
    """A table whose gaps, in reading order, have the distributions ``gaps``."""

    table: Array
    gaps: Any

    def _with(self, at_gaps: Array, elsewhere: Array) -> Array:
        out = np.array(elsewhere, float)
        out[np.isnan(self.table)] = at_gaps
        return out

    @property
    def mean(self) -> Array:
        """The values seen, and the gaps' means."""
        return self._with(self.gaps.mean, self.table)

    @property
    def sd(self) -> Array:
        """The standard deviation, which is zero for a value that was seen."""
        return self._with(self.gaps.sd, np.zeros(self.table.shape))

    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""
        return self._with(self.gaps.quantile(probability), self.table)
