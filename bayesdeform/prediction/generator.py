"""Draws of the field that no observed day conditions: single days, and free-running series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.climatology import Climatology, Terms, choose_terms
from ..model.days import draw_sds
from ..model.field import Field
from ..progress import progress
from .batches import runs
from .conditioning import Patch
from .covariance import sample_root
from .days import level_terms
from .fitted import Fitted
from .patches import members
from .predictor import Question
from .series import PAIRS, Autoregression, Margin, ScaleSeries, matched
from .simulation import turns
from .spells import autocorrelation
from .targets import Targets

_PATCHES = 4  # that the record's behaviour is learned from
_VALUES = 2_000_000  # in each batch


def anomalies(
    fitted: Fitted, targets: Targets, count: int, nugget: bool, rng: np.random.Generator
) -> Array:
    """Independent normal fields with the fit's covariance, as (draw, place)."""
    parts, share, own = fitted.network.cover(targets), fitted.share, targets.own
    used = members(parts)[: None if share else 0]
    half, gaps = sample_root(fitted, used) if share else (np.empty((0, 0)), np.empty(0))

    def under(field: Field, count: int) -> Array:
        weather = fitted.weather(field)
        root, sd = weather.root(used, targets), np.sqrt(nugget * targets.sites(field).nugget)

        def free() -> list[Array]:
            stations, places = np.hsplit(root.draw(count, rng), [len(used)])
            return [stations, places + sd * rng.standard_normal(places.shape)]

        smooth = free()[1]
        if not share:
            return smooth
        # A second field is moved to a draw with the sample's covariance at the stations.
        (stations, moved), sample = free(), rng.standard_normal((count, len(half))) @ half
        sample += gaps * rng.standard_normal(sample.shape)
        for (chosen, rows, blend), found in weather.by_patch(parts, targets):
            columns = used.searchsorted(chosen)
            moved[:, rows] += blend * ((sample[:, columns] - stations[:, columns]) @ found.weights)
        if nugget:
            moved[:, own] = sample[:, used.searchsorted(targets.station[own])]
        return np.sqrt(1 - share) * smooth + np.sqrt(share) * moved

    out, fields = np.empty((count, len(targets))), turns(fitted, len(targets), count, rng)
    for index, field in enumerate(fields):
        out[index :: len(fields)] = under(field, len(out[index :: len(fields)]))
    return out


def variances(fitted: Fitted, targets: Targets) -> Array:
    """The variance of an observation's anomaly at each place, under the central field."""
    sites, centre = targets.sites(fitted.centre), fitted.centre
    out = sites.total + sites.nugget
    parts = fitted.network.cover(targets) if fitted.share else []
    for (stations, rows, blend), found in fitted.weather(centre).by_patch(parts, targets):
        smooth = centre.covariance(centre.stations.take(stations), nugget=True)
        own = targets.station[rows]
        weights = np.where(own < 0, found.weights, stations[:, None] == own)
        out[rows] += blend * ((fitted.shrunk(smooth, stations) - smooth) @ weights * weights).sum(0)
    return out


@dataclass(frozen=True, eq=False)
class Generator:
    """A fit, and what its record shows of the days' scales, the margin and the autocorrelation.

    Attributes
    ----------
    seasons
        From times to the regressors of the scale's cycles.
    margin
        None without a transform.
    """

    fitted: Fitted
    seasons: Callable[[pd.Index], Array]
    scale: ScaleSeries
    field: Autoregression
    margin: Margin | None

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        """Learn from the fitted days, at a sample of the stations if they are many."""
        days, link, dof = fitted.training(), fitted.link(), fitted.day_scale.day_dof
        days = days.take(np.isfinite(days.values).any(axis=1))
        patches = [Patch(fitted, stations, days) for stations in fitted.network.sample(_PATCHES)]
        distance = sum(patch.evidence.distance[0, :, 0] for patch in patches)
        count = sum(patch.days.table.seen.sum(axis=1) for patch in patches)
        # A margin is pooled over the seasons, so the scale that it stands for must have none.
        terms = choose_terms(days.times, 2, trend=False)[0] if link is None else Terms()
        seasons = Climatology(terms, np.eye(terms.size)).at
        rows = fitted.persistence.positions(days.times) if fitted.persistence.coefficients else None
        scales = fitted.day_scale.of_day(distance, count)
        scale = ScaleSeries.learn(dof, scales, seasons(days.times), rows)

        stations = np.unique(np.concatenate([patch.stations for patch in patches]))
        days, sd = (
            days.of_stations(stations),
            variances(fitted, fitted.network.stations.take(stations)) ** 0.5,
        )
        values = days.values / sd
        margin = None if link is None else Margin.learn(values, dof)
        if rows is None:
            return cls(fitted, seasons, scale, Autoregression(), margin)
        statistic: Callable[[Array], Array] = np.asarray
        if link is not None and margin is not None:
            # Zeros were drawn one day at a time, so only what lies above them shows persistence.
            cuts = np.maximum((link.threshold - days.level) / sd, margin(np.zeros(1)))
            values = np.where(np.isnan(values), np.nan, values > cuts) - margin.exceedances(cuts)[0]
            chance, cut = margin.exceedances(np.random.default_rng(0).choice(cuts.ravel(), PAIRS))

            def statistic(anomalies: Array) -> Array:
                return (anomalies > cut) - chance

        observed = [autocorrelation(rows, values, lag) for lag in (1, 2)]
        field, scale = matched(observed, scale, statistic)
        return cls(fitted, seasons, scale, field, margin)

    def series(
        self,
        times: pd.Index,
        targets: Targets,
        question: Question,
        count: int,
        rng: np.random.Generator,
        show: bool = False,
    ) -> Array:
        """Free-running series as (draw, time, place). Each has its own parameters and climate."""
        fitted, rows = self.fitted, self.fitted.persistence.positions(times)
        out, terms = np.empty((count, len(times), len(targets))), level_terms(fitted.problem, times)
        fields, flat = turns(self._varied, len(targets), count, rng), out.reshape(-1, len(targets))
        batches = [
            (field, cells[run])
            for k, field in enumerate(fields)
            for cells in [np.arange(len(flat)).reshape(count, -1)[k :: len(fields)].ravel()]
            for run in runs(len(cells), _VALUES // (len(targets) + len(fitted.network.stations)))
        ]
        for field, cells in progress(batches, "Simulating", show=show and out.size > 4 * _VALUES):
            flat[cells] = anomalies(
                fitted.using([field]), targets, len(cells), question.nugget, rng
            )
        self.field.correlate(out, rows)
        out *= self.scale.draw(self.seasons(times), rows, count, rng)[..., None]
        climates = np.zeros((count, 1, 1))
        if question.restore and fitted.level is not None:
            dof = fitted.day_scale.tail_dof
            climates = fitted.level.draw(targets, count, question.nugget, dof, rng)
        record = self._recorder(targets, question)
        for one, climate in zip(out, climates, strict=True):
            for run in runs(len(times), _VALUES // len(targets)):
                one[run] = record(one[run], terms[run, : len(climate)] @ climate)
        return out

    def single_days(
        self, targets: Targets, question: Question, count: int, rng: np.random.Generator
    ) -> Array:
        """Independent fields as (draw, place), each in the season of a fitted day."""
        fitted, days = self.fitted, self.fitted.training()
        days = days.take(rng.choice(np.flatnonzero(np.isfinite(days.values).any(axis=1)), count))
        out = anomalies(self._varied, targets, count, question.nugget, rng)
        out *= self.scale.sds(rng.standard_normal((count, 1)))
        level = np.zeros(1)
        if question.restore and fitted.level is not None:
            level = days.terms @ fitted.level.at(targets, question.nugget)[0]
        return self._recorder(targets, question)(out, level)

    @property
    def _varied(self) -> Fitted:
        # The margin maps the central field's quantiles, and would magnify another's variance.
        return self.fitted if self.margin is None else self.fitted.using([self.fitted.centre])

    def _recorder(self, targets: Targets, question: Question) -> Callable[[Array, Array], Array]:
        """From the model's anomalies and their level to what would be recorded."""
        link, margin = self.fitted.link(question.restore), self.margin
        if link is None or margin is None:
            return np.add
        sd = np.sqrt(variances(self.fitted, targets))
        return lambda values, level: link.to_recorded(level + sd * margin(values / sd))


def single_days(
    fitted: Fitted, targets: Targets, question: Question, count: int, rng: np.random.Generator
) -> Array:
    """Independent fields as (draw, place): anomalies, or under a transform, recorded values."""
    link = fitted.link(question.restore)
    if link is not None and not fitted.problem.data.is_snapshot:
        return Generator.of(fitted).single_days(targets, question, count, rng)
    out, dof = anomalies(fitted, targets, count, question.nugget, rng), fitted.day_scale.day_dof
    if link is None:
        return out * draw_sds(dof if dof < np.inf else None, count, rng)[:, None]
    return link.to_recorded(out + question.restore * targets.sites(fitted.centre).mean)
