"""Summaries of series with gaps."""

import numpy as np
from numpy.typing import NDArray


def pairwise_correlation(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Correlate each pair of columns over the rows that both have; NaN for fewer than three."""
    seen = ~np.isnan(values)
    weight = seen.astype(float)
    # Centring first keeps the sums of squares accurate for values like 273.15 ± 0.01.
    x = np.where(seen, values - np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1), 0)
    shared, sums, squares = weight.T @ weight, x.T @ weight, (x**2).T @ weight
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = squares - sums**2 / shared
        correlation = (x.T @ x - sums * sums.T / shared) / np.sqrt(spread * spread.T)
    varies = spread > 1e-12 * squares
    return np.where((shared >= 3) & varies & varies.T, correlation.clip(-1, 1), np.nan)


def is_constant(values: NDArray[np.float64], size: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the columns that vary by no more than the rounding error of numbers of this ``size``."""
    return np.fmax.reduce(values) - np.fmin.reduce(values) <= 1e-12 * size


def fill_values(values: NDArray[np.float64]) -> list[float]:
    """Find the vast numbers, such as 1e20 and 9.96921e36, that models and NetCDF put in gaps."""
    vast = (values > 9.9e19) | (values < -9.9e19)
    if not vast.any():
        return []
    codes, rest = np.unique(values[vast]), np.abs(values[~vast])
    # Counts of molecules can be as large, but they vary, and have no such gulf below them.
    return codes.tolist() if len(codes) <= 3 and not (rest > 1e15).any() else []
