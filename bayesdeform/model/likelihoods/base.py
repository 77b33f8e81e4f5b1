"""What every likelihood provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from ...arrays import Array, Indices
from ...engine.sites import (
    Ground,
    Recipe,
    Sites,
    nudged_features,
    power_of,
    pull_back_stations,
    stations,
)
from ...engine.student import GAUSSIAN, Distances
from ..days import log_density

_STEP = 1e-6

# From the sites and the kernel's power to a value, and its gradient by each and by log(dof - 2).
type Stage = Callable[[Sites, float], tuple[float, Sites, float, float]]


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The log likelihood of the data at some stations."""

    recipe: Recipe
    ground: Ground
    _last: dict[bytes, Any] = field(default_factory=dict, init=False)

    @abstractmethod
    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and its gradient."""

    def value(self, theta: Array) -> float:
        """The value alone."""
        return self(theta)[0]

    @abstractmethod
    def of_days(self, theta: Array) -> Array:
        """Each day's log density, for a table of several."""

    @abstractmethod
    def information(self, theta: Array) -> Array:
        """The expected negative Hessian. With gaps, a station's share is scaled by its days."""

    @abstractmethod
    def dispersion(self, theta: Array) -> tuple[float, float]:
        """Pearson's statistic for the sample covariance, over its degrees of freedom, and those.

        The ratio is 1 for independent days from the model.
        """

    @property
    @abstractmethod
    def day_work(self) -> float:
        """Roughly what going through the days adds to a gradient's time, as a multiple of it."""

    @property
    def seen_share(self) -> float:
        """Roughly the share of the completed data's curvature that the real data have."""
        return 1.0

    def sketch(self) -> Self:
        """The likelihood of part of the data, if that is much cheaper: enough to near the mode."""
        return self

    @abstractmethod
    def _complete(self, theta: Array) -> tuple["Gaussian", float, Array]:
        """The work of :meth:`completed`."""

    def completed(self, theta: Array) -> tuple["Gaussian", float, Array]:
        """The likelihood of the complete data that ``theta`` expects; and our own value there."""
        if not self.day_work and isinstance(self, Gaussian):
            return self, *self(theta)
        # It is the costliest step of a fit, and the next stage often asks again.
        if (key := theta.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = self._complete(theta)
        return self._last[key]

    def sites(self, theta: Array) -> tuple[Sites, float]:
        """The stations' sites, and the kernel's power."""
        return stations(theta, self.recipe, self.ground)[0], power_of(theta, self.recipe)


@dataclass(frozen=True, eq=False)
class Gaussian(Likelihood):
    """A likelihood of Gaussian days; or, with their ``days``, the EM surrogate of t days."""

    counts: Array  # of the values on each day
    days: Distances = field(default=GAUSSIAN, kw_only=True)  # type: ignore[has-type]

    @abstractmethod
    def of_sites(
        self, theta: Array, sites: Sites, power: float
    ) -> tuple[float, Sites, float, float]:
        """The value, and its gradient by the sites, the kernel's power and log(dof - 2)."""

    @abstractmethod
    def distances(self, theta: Array) -> tuple[Array, Array]:
        """Each day's squared Mahalanobis distance, and its covariance's log determinant."""

    @abstractmethod
    def weighted(self, weights: Array) -> Self:
        """The likelihood with each day's values multiplied by the square root of its weight."""

    @abstractmethod
    def pearson(self, theta: Array, complete: Any) -> tuple[float, float]:
        """The :meth:`dispersion`, given what :meth:`completed` makes of the data."""

    def dispersion(self, theta: Array) -> tuple[float, float]:
        """Pearson's statistic for the sample covariance, over its degrees of freedom, and those."""
        return self.pearson(theta, self.completed(theta)[0])

    @property
    def n_values(self) -> float:
        """The number of values."""
        return float(self.counts.sum())

    def of_days(self, theta: Array) -> Array:
        """Each day's log density, for a table of several."""
        return log_density(*self.distances(theta), self.counts)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        return self._through(partial(self.of_sites, theta), theta)

    def _through(self, stage: Stage, theta: Array) -> tuple[float, Array]:
        given = theta, self.recipe, self.ground
        sites, frame = stations(*given)
        value, d_sites, d_power, d_dof = stage(sites, power_of(theta, self.recipe))
        gradient = pull_back_stations(*given, sites, frame, d_sites, d_power)
        gradient[self.days.at] += d_dof
        return value, gradient


def moving_features(theta: Array, recipe: Recipe, ground: Ground) -> list[tuple[Indices, Array]]:
    """For each feature, the parameters that move it, and its slopes by them: (site, parameter)."""
    # The surfaces' and the drift's slopes are their bases, which would be most of the work.
    bases = {-4: ground.variance_basis, -3: ground.nugget_basis, -1: ground.mean_basis}
    edges = recipe.warp_stop + np.cumsum([0, *map(len, bases.values())])
    others, none = np.r_[: edges[0], edges[-1] : len(theta)], ground.mean_basis[:0]
    bare = ground._replace(variance_basis=none, nugget_basis=none, mean_basis=none)
    features, ahead = [], nudged_features(theta[others], _STEP, recipe, bare)
    # With no prior, a map can end at the edge of what rounding allows. Then step the other way.
    if (lost := np.isnan(ahead[0, :-1, 0])).any():
        behind = nudged_features(theta[others], -_STEP, recipe, bare)
        ahead[:, :-1][:, lost] = 2 * behind[:, -1:] - behind[:, :-1][:, lost]
    for nudged in ahead:
        moving = np.flatnonzero((nudged[:-1] != nudged[-1]).any(axis=1))
        features.append((others[moving], (nudged[moving] - nudged[-1]) / _STEP))
    for first, (k, basis) in zip(edges, bases.items(), strict=False):
        columns, slopes = features[k]
        features[k] = np.r_[columns, first + np.arange(len(basis))], np.vstack([slopes, basis])
    return [(columns, np.ascontiguousarray(slopes.T)) for columns, slopes in features]
