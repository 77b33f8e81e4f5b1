"""The anomalies given some days' values: first the stations' gaps, and then any other place."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..data.calendars import elapsed, is_dated
from ..model.conditional import Conditional, GappyTable
from ..model.field import Field
from . import censored
from .autoregression import Autoregression
from .batches import each
from .days import Days, level_terms, with_level_error
from .fitted import Fitted
from .kriging import CHUNK, Kriging, PatchKriging
from .patches import Part
from .scale import Evidence
from .targets import Targets

_ZEROS = 4  # draws of the zeros, whose mean stands for them in the smoother


def as_days(fitted: Fitted, times: pd.Index, recorded: Array, coefficients: Array) -> Days:
    """Take the link and a level from a (day, station) table."""
    link, terms = fitted.link(), level_terms(fitted.problem, times)
    if link is None:
        return Days.of(times, terms, coefficients, recorded)
    latent = link.to_latent(recorded)
    days = Days.of(times, terms, coefficients, latent)
    return replace(days, recorded=recorded, censored=latent <= link.threshold)


def observe(fitted: Fitted, times: pd.Index, recorded: Array, rows: Any, restore: bool) -> Days:
    """Some rows of a table at the fit's stations, ready to be conditioned on."""
    days = as_days(fitted, times, recorded, fitted.coefficients(restore)).take(rows)
    if fitted.persistence and len(times) > 1 and np.isnan(days.recorded).any():
        shift, ratio = _from_other_times(fitted, times, recorded)[:, rows]
        days = replace(days, shift=shift, ratio=ratio)
    return with_level_error(fitted.problem, days) if restore and fitted.level else days


def _from_other_times(fitted: Fitted, times: pd.Index, recorded: Array) -> Array:
    """What the times before and after add to each gap: the shift and the ratio of :class:`Days`."""

    def of_patch(patch: Patch, columns: Indices) -> Array:
        table, given = patch.anomalies.mean(axis=0), patch.given
        mean, variance = _autoregression(fitted, patch.stations).smooth(times, table)
        ratio = np.divide(variance, patch.gap_variance, np.ones_like(mean), where=~given.table.seen)
        return np.array([(mean - given.fill(table))[:, columns], np.sqrt(ratio[:, columns])])

    def find() -> Array:
        days = censored.draw(
            fitted, as_days(fitted, times, recorded, fitted.coefficients()), _ZEROS
        )
        return blend(fitted, days, np.arange(recorded.shape[1]), of_patch)

    # Successive questions are mostly of one table.
    digest = blake2b(np.ascontiguousarray(recorded))
    digest.update(elapsed(times).tobytes())
    return fitted.kept(
        "other times", (fitted.share, is_dated(times), digest.digest()), find, most=1
    )


def _autoregression(fitted: Fitted, stations: Indices) -> Autoregression:
    def learn() -> Autoregression:
        kriging, days = (
            PatchKriging(fitted.weather(fitted.centre), stations),
            fitted.training(stations),
        )
        covariance, table = (
            fitted.shrunk(kriging.covariance, stations),
            GappyTable(days.values - kriging.sites.mean),
        )
        given = Conditional(table, np.linalg.inv(covariance))
        return Autoregression.learn(fitted.persistence, covariance, days.times, given)

    return fitted.kept("autoregression", (fitted.share, stations.tobytes()), learn)


class Patch:
    """Some days at one patch of stations, under the central value of the parameters.

    Gaps are most of the cost, and the stations' own record settles them, so other draws of the
    parameters share these and differ only in their :meth:`kriging`.
    """

    def __init__(self, fitted: Fitted, stations: Indices, days: Days, restore: bool = True) -> None:
        self.fitted, self.stations, self.restore = fitted, stations, restore
        self.days, self.places = days.of_stations(stations), fitted.network.stations.take(stations)
        self.central = PatchKriging(fitted.weather(fitted.centre, restore), stations)

    def kriging(self, field: Field) -> PatchKriging:
        """The kriging of a complete day under one value of the parameters."""
        if field is self.fitted.centre:
            return self.central
        return PatchKriging(self.fitted.weather(field, self.restore), self.stations)

    def conditional(self, field: Field) -> Conditional:
        """The gaps under one value of the parameters, with the shrinkage."""
        kriging = self.kriging(field)
        if not self.fitted.share:
            precision = kriging.precision
        else:
            covariance = self.fitted.shrunk(kriging.covariance, self.stations)
            precision = Kriging(covariance, kriging.design).precision
        return Conditional(self.days.table, precision)

    @cached_property
    def smooth(self) -> Conditional:
        """The gaps under the central field, with no shrinkage."""
        return Conditional(self.days.table, self.central.precision)

    @cached_property
    def given(self) -> Conditional:
        """The gaps under the central field."""
        shrunk = self.fitted.share and self.days.table.batches
        return self.conditional(self.fitted.centre) if shrunk else self.smooth

    @cached_property
    def anomalies(self) -> Array:
        """The (table, day, station) values, less the central field's own mean."""
        return self.days.tables - self.central.sites.mean

    @cached_property
    def filled(self) -> Array:
        """The tables, with each gap's mean."""
        return self.given.fill(self.anomalies) + (self.central.sites.mean + self.days.shift)

    @cached_property
    def gap_variance(self) -> Array:
        """Each gap's variance at unit scale, given that day's values alone."""
        return self.given.gap_variance()

    @cached_property
    def evidence(self) -> Evidence:
        """What the days show of their scale."""
        filled = self.smooth.fill(self.anomalies) / np.sqrt(self.days.inflation)
        return Evidence(self.places.planar, self.smooth, filled)

    def nearness(self, targets: Targets) -> Array:
        """Each station's say in the scale at each place."""
        return self.fitted.day_scale.nearness(self.places.planar, targets.planar)

    def scale(self, nearness: Array) -> Array:
        """The factor on variances, which broadcasts to (table, day, column)."""
        return self.fitted.day_scale.at(self.evidence, nearness)

    def variance_of(self, weights: Array) -> Array:
        """The variance at unit scale that the gaps give to ``filled @ weights``."""
        if not self.days.table.batches:
            return np.zeros((len(self.days), 1))
        squares, own = weights**2, self.gap_variance
        factor = ((own * self.days.ratio**2) @ squares + 1e-300) / (own @ squares + 1e-300)
        return self.given.variance_of(weights) * factor

    def put_gaps(self, targets: Targets, at_places: Array, at_stations: Array) -> None:
        """An observation where a station has a gap is that station's missing value."""
        rows = targets.own[np.isin(targets.station[targets.own], self.places.station)]
        columns = self.stations.searchsorted(targets.station[rows])
        seen = self.days.table.seen[:, columns]
        at_places[..., rows] = np.where(seen, at_places[..., rows], at_stations[..., columns])

    @property
    def width(self) -> int:
        """How many places to take at once, so that working arrays stay small."""
        tables, days, stations = self.days.tables.shape
        gaps = (batch.gaps.size for batch in self.days.table.batches)
        return max(CHUNK // max(tables * days, stations, *gaps), 64)


def blend(
    fitted: Fitted,
    days: Days,
    chosen: Indices,
    answer: Callable[[Patch, Indices], Array],
    doing: str = "",
) -> Array:
    """Blend each patch's (..., station) answer for its own stations, given their columns in it."""

    def of_part(part: Part) -> Array:
        columns = part.stations.searchsorted(chosen[part.rows])
        return answer(Patch(fitted, part.stations, days), columns)

    out, parts = None, fitted.network.cover(fitted.network.stations.take(chosen))
    for part, found in each(of_part, parts, doing, bool(doing)):
        out = np.zeros((*found.shape[:-1], len(chosen))) if out is None else out
        out[..., part.rows] += part.blend * found
    assert out is not None
    return out
