"""How the stations' values, and the errors of kriging, persist from one time to the next.

The values have one autoregression that all stations share. A new place's error is weakly
correlated from day to day but drifts for years, which no single autoregression describes: it is
white noise plus a few Ornstein-Uhlenbeck processes, each with its own time scale.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft
from scipy.optimize import nnls

from ..arrays import Array, Indices
from ..data.calendars import elapsed, is_dated

_EVIDENCE = 3.5  # the standard errors by which neighbouring times must be alike
_FEWEST_PERIODS = 4  # that a record must hold, to show the variance of their means
_MOST_CORRELATION = 0.999  # which keeps an autoregression stationary
_UNITS = {"year": 365.25, "month": 30.44, "week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}


def time_step(times: pd.Index) -> float:
    """The usual interval between times: in days for dates, and 1 if there is no interval."""
    intervals = np.diff(np.unique(elapsed(times)))
    if not len(intervals):
        return 1.0
    # Months and years differ in length.
    usual = np.quantile(intervals, 0.5, method="lower")
    return float(intervals[np.abs(intervals / usual - 1) < 0.15].mean())


@dataclass(frozen=True)
class Persistence:
    """What was learned of time. The defaults are those of independent replicates.

    Attributes
    ----------
    step, dated
        The record's :func:`time_step`, and whether its times are dates.
    coefficients
        Of the stations' shared autoregression, at lags of one step and of two. Empty for none.
    time_scales, shares
        Errors ``h`` steps apart have the correlation ``sum(shares * exp(-h / time_scales))``.
    """

    step: float = 1.0
    dated: bool = False
    coefficients: tuple[float, ...] = ()
    time_scales: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def learn(cls, times: pd.Index, values: Array, errors: Array) -> Self:
        """Learn from anomalies and standardised leave-one-out errors, both (time, station)."""
        clock = cls(time_step(times), is_dated(times))
        # A longer break parts its two sides just as well, and would only take memory.
        longest = max(3, len(times) // _FEWEST_PERIODS)
        rows = clock.positions(times, longest)
        coefficients = _yule_walker(rows, values) if _persists(rows, values) else ()
        terms = _exponentials(rows, errors, longest) if _persists(rows, errors) else ((), ())
        return (
            cls(clock.step, clock.dated, coefficients, *terms)
            if coefficients or terms[0]
            else cls()
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of :meth:`to_dataset`."""
        series = (
            dataset[name].to_numpy().tolist() for name in ("coefficient", "time_scale", "share")
        )
        return cls(float(dataset["step"]), bool(dataset["dated"]), *map(tuple, series))

    def to_dataset(self) -> xr.Dataset:
        """The group ``persistence`` of a fit."""
        return xr.Dataset(
            {
                "step": self.step,
                "dated": int(self.dated),
                "coefficient": ("lag", np.array(self.coefficients, float)),
                "time_scale": ("exponential", np.array(self.time_scales, float)),
                "share": ("exponential", np.array(self.shares, float)),
            }
        )

    def __bool__(self) -> bool:
        return bool(self.coefficients or self.shares)

    @property
    def autocorrelation(self) -> float:
        """That of the stations' values, one step apart."""
        first, second = self.coefficients or (0.0, 0.0)
        return first / (1 - second)

    def in_steps(self, times: pd.Index) -> Array:
        """Times in units of the record's step. Those of another kind have only their own."""
        return elapsed(times) / (self.step if is_dated(times) == self.dated else time_step(times))

    def positions(self, times: pd.Index, longest: int | None = None) -> Indices:
        """Each time's own row in a table with one for every step, and breaks cut to ``longest``."""
        steps = self.in_steps(times)
        order, rows = np.argsort(steps, kind="stable"), np.zeros(len(steps), np.int64)
        rows[order[1:]] = np.cumsum(np.rint(np.diff(steps[order])).clip(1, longest))
        return rows

    def error_correlation(self, times: pd.Index) -> Array:
        """The correlation of a new place's standardised errors, as (time, time)."""
        steps = self.in_steps(times)
        apart = np.abs(steps[:, None] - steps)
        correlation = (1 - sum(self.shares)) * np.eye(len(steps))
        for share, scale in zip(self.shares, self.time_scales, strict=True):
            correlation += share * np.exp(-apart / scale)
        return correlation

    def correlate(self, noise: Array, times: pd.Index) -> Array:
        """Give white noise, shaped (..., time, place), the :meth:`error_correlation`.

        This multiplies by its Cholesky factor in linear time: the noise is taken as the
        innovations of a Kalman filter whose state is the Ornstein-Uhlenbeck processes.
        """
        if not self.shares:
            return noise
        steps, stationary = self.in_steps(times), np.diag(self.shares)
        order = np.argsort(steps, kind="stable")
        decays = np.exp(-np.diff(steps[order], prepend=-np.inf)[:, None] / self.time_scales)
        white, covariance = 1 - sum(self.shares), stationary
        out, state = np.empty_like(noise), np.zeros((len(stationary), *noise[..., 0, :].shape))
        for row, decay in zip(order, decays, strict=True):
            covariance = stationary + np.outer(decay, decay) * (covariance - stationary)
            sd = np.sqrt(covariance.sum() + white)
            gain = covariance.sum(axis=1) / sd
            covariance -= np.outer(gain, gain)
            state.T[:] *= decay
            out[..., row, :] = state.sum(axis=0) + sd * noise[..., row, :]
            state += np.multiply.outer(gain, noise[..., row, :])
        return out

    def describe(self) -> str:
        """The persistence in a line."""
        if not self:
            return "none found"
        error = np.exp(-1 / np.array(self.time_scales)) @ np.array(self.shares)
        lag = _duration(self.step) if self.dated else f"a lag of {self.step:.3g}"
        return (
            f"autocorrelation {self.autocorrelation:.2f} at {lag}; of kriging errors, {error:.2f}"
        )


def _duration(days: float) -> str:
    unit = next((unit for unit, length in _UNITS.items() if days > 0.97 * length), "minute")
    count = f"{round(days / _UNITS[unit], 1) or days / _UNITS[unit]:.3g}"
    return f"{count} {unit}{'' if count == '1' else 's'}"


def _pairs(rows: Indices, table: Array, lag: int) -> tuple[Array, Array]:
    """The values that are ``lag`` steps apart, earlier and later, with zeros unless both exist."""
    _, earlier, later = np.intersect1d(rows + lag, rows, assume_unique=True, return_indices=True)
    both = np.isfinite(table[earlier] + table[later])
    return np.where(both, table[earlier], 0.0), np.where(both, table[later], 0.0)


def _persists(rows: Indices, table: Array) -> bool:
    """Whether neighbouring times are alike, however the stations covary and whatever the tails."""
    products = np.einsum("ts,ts->t", *_pairs(rows, table, 1))
    return bool(products.sum() > _EVIDENCE * np.linalg.norm(products))


def _yule_walker(rows: Indices, values: Array) -> tuple[float, float]:
    """The autoregression of order 2 that has the stations' pooled autocorrelations."""
    squares, counts = np.nansum(values**2, axis=0), np.isfinite(values).sum(axis=0)
    values = values * np.sqrt(counts / np.where(squares > 0, squares, np.inf))

    def correlation(lag: int) -> float:
        earlier, later = _pairs(rows, values, lag)
        size = np.linalg.norm(earlier) * np.linalg.norm(later)
        return float(np.vdot(earlier, later) / size) if size else np.nan

    first = min(correlation(1), _MOST_CORRELATION)
    partial = np.nan_to_num((correlation(2) - first**2) / (1 - first**2)).clip(-0.95, 0.95)
    return float(first * (1 - partial)), float(partial)


def _exponentials(
    rows: Indices, errors: Array, longest: int
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The time scales and shares that best give the variance of means of 2, 4, 8... steps."""
    seen = np.isfinite(errors)
    products = _lagged_sums(rows, np.where(seen, errors, 0.0), longest)
    counts = _lagged_sums(rows, seen, longest)
    lags, lengths = np.arange(1, longest), 2.0 ** np.arange(1, np.log2(longest) + 0.01)
    scales = 3.0 ** np.arange(-1, np.log(longest) / np.log(3) + 1)
    # A moving sum's variance, over that of white noise, is 1 plus these times the correlations.
    weights = 2 * (1 - lags / lengths[:, None]).clip(0) * counts[1:] / counts[0]
    observed = weights @ (products[1:] / counts[1:].clip(1)) / (products[0] / counts[0])
    design = weights @ np.exp(-lags[:, None] / scales)
    size = 1 + observed.clip(0)
    # A last column is the white part, and a last, heavy row makes the shares add up to 1.
    design = np.vstack([np.c_[design, 0 * size] / size[:, None], np.full(len(scales) + 1, 1e4)])
    shares = nnls(design, np.r_[observed / size, 1e4])[0][:-1]
    shares /= max(1, shares.sum() / _MOST_CORRELATION)
    return tuple(scales[shares > 0].tolist()), tuple(shares[shares > 0].tolist())


def _lagged_sums(rows: Indices, table: np.ndarray, lags: int) -> Array:
    """The sums of products of a column's values 0, 1, 2... steps apart, over all columns."""
    series = np.zeros(fft.next_fast_len(int(rows.max()) + 1 + lags, real=True))
    power = np.zeros(len(series) // 2 + 1)
    for column in table.T:
        series[rows] = column
        power += np.abs(fft.rfft(series)) ** 2
    return fft.irfft(power, len(series))[:lags]
