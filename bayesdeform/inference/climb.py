"""Find a mode by Fisher scoring, learning the amplitudes from the Laplace evidence on the way.

The joint mode of an amplitude and its coefficients is at zero whatever the data say. So each
amplitude is set to the mode of its marginal posterior, with all else integrated out by Laplace's
method, and the other parameters to their mode given the amplitudes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Indices
from ..model.objective import Objective

TOLERANCE = 1e-4


@dataclass(frozen=True)
class LocalOptimum:
    """Where a climb ended."""

    x: Array
    log_density: float
    height: float  # what rival optima are ranked by: the evidence, if amplitudes were learned
    converged: bool


def climb(
    objective: Objective, x: Array, *, tolerance: float = TOLERANCE, rounds: int = 100
) -> LocalOptimum:
    """Climb from ``x`` until a round gains, and promises, less than ``tolerance`` log units."""
    free = np.setdiff1d(np.arange(len(x)), objective.groups[:, 0])
    value, converged, log_det = objective(x)[0], False, 0.0
    if not np.isfinite(value):
        return LocalOptimum(x, -np.inf, -np.inf, False)
    for count in range(rounds):
        information = objective.information(x)
        if not np.isfinite(information).all():
            break  # this start has run off; the others may do better
        # Far from the mode the likelihood is not quadratic, and says little about the amplitudes.
        x, moved = _learn_amplitudes(objective, x, information) if count else (x, np.inf)
        covariance, log_det = inverse(
            (information + objective.prior_curvature(x))[np.ix_(free, free)]
        )
        x, value, gain = ascend(objective, x, free, covariance, tolerance)
        if converged := gain < tolerance and moved < np.sqrt(tolerance):
            break
    return LocalOptimum(
        x, value, value - log_det / 2 if len(objective.groups) else value, converged
    )


def ascend(
    objective: Objective,
    x: Array,
    free: Indices,
    covariance: Array,
    tolerance: float,
    steps: int = 20,
) -> tuple[Array, float, float]:
    """Take BFGS steps in the ``free`` coordinates, from a given inverse curvature.

    Returns the new point, its value and the gain, which is never negative. SciPy's optimisers
    spend longer on a step than the density does, and stall where it is not finite.
    """
    value, gradient = objective(x)
    first, gradient, covariance = value, gradient[free], covariance.copy()
    for _ in range(steps):
        step = covariance @ gradient
        promise = step @ gradient
        if not promise > tolerance / 10:
            break
        length = min(1.0, 2.0 / np.abs(step).max())
        for _ in range(20):
            trial = x.copy()
            trial[free] += length * step
            new_value, new_gradient = objective(trial)
            if new_value >= value + 0.1 * length * promise:
                break
            length *= 0.4
        else:
            break
        moved, change = length * step, gradient - new_gradient[free]
        if (bend := moved @ change) > 0:
            image = covariance @ change
            half = np.outer(moved, (0.5 * (1 + change @ image / bend) * moved - image) / bend)
            covariance += half + half.T
        x, value, gradient = trial, new_value, new_gradient[free]
    return x, value, value - first


def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor of a matrix that is positive definite but for rounding."""
    for ridge in (0.0, *10.0 ** np.arange(-12, 3, 2)):
        ridged = matrix + ridge * np.diag(np.abs(np.diag(matrix))) if ridge else matrix
        factor, failed = lapack.dpotrf(ridged, lower=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("The curvature of the log density is not finite.")


def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse and the log determinant of such a matrix."""
    factor = cholesky(matrix)
    half = lapack.dpotri(factor, lower=1)[0]
    return half + np.tril(half, -1).T, 2 * np.log(np.diag(factor)).sum()


def _learn_amplitudes(objective: Objective, x: Array, information: Array) -> tuple[Array, float]:
    """Step the amplitudes up the evidence, by MacKay's rule. Return the largest step too."""
    if not len(objective.groups):
        return x, 0.0
    curvature, gradient, x = objective.prior_curvature(x), objective(x)[1], x.copy()
    root = lapack.dtrtri(cholesky(information + curvature), lower=1)[0]
    variances, precision = np.einsum("ij,ij->j", root, root), np.diag(curvature)
    largest = 0.0
    for at, start, stop in objective.groups:
        size = precision[start:stop] @ x[start:stop] ** 2
        undetermined = precision[start:stop] @ variances[start:stop]
        determined = stop - start - undetermined
        step = (gradient[at] + undetermined) / (size + determined + precision[at])
        step = np.clip(step, -0.7, 0.7)
        x[at] += step
        largest = max(largest, abs(step))
    return x, largest
