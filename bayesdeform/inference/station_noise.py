"""Measure each station's noise, as a factor on the nugget that a pilot fit gives it."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..engine import pairs
from ..model.problem import Problem
from ..model.station_effects import StationEffects, smooth_part
from ..model.timings import FEWEST_STATIONS

_NEIGHBOURS = 20  # enough for the variance of a station given the others
_STEPS = 4
_SPREADS = np.r_[0, np.geomspace(0.02, 2, 30)]
_EVIDENCE = 5.0  # the gain in log evidence for which the stations are taken to differ


def has_station_noise(problem: Problem) -> bool:
    """Whether there is any to measure. With ``nugget="station"`` it is among the parameters."""
    spec, data = problem.spec, problem.data
    enough = data.has_series and not data.is_snapshot and data.n_stations >= FEWEST_STATIONS
    return spec.station_effects and spec.nugget != "station" and enough


def measure_noise(problem: Problem, theta: Array, weight: float) -> StationEffects:
    """Move the noise towards its mode by Fisher scoring, with the likelihood at ``weight``."""
    surrogate, logs = problem.likelihood.completed(theta)[0], problem.effects.log_noise
    (sites, power), own = surrogate.sites(theta), np.arange(len(logs))[:, None]
    near = KDTree(sites.position).query(sites.position, min(_NEIGHBOURS + 1, len(logs)))[1]
    near = np.where(near == own, near[:, :1], near)  # a twin may have been listed first
    near[:, :1] = own
    for _ in range(_STEPS):
        blocks = pairs.blocks(problem.recipe.kernel, power, sites, near, False)[:, 0]
        precision = np.linalg.inv(blocks)[:, 0, 0]
        information = weight * problem.days_seen * (sites.nugget * precision) ** 2 / 2 + 1e-9
        step = weight * surrogate.of_sites(theta, sites, power)[1].nugget / information
        # Scoring is exact for the nugget itself, and would overshoot in its logarithm.
        found = logs + np.where(step > 0, np.log1p(np.abs(step)), np.maximum(step, -1.0))
        moved, sd = _shrunk(np.nan_to_num(found), information, problem)
        sites, logs = sites._replace(nugget=sites.nugget * np.exp(moved - logs)), moved
        if not logs.any():
            break
    return replace(problem.effects, log_noise=logs, log_noise_sd=sd)


def _shrunk(found: Array, information: Array, problem: Problem) -> tuple[Array, Array]:
    """The mean and sd of what is the stations' own, under the prior that has the most evidence."""
    total = _SPREADS[:, None] ** 2 + 1 / information

    def kept(values: Array) -> Array:
        evidence = -0.5 * (np.log(total) + values**2 / total).sum(axis=1)
        best = np.argmax(evidence - _EVIDENCE * (_SPREADS > 0))
        return _SPREADS[best] ** 2 / total[best]

    smooth, leverage = smooth_part(
        (kept(found) * found)[:, None], problem.unit, problem.prior_waves
    )
    share = kept(own := found - smooth[:, 0])
    return share * own, np.sqrt(share / information + leverage * np.mean((share * own) ** 2))
