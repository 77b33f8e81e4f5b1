"""Find a mode by Fisher scoring, learning the prior's scales from the Laplace evidence on the way.

The joint mode of an amplitude and its coefficients is at zero whatever the data say. So each
scale is set to the mode of its marginal posterior, with all else integrated out by Laplace's
method, and the other parameters to their mode given the scales.

The steps of the scales take the curvature as fixed, though it moves with the mode. Where few values
face many parameters, they lead on past the evidence's peak, to a narrow mode that threads the
values. So once the evidence has fallen, the scales go back to their best, and stay there.

With gaps or t days, a round optimises an EM surrogate that has neither, and the same gradient.
"""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import blas

from ..arrays import Array, Indices
from ..model.objective import Objective
from ..model.problem import Problem
from ..native.threads import one_thread
from ..progress import report
from .linear import inverse_root

# The information is kept for this many steps, unless they gain more than this many log units.
_STEPS, _NEAR = 10, 5.0
# Once a parameter has moved this far the information is stale, and would lead off along a ridge.
_FAR = 2.0
# A fall in the log evidence that is more than the error of measuring it.
_FALL = 3.0
# About the gradients that a round costs. A surrogate that costs more lasts for more rounds.
_ROUND_WORK = 50


@dataclass(frozen=True)
class LocalOptimum:
    """Where an optimisation ended."""

    x: Array
    log_density: float
    log_evidence: float  # ranks rival optima; it is the log density if no scale is learned
    converged: bool


class _Brake:
    """Limits the steps of the log scales, by half again each time that one swings back.

    The other parameters can have two modes, each of which sends a scale towards the other's.
    """

    def __init__(self, count: int) -> None:
        self._limit, self._last = np.full(count, 0.7), np.zeros(count)

    def __call__(self, step: Array) -> Array:
        swings = (step * self._last < 0) & (np.abs(step) > np.maximum(np.abs(self._last), 0.01))
        self._limit[swings] /= 2
        self._last = np.clip(step, -self._limit, self._limit)
        return self._last


def least_gain(problem: Problem) -> float:
    """The gain, in log units, that is too small to pursue.

    Vecchia's likelihood is itself out by far more than this, and in proportion to the stations.
    """
    return max(1e-4, 1e-4 * problem.data.n_stations * problem.vecchia)


def optimise(
    objective: Objective, x: Array, tolerance: float = 0.0, rounds: int = 100
) -> LocalOptimum:
    """Optimise from ``x`` until a round gains, and promises, less than ``tolerance`` log units."""
    # Threads round sums differently, which can tip a fit to another mode. Vecchia's blocks are too
    # small to gain from them.
    with one_thread() if objective.problem.vecchia else nullcontext():
        return _optimise(objective, x, max(tolerance, least_gain(objective.problem)), rounds)


def _optimise(objective: Objective, x: Array, tolerance: float, rounds: int) -> LocalOptimum:
    free = np.setdiff1d(np.arange(len(x)), objective.scales)
    found, before, floor, share = LocalOptimum(x, -np.inf, -np.inf, False), x, -np.inf, 1.0
    brake, learning = _Brake(len(objective.scales)), len(objective.scales) > 0
    best: tuple[float, Array, Any, Any] = -np.inf, x, None, None
    local, life, age = objective, 1 + objective.likelihood.day_work // _ROUND_WORK, 0
    # The layers trade off along curved valleys, which BFGS needs long runs to learn. In a snapshot,
    # those lead to modes that thread the values.
    longest = 1 if objective.problem.data.is_snapshot else 6
    for count in range(rounds):
        if not age:
            local, made_at = objective.about(x, share), x
        value, gradient = local(x)
        # Near a singular covariance, rounding spoils the surrogate first.
        if not np.isfinite(value):
            local, (value, gradient) = objective, objective(x)
        if not (value >= floor - tolerance and np.isfinite(value)):
            if not count:
                break
            x, share, age = (x + before) / 2, 1.0, 0  # EM lowered the objective, so halve its step
            continue
        if (information := information_at(objective, x)) is None:
            break  # this start has run off; the others may do better
        root = inverse_root(information + objective.prior_curvature(x))
        if learning and not age:
            evidence = value + np.log(np.diag(root)[free]).sum()
            promise = np.sum((root[:, free] @ gradient[free]) ** 2) / 2
            if evidence > best[0]:
                best = evidence, x, information, root
            elif evidence + promise < best[0] - _FALL:
                (_, x, information, root), learning = best, False
                local, made_at = objective.about(x), x
        # Far from the mode the likelihood is not quadratic, and says little about the scales.
        braked = brake if learning and count else None
        run = _STEPS * min(count + 1, longest)  # at first, it is fresh information that gains most
        reached, gain = _settle(local, x, free, information, root, tolerance, braked, run)
        settled = reached.converged and not age and (bool(count) or not learning)
        found = replace(reached, converged=settled)
        age = 0 if reached.converged or age + 1 == life else age + 1
        report(step=f"round {count + 1} gained {gain:.3g}")
        if found.converged or not np.isfinite(found.log_density):
            break
        # The surrogate is the objective only where it was made, at any scales.
        before, x = np.where(np.isin(np.arange(len(x)), free), made_at, found.x), found.x
        floor = local(before)[0]
        # EM creeps where much is missing. Near the mode it is safe to take longer steps.
        share = objective.likelihood.seen_share if gain < _NEAR else 1.0
    return found


def information_at(objective: Objective, x: Array) -> Array | None:
    """The likelihood's expected curvature, unless rounding has lost it."""
    try:
        information = objective.information(x)
    except np.linalg.LinAlgError:
        return None
    return information if np.isfinite(information).all() else None


def _settle(
    objective: Objective,
    x: Array,
    free: Indices,
    information: Array,
    root: Array,
    tolerance: float,
    brake: _Brake | None,
    run: int,
) -> tuple[LocalOptimum, float]:
    """Step the scales and the rest in turn, for as long as the information holds. Add the gain."""
    scaled, total, began = len(objective.scales) > 0, 0.0, x[objective.scales]
    for steps in range(1, _STEPS + 1):
        curvature = objective.prior_curvature(x)
        root = inverse_root(information + curvature) if steps > 1 else root
        # The scales' rows are zero off the diagonal, so they can be cut from the root itself.
        own = root[free][:, free] if scaled else root
        volume, step = np.log(np.diag(own)).sum() * scaled, np.zeros(len(objective.scales))
        if scaled and brake:
            step, by_scales = _scale_step(objective, x, root, np.diag(curvature))
            step = brake(step)
            x, volume = x.copy(), volume + by_scales @ step
            x[objective.scales] += step
        x, value, gain = ascend(objective, x, free, own, tolerance, run, _FAR)
        still, total = gain < tolerance and np.all(step**2 < min(tolerance, 0.05)), total + gain
        far = total > _NEAR or np.any(np.abs(x[objective.scales] - began) > 1)
        if still or far or not step.any():
            break
    return LocalOptimum(x, value, value + volume, bool(still and steps == 1)), total


def ascend(
    objective: Objective,
    x: Array,
    free: Indices,
    root: Array,
    tolerance: float,
    steps: int,
    reach: float = np.inf,
) -> tuple[Array, float, float]:
    """Take BFGS steps in the ``free`` coordinates, whose covariance is near ``root' root``.

    It stops early once a coordinate has moved by ``reach``. Returns the new point, its value and
    the gain, which is never negative. SciPy's line search stalls where the density is not finite,
    and the paper's fits take twice as long with it.
    """
    value, gradient = objective(x)
    origin, first, gradient, covariance = x, value, gradient[free], blas.dsyrk(1.0, root.T)
    units = _units(objective, len(x))
    for _ in range(steps):
        step = blas.dsymv(1.0, covariance, gradient)
        if not (promise := step @ gradient) > tolerance / 10:
            break
        length = min(1.0, _FAR / np.abs(step / units[free]).max())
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
            image = blas.dsymv(1.0, covariance, change)
            other = (0.5 * (1 + change @ image / bend) * moved - image) / bend
            covariance = blas.dsyr2(1.0, moved, other, a=covariance, overwrite_a=True)
        x, value, gradient = trial, new_value, new_gradient[free]
        if np.abs((x - origin) / units).max() >= reach:
            break
    return x, value, value - first


def _units(objective: Objective, size: int) -> Array:
    """A large change in each coordinate. All are pure numbers but the drift's."""
    units, problem = np.ones(size), objective.problem
    units[problem.vector.span("drift")] = np.sqrt(problem.data_variance)
    return units


def _scale_step(
    objective: Objective, x: Array, root: Array, precision: Array
) -> tuple[Array, Array]:
    """Newton's step of the log scales up the evidence, and the log volume's slope by them."""
    scales, powers = objective.scales, objective.powers
    # In units of the prior's sds: the parameters, and how far the data have determined them.
    sizes, scaled_root = np.sqrt(precision) * x, root * np.sqrt(precision)
    determined = np.eye(len(x)) - scaled_root.T @ scaled_root
    by_scales, spare = powers @ (1 - np.diag(determined)), np.diag(determined) - sizes**2
    # The mean of the expected curvature and of REML's average information, and the prior's.
    stiffness = powers @ (determined * (determined + np.outer(sizes, sizes))) @ powers.T
    stiffness += np.diag(precision[scales] + 2 * np.maximum(powers**2 @ spare, 0.0))
    step = np.linalg.solve(stiffness, objective(x)[1][scales] + by_scales)
    # No sd changes more than twofold.
    step *= 0.7 / np.maximum(np.max((powers > 0) * np.abs(step @ powers), axis=1), 0.7)
    return step, by_scales
