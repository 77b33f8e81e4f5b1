"""A vector autoregression of order 2 for some stations, which keeps a day's own covariance.

Its autocovariances are the sample's, shrunk in two stages: first towards independent principal
components, each with its own autoregression, and then towards the one that all stations share.
Held-out times decide how far. Gaps in the training table are filled by EM.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..model.conditional import Conditional
from .persistence import Persistence
from .smoother import Precision, smooth

# From the simplest model on: the weights of the components' own terms, and of those between them.
_PATH = [(0.0, 0.0), (0.5, 0.0), *((1.0, between) for between in (0, 0.3, 0.6, 0.8, 0.92, 0.98))]
_RUNS = 20  # of consecutive times, of which every fifth is held out
_MOST_STEPS = 10  # of EM
_SETTLED = 0.02  # the relative change in the gaps' variances at which EM stops
_LONGEST_BREAK = 200  # steps


@dataclass(frozen=True, eq=False)
class Autoregression:
    """The stations' autocovariances at lags 0, 1 and 2, as (lag, station, station)."""

    persistence: Persistence
    autocovariance: Array

    @classmethod
    def learn(
        cls, persistence: Persistence, covariance: Array, times: pd.Index, days: Conditional
    ) -> Self:
        """Learn from the training days, completed one at a time under a day's ``covariance``."""
        rows, shrinkage = _rows(persistence, times), _Shrinkage(persistence, covariance)
        values = _spread(rows, np.where(days.table.seen, days.filled, np.nan))
        mean, lagged = np.nan_to_num(_spread(rows, days.filled)), np.zeros((3, *covariance.shape))
        lagged[0] = days.scatter() - days.filled.T @ days.filled
        model = cls(persistence, shrinkage.best(mean, lagged, values))
        for _step in range(_MOST_STEPS if np.isnan(values).any() else 0):
            before = model.precision
            mean, _, lagged = smooth(before, values)
            model = cls(persistence, shrinkage.best(mean, lagged, values))
            if np.abs(np.log(model.precision.diagonal / before.diagonal)).mean() < _SETTLED:
                break
        return model

    @cached_property
    def precision(self) -> Precision:
        """That of the whole series."""
        return Precision(self.autocovariance)

    def smooth(self, times: pd.Index, values: Array) -> tuple[Array, Array]:
        """The mean and variance of a (time, station) table, given all the values in it."""
        rows = _rows(self.persistence, times)
        mean, variance, _ = smooth(self.precision, _spread(rows, values))
        return mean[rows], variance[rows]


def _rows(persistence: Persistence, times: pd.Index) -> Indices:
    """Each time's row. Missing rows are gaps, up to the number after which nothing is recalled."""
    memory = np.log(1e-3) / np.log(max(persistence.autocorrelation, 0.5))
    return persistence.positions(times, longest=int(min(memory, _LONGEST_BREAK)))


def _spread(rows: Indices, values: Array) -> Array:
    table = np.full((rows.max() + 1, values.shape[1]), np.nan)
    table[rows] = values
    return table


class _Shrinkage:
    """Autocovariances between the shared autoregression's and a sample's."""

    def __init__(self, persistence: Persistence, covariance: Array) -> None:
        sd = np.sqrt(covariance.diagonal())
        variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
        self._to_components, self._to_stations = axes / sd[:, None], (axes * variances**0.5).T * sd
        first, second = persistence.coefficients or (0.0, 0.0)
        one = persistence.autocorrelation
        self._shared = np.array([1, one, first * one + second])[:, None, None] * np.eye(len(sd))
        self._variances, self._sd = variances, np.linalg.inv(covariance).diagonal() ** -0.5

    def best(self, mean: Array, lagged: Array, values: Array) -> Array:
        """The autocovariances, shrunk so as best to predict each held-out value from the rest."""
        held = np.arange(len(mean)) * _RUNS // len(mean) % 5 == 2
        training = self.sample(mean[~held], lagged * (1 - held.mean()))
        least, chosen = np.inf, _PATH[0]
        for weights in _PATH:
            precision = Precision(self.shrunk(training, *weights))
            errors = precision.times(mean[held]) / (precision.diagonal * self._sd)
            if (loss := np.abs(errors[np.isfinite(values[held])]).sum()) < least:
                least, chosen = loss, weights
            elif weights[1]:
                break
        return self.shrunk(self.sample(mean, lagged), *chosen)

    def sample(self, mean: Array, lagged: Array) -> Array:
        """The components' expected autocovariances, from a table and its gaps' covariances."""
        sums = lagged + [mean[: max(len(mean) - lag, 0)].T @ mean[lag:] for lag in range(3)]
        sums = self._to_components.T @ sums @ self._to_components
        # One time's worth of the shared model keeps a short or constant record positive definite.
        return (sums + self._shared * self._variances) / (len(mean) + 1)

    def shrunk(self, sample: Array, own: float, between: float) -> Array:
        """The stations' autocovariances, of which that at lag 0 is the day's own."""
        # Each step keeps the joint covariance of three times positive definite.
        sample = sample * np.where(np.eye(len(self._sd)), 1, between)
        variances, axes = np.linalg.eigh(sample[0])
        whiten = axes / np.sqrt(variances) @ axes.T
        white = own * whiten @ sample @ whiten + (1 - own) * self._shared
        return self._to_stations.T @ white @ self._to_stations
