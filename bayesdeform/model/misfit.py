"""Measure how far the data depart from independent days with the model's covariance."""

import numpy as np
from scipy import fft

from ..arrays import Array
from .problem import Problem

_STATIONS = 200  # enough for a mean autocorrelation


def autocorrelation(problem: Problem) -> Array:
    """The stations' mean autocorrelation, from lag 1 for as long as it stands out from noise."""
    if not problem.data.has_series or problem.data.is_snapshot:
        return np.empty(0)
    n_times = problem.data.n_times
    length = fft.next_fast_len(2 * n_times, real=True)

    def lagged_products(table: Array) -> Array:
        power = (np.abs(fft.rfft(table, length, axis=0)) ** 2).sum(axis=1)
        return fft.irfft(power, length)[: n_times // 4 + 1]

    some = problem.residuals[:, :: -(-problem.data.n_stations // _STATIONS)]
    standard = np.nan_to_num(some / np.nanstd(some, axis=0))
    pairs = lagged_products(np.isfinite(some).astype(float))
    rho = (lagged_products(standard) / np.maximum(pairs, 1))[1:]
    stands_out = np.abs(rho) > 2 / np.sqrt(n_times)
    return rho[: np.argmin(np.append(stands_out, False))]


def serial_factor(rho: Array) -> float:
    """How many days count as one in a sample covariance, by Bartlett's formula."""
    return float(1 + 2 * np.sum(rho**2))
