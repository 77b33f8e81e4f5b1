"""Points to start a climb from, and the search over several of them."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.objective import Objective
from ..model.problem import Problem
from ..progress import report
from .climb import LocalOptimum, climb

# Starts are compared at this tolerance, in log units, and only the best is finished.
ROUGH = 0.05


def usual_starts(problem: Problem) -> int:
    """How many starts a search has by default."""
    warp, n = problem.spec.warp, problem.data.n_stations
    if not warp.n_layers or n > 20_000:
        return 1
    # A warp that can fold has many more local optima.
    return (2 if problem.vecchia else 4) * (1 if warp.injective else 3)


def start(problem: Problem, rng: np.random.Generator | None = None) -> Array:
    """The best guess at the parameters before any fit, or a random guess if given ``rng``."""
    vector = problem.vector
    theta = vector.prior.mean.copy()
    theta[vector.span("coefficients")] = problem.spec.warp.start(rng).ravel()
    theta[vector.prior.groups[:, 0]] = np.log(0.2)
    if "drift" in vector:
        design = problem.ground.mean_basis.T
        theta[vector.slices["drift"]] = np.linalg.lstsq(design, problem.residuals[0], 1e-3)[0]
    return theta


def search(
    objective: Objective, first: Array, starts: int, rng: np.random.Generator
) -> list[LocalOptimum]:
    """Climb from ``first`` and from random starts. The best optimum comes first."""
    report(stage=f"Start 1 of {starts}")
    if starts == 1:
        return [climb(objective, objective.from_theta(first))]
    rough = [climb(objective, objective.from_theta(first), ROUGH, rounds=30)]
    stand_in = objective.about(rough[0].x) if np.isfinite(rough[0].height) else objective
    for count in range(2, starts + 1):
        report(stage=f"Start {count} of {starts}")
        x = objective.from_theta(start(objective.problem, rng))
        x[objective.scales] = rough[0].x[objective.scales]
        found = climb(stand_in, x, ROUGH, rounds=30)
        # The stand-in favours the optimum that it was made at, so any other is measured again.
        elsewhere = stand_in is not objective and abs(found.height - rough[0].height) > 4 * ROUGH
        rough.append(climb(objective, found.x, ROUGH, rounds=2) if elsewhere else found)
    best, *others = sorted(rough, key=lambda optimum: -optimum.height)
    # Finishing moves the scales, and with them the height, so a near tie can change places.
    report(stage="Finishing the best start")
    finished = climb(objective, best.x)
    return [finished, *(replace(o, height=min(o.height, finished.height)) for o in others)]
