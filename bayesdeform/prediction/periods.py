"""Means and totals over periods, whose days' errors are correlated."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..arrays import Array, Indices
from ..transforms.mixture import Simulated
from ..transforms.scales import Scale
from .batches import runs
from .distribution import Distribution, Moments, Predictive
from .persistence import Persistence

SIMULATIONS = 480  # behind the sd and the quantiles of a sum of transformed values
_VALUES = 2_000_000  # of those, in each working array


@dataclass(frozen=True, eq=False)
class Periods:
    """Runs of consecutive rows of a record: period ``k`` is ``edges[k]`` up to ``edges[k + 1]``."""

    times: pd.Index
    edges: Indices
    how: str

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def longest(self) -> int:
        """The most rows in any period."""
        return int(np.diff(self.edges).max())

    def days(self, rows: slice) -> slice:
        """The record's rows in some of the periods."""
        return slice(self.edges[rows.start], self.edges[rows.stop])

    def take(self, rows: slice) -> Self:
        """Some of the periods, as a record of their own."""
        edges = self.edges[rows.start : rows.stop + 1]
        return replace(self, times=self.times[self.days(rows)], edges=edges - edges[0])

    @property
    def _weights(self) -> Array:
        counts = np.diff(self.edges)[:, None]
        return 1 / counts if self.how == "mean" else np.ones(counts.shape)

    def reduce(self, values: Array) -> Array:
        """The mean or the sum of (..., day, column) values in each period."""
        return np.add.reduceat(values, self.edges[:-1], axis=-2) * self._weights

    def combine(self, days: Moments, persistence: Persistence, link: Scale | None) -> Distribution:
        """The distribution over (period, column), given that over (day, column)."""
        if link is not None:
            return Simulated(
                self.reduce(days.through(link).mean), self._draws(days, persistence, link)
            )
        weather = self._variance(np.sqrt(days.variance[0]), persistence)
        variance = weather + self.reduce(days.terms) ** 2 @ days.level
        # A sum of many errors has lighter tails than one: Satterthwaite's degrees of freedom.
        independent = (self.reduce(np.sqrt(days.total[0])) ** 2 + 1e-300) / (variance + 1e-300)
        return Predictive(self.reduce(days.mean[0]), variance, days.dof * independent)

    def _variance(self, sd: Array, persistence: Persistence) -> Array:
        """Each exponential term of the correlation adds its pairs by one pass along the days."""
        steps, shares = persistence.in_steps(self.times), np.array(persistence.shares)
        decays = np.exp(-np.diff(steps, prepend=-np.inf)[:, None] / persistence.time_scales)
        decays[self.edges[:-1]] = 0.0
        pairs, earlier = sd**2, np.zeros((len(shares), sd.shape[1]))
        for day in range(len(sd) * bool(len(shares))):
            earlier = decays[day, :, None] * (earlier + sd[day - 1])
            pairs[day] += 2 * sd[day] * (shares @ earlier)
        return self.reduce(pairs) * self._weights

    def _draws(self, days: Moments, persistence: Persistence, link: Scale) -> Array:
        """Simulations of each place alone. All share their noise, so no answer hangs on another."""
        out = np.empty((SIMULATIONS, len(self), days.mean.shape[-1]))
        tables, sd = np.arange(SIMULATIONS) % len(days.mean), np.sqrt(days.variance)
        for k, (start, stop) in enumerate(pairwise(self.edges)):
            rng, rows = np.random.default_rng(0), slice(start, stop)
            level = _balanced(rng, (1, len(days.level))) * days.terms[rows]
            noise = persistence.correlate(_balanced(rng, (stop - start, 1)), self.times[rows])
            for some in runs(out.shape[-1], _VALUES // noise.size):
                latent = days.mean[:, rows, some][tables] + sd[:, rows, some][tables] * noise
                latent += level @ np.sqrt(days.level[:, some])
                out[:, k, some] = link.to_recorded(latent).sum(axis=1)
        return out * self._weights


def _balanced(rng: np.random.Generator, shape: Any) -> Array:
    """Normal draws by Latin hypercube: each day has every quantile once."""
    levels = (np.arange(SIMULATIONS) + 0.5).reshape(-1, 1, 1) / SIMULATIONS
    return rng.permuted(np.broadcast_to(ndtri(levels), (SIMULATIONS, *shape)), axis=0)
