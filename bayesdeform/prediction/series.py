"""The parts of a free-running series that one day's covariance does not give.

An anomaly is the root of the day's scale times a Gaussian field. The scale is a function of a
normal score that has seasons and an autoregression, and the field has an autoregression of its
own. Both leave each day's distribution as it was fitted, apart from the scale's seasons.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import scipy  # loads its slow statistics only on first use
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri

from ..arrays import Array, Indices
from .spells import autocorrelation, correlation

_SCORES = np.linspace(-6, 6, 241)  # at which quantiles are tabulated
_CORRELATIONS = 0.999 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 41))
PAIRS = 2**14  # of simulated days, from which an autocorrelation is worked out
_BEYOND = 10  # recorded values that lie past the last quantile that is trusted


@dataclass(frozen=True)
class Autoregression:
    """A Gaussian series of unit variance and order 2, by its correlations at lags 1 and 2."""

    first: float = 0.0
    second: float = 0.0

    def correlate(self, noise: Array, rows: Indices) -> None:
        """Turn white noise, shaped (draw, time, ...), into the series at these steps, in place.

        The noise is taken as a Kalman filter's innovations, so steps that are skipped cost nothing.
        """
        if not (self.first or self.second):
            return
        partial = np.clip((self.second - self.first**2) / (1 - self.first**2), -0.95, 0.95)
        step = np.array([[self.first * (1 - partial), partial], [1, 0]])
        stationary = covariance = np.array([[1, self.first], [self.first, 1]])
        order, state = np.argsort(rows), np.zeros((2, noise[:, 0].size))
        for row, gap in zip(order, np.diff(rows[order], prepend=rows.min()), strict=True):
            move = step if gap == 1 else np.linalg.matrix_power(step, gap)
            covariance = stationary + move @ (covariance - stationary) @ move.T
            gain = covariance[:, :1] / np.sqrt(covariance[0, 0])
            covariance = covariance - gain * gain.T
            state = move @ state + gain * noise[:, row].ravel()
            noise[:, row] = state[0].reshape(noise[:, row].shape)


@dataclass(frozen=True, eq=False)
class ScaleSeries:
    """The days' scales, which are inverse-gamma with mean 1 over the record as a whole.

    Attributes
    ----------
    cycles, spread, series
        A scale's normal score is the seasons' regressors times ``cycles``, plus ``spread`` times
        the ``series``.
    """

    dof: float
    cycles: Array
    spread: float = 1.0
    series: Autoregression = Autoregression()

    @classmethod
    def learn(cls, dof: float, scales: Array, terms: Array, rows: Indices | None) -> Self:
        """Learn from the fitted days' scales. With no ``rows``, they are independent."""
        if np.isinf(dof):
            return cls(dof, np.zeros(terms.shape[1]))
        scores = ndtri((pd.Series(scales).rank().to_numpy() - 0.5) / len(scales))
        # The ridge keeps a cycle small through the months that a record leaves out.
        ridge = 0.01 * len(terms) + terms.shape[1]
        cycles = np.linalg.solve(terms.T @ terms + ridge * np.eye(len(terms.T)), terms.T @ scores)
        spread = float(np.sqrt(1 - np.mean((terms @ cycles) ** 2)))
        if rows is None:
            return cls(dof, cycles, spread)
        lags = (autocorrelation(rows, scores - terms @ cycles, lag) for lag in (1, 2))
        return cls(dof, cycles, spread, Autoregression(*np.clip([*lags], -0.999, 0.999)))

    def sds(self, scores: Array) -> Array:
        """The roots of the scales that have these normal scores."""
        if np.isinf(self.dof):
            return np.ones_like(scores)
        logs = np.log((self.dof - 2) / scipy.stats.chi2.ppf(ndtr(-_SCORES), self.dof))
        return np.exp(np.interp(scores, _SCORES, logs) / 2)

    def draw(self, terms: Array, rows: Indices, draws: int, rng: np.random.Generator) -> Array:
        """The roots of the scales, as (draw, time)."""
        noise = rng.standard_normal((draws, len(rows)))
        self.series.correlate(noise, rows)
        return self.sds(terms @ self.cycles + self.spread * noise)


@dataclass(frozen=True, eq=False)
class Margin:
    """A map from the model's standardised anomalies to the record's, quantile for quantile.

    Under a transform the model's own margin will not do. Its ν comes from how rough the days are,
    and can be near 2 for rain; a t has no moment of order ν or more, so its power, or its
    exponential, has no mean. The model then serves as a copula.
    """

    modelled: Array
    recorded: Array

    @classmethod
    def learn(cls, standardised: Array, dof: float) -> Self:
        """Learn from the record's anomalies, each over its station's sd."""
        values = standardised[np.isfinite(standardised)]
        reach = max(-ndtri(min(_BEYOND / len(values), 0.5)), 1.0)
        scores = np.linspace(-reach, reach, 201)
        quantiles = np.quantile(values, ndtr(scores))
        # Past the record's reach the tail is a normal's, at the slope of the last unit of score.
        ends = np.interp([-reach, 1 - reach, reach - 1, reach], scores, quantiles)
        recorded = make_interp_spline(
            np.r_[-reach - 1, scores, reach + 1],
            np.r_[2 * ends[0] - ends[1], quantiles, 2 * ends[3] - ends[2]],
            k=1,
        )
        return cls(np.sqrt(1 - 2 / dof) * scipy.stats.t.ppf(ndtr(_SCORES), dof), recorded(_SCORES))

    def __call__(self, standardised: Array) -> Array:
        """The record's values at the same quantiles."""
        return np.interp(standardised, self.modelled, self.recorded)

    def exceedances(self, cuts: Array) -> tuple[Array, Array]:
        """The chance of exceeding each of the record's values, and the model's that match them."""
        chance = ndtr(-np.interp(cuts, self.recorded, _SCORES))
        return chance, np.interp(cuts, self.recorded, self.modelled)


def matched(
    observed: Sequence[float], scale: ScaleSeries, statistic: Callable[[Array], Array]
) -> tuple[Autoregression, ScaleSeries]:
    """The field's and the scale's series, if a ``statistic`` has these lag-1 and 2 correlations.

    A varying scale, and a threshold, both weaken the field's own correlation. So the statistic's
    is worked out for each that the field might have, on quasi-random pairs of days.
    """
    normals = ndtri(scipy.stats.qmc.Sobol(4, seed=0).random(PAIRS).T.clip(1e-9))
    first = statistic(scale.sds(normals[0]) * normals[2])

    def later(pair: Array, rho: float) -> Array:
        return rho * pair[0] + np.sqrt(1 - rho**2) * pair[1]

    def implied(field: float, sds: Array) -> float:
        return correlation(first, statistic(sds * later(normals[2:], field)))

    seasonal, grid, found = 1 - scale.spread**2, _CORRELATIONS, []
    for target, own in zip(observed, (scale.series.first, scale.series.second), strict=True):

        def sds(rho: float) -> Array:
            return scale.sds(later(normals[:2], seasonal + (1 - seasonal) * rho))

        # Noise weakens the estimated scales' correlation, and in an hourly record the scale alone
        # could then undo more than all there is to undo. It is held to half.
        if implied(1, sds(own)) ** 2 < target and np.isfinite(scale.dof):
            own = np.interp(np.sqrt(target), [implied(1, sds(rho)) for rho in grid], grid)
        given = sds(own)
        found.append([np.interp(target, [implied(rho, given) for rho in grid], grid), own])
    field, of_scale = np.transpose(found).tolist()
    return Autoregression(*field), replace(scale, series=Autoregression(*of_scale))
