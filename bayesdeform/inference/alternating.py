"""The paper's section 3.4: maximise over the covariance's parameters and the map's in turn."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Array, Indices
from ..model.objective import Objective
from .linear import inverse_root
from .optimise import LocalOptimum, ascend, information_at, optimise
from .starts import ROUGH, agreement, start

_TOLERANCE = 2e-3
# Unless this many of the best starts agree, so many times more are tried.
_LEADING, _MORE = 4, 4


@dataclass
class _Run:
    """One alternation, which can be taken up again with a finer tolerance."""

    objective: Objective
    x: Array
    blocks: dict[str, Indices]
    trace: list[tuple[int, str, float, float]] = field(default_factory=list)
    converged: bool = False

    @property
    def optimum(self) -> LocalOptimum:
        value = self.trace[-1][2]
        return LocalOptimum(self.x, value, value, self.converged)

    def advance(self, tolerance: float, iterations: int) -> Self:
        value, converged = self.objective(self.x)[0], False
        if not self.trace:
            self.trace.append((0, "start", value, self.objective.log_likelihood(self.x)))
        while not converged and np.isfinite(value) and (count := self.trace[-1][0]) < iterations:
            before = value
            if (information := information_at(self.objective, self.x)) is None:
                break
            curvature = information + self.objective.prior_curvature(self.x)
            for name, free in self.blocks.items():
                root = inverse_root(curvature[np.ix_(free, free)])
                self.x, value, _ = ascend(self.objective, self.x, free, root, tolerance / 10, 40)
                self.trace.append((count + 1, name, value, self.objective.log_likelihood(self.x)))
            converged = value - before < tolerance
        self.converged = converged
        return self


def alternate(
    objective: Objective, first: Array, starts: int, rng: np.random.Generator
) -> tuple[list[LocalOptimum], list[tuple[int, str, float, float]]]:
    """Alternate from several starts. Returns the optima, best first, and the best one's trace.

    A row of the trace is the iteration, the step, the objective and the log likelihood.
    """
    problem, amplitudes = objective.problem, objective.scales
    thetas = [start(problem, rng if i else None) for i in range(starts)]
    points = [objective.from_theta(theta) for theta in thetas]
    if len(amplitudes):
        # The objective would shift under a changing amplitude, so that is learned beforehand.
        learned = optimise(objective, objective.from_theta(first)).x
        for x in points:
            x[amplitudes] = learned[amplitudes]
    warp = np.r_[problem.warp_span]
    blocks = {
        "covariance": np.setdiff1d(np.arange(len(points[0])), np.r_[warp, amplitudes]),
        "coefficients": warp,
    }
    blocks = {name: free for name, free in blocks.items() if free.size}

    def rough(points: list[Array]) -> list[_Run]:
        return sorted(
            (_Run(objective, x, blocks).advance(ROUGH, 25) for x in points), key=_shortfall
        )

    runs = rough(points)
    spread = _shortfall(runs[:_LEADING][-1]) - _shortfall(runs[0])
    if not problem.spec.warp.injective and spread > agreement(problem.data.n_times):
        runs = sorted(
            runs + rough([_wilder(objective, rng) for _ in range(_MORE * starts)]), key=_shortfall
        )
    runs[0].advance(_TOLERANCE, 1000)
    return [run.optimum for run in runs], runs[0].trace


def _wilder(objective: Objective, rng: np.random.Generator) -> Array:
    """A start that is nearer to folding, and rougher. On real records the best optima lie there."""
    problem = objective.problem
    theta, span = start(problem, rng), problem.vector.slices["coefficients"]
    theta[span] = theta[span] / 2 + 0.6 * rng.normal(0.0, problem.spec.warp.prior_sd).ravel()
    return objective.from_theta(theta)


def _shortfall(run: _Run) -> float:
    return -run.optimum.log_density
