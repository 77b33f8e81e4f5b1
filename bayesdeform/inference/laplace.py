"""Draws from the normal approximation about a mode."""

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..model.objective import LikelihoodObjective, Objective
from .linear import cholesky

DRAWS = 400


def laplace_draws(objective: Objective, x: Array, rng: np.random.Generator) -> Array:
    """Draws with the prior's scales held, in pairs that mirror each other about ``x``.

    The normal deviates are made orthogonal, so the leading parameters' sample covariance is
    exactly the approximation's, and their intervals have no Monte Carlo error.
    """
    if isinstance(objective, LikelihoodObjective):
        # The likelihood leaves directions free, and the default prior keeps the draws finite there.
        objective = Objective(objective.problem, objective.weight)
    free = np.setdiff1d(np.arange(len(x)), objective.scales)
    curvature = (objective.information(x) + objective.prior_curvature(x))[np.ix_(free, free)]
    z = rng.standard_normal((DRAWS // 2, len(free)))
    orthogonal = np.linalg.qr(z[:, : len(z)])[0]
    z[:, : orthogonal.shape[1]] = orthogonal * np.sqrt(len(z))
    # Factorised in reverse order, the curvature gives the covariance's lower triangular root.
    upper = cholesky(curvature[::-1, ::-1])[::-1, ::-1]
    steps = np.zeros((len(z), len(x)))
    steps[:, free] = solve_triangular(upper.T, z.T, lower=True).T
    return x + np.stack([steps, -steps], axis=1).reshape(DRAWS, -1)
