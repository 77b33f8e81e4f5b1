"""Choose the power of the likelihood that makes the posterior as wide as it should be.

T correlated days say less than T independent ones, and a model that is only near the truth
cannot be pinned down by any number of days. Both show as a sample covariance that lies further
from the model than sampling would put it, and the weight divides that out, as in quasi-likelihood.
"""

import numpy as np

from ..arrays import Array
from ..model.field import Field
from ..model.misfit import autocorrelation, dispersion, serial_factor
from ..model.objective import Objective
from ..model.problem import Problem
from .climb import climb
from .starts import start

# Misfit counts this many times over, because it is not spread evenly over the pairs of stations:
# one station's quirk shows in all its pairs, which is the very pattern that a bend would make.
# The figure is the one that predicted held-out stations best (see docs/benchmarks.md).
MISFIT_MULTIPLE = 4.0


def choose_weight(problem: Problem) -> tuple[float, Array]:
    """The weight, and the parameters of the pilot fit that it was measured at.

    The pilot starts with little trust in the data and gains it as the fit earns it, which also
    keeps it clear of poor local optima.
    """
    theta = start(problem)
    if not isinstance(problem.spec.weight, str):
        return problem.spec.weight, theta
    serial = serial_factor(autocorrelation(problem))
    weight = min(1 / serial, 30 / problem.data.n_times)
    for _ in range(12):
        theta = climb(Objective(problem, weight), theta, tolerance=0.1, rounds=8).x
        factor, error = dispersion(Field(problem, theta))
        misfit = max(factor - serial * (1 + 2 * error), 0.0)
        previous, weight = weight, 1 / (serial + MISFIT_MULTIPLE * misfit)
        if abs(np.log(weight / previous)) < 0.03:
            break
    return weight, theta
