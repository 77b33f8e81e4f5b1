"""Covariances and correlations between places, with the shrinkage towards the sample's."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, Indices
from ..model.field import Field, observers, to_correlation
from .at_stations import completed
from .fitted import Fitted
from .limits import require_room
from .roots import dense_root
from .targets import Targets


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
    """The ends of an equal-tailed interval over the fields, widened by the shrinkage's own."""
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
    """The covariance among some places under any field.

    It lies between the model's, and what it would be if the stations' were the sample's. That is
    the covariance of the kriged series plus that of their errors, so it is always positive.
    """

    def __init__(self, fitted: Fitted, targets: Targets, nugget: bool) -> None:
        self.fitted, self.targets, self.nugget = fitted, targets, nugget

    def __call__(self, field: Field) -> Array:
        """The (m, m) covariance."""
        timed = self._timed(field)
        each = (f.covariance(self.targets.sites(f), nugget=self.nugget) for f in timed)
        smooth = sum(each) / len(timed) + self._apart(timed)
        if not self.fitted.share:
            return smooth
        # Over patches, each field's own weights would cost far more than they change.
        alike = self.fitted.network.split or (self.nugget and (self.targets.station >= 0).all())
        return smooth + self.fitted.shrinkage.covariance_share * (
            (self._central if alike else self._sample(field)) - smooth
        )

    def _timed(self, field: Field) -> Sequence[Field]:
        """The field at each timing that a new observation may have."""
        new = self.nugget and len(self.targets.own) < len(self.targets)
        return observers([field]) if new else [field]

    def _apart(self, timed: Sequence[Field]) -> Any:
        """What the covariance of two new places gains by their timings being independent."""
        if len(timed) == 1:
            return 0.0
        sites, between = [self.targets.sites(field) for field in timed], timed[0].between
        unlike: Any = sum(between(a, b) for a, b in combinations(sites, 2))
        gain = unlike + unlike.T - (len(sites) - 1) * sum(between(a, a) for a in sites)
        np.fill_diagonal(gain, 0.0)
        return gain / len(sites) ** 2

    @cached_property
    def _central(self) -> Array:
        return self._sample(self.fitted.centre)

    def _sample(self, field: Field) -> Array:
        used, weights, errors = self._kriging(field)
        used, weights = used[weights.any(axis=1)], weights[weights.any(axis=1)]
        if not len(used):
            return errors
        half, gaps = sample_root(self.fitted, used)
        kriged = np.vstack([half @ weights, gaps[gaps > 0, None] * weights[gaps > 0]])
        return errors + kriged.T @ kriged

    def _kriging(self, field: Field) -> tuple[Indices, Array, Array]:
        """The stations, weights and errors' covariance. An observation at a station has none."""
        timed, own = self._timed(field), self.targets.own[: None if self.nugget else 0]
        weathers = [self.fitted.weather(each) for each in timed]
        weights: Any = 0.0
        for weather in weathers:
            used, found = weather.weights(self.targets)
            weights = weights + found / len(timed)
        errors: Any = sum(w.error_covariance(self.targets, used, weights) for w in weathers)
        errors = errors / len(timed) + self._apart(timed)
        errors[np.diag_indices_from(errors)] += self.nugget * self.targets.sites(field).nugget
        weights[:, own], errors[own], errors[:, own] = 0.0, 0.0, 0.0
        weights[used.searchsorted(self.targets.station[own]), own] = 1.0
        return used, weights, errors

    def fisher_variance(self, correlation: Array) -> Array:
        """The variance that the shrinkage leaves in each correlation's Fisher z.

        What the stations determine is known from the prior and the sample together. The rest,
        between the stations, is known from the prior alone.
        """
        shrinkage, sites = self.fitted.shrinkage, self.targets.sites(self.fitted.centre)
        errors = np.diag(self._kriging(self.fitted.centre)[2])
        known = 1 - errors / (sites.total + self.nugget * sites.nugget)
        between = (1 - np.outer(known, known)) / np.maximum(1 - correlation**2, 1e-12)
        both = shrinkage.residual_days / shrinkage.residual_share
        return 1 / both + between.clip(0, 1) * (1 / (both - shrinkage.residual_days) - 1 / both)


def sample_root(fitted: Fitted, stations: Indices) -> tuple[Array, Array]:
    """X and d for which ``XᵀX + diag(d²)`` is the expected sample covariance of some stations."""
    if not (fitted.network.split and fitted.problem.data.has_series):
        everyone = stations if fitted.network.split else np.arange(len(fitted.network.stations))
        root = dense_root(fitted.sample_covariance(everyone))
        return root[everyone.searchsorted(stations)].T, np.zeros(len(stations))

    def find() -> tuple[Array, Array]:
        mean, variance = completed(fitted.using([fitted.centre]), fitted.training(), stations)[:, 0]
        return mean / np.sqrt(len(mean)), np.sqrt(variance.mean(axis=0))

    return fitted.kept("sample root", (fitted.share, stations.tobytes()), find, most=1)
