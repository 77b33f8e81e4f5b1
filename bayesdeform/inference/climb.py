"""Find a mode by Fisher scoring, learning the prior's scales from the Laplace evidence on the way.

The joint mode of an amplitude and its coefficients is at zero whatever the data say. So each
scale is set to the mode of its marginal posterior, with all else integrated out by Laplace's
method, and the other parameters to their mode given the scales.

With gaps, each round is a step of EM: it climbs a stand-in that has none, and the same gradient.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array, Indices
from ..model.objective import Objective
from ..model.problem import Problem
from .linear import inverse_root


@dataclass(frozen=True)
class LocalOptimum:
    """Where a climb ended."""

    x: Array
    log_density: float
    height: float  # what rivals are ranked by: the evidence, if scales were learned
    converged: bool


def least_gain(problem: Problem) -> float:
    """The gain, in log units, that is too small to climb for.

    Vecchia's likelihood is itself out by far more than this, and in proportion to the stations.
    """
    return max(1e-4, 5e-6 * problem.data.n_stations * problem.vecchia)


def climb(
    objective: Objective, x: Array, tolerance: float = 0.0, rounds: int = 100
) -> LocalOptimum:
    """Climb from ``x`` until a round gains, and promises, less than ``tolerance`` log units."""
    free = np.setdiff1d(np.arange(len(x)), objective.scales)
    tolerance = max(tolerance, least_gain(objective.problem))
    value, converged, root = -np.inf, False, np.eye(1)
    before, floor = x, -np.inf
    for count in range(rounds):
        local = objective.about(x)
        if not local(x)[0] >= floor - tolerance:
            if not count:
                break
            x = (x + before) / 2  # the stand-in promised more than was there
            continue
        information = objective.information(x)
        if not np.isfinite(information).all():
            break  # this start has run off; the others may do better
        # Far from the mode the likelihood is not quadratic, and says little about the scales.
        x, moved = _learn_scales(local, x, information) if count else (x, np.inf)
        root = inverse_root((information + objective.prior_curvature(x))[np.ix_(free, free)])
        before, (x, value, gain) = x, ascend(local, x, free, root, tolerance)
        floor = value - gain
        if not np.isfinite(value) or (converged := gain < tolerance and moved**2 < tolerance):
            break
    volume = np.log(np.diag(root)).sum() if len(objective.scales) else 0.0
    return LocalOptimum(x, value, value + volume, bool(converged))


def ascend(
    objective: Objective, x: Array, free: Indices, root: Array, tolerance: float, steps: int = 20
) -> tuple[Array, float, float]:
    """Take quasi-Newton steps in the ``free`` coordinates, whose covariance is near ``root' root``.

    Returns the new point, its value and the gain, which is never negative.
    """
    first, gradient = objective(x)
    slope = root @ gradient[free]
    if not (np.isfinite(first) and slope @ slope > tolerance / 10):
        return x, first, 0.0
    # SciPy's first step has length 1. Here that is Newton's step, or a shorter one if it is wild.
    unit = float(np.linalg.norm(slope) * min(1.0, 2.0 / np.abs(slope @ root).max()))
    best = [first, x]

    def loss(z: Array) -> tuple[float, Array]:
        if not z.any():
            return 0.0, -unit * slope
        trial = x.copy()
        trial[free] += unit * z @ root
        value, gradient = objective(trial)
        if not value > first - (wall := 1e3 * unit**2 + 1):
            return wall, np.zeros(len(z))  # the line search can back away from this, but not NaN
        if value > best[0]:
            best[:] = value, trial
        return first - value, -unit * (root @ gradient[free])

    least = unit * np.sqrt(tolerance / 10 / len(free)) * 3
    options = {"maxiter": steps, "maxcor": steps, "ftol": 0.0, "gtol": least}
    minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options)
    return best[1], best[0], best[0] - first


def _learn_scales(objective: Objective, x: Array, information: Array) -> tuple[Array, float]:
    """Step the log scales up the evidence, by MacKay's rule. Return the largest step too."""
    if not len(scales := objective.scales):
        return x, 0.0
    curvature, powers, x = objective.prior_curvature(x), objective.prior.powers, x.copy()
    root, precision = inverse_root(information + curvature), np.diag(curvature)
    undetermined = precision * np.einsum("ij,ij->j", root, root)
    stiffness = powers * (precision * x**2 + 1 - undetermined) @ powers.T
    slope = objective(x)[1][scales] + powers @ undetermined
    step = np.linalg.solve(stiffness + np.diag(precision[scales]), slope)
    # No sd changes more than twofold.
    step *= 0.7 / np.maximum(np.max((powers > 0) * np.abs(step @ powers), axis=1), 0.7)
    x[scales] += step
    return x, float(np.abs(step).max())
