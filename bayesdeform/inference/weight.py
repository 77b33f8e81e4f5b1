"""Choose the power of the likelihood that makes the posterior as wide as it should be.

T correlated days say less than T independent ones, and a model that is only near the truth
cannot be pinned down by any number of days. Both show as a sample covariance that lies further
from the model than sampling would put it, and the weight divides that out, as in quasi-likelihood.
"""

import numpy as np

from ..arrays import Array
from ..model.misfit import autocorrelation, serial_factor
from ..model.problem import Problem
from .pilot import pilot, pilot_if_needed
from .snapshot import choose_by_held_out_sites
from .starts import start
from .station_noise import has_station_noise, measure_noise

# Misfit counts this many times over, because it is not spread evenly over the pairs of stations:
# one station's effect shows in all its pairs, which is the very pattern that a bend would make.
# docs/model.md has the measurements behind the figure.
MISFIT_MULTIPLE = 4.0


def choose_weight(problem: Problem) -> tuple[float, Array]:
    """The weight, and the parameters of the pilot fit that it was measured at.

    The pilot starts with little trust in the data and gains it as the fit earns it, which also
    keeps it clear of poor local optima.
    """
    theta, given = start(problem), problem.spec.weight
    if problem.data.is_snapshot and isinstance(given, str):
        return choose_by_held_out_sites(problem)
    if isinstance(given, str):
        return _measured(problem, theta)
    if has_station_noise(problem):  # which is the record's, whatever weight the fit is given
        theta = _measured(problem, theta)[1]
    return given, pilot_if_needed(problem, given, theta)


def _measured(problem: Problem, theta: Array) -> tuple[float, Array]:
    """Update the pilot fit, the weight and the stations' noise in turn, until they agree."""
    serial = serial_factor(autocorrelation(problem))
    # With more trust to begin with, the warp can soak up station effects, and hide the misfit.
    weight = min(1 / serial, max(5, 300 / problem.data.n_stations) / problem.data.n_times)
    multiple, least = _multiple(problem), np.inf
    for count in range(12):
        theta = pilot(problem, weight, theta, refresh=count < 2)
        factor, freedom = problem.likelihood.dispersion(theta)
        # A low weight shrinks the pilot, and the misfit that this adds is not the model's.
        least = min(least, factor)
        misfit = max(least - serial * (1 + 2 * np.sqrt(2 / freedom)), 0.0)
        previous, weight = weight, 1 / (serial + multiple * misfit)
        settled, before = abs(np.log(weight / previous)) < 0.03, problem.effects.log_noise
        if has_station_noise(problem):
            effects = measure_noise(problem, theta, 1 / (serial + misfit))
            settled &= effects.log_noise.any() == before.any()
            if not settled and (before.any() or effects.log_noise.any()):
                problem.use_effects(effects)
        if settled:
            break
    return weight, theta


def _multiple(problem: Problem) -> float:
    """How many times misfit counts. Vecchia's is measured among neighbours, where it is densest."""
    n = problem.data.n_stations
    share = min(problem.spec.neighbours / (n - 1), 1.0) if problem.vecchia else 1.0
    return 1 + (MISFIT_MULTIPLE - 1) * share
