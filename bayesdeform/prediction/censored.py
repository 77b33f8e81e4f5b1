"""Draw the latent values of zeros, which are known only to lie below a threshold."""

import zlib
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from ..model.factor import sparse_precision
from ..transforms.gibbs import Sampler
from .days import Days
from .fitted import Fitted

_WARM_UP, _SWEEPS = 30, 2
_FEW_GAPS = 0.1
_TABLES = 48  # draws of each day's zeros behind an answer


def count(fitted: Fitted) -> int:
    """The number of tables that an answer is a mixture over."""
    return _TABLES if fitted.problem.spec.transform == "power" else 1


def draw(
    fitted: Fitted, days: Days, most: int | None = None, seed: int = 0, shrunk: bool = False
) -> Days:
    """The days with tables of their zeros, each given the rest of its day and the central field.

    A day's random numbers depend on its own record, so no other day changes its answer.
    """
    if not days.censored.any():
        return days
    tables = np.tile(days.tables, (min(count(fitted), most or _TABLES), 1, 1))
    everyone, dof = np.arange(tables.shape[-1]), fitted.day_scale.day_dof
    sites, dense = fitted.weather(fitted.centre).observed(everyone), not fitted.problem.vecchia
    if dense or fitted.sites:
        covariance = fitted.centre.covariance(sites, nugget=True)
        covariance, dense = fitted.shrunk(covariance, everyone) if shrunk else covariance, True

    def sampler(kept: np.ndarray) -> Sampler:
        if dense:
            precision = sparse.csr_array(np.linalg.inv(covariance[np.ix_(kept, kept)]))
        else:
            precision = sparse_precision(fitted.centre)
        # A fit's scales have a mean of 1, and the sampler's reciprocals do.
        return Sampler(precision / (1 - 2 / dof), dof)

    whole, unit = cache(lambda: sampler(everyone)), np.sqrt(sites.total)
    for day in np.flatnonzero(days.censored.any(axis=1)):
        values, zeros = days.values[day] - sites.mean, days.censored[day]
        gaps = np.isnan(values)
        ceilings = np.where(zeros, values, np.where(gaps, np.inf, np.nan))
        start = np.nan_to_num(np.where(zeros, np.minimum(values - 0.3 * unit, 0), values))
        # Many gaps would hold the chain back, so they are integrated out.
        kept = everyone[~gaps] if dense and gaps.mean() > _FEW_GAPS else everyone
        record = np.r_[days.terms[day].round(6), np.nan_to_num(days.recorded[day], nan=-1)]
        rng = np.random.default_rng([seed, zlib.crc32(record.tobytes())])
        chain = start[None, kept], ceilings[None, kept], len(tables), _WARM_UP, _SWEEPS, rng
        states = (whole() if kept is everyone else sampler(kept)).draw(*chain)[0][:, 0]
        tables[:, day, zeros] = states[:, zeros[kept]] + sites.mean[zeros]
    return replace(days, tables=tables, censored=np.broadcast_to(False, days.censored.shape))
