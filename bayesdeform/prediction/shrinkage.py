"""How far the stations' covariance moves from the model's towards the sample's.

The true covariance is inverse-Wishart about the model's (Brown, Le and Zidek 1994), so its estimate
is a weighted mean of the two. The sample gets the share of its misfit that is more than noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..model.conditional import Conditional
from .scale import Evidence

_RUNS = 20


@dataclass(frozen=True)
class Shrinkage:
    """The defaults leave the model's covariance as it is.

    Attributes
    ----------
    residual_share
        λ: the share of the way from the model's covariance to the sample's.
    residual_days
        The number of independent Gaussian days that the sample covariance is worth.
    scale_share
        The share of the misfit that comes of the likelihood's heeding calm days most.
    """

    residual_share: float = 0.0
    residual_days: float = np.inf
    scale_share: float = 0.0

    @property
    def covariance_share(self) -> float:
        """The share of the way to the sample's that a covariance over all days goes."""
        return self.residual_share + (1 - self.residual_share) * self.scale_share

    def with_day_scale(self, patches: Sequence[Evidence], dof: float) -> Self:
        """Allow for rough days that differ in shape, and not in size alone.

        A t likelihood fits the scatter of the days weighted by their inverse scales. So far as
        that differs from the plain scatter in every run of days, the misfit is a bias.
        """
        along = total = bias = noise = 0.0
        for shown in patches:
            counts = shown.given.table.seen.sum(axis=1)
            days = np.flatnonzero(counts)
            if np.isinf(dof) or not self.residual_share or len(days) < 2 * _RUNS:
                continue
            x, excess = shown.filled, (dof + counts) / (dof - 2 + shown.distance[:, 0]) - 1
            mean, squares = np.zeros_like(shown.given.precision), 0.0
            for run in np.array_split(days, _RUNS):
                change = x[run].T * excess[run] @ x[run] / len(run)
                mean, squares = mean + change / _RUNS, squares + (change**2).sum() / _RUNS
            misfit = np.linalg.inv(shown.given.precision) - shown.given.scatter(days) / len(days)
            along, total = along + (misfit * mean).sum(), total + (misfit**2).sum()
            bias, noise = bias + (mean**2).sum(), noise + (squares - (mean**2).sum()) / (_RUNS - 1)
        # A few broad patterns hold most of the size, so two standard errors are four times it.
        if bias <= 4 * noise:
            return self
        return replace(self, scale_share=float(np.clip(along / total, 0, 1) * (1 - noise / bias)))

    @classmethod
    def learn(cls, patches: Sequence[Conditional]) -> Self:
        """Find the share of the misfit that recurs from one run of days to another.

        The rest is sampling noise, however the days are correlated and whatever their tails.
        """
        total = noise = terms = 0.0
        for given in patches:
            days, n = np.flatnonzero(given.table.seen.any(axis=1)), len(given.precision)
            if (count := min(_RUNS, len(days) // 2)) < 2:
                continue
            whole, sizes = np.zeros((n, n)), 0.0
            for run in np.array_split(days, count):
                sample = given.scatter(run) / len(run)
                whole += sample / count
                sizes += _misfit(sample, given.precision) / count
            total += (size := _misfit(whole, given.precision))
            noise, terms = noise + (sizes - size) / (count - 1), terms + n * (n + 1)
        return cls._of(total, noise, terms) if terms else cls()

    @classmethod
    def of_covariance(cls, sample: Array, precision: Array, n_times: int) -> Self:
        """Learn from a sample covariance alone, taking its days as independent."""
        terms = len(sample) * (len(sample) + 1)
        return cls._of(_misfit(sample, precision), terms / n_times, terms)

    @classmethod
    def _of(cls, total: float, noise: float, terms: float) -> Self:
        """Only misfit past two standard errors of the noise counts."""
        chance = noise * (1 + 4 / np.sqrt(terms))
        if noise <= 0 or total <= chance:
            return cls()
        return cls(float((total - chance) / (total - chance + noise)), terms / noise)


def _misfit(sample: Array, precision: Array) -> float:
    """The sum of squares of a sample covariance's misfit, after whitening by the model."""
    excess = precision @ sample - np.eye(len(sample))
    return float((excess * excess.T).sum())
