"""Covariances and correlations between places, with the residual layer."""

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, Indices
from ..model.field import Field, Sites, to_correlation
from .at_stations import departures
from .days import Days
from .fitted import Fitted
from .room import require_room
from .targets import Targets
from .weights import error_covariance, station_weights


def covariance(fitted: Fitted, targets: Targets, nugget: bool) -> Array:
    """The mean over the fields of ``C + λ Wᵀ (S − K) W``."""
    each = Covariances(fitted, targets, nugget)
    return sum(each(field) / len(fitted.fields) for field in fitted.fields)  # type: ignore[return-value]


def correlation(fitted: Fitted, targets: Targets, nugget: bool) -> Array:
    """The mean over the fields of the correlation."""
    each, count = Covariances(fitted, targets, nugget), len(fitted.fields)
    return sum(to_correlation(each(field)) / count for field in fitted.fields)  # type: ignore[return-value]


def correlation_interval(
    fitted: Fitted, targets: Targets, nugget: bool, ci_prob: float
) -> tuple[Array, Array]:
    """The ends of an equal-tailed interval over the fields, widened by the residual layer's own."""
    shape = len(fitted.fields), len(targets), len(targets)
    require_room(*shape, way_out="Choose fewer points.")
    each, draws = Covariances(fitted, targets, nugget), np.empty(shape)
    for draw, field in zip(draws, fitted.fields, strict=True):
        draw[:] = to_correlation(each(field))
    tails = [(1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2]
    ends = np.quantile(draws, tails, axis=0, method="median_unbiased", overwrite_input=True)
    if not fitted.share:
        return ends[0], ends[2]
    # Fisher's z of the true correlation is near normal under the inverse-Wishart posterior.
    lower, middle, upper = np.arctanh(ends.clip(-1 + 1e-15, 1 - 1e-15))
    reach = ndtri(tails[2]) * np.sqrt(each.fisher_variance(ends[1]))
    lower, upper = (
        middle - np.hypot(middle - lower, reach),
        middle + np.hypot(upper - middle, reach),
    )
    lower, upper = np.tanh(lower), np.tanh(upper)
    np.fill_diagonal(lower, 1.0)
    np.fill_diagonal(upper, 1.0)
    return lower, upper


class Covariances:
    """The covariance among some places under any field."""

    def __init__(self, fitted: Fitted, targets: Targets, nugget: bool) -> None:
        self.fitted, self.targets, self.nugget = fitted, targets, nugget
        self._own = targets.own if nugget else targets.own[:0]
        self._learned: Array | None = None

    def __call__(self, field: Field) -> Array:
        """The (m, m) covariance."""
        fitted, sites = self.fitted, self.targets.sites(field)
        smooth = field.covariance(sites, nugget=self.nugget)
        if not fitted.share:
            return smooth
        if fitted.patches.split:
            return smooth + fitted.share * (self._by_patches() - smooth)
        misfit = fitted.sample_covariance() - field.station_covariance
        if len(self._own) == len(self.targets):
            return (
                smooth + fitted.share * misfit[np.ix_(self.targets.station, self.targets.station)]
            )
        _, weights = self._weights(field, sites)
        layer = weights.T @ misfit @ weights
        return smooth + fitted.share / 2 * (layer + layer.T)

    def _weights(self, field: Field, sites: Sites) -> tuple[Indices, Array]:
        """The kriging weights, except that an observation at a station is that station's."""
        used, weights = station_weights(self.fitted, field, self.targets, sites)
        weights[:, self._own] = 0.0
        weights[used.searchsorted(self.targets.station[self._own]), self._own] = 1.0
        return used, weights

    def _errors(self, sites: Sites, used: Indices, weights: Array) -> Array:
        errors = error_covariance(self.fitted, self.fitted.centre, sites, used, weights)
        errors[np.diag_indices_from(errors)] += self.nugget * sites.nugget
        errors[self._own], errors[:, self._own] = 0.0, 0.0
        return errors

    def _by_patches(self) -> Array:
        """The covariance if the stations' were the sample's.

        It is that of the kriged series plus that of their errors, so it is positive for any
        weights, and S itself is never formed.
        """
        if self._learned is None:
            fitted, sites = self.fitted, self.targets.sites(self.fitted.centre)
            used, weights = self._weights(fitted.centre, sites)
            self._learned = self._errors(sites, used, weights)
            used, weights = used[weights.any(axis=1)], weights[weights.any(axis=1)]
            half = sample_root(fitted, used)
            kriged, gaps = half[0] @ weights, half[1][:, None] * weights
            self._learned += kriged.T @ kriged + gaps.T @ gaps
        return self._learned

    def fisher_variance(self, correlation: Array) -> Array:
        """The variance that the residual layer leaves in each correlation's Fisher z.

        What the stations determine is known from the prior and the sample together. The rest,
        between the stations, is known from the prior alone.
        """
        layers, sites = self.fitted.layers, self.targets.sites(self.fitted.centre)
        errors = np.diag(self._errors(sites, *self._weights(self.fitted.centre, sites)))
        known = 1 - errors / (sites.total + self.nugget * sites.nugget)
        between = (1 - np.outer(known, known)) / np.maximum(1 - correlation**2, 1e-12)
        both = layers.residual_days / layers.residual_share
        return 1 / both + between.clip(0, 1) * (1 / (both - layers.residual_days) - 1 / both)


def sample_root(fitted: Fitted, stations: Indices) -> tuple[Array, Array]:
    """X and d for which ``XᵀX + diag(d²)`` is the expected sample covariance of some stations."""
    if not fitted.problem.data.has_series:
        values, vectors = np.linalg.eigh(fitted.sample_covariance(stations))
        return (vectors * np.sqrt(values.clip(0))).T, np.zeros(len(stations))
    days = fitted.about_climate(Days.fitted(fitted.problem))
    mean, variance = departures(fitted.only(fitted.centre), days, stations)
    return mean / np.sqrt(len(days)), np.sqrt(variance.mean(axis=0))
