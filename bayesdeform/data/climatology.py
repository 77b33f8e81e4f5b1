"""Each station's mean, cycles and trend, by least squares on its observed values."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError
from .calendars import YEAR_LENGTHS, calendar_of, dates_in, elapsed, is_dated
from .labelling import as_times
from .text import listing

Floats = NDArray[np.float64]

# A cycle is wild where its variance somewhere is this many times what even sampling would give.
MAX_INFLATION = 5.0


def _waves(phase: Floats, harmonics: int) -> Floats:
    angle = 2 * np.pi * np.outer(phase % 1, np.arange(1, harmonics + 1))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).reshape(len(phase), 2 * harmonics)


@dataclass(frozen=True)
class Terms:
    """The regressors: 1, annual waves, daily waves, their products, and time, in that order.

    Saved fits hold these fields and the coefficients, so the columns' meaning must not change.
    """

    annual: int = 0
    daily: int = 0
    monthly: bool = False
    dated: bool = False
    trend: bool = False
    origin: float = 0.0
    scale: float = 1.0
    calendar: str = ""

    @property
    def year(self) -> float:
        """The length of the year, in days."""
        return YEAR_LENGTHS[self.calendar]

    def __call__(self, times: pd.Index) -> Floats:
        """Return the design matrix, with a row for each time."""
        days = elapsed(times)
        phase = (np.asarray(times.month) - 0.5) / 12 if self.monthly else days / self.year
        annual, daily = _waves(phase, self.annual), _waves(days, self.daily)
        both = [daily * wave[:, None] for wave in annual.T[:4]]
        line = [(days - self.origin) / self.scale] if self.trend else []
        return np.column_stack([np.ones(len(days)), annual, daily, *both, *line])

    def roughness(self) -> Floats:
        """Return a weak penalty for each column, per value, that grows with its curvature."""
        annual = np.repeat(np.arange(1, self.annual + 1), 2) ** 4
        both = np.repeat(annual[:4], 2 * self.daily)
        return 1e-3 * np.r_[0, annual, np.ones(2 * self.daily), both, np.ones(int(self.trend))]

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.roughness())

    def __str__(self) -> str:
        parts = {
            "mean": True,
            f"annual cycle ({self.annual} harmonic{'s' * (self.annual > 1)})": self.annual,
            "daily cycle": self.daily,
            "linear trend": self.trend,
        }
        return listing(part for part, present in parts.items() if present)


def choose_terms(times: pd.Index, harmonics: int | None, trend: bool) -> tuple[Terms, str | None]:
    """Choose what a record can support, and say why if that is less than was asked for."""
    days = elapsed(times)
    span = days[-1] - days[0]
    terms = Terms(trend=trend, origin=float(days[0] + span / 2), scale=float(span / 2) or 1.0)
    if not is_dated(times):
        return terms, None if harmonics == 0 else "the times are not dates"
    step = np.median(np.diff(days)) if len(days) > 1 else 1.0
    terms = replace(terms, dated=True, monthly=bool(step >= 28), calendar=calendar_of(times))
    if step >= 360:
        return terms, "the values are a year or more apart" if harmonics else None

    reason = None
    if step < 0.9:
        terms = replace(terms, daily=min(4, round(1 / step) // 2) if span >= 2.9 else 0)
    # Six harmonics of a monthly record are its twelve monthly means.
    wanted = harmonics if harmonics is not None else 6 if terms.monthly and span > 3000 else 3
    annual = min(wanted, max(1, round(terms.year / step) // 2))
    if wanted and span < 0.75 * terms.year:
        annual, reason = 0, f"{span + step:.0f} days are too few to show an annual cycle"
    while annual and 3 * replace(terms, annual=annual).size > len(days):
        annual, reason = annual - 1, f"{len(days)} times are too few for {wanted} harmonics"
    return replace(terms, annual=annual), reason


@dataclass(frozen=True, eq=False)
class Climatology:
    """What `StationData.anomalies` removed from each station.

    Attributes
    ----------
    terms
        The regressors.
    coefficients
        Their weights, with a column for each station.
    """

    terms: Terms
    coefficients: Floats

    @property
    def harmonics(self) -> int:
        """The number of annual harmonics."""
        return self.terms.annual

    @property
    def trend(self) -> bool:
        """Whether there is a linear trend."""
        return self.terms.trend

    def at(self, times: Any) -> Floats:
        """Evaluate at any times, as an array of shape ``(len(times), n_stations)``."""
        calendar = self.terms.calendar
        if calendar and np.asarray(times).dtype.kind == "U":
            times = dates_in(times, calendar)
        times = as_times(times)
        if self.terms.dated and is_dated(times) and calendar_of(times) != calendar:
            times = as_times(dates_in(times, calendar))
        if self.terms.size > 1 and is_dated(times) != self.terms.dated:
            kind = "dates" if self.terms.dated else "numbers"
            raise InputError(
                f"The {self.terms} were fitted to {kind}, so times must be {kind}. Give the values "
                f"as a DataFrame whose index is {kind}."
            )
        return self.terms(times) @ self.coefficients

    def take(self, stations: NDArray[np.intp]) -> Self:
        """Keep the stations at these positions."""
        return replace(self, coefficients=self.coefficients[:, stations])


def _inverse(gram: Floats, penalty: Floats | float = 0.0) -> Floats:
    # A wave at the sampling limit has a column of zeros, hence the pseudo-inverse.
    return np.linalg.pinv(gram + np.eye(len(gram)) * penalty, rtol=1e-13, hermitian=True)


def _worst_variance(probe: Floats, gram: Floats, penalty: Floats | float = 0.0) -> float:
    """The largest variance of the fitted curve at the rows of ``probe``, for unit noise."""
    inverse = np.linalg.inv(gram + np.eye(len(gram)) * (penalty + 1e-9))
    return float(((probe @ inverse) * probe).sum(axis=1).max())


def _penalty(terms: Terms, times: pd.Index, gram: Floats) -> Floats:
    """Zero, unless the record leaves out a season, through which the cycle must stay small."""
    if terms.annual:
        plain = Terms(terms.annual, monthly=terms.monthly, dated=True, calendar=terms.calendar)
        days = xr.date_range("2001", periods=int(terms.year), calendar=terms.calendar or "standard")
        year = plain(days)
        block = gram[: plain.size, : plain.size]
        if _worst_variance(year, block) * len(times) > MAX_INFLATION * plain.size:
            return terms.roughness()
    return np.zeros(terms.size)


def fit_climatology(
    values: Floats, times: pd.Index, terms: Terms, planar: Floats
) -> tuple[Climatology, NDArray[np.bool_]]:
    """Fit every station, and mark those whose values are too few or too bunched to fit.

    A marked station keeps its own level, but takes the cycles and trend of the nearest station
    that is not marked. If all are, each gets a smoothed fit of its own.
    """
    design = terms(times)
    gram, (T, n) = design.T @ design, values.shape
    penalty = _penalty(terms, times, gram)
    # At random, since evenly spaced rows could all fall at one hour or in one month.
    probe = design[np.random.default_rng(0).permutation(T)[:500]]
    even = _worst_variance(probe, gram, T * penalty) * T
    enough = min(10 * terms.size, T / 2) if terms.size > 1 else 1

    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    moments = design.T @ np.where(seen, values, 0)
    coefficients, poor = np.zeros((terms.size, n)), counts < enough
    for i in np.flatnonzero(counts):
        gaps = design[~seen[:, i]]
        own = gram - gaps.T @ gaps
        variance = _worst_variance(probe, own, counts[i] * penalty)
        poor[i] |= variance * counts[i] > MAX_INFLATION * even
        weight = max(counts[i], enough) * terms.roughness() if poor[i] else counts[i] * penalty
        coefficients[:, i] = _inverse(own, weight) @ moments[:, i]

    donors = np.flatnonzero(~poor)
    for i in np.flatnonzero(poor & (len(donors) > 0)):
        nearest = donors[np.linalg.norm(planar[donors] - planar[i], axis=1).argmin()]
        coefficients[:, i] = coefficients[:, nearest]
        if counts[i]:
            coefficients[0, i] += np.nanmean(values[:, i] - design @ coefficients[:, i])
    return Climatology(terms, coefficients), poor & (counts > 0)


def seasonal_share(values: Floats, times: pd.Index) -> float:
    """The median share of variance that cycles explain, less what they would explain by chance.

    A wave of frequency ω fitted to AR(1) noise uses up ``(1 − ρ²) / (1 − 2ρ cos ω + ρ²)`` degrees
    of freedom instead of one, so this is an adjusted R² with those degrees of freedom.
    """
    terms, _ = choose_terms(times, 2, trend=False)
    if terms.size == 1:
        return 0.0
    design = terms(times)
    waves = design[:, 1:]
    cos = (waves[1:] * waves[:-1]).sum(axis=0) / ((waves**2).sum(axis=0) + 1e-9)
    shares = []
    for series in values.T[:: -(-values.shape[1] // 40)]:
        seen = ~np.isnan(series)
        if seen.sum() < 3 * terms.size or np.ptp(series[seen]) == 0:
            continue
        x, y = design[seen], series[seen] - series[seen].mean()
        residual = y - x @ (_inverse(x.T @ x) @ (x.T @ y))
        unexplained = residual @ residual / (y @ y)
        rho = residual[1:] @ residual[:-1] / (residual @ residual + 1e-9 * (y @ y))
        left = 1 - ((1 - rho**2) / (1 - 2 * rho * cos + rho**2)).sum() / len(y)
        shares.append(1 - unexplained / left if left > 0 else 0.0)
    return max(0.0, float(np.median(shares))) if shares else 0.0
