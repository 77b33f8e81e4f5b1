"""Points to start a climb from, and the search over several of them."""

import numpy as np

from ..arrays import Array
from ..model.objective import Objective
from ..model.problem import Problem
from .climb import LocalOptimum, climb

# Starts are compared at this tolerance, in log units, and only the best is finished.
ROUGH = 0.05


def start(problem: Problem, rng: np.random.Generator | None = None) -> Array:
    """The best guess at the parameters before any fit, or a random guess if given ``rng``."""
    vector = problem.vector
    theta = vector.prior.mean.copy()
    theta[vector.span("coefficients")] = problem.spec.warp.start(rng).ravel()
    theta[vector.prior.groups[:, 0]] = np.log(0.2)
    return theta


def search(
    objective: Objective, first: Array, starts: int, rng: np.random.Generator
) -> list[LocalOptimum]:
    """Climb from ``first`` and from random starts. The best optimum comes first."""
    thetas = [first, *(start(objective.problem, rng) for _ in range(starts - 1))]
    rough = [climb(objective, objective.from_theta(t), tolerance=ROUGH, rounds=30) for t in thetas]
    best, *others = sorted(rough, key=lambda optimum: -optimum.height)
    return [climb(objective, best.x), *others]
