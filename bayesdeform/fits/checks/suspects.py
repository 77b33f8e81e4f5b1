"""Values that the neighbouring stations contradict."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from ...arrays import Array, Indices
from ...data.calendars import elapsed
from ...data.text import count, listing, spell_time
from ...model.field import Field
from ...prediction.persistence import time_step
from ..diagnosis import Check
from ..groups import spaced
from .local_kriging import definite, krige_at, leave_one_out, modelled
from .records import Records, median, quantiles

# From this score a value is set aside, so that it does not make its neighbours look wrong.
_SET_ASIDE = 6.0
# Misses less correlated in time than this would be narrowed by under a tenth.
_PERSISTENT = 0.3
# A day's scale starts from the usual one, with the weight of this many stations.
_PRIOR_STATIONS = 4.0
# A wild value misses by this many of its station's sd, and its score is this many times the one
# that a thousandth of the values reach: real weather has far heavier tails than a Gaussian.
WILD_MISS, WILD_SCORE = 3.0, 2.5


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each value's leave-one-out miss, as (station, time), on the scale of ``records.values``."""

    records: Records
    miss: Array
    score: Array  # the miss in its own standard deviations
    spread: Array  # of the values at each station

    @classmethod
    def of(cls, records: Records, field: Field | None) -> Self:
        """Krige with the sample correlations if the records are long, and else with ``field``."""
        if records.are_long or field is None:
            groups, values, sd = records.neighbourhoods, records.standard, records.sd[:, None]
            blocks, spread = definite(records.blocks, records.ridge(groups)), records.sd
        else:
            (groups, blocks), sd = modelled(field), np.ones((1, 1))
            values = records.values - median(records.values.reshape(1, -1))
            if not records.data.is_snapshot:
                values -= median(values)[:, None]
            elif records.transform == "none" and field.problem.spec.transform == "none":
                values = records.values - field.stations.mean[:, None]
                values -= median(values.T)
            spread = np.broadcast_to(_size(values.reshape(1, -1)), len(values))
        miss, z = _cleaned(values, groups, blocks, records)
        # A day that is dry everywhere else does not rule out a shower.
        scale = np.maximum(_day_scale(z), 1.0 if records.transform == "power" else 0.0)
        return cls(records, miss * sd, z / scale, spread)

    def table(self, chosen: np.ndarray) -> pd.DataFrame:
        """The chosen values, worst first."""
        stations, times = np.nonzero(chosen)
        order = np.argsort(-np.abs(self.score[stations, times]), kind="stable")
        at, records = (stations[order], times[order]), self.records
        return pd.DataFrame(
            {
                "time": records.data.values.indexes["time"][at[1]],
                "station": records.ids[at[0]],
                "value": records.recorded[at],
                "estimate": records.as_recorded(at, -self.miss[at]),
                "score": self.score[at],
                "wild": self.wild[at],
            }
        )

    @cached_property
    def wild(self) -> np.ndarray:
        """Where a value is beyond what even these data's own tails make likely."""
        records, size = self.records, np.abs(self.score)
        far = np.abs(self.miss) > WILD_MISS * self.spread[:, None]
        if records.transform == "power":
            # A storm can fall on one gauge alone, so an amount must dwarf the network's others.
            amounts = records.recorded
            huge = amounts > WILD_SCORE * _largest(amounts[records.seen], 10)
            return far & (size > _SET_ASIDE) & (huge | (amounts < 0))
        usual = _largest(size[records.seen], max(10, records.seen.sum() // 1000))
        return far & (size > max(WILD_SCORE * usual, _SET_ASIDE + 1))


def wild_values(records: Records, field: Field | None) -> Check:
    """Single values that no weather explains."""
    residuals = Residuals.of(records, field)
    wild = residuals.table(residuals.wild)
    if wild.empty:
        return Check("wild_values", "ok", "No value is wildly far from its neighbours'.")
    told = [
        f"{value:.6g} at {listing([station])}"
        + ("" if records.data.is_snapshot else f" on {spell_time(time)}")
        + f", where the neighbours suggest {estimate:.4g}"
        for time, station, value, estimate, *_ in wild.head(3).itertuples(index=False)
    ]
    if len(wild) > 3:
        told.append(f"and others at {listing(wild['station'][3:].unique())}")
    return Check.of(
        "wild_values",
        False,
        f"{count(len(wild), 'value')} {'looks' if len(wild) == 1 else 'look'} wrong: "
        f"{'; '.join(told)}.",
        "One wild value can spoil a fit. bd.suspect_values(fit) lists them; make them gaps.",
    )


def _cleaned(
    values: Array, groups: Indices, blocks: Array, records: Records
) -> tuple[Array, Array]:
    """Misses, plain and standardised, with the worst values kept out of others' estimates."""
    estimate, variance = leave_one_out(values, groups, blocks)
    z, kept = (values - estimate) / np.sqrt(variance), values.copy()
    # Each station's own typical miss, or that of all the stations if there are too few times.
    size = np.broadcast_to(_size(z if records.are_long else z.reshape(1, -1)), len(z))
    z /= size[:, None]
    series = _Autoregression.of(records, z)
    for _ in range(3):
        badness = np.fmax(np.abs(z), series.peaks(z, kept)) if series else np.abs(z)
        stations, times = np.nonzero(badness > _SET_ASIDE)
        around = groups[stations], times[:, None]
        sizes = np.where(np.isnan(kept[around]), 0, badness[around])
        if not (worst := (sizes.argmax(axis=1) == 0) & (sizes[:, 0] > 0)).any():
            break
        kept[stations[worst], times[worst]] = np.nan
        aside = np.zeros(z.shape, bool)
        aside[stations[worst], times[worst]] = True
        at = np.nonzero(reduce(np.logical_or, (aside[others] for others in groups.T[1:])))
        estimate[at], left = krige_at(kept, groups, blocks, at)
        z[at] = (values[at] - estimate[at]) / np.sqrt(left) / size[at[0]]
    if not series:
        return values - estimate, z
    return series.left(values - estimate, z, kept)[0], np.divide(*series.left(z, z, kept))


@dataclass(frozen=True, eq=False)
class _Autoregression:
    """Misses that persist from one step to the next, so that each foretells those beside it."""

    rho: float
    adjacent: np.ndarray  # whether each time is one step before the next

    @classmethod
    def of(cls, records: Records, z: Array) -> Self | None:
        """That of some standardised misses, or None if it would not help."""
        if not records.are_long:
            return None
        times, z = records.data.values.indexes["time"], np.where(np.abs(z) < _SET_ASIDE, z, 0.0)
        adjacent = np.diff(elapsed(times)) < 1.5 * time_step(times)
        # Each pair's squares are counted only if it has both its values.
        earlier, later = z[:, :-1] * adjacent, z[:, 1:] * adjacent
        squares = np.vdot(earlier**2, later != 0) + np.vdot(later**2, earlier != 0)
        rho = 2 * np.vdot(earlier, later) / (squares + 1)
        return cls(float(rho), adjacent) if rho > _PERSISTENT else None

    def left(self, misses: Array, z: Array, kept: Array) -> tuple[Array, Array]:
        """Misses less what the adjacent ones foretell, and the factor by which their sd falls."""
        # A run of wrong values must not vouch for itself, nor a spike accuse those beside it.
        usable = np.isfinite(kept) & (np.abs(z) < _SET_ASIDE)
        total, sides, known = np.zeros_like(z), np.zeros_like(z), np.where(usable, misses, 0.0)
        for here, there in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :-1], np.s_[:, 1:])):
            total[here] += known[there] * self.adjacent
            sides[here] += usable[there] & self.adjacent
        precision = 1 + self.rho**2 * (sides - 1)
        return misses - self.rho * total / precision, np.sqrt((1 - self.rho**2) / precision)

    def peaks(self, z: Array, kept: Array) -> Array:
        """The size of what is left of each miss, or zero if an adjacent one is larger."""
        size = np.nan_to_num(np.abs(np.divide(*self.left(z, z, kept))))
        return size * (size == maximum_filter1d(size, 3))


def _size(rows: Array) -> Array:
    """Each row's root mean square, to which its largest few values add no more than others do."""
    squares = rows * rows
    cap = 4 * quantiles(squares, 0.95)[0][:, None]
    total = np.nansum(np.minimum(squares, cap), axis=1)
    return np.sqrt(total / np.isfinite(rows).sum(axis=1).clip(1)) + 1e-12


def _day_scale(z: Array) -> Array:
    """How rough each value's day is at the other stations."""
    squares, seen = z * z, np.isfinite(z)
    cap = np.fmax(20 * median(squares[spaced(len(z), 100)].T), 9)
    squares = np.where(seen, np.minimum(squares, cap), 0)
    others = squares.sum(axis=0) - squares
    return np.sqrt((_PRIOR_STATIONS + others) / (_PRIOR_STATIONS + seen.sum(axis=0) - 1))


def _largest(values: Array, rank: int) -> float:
    """The value of this rank, counted from the top; of few values, their median."""
    rank = min(rank, (len(values) + 1) // 2)
    return float(np.partition(values, -rank)[-rank])
