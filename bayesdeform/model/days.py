"""A day's density, Gaussian or Student t, and the scale that makes the difference."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..arrays import Array


def log_density(squares: Any, log_det: Any, count: Any, dof: Any = None, library: Any = np) -> Any:
    """The log density of ``count`` values, with ``dof`` degrees of freedom or else Gaussian.

    ``log_det`` is that of their covariance, and ``squares`` their squared Mahalanobis distance
    under it. ``library`` is NumPy or PyTensor's.
    """
    if dof is None:
        return -0.5 * (count * math.log(2 * math.pi) + log_det + squares)
    log_gamma = gammaln if library is np else library.gammaln
    constant = log_gamma((dof + count) / 2) - log_gamma(dof / 2)
    constant -= count / 2 * library.log(math.pi * (dof - 2))
    return constant - 0.5 * (log_det + (dof + count) * library.log1p(squares / (dof - 2)))


def draw_sds(dof: Any, n_days: int, rng: np.random.Generator) -> Array:
    """The square roots of some days' scales, which are all 1 if ``dof`` is None."""
    return np.ones(n_days) if dof is None else np.sqrt((dof - 2) / rng.chisquare(dof, n_days))
