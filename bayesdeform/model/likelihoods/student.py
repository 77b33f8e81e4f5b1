"""Student t days, on top of either Gaussian likelihood."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import polygamma

from ...arrays import Array
from ...engine.student import Distances, correction
from ..days import log_density
from .base import Gaussian, Likelihood


@dataclass(frozen=True, eq=False)
class Student(Likelihood):
    """Each day has the covariance of ``gaussian``, times an inverse-gamma scale of mean 1."""

    gaussian: Gaussian
    at: int  # where the parameter vector has log(dof - 2)
    growth: Array  # the step of the parameters that adds 1 to the log of every covariance

    def _dof(self, theta: Array) -> float:
        return 2 + np.exp(theta[self.at])

    def of_days(self, theta: Array) -> Array:
        """Each day's log density."""
        squares, log_dets = self.gaussian.distances(theta)
        return log_density(squares, log_dets, self.gaussian.counts, self._dof(theta))

    def value(self, theta: Array) -> float:
        """The log likelihood, for less work than with its gradient."""
        return float(self.of_days(theta).sum())

    def _weighted(self, theta: Array) -> tuple[Gaussian, Distances, float, float]:
        """EM's weighted days and their distances; our value, and its slope by log(dof - 2)."""
        (squares, log_dets), counts = self.gaussian.distances(theta), self.gaussian.counts
        with np.errstate(all="ignore"):  # a line search can try any point
            dof = self._dof(theta)
            weights = (dof + counts) / (dof - 2 + squares)
            value = log_density(squares, log_dets, counts, dof).sum()
        tally = np.column_stack(np.unique(counts, return_counts=True)).astype(float)
        days = Distances(self.at, squares, counts, tally, float(weights @ squares), 0.0)
        slope = correction(theta, days, days.total)[2]
        return self.gaussian.weighted(weights), days, float(value), slope

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        weighted, _, value, slope = self._weighted(theta)
        gradient = weighted(theta)[1]
        gradient[self.at] = slope
        return value, gradient

    def _complete(self, theta: Array) -> tuple[Gaussian, float, Array]:
        """The likelihood of the weighted scatter that ``theta`` expects; and our own value."""
        weighted, days, value, slope = self._weighted(theta)
        complete, _, gradient = weighted.completed(theta)
        # A Gaussian likelihood's slope by the log size is half its distance less its count.
        total = complete.n_values + 2 * self.growth @ complete(theta)[1]
        days = days._replace(total=float(total), filled=complete.n_values - days.counts.sum())
        gradient[self.at] = slope
        return replace(complete, days=days), value, gradient

    @property
    def day_work(self) -> float:
        """Roughly what going through the days adds to a gradient's time, as a multiple of it."""
        return 1 + 2 * self.gaussian.day_work

    @property
    def seen_share(self) -> float:
        """Roughly the share of the completed data's curvature that the real data have."""
        return self.gaussian.seen_share

    def sketch(self) -> Self:
        """The likelihood of part of the data, if that is much cheaper."""
        sketch = self.gaussian.sketch()
        return self if sketch is self.gaussian else replace(self, gaussian=sketch)

    def _efficiency(self, theta: Array) -> float:
        """The share of a Gaussian day's information on the covariance's shape that a t day has."""
        counts = self.gaussian.counts
        return float(np.average(1 - 2 / (self._dof(theta) + counts + 2), weights=counts))

    def information(self, theta: Array) -> Array:
        """The expected negative Hessian.

        The covariance's shape is orthogonal to its size and to the degrees of freedom.
        """
        whole, dof = self.gaussian.information(theta), self._dof(theta)
        along = whole @ self.growth
        by_size = along / (self.growth @ along)
        shape = whole - np.outer(along, by_size)
        n, days = np.unique(self.gaussian.counts, return_counts=True)
        both = dof + n
        cross = -days @ (n / (both * (both + 2)))
        own = (polygamma(1, dof / 2) - polygamma(1, both / 2)) / 4
        own -= n * (both + 4) / (2 * dof * both * (both + 2))
        pair = np.array([[days @ (n * dof / (2 * both + 4)), cross], [cross, days @ own]])
        # Those are by the dof, and by the log size of the covariance times (dof - 2) / dof.
        slopes = np.array([by_size, 0 * by_size])
        slopes[:, self.at] = 2 / dof, dof - 2
        return self._efficiency(theta) * shape + slopes.T @ pair @ slopes

    def dispersion(self, theta: Array) -> tuple[float, float]:
        """Pearson's statistic for the weighted scatter, over its degrees of freedom, and those."""
        ratio, freedom = self.gaussian.pearson(theta, self.completed(theta)[0])
        return ratio / self._efficiency(theta), freedom
