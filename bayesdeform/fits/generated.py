"""Free-running series: the dates that they may have, and how they compare with the record."""

import calendar
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..data.calendars import calendar_of, dates_in, elapsed, is_dated
from ..data.labelling import as_times
from ..data.text import listing, spell_time
from ..errors import DataWarning, InputError, warn
from ..prediction.fitted import Fitted
from ..prediction.generator import Generator
from ..prediction.persistence import Persistence, time_step
from ..prediction.predictor import Question
from ..prediction.spells import autocorrelation, spell_lengths
from ..transforms.scales import Scale
from .groups import spaced

_RUNS = 12  # of successive times, which are spread over a record that is too long to simulate


def require_record(fitted: Fitted) -> None:
    """Refuse a fit that has seen no series."""
    if (data := fitted.problem.data).is_snapshot or not data.has_series:
        raise InputError(
            f"This fit is to a {'snapshot' if data.is_snapshot else 'covariance matrix'}, which "
            "shows no seasons and no persistence. simulate() without dates= draws single fields."
        )


def read_dates(fitted: Fitted, dates: Any) -> pd.Index:
    """The times of a series, if the fit can speak of them."""
    require_record(fitted)
    values = fitted.problem.data.values
    record = values.indexes["time"][np.isfinite(values.to_numpy()).any(axis=1)]
    if np.ndim(dates) != 1 or not len(dates):
        raise InputError('dates must list one time or more, as pd.date_range("2050", "2060") does.')
    if calendar_of(record) and np.asarray(dates).dtype.kind == "U":
        dates = dates_in(dates, calendar_of(record))
    times = as_times(dates)
    if is_dated(times) != is_dated(record):
        kind = "dates" if is_dated(record) else "numbers"
        raise InputError(f"The record's times are {kind}, so dates= must be {kind} too.")
    order, step = np.argsort(elapsed(times)), time_step(record)
    apart = np.diff(elapsed(times)[order])
    if (close := apart <= 0.75 * step * bool(fitted.persistence.coefficients)).any():
        pair = [spell_time(times[order[close.argmax() + k]]) for k in (0, 1)]
        raise InputError(
            f"dates has {pair[0]} and {pair[1]}, but the fit knows only of times that are "
            f"{step:.3g}{' days' * is_dated(times)} or more apart, as in its record. Space them so."
        )
    if is_dated(times) and step < 360 and len(unseen := np.setdiff1d(times.month, record.month)):
        warn(
            f"The record has no value in {listing(calendar.month_name[m] for m in unseen)}, so "
            "the seasons there are extrapolated. Keep dates= to the months on record.",
            DataWarning,
        )
    return times


@dataclass(frozen=True, eq=False)
class Replica:
    """Some stations' record beside simulations of it, which have its gaps.

    Attributes
    ----------
    tables
        (time, station): the record, and then each simulation. They are anomalies, or under a
        transform, recorded values.
    rows
        The positions of each table's times, in steps of the record.
    link
        The transform, if there is one.
    """

    tables: list[Array]
    rows: list[Indices]
    link: Scale | None

    @classmethod
    def of(cls, fitted: Fitted, stations: int, times: int, draws: int, seed: Any = 0) -> Self:
        """Simulate at up to so many stations and times."""
        require_record(fitted)
        problem, linked = fitted.problem, fitted.link() is not None
        # The shrinkage changes no autocorrelation, and on a large network is most of the work.
        fitted = fitted.using(fitted.fields, residual=linked)
        chosen = spaced(problem.data.n_stations, stations)
        days, targets = fitted.training(chosen), fitted.network.stations.take(chosen)
        record = problem.recorded.values.to_numpy()[:, chosen] if linked else days.values
        rows = Persistence(time_step(days.times), is_dated(days.times)).positions(days.times)
        rng, some = np.random.default_rng(seed), np.arange(len(rows))
        if len(rows) > times:
            # At random, since evenly spaced runs could all fall in one season.
            blocks = np.array_split(some, len(rows) * _RUNS // times)
            some = np.sort(
                np.concatenate([blocks[k] for k in rng.permutation(len(blocks))[:_RUNS]])
            )
        question = Question(nugget=True, restore=linked)
        drawn = Generator.of(fitted).series(days.times[some], targets, question, draws, rng)
        drawn[:, np.isnan(record[some])] = np.nan
        return cls([record, *drawn], [rows] + [rows[some]] * draws, fitted.link())

    @property
    def has_spells(self) -> bool:
        """Whether the values are amounts, some of which are zero."""
        return self.link is not None and bool((self.tables[0] == 0).any())

    def autocorrelations(self, lags: Any) -> Array:
        """Pooled over the stations, as (table, lag). Amounts are taken as roots or logarithms."""
        found = []
        for rows, table in zip(self.rows, self.tables, strict=True):
            table = np.ma.masked_invalid(table if self.link is None else self.link.to_latent(table))
            table = ((table - table.mean(axis=0)) / table.std(axis=0)).filled(np.nan)
            found.append([autocorrelation(rows, table, lag) for lag in lags])
        return np.array(found)

    def spells(self, wet: bool) -> list[Indices]:
        """The lengths of each table's wet spells, or its dry ones."""
        return [spell_lengths(*pair, wet) for pair in zip(self.rows, self.tables, strict=True)]
