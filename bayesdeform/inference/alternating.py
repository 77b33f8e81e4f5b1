"""The paper's section 3.4: maximise over the covariance's parameters and the map's in turn."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices
from ..model.objective import Objective
from .linear import inverse_root
from .optimise import LocalOptimum, ascend, optimise
from .starts import ROUGH, start

_TOLERANCE = 2e-3


@dataclass
class _Run:
    """One alternation, which can be taken up again with a finer tolerance."""

    objective: Objective
    x: Array
    blocks: dict[str, Indices]
    trace: list[tuple[int, str, float, float]] = field(default_factory=list)

    def advance(self, tolerance: float, iterations: int) -> LocalOptimum:
        value, converged = self.objective(self.x)[0], False
        if not self.trace:
            self.trace.append((0, "start", value, self.objective.log_likelihood(self.x)))
        while not converged and np.isfinite(value) and (count := self.trace[-1][0]) < iterations:
            before = value
            curvature = self.objective.information(self.x) + self.objective.prior_curvature(self.x)
            for name, free in self.blocks.items():
                root = inverse_root(curvature[np.ix_(free, free)])
                self.x, value, _ = ascend(self.objective, self.x, free, root, tolerance / 10, 40)
                self.trace.append((count + 1, name, value, self.objective.log_likelihood(self.x)))
            converged = value - before < tolerance
        return LocalOptimum(self.x, value, value, converged)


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
    runs = [_Run(objective, x, {k: v for k, v in blocks.items() if v.size}) for x in points]
    ranked = sorted(
        ((run.advance(ROUGH, 25), run) for run in runs), key=lambda r: -r[0].log_evidence
    )
    best = ranked[0][1]
    return [best.advance(_TOLERANCE, 1000), *(optimum for optimum, _ in ranked[1:])], best.trace
