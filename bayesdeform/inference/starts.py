"""Points to start the optimiser from, and the search over several of them."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.objective import Objective
from ..model.problem import Problem
from ..progress import report
from .optimise import LocalOptimum, optimise

# Starts are compared at this tolerance, in log units, and only the best is finished.
ROUGH = 0.05


def agreement(days: float) -> float:
    """How near, in log units, two starts must end to count as having found the same."""
    return max(0.01 * days, 20.0)


def usual_starts(problem: Problem) -> int:
    """How many starts a search has by default."""
    warp, n = problem.spec.warp, problem.data.n_stations
    # Held-out sites have vouched for one of a snapshot's optima, and for no other.
    vouched = problem.data.is_snapshot and problem.spec.weight == "auto" and warp.injective
    if not warp.n_layers or n > 20_000 or vouched:
        return 1
    # A warp that can fold has many more local optima.
    return (2 if problem.vecchia else 4) * (1 if warp.injective else 3)


def start(problem: Problem, rng: np.random.Generator | None = None) -> Array:
    """The best guess at the parameters before any fit, or a random guess if given ``rng``."""
    vector = problem.vector
    theta = vector.prior.mean.copy()
    theta[vector.span("coefficients")] = problem.spec.warp.start(rng).ravel()
    for name in vector.amplitudes:
        theta[vector.slices[name]] = np.log(min(0.2, vector.parameters[name].sd))
    if "drift" in vector:
        design = problem.ground.mean_basis.T
        theta[vector.slices["drift"]] = np.linalg.lstsq(design, problem.residuals[0], 1e-3)[0]
    return theta


def search(
    objective: Objective, first: Array, starts: int, rng: np.random.Generator
) -> list[LocalOptimum]:
    """Optimise from ``first`` and from random starts. The best optimum comes first."""
    report(stage=f"Start 1 of {starts}")
    if starts == 1:
        return [optimise(objective, objective.from_theta(first))]
    rough = [optimise(objective, objective.from_theta(first), ROUGH, rounds=30)]
    surrogate = objective.about(rough[0].x) if np.isfinite(rough[0].log_evidence) else objective
    for count in range(2, starts + 1):
        report(stage=f"Start {count} of {starts}")
        x = objective.from_theta(start(objective.problem, rng))
        x[objective.scales] = rough[0].x[objective.scales]
        found = optimise(surrogate, x, ROUGH, rounds=30)
        # The EM surrogate favours the optimum that it was made at, so any other is measured again.
        elsewhere = (
            surrogate is not objective
            and abs(found.log_evidence - rough[0].log_evidence) > 4 * ROUGH
        )
        rough.append(optimise(objective, found.x, ROUGH, rounds=2) if elsewhere else found)
    best, *others = sorted(rough, key=lambda optimum: -optimum.log_evidence)
    # Finishing moves the scales, and with them the evidence, so a near tie can change places.
    report(stage="Finishing the best start")
    finished = optimise(objective, best.x)
    return [
        finished,
        *(replace(o, log_evidence=min(o.log_evidence, finished.log_evidence)) for o in others),
    ]
