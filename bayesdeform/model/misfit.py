"""Measure how far the data depart from independent days with the model's covariance."""

import numpy as np
from scipy import fft
from scipy.linalg import solve_triangular

from ..arrays import Array
from .field import Field
from .problem import Problem


def autocorrelation(problem: Problem) -> Array:
    """The stations' mean autocorrelation, from lag 1 for as long as it stands out from noise."""
    if not problem.data.has_series:
        return np.empty(0)
    n_times = problem.data.n_times
    length = fft.next_fast_len(2 * n_times, real=True)

    def lagged_products(table: Array) -> Array:
        power = (np.abs(fft.rfft(table, length, axis=0)) ** 2).sum(axis=1)
        return fft.irfft(power, length)[: n_times // 4 + 1]

    standard = np.nan_to_num(problem.residuals / np.nanstd(problem.residuals, axis=0))
    pairs = lagged_products(np.isfinite(problem.residuals).astype(float))
    rho = (lagged_products(standard) / np.maximum(pairs, 1))[1:]
    stands_out = np.abs(rho) > 2 / np.sqrt(n_times)
    return rho[: np.argmin(np.append(stands_out, False))]


def serial_factor(rho: Array) -> float:
    """How many days count as one in a sample covariance, by Bartlett's formula."""
    return float(1 + 2 * np.sum(rho**2))


def expected_covariance(problem: Problem, covariance: Array) -> Array:
    """The sample covariance. What a gap would have added is expected under ``covariance``."""
    if len(problem.summary.patterns):
        scatter = problem.table.expected_scatter(covariance)
        return scatter / problem.data.n_times
    return problem.summary.scatter / problem.summary.n_days


def dispersion(field: Field) -> tuple[float, float]:
    """The squared misfit of the sample covariance over what sampling alone would give.

    It is Pearson's statistic over its degrees of freedom: 1 for independent days from the model.
    Returns its relative standard error too.
    """
    problem, n = field.problem, field.problem.data.n_stations
    root = np.linalg.cholesky(field.station_covariance)
    half = solve_triangular(
        root, expected_covariance(problem, field.station_covariance), lower=True
    )
    excess = problem.data.n_times * (solve_triangular(root, half.T, lower=True) - np.eye(n))
    if len(problem.summary.patterns):
        seen = problem.table.seen.sum(axis=1)
        expected = float(seen @ (seen + 1))
    else:
        expected = problem.summary.n_days * n * (n + 1)
    return float((excess**2).sum() / expected), float(2 / np.sqrt(n * (n + 1)))
