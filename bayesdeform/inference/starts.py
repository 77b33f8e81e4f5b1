"""Points to start a climb from, and the search over several of them."""

import numpy as np

from ..arrays import Array
from ..model.structure import Structure
from ..model.target import Target
from .climb import Summit, climb

# Starts are compared at this tolerance, in log units, and only the best is finished.
ROUGH = 0.05


def start(structure: Structure, rng: np.random.Generator | None = None) -> Array:
    """The best guess at the parameters before any fit, or a random guess if given ``rng``."""
    layout = structure.layout
    theta = layout.prior.mean.copy()
    theta[layout.span("coefficients")] = structure.spec.warp.start(rng).ravel()
    theta[layout.prior.groups[:, 0]] = np.log(0.2)
    return theta


def search(target: Target, first: Array, starts: int, rng: np.random.Generator) -> list[Summit]:
    """Climb from ``first`` and from random starts. The best summit comes first."""
    thetas = [first, *(start(target.structure, rng) for _ in range(starts - 1))]
    rough = [climb(target, target.from_theta(t), tolerance=ROUGH, rounds=30) for t in thetas]
    best, *others = sorted(rough, key=lambda summit: -summit.height)
    return [climb(target, best.x), *others]
