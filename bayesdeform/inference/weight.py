"""Choose the power of the likelihood that makes the posterior as wide as it should be.

T correlated days say less than T independent ones, and a model that is only near the truth
cannot be pinned down by any number of days. Both show as a sample covariance that lies further
from the model than sampling would put it, and the weight divides that out, as in quasi-likelihood.
"""

import numpy as np

from ..arrays import Array
from ..model.misfit import autocorrelation, serial_factor
from ..model.objective import Objective
from ..model.problem import Problem
from ..native.jit import compiling
from .climb import climb
from .starts import start

# Misfit counts this many times over, because it is not spread evenly over the pairs of stations:
# one station's quirk shows in all its pairs, which is the very pattern that a bend would make.
# docs/model.md has the measurements behind the figure.
MISFIT_MULTIPLE = 4.0


def choose_weight(problem: Problem) -> tuple[float, Array]:
    """The weight, and the parameters of the pilot fit that it was measured at.

    The pilot starts with little trust in the data and gains it as the fit earns it, which also
    keeps it clear of poor local optima.
    """
    with compiling():
        problem.likelihood.sites(start(problem))
    theta, given = start(problem), problem.spec.weight
    if problem.data.is_snapshot and isinstance(given, str):
        given = _snapshot_weight(problem)
    if not isinstance(given, str):
        return given, _pilot(problem, given, theta, refresh=True) if problem.vecchia else theta
    serial = serial_factor(autocorrelation(problem))
    weight = min(1 / serial, 30 / problem.data.n_times)
    for count in range(12):
        theta = _pilot(problem, weight * problem.information, theta, refresh=count < 2)
        factor, freedom = problem.likelihood.dispersion(theta)
        misfit = max(factor - serial * (1 + 2 * np.sqrt(2 / freedom)), 0.0)
        previous, weight = weight, 1 / (serial + MISFIT_MULTIPLE * misfit)
        if abs(np.log(weight / previous)) < 0.03:
            break
    return weight * problem.information, theta


def _snapshot_weight(problem: Problem) -> float:
    """One field has no sample covariance for the model to miss, but can be fitted too well.

    With more parameters than sites, the mode can be a spike at which the map threads the values.
    Half the weight removes it, and is given back as the sites come to outnumber the parameters.
    """
    n = problem.data.n_stations
    return max(n / (n + problem.vector.size), 0.5) if problem.spec.warp.n_layers else 1.0


def _pilot(problem: Problem, weight: float, theta: Array, refresh: bool) -> Array:
    """A rough fit. Vecchia's neighbours can then follow the map."""
    theta = climb(Objective(problem, weight).sketch(), theta, 0.1, rounds=8).x
    if refresh and problem.vecchia:
        problem.refresh_neighbours(theta)
    return theta
