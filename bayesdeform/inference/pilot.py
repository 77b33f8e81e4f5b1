"""Rough fits, which settle what the likelihood is before it is optimised in earnest."""

from ..arrays import Array
from ..engine.sites import power_of
from ..model.objective import Objective
from ..model.problem import Problem
from ..progress import report
from .optimise import LocalOptimum, optimise
from .starts import start

# Above this power, a field is smooth enough at the finest scale to hide a long tail.
_SMOOTH = 1.5
# The gain in log evidence that the long tail must show, so that a tie is not settled by rounding.
_CLEARLY = 3.0
# Rounds enough to converge, since kernels can be compared only at their modes.
_TO_THE_MODE = 30


def pilot(problem: Problem, weight: float, theta: Array, refresh: bool) -> Array:
    """A rough fit from ``theta``. With ``refresh``, Vecchia's neighbours then follow its map."""
    report(stage="Pilot fit")
    found = _rough(problem, weight, theta, _TO_THE_MODE if problem.kernel_is_open else 8)
    if problem.kernel_is_open:
        found = _choose_kernel(problem, weight, found)
    if refresh and problem.vecchia:
        problem.refresh_neighbours(found.x)
    return found.x


def pilot_if_needed(problem: Problem, weight: float, theta: Array) -> Array:
    """A pilot fit if the kernel or the neighbours wait on one, and else ``theta``."""
    needed = problem.kernel_is_open or problem.vecchia
    return pilot(problem, weight, theta, refresh=True) if needed else theta


def _rough(problem: Problem, weight: float, theta: Array, rounds: int) -> LocalOptimum:
    return optimise(Objective(problem, weight).sketch(), theta, 0.1, rounds)


def _choose_kernel(problem: Problem, weight: float, usual: LocalOptimum) -> LocalOptimum:
    """Take the Cauchy kernel if the evidence favours it.

    On a dense, smooth field the likelihood heeds the finest scale. A kernel with one scale then
    takes a short range, and can neither bridge wide gaps nor see the broad pattern.
    """
    name = problem.spec.kernel
    if power_of(usual.x, problem.recipe) > _SMOOTH:
        problem.use_kernel("cauchy")
        # The usual kernel may have run off along a ridge, so its mode is no place to start.
        rival = _rough(problem, weight, start(problem), _TO_THE_MODE)
        if rival.log_evidence > usual.log_evidence + _CLEARLY:
            return rival
    problem.use_kernel(name)
    return usual
