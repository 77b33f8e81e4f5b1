"""The paper's section 3.4: maximise over the covariance's parameters and the map's in turn."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices
from ..model.target import Target
from .climb import Summit, ascend, climb, inverse
from .starts import ROUGH, start

_TOLERANCE = 2e-3


@dataclass
class _Run:
    """One alternation, which can be taken up again with a finer tolerance."""

    target: Target
    x: Array
    blocks: dict[str, Indices]
    trace: list[tuple[int, str, float, float]] = field(default_factory=list)

    def advance(self, tolerance: float, iterations: int) -> Summit:
        value, converged = self.target(self.x)[0], False
        if not self.trace:
            self.trace.append((0, "start", value, self.target.log_likelihood(self.x)))
        while not converged and np.isfinite(value) and (count := self.trace[-1][0]) < iterations:
            before = value
            curvature = self.target.information(self.x) + self.target.prior_curvature(self.x)
            for name, free in self.blocks.items():
                covariance = inverse(curvature[np.ix_(free, free)])[0]
                self.x, value, _ = ascend(self.target, self.x, free, covariance, tolerance / 10, 40)
                self.trace.append((count + 1, name, value, self.target.log_likelihood(self.x)))
            converged = value - before < tolerance
        return Summit(self.x, value, value, converged)


def alternate(
    target: Target, first: Array, starts: int, rng: np.random.Generator
) -> tuple[list[Summit], list[tuple[int, str, float, float]]]:
    """Alternate from several starts. Returns the summits, best first, and the best one's trace.

    A row of the trace is the iteration, the step, the objective and the log likelihood.
    """
    structure, amplitudes = target.structure, target.groups[:, 0]
    thetas = [start(structure, rng if i else None) for i in range(starts)]
    points = [target.from_theta(theta) for theta in thetas]
    if len(amplitudes):
        # The objective would shift under a changing amplitude, so that is learned beforehand.
        learned = climb(target, target.from_theta(first)).x
        for x in points:
            x[amplitudes] = learned[amplitudes]
    warp = np.r_[structure.warp_span]
    blocks = {
        "covariance": np.setdiff1d(np.arange(len(points[0])), np.r_[warp, amplitudes]),
        "coefficients": warp,
    }
    runs = [_Run(target, x, {k: v for k, v in blocks.items() if v.size}) for x in points]
    ranked = sorted(((run.advance(ROUGH, 25), run) for run in runs), key=lambda r: -r[0].height)
    best = ranked[0][1]
    return [best.advance(_TOLERANCE, 1000), *(summit for summit, _ in ranked[1:])], best.trace
