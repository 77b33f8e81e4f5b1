"""Condition on values at other places than the fit's, such as gauges under a reanalysis's grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from ..arrays import Array
from ..model.conditional import GappyTable
from ..model.field import Sites
from ..model.requirements import EXACT_UP_TO
from .conditioning import as_days
from .covariance import sample_root
from .days import Days
from .fitted import Fitted
from .kriging import PatchKriging, Process
from .patches import Network
from .shrinkage import Shrinkage
from .targets import Targets

_PATTERNS = 200  # of the sample covariance that are kept
_DAYS = 300  # that the noise is learned from
_NOISES = np.log([1e-6, 10])  # its bounds, as shares of the data's variance


@dataclass(frozen=True, eq=False)
class _Shrunk:
    """Places as the shrunk covariance sees them, with no need of the fit's own stations' values.

    The sample covariance's leading patterns are kriged to each place, and become its loadings.
    """

    weather: Process
    share: float
    patterns: Array  # (pattern, station)
    rest: Array  # the variance at each station that they leave

    def __call__(self, targets: Targets) -> Sites:
        sites, loading = self.weather.sites(targets), np.zeros((len(targets), len(self.patterns)))
        left, parts = np.zeros(len(targets)), self.weather.network.cover(targets)
        for (stations, rows, blend), found in self.weather.by_patch(parts, targets):
            loading[rows] += (blend * (self.patterns[:, stations] @ found.weights)).T
            left[rows] += blend * (found.variance + self.rest[stations] @ found.weights**2)
        return sites._replace(
            variance=sites.variance + self.share * (left - sites.variance),
            loading=np.hstack(
                [np.sqrt(1 - self.share) * sites.loading, np.sqrt(self.share) * loading]
            ),
        )


def observe(
    fitted: Fitted,
    gauges: Targets,
    times: pd.Index,
    recorded: Array,
    rows: Any,
    noise: float | None,
) -> tuple[Fitted, Days]:
    """A fit whose network is the gauges, and some rows of their table.

    ``noise`` is the variance of their own errors. If it is None, it is the most likely one.
    """
    weather, coefficients, unknown = fitted.weather(fitted.centre), np.zeros((1, len(gauges))), 0.0
    if fitted.level is not None:
        coefficients, variance = fitted.level.at(gauges, True)
        unknown = float(
            np.mean((fitted.training(slice(0)).terms @ fitted.level.mixing) ** 2 @ variance)
        )
    days, sites = as_days(fitted, times, recorded, coefficients), weather.sites
    if fitted.share:
        half, gaps = sample_root(fitted, np.arange(len(fitted.network.stations)))
        patterns = np.linalg.eigh(half @ half.T)[1][:, -_PATTERNS:].T @ half
        rest = (half**2).sum(axis=0) - (patterns**2).sum(axis=0) + gaps**2
        sites = _Shrunk(weather, fitted.share, patterns, rest.clip(0))
    new = Targets.new(gauges.planar, gauges.covariates)
    network = Network(fitted.centre, new, len(gauges) > EXACT_UP_TO)
    fitted = replace(
        fitted.using([fitted.centre]), network=network, sites=sites, shrinkage=Shrinkage()
    )
    # The error in a gauge's interpolated climate is part of what a learned noise is.
    noise = _learn_noise(fitted, days) if noise is None else noise + unknown
    return replace(fitted, noise=noise), days.take(rows)


def _learn_noise(fitted: Fitted, days: Days) -> float:
    stations, unit = fitted.network.sample(1)[0], fitted.problem.data_variance
    kriging = PatchKriging(fitted.weather(fitted.centre), stations)
    some = days.take(slice(None, None, -(-len(days) // _DAYS))).of_stations(stations)
    table = GappyTable(np.where(some.censored, np.nan, some.values) - kriging.sites.mean)
    smooth = kriging.covariance + 100 * unit * kriging.design @ kriging.design.T

    def loss(log_share: float) -> float:
        noise = unit * np.exp(log_share) * np.eye(len(smooth))
        return -float(table.log_likelihood(smooth + noise).sum())

    return float(unit * np.exp(minimize_scalar(loss, bounds=_NOISES, options={"xatol": 0.02}).x))
