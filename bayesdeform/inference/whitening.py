"""A change of variables under which the posterior is nearly a standard normal.

A linear map from the curvature at the mode would do, but for the funnel between each amplitude
and its coefficients. So each group of coefficients is taken along the axes in which its prior
and its likelihood are both diagonal, and each axis is shifted and scaled by its conditional mean
and sd at the current amplitude. Axes that the data fix come out centred, and axes that they leave
to the prior come out non-centred. A learned decay moves each axis by its mean level.

The nugget trades off against the kernel's power in a straight line, which its logarithm would
bend. So it is taken on a softplus scale: linear where the data put it, logarithmic near zero.

The data fix ``(distance / range)^power`` at the stations' own distances, so the log range lies on
a hyperbola in the power. It is taken as ``power × log(range / distance)``, which is straight.

The change is exact: it alters the geometry, not the posterior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..arrays import Array, Indices
from ..engine.prior import scaled_precision
from ..engine.sites import NUGGET, POWER, RANGE
from ..model.objective import Objective
from ..native.elementary import log
from ..native.jit import compiled, inner
from ..native.linalg import dot
from ..native.sparse import Strips, in_strips, times, transpose_times
from .linear import cholesky, inverse

# An axis whose likelihood has less than this share of the prior's precision is left to the prior.
_FAINT = 0.3


class Hyperbola(NamedTuple):
    """The log range is ``pivot + (linear - pivot + tilt (q - mode)) power(mode) / power(q)``.

    ``q`` is the power's logit, and ``tilt`` makes this the identity to first order at the mode.
    """

    used: bool
    pivot: float
    tilt: float
    mode: float


class Whitening(NamedTuple):
    """``x = offset + unmix @ u``, where ``u`` is ``mix @ z`` with its groups rescaled."""

    mix: Strips
    unmix: Strips
    offset: Array
    scales: Indices  # where u holds each log scale, less its value at the mode
    powers: Array  # (scale, axis): how an axis's prior sd, which is 1 at the mode, follows them
    evidence: Array  # the likelihood's precision along each of a group's axes
    pull: Array  # that precision times the likelihood's own best value
    log_unit: float  # log nugget is this plus log softplus of what the linear map gives
    hyperbola: Hyperbola


def whiten(objective: Objective, x: Array) -> Whitening:
    """The whitening about the mode ``x``."""
    size, prior, scales = len(x), objective.prior_curvature(x), objective.scales
    covariance = inverse(objective.information(x) + prior)
    evidence, pull, sd = *np.zeros((2, size)), np.sqrt(np.diag(covariance))
    axes, grouped, powers = np.eye(size), np.zeros(size, bool), objective.powers.copy()
    for _, start, stop in objective.groups:
        span = slice(start, stop)
        prior_sd = np.diag(prior)[span] ** -0.5
        relative = covariance[span, span] / np.outer(prior_sd, prior_sd)
        turn = _axes(relative, powers[:, span].sum(axis=0))
        variances = np.minimum(np.einsum("ik,ik->k", turn, relative @ turn), 1.0)
        axes[span, span], grouped[span] = prior_sd[:, None] * turn, True
        evidence[span], sd[span] = 1 / variances - 1, np.sqrt(variances)
        pull[span] = turn.T @ (x[span] / prior_sd) / variances
        powers[:, span] = powers[:, span] @ turn**2
    determined = powers * evidence / (1 + evidence)
    stiffness = 2 * determined @ determined.T + np.diag(np.diag(prior)[scales] + 1)
    covariance[np.ix_(scales, scales)] = np.linalg.inv(stiffness)

    # The other parameters follow the groups by regression, wherever the scales take those.
    follow = np.linalg.solve(covariance[np.ix_(grouped, grouped)], covariance[grouped][:, ~grouped])
    unmix = axes.copy()
    unmix[np.ix_(~grouped, grouped)] = follow.T @ axes[np.ix_(grouped, grouped)]
    back = np.linalg.inv(unmix * np.where(grouped, sd, 1.0))
    mix = cholesky(back @ covariance @ back.T)
    # The softplus's unit is half the nugget's sd.
    units, x = 2 / sd[NUGGET], x.copy()
    log_unit, x[NUGGET] = x[NUGGET] - math.log(units), units + math.log(-math.expm1(-units))
    unmix[NUGGET] *= units / -math.expm1(-units)
    # Any linear map serves, so rounding these two does no harm if the offset allows for it.
    first, second = in_strips(mix), in_strips(unmix)
    offset = x - second.rows[:size] @ (pull * sd**2)
    hyperbola = _hyperbola(objective, x)
    return Whitening(first, second, offset, scales, powers, evidence, pull, log_unit, hyperbola)


def _axes(covariance: Array, levels: Array) -> Array:
    """The eigenvectors, with those that the data say little of turned to lie within one level."""
    variances, turn = np.linalg.eigh(covariance)
    faint = variances > 1 / (1 + _FAINT)
    some = turn[:, faint]
    turn[:, faint] = some @ np.linalg.eigh(some.T * levels @ some + np.diag(variances[faint]))[1]
    return turn


def _hyperbola(objective: Objective, x: Array) -> Hyperbola:
    problem = objective.problem
    if not problem.kernel.has_power:
        return Hyperbola(False, 0.0, 0.0, 0.0)
    # Any distance would be exact. This one lies between a near neighbour's and a typical pair's.
    lever = objective.theta(x)[RANGE] - math.log(problem.spread / 2)
    tilt = lever * expit(-x[POWER])
    return Hyperbola(True, x[RANGE] - lever, tilt, x[POWER])


@inner
def _power_ratio(q: float, hyperbola: Hyperbola) -> float:
    return (1.0 + math.exp(-q)) / (1.0 + math.exp(-hyperbola.mode))


@compiled
def unwhiten(z: Array, whitening: Whitening) -> tuple[Array, Array, float]:
    """The point ``x`` for a whitened ``z``; ``u`` and its variances; and the log Jacobian."""
    u, log_jacobian = times(whitening.mix, z, np.zeros(len(z))), 0.0
    log_scales, tape = np.empty(len(whitening.scales)), np.empty((2, len(z)))
    for scale in range(len(log_scales)):
        log_scales[scale] = u[whitening.scales[scale]]
    prior = scaled_precision(whitening.powers, log_scales)
    # Outside the groups the variance is 1 and the pull 0.
    for k in range(len(u)):
        variance = 1.0 / (whitening.evidence[k] + prior[k])
        u[k] = whitening.pull[k] * variance + u[k] * math.sqrt(variance)
        tape[0, k], tape[1, k] = u[k], variance
        log_jacobian += 0.5 * log(variance)
    x = times(whitening.unmix, u, whitening.offset)
    h = whitening.hyperbola
    if h.used:
        ratio = _power_ratio(x[POWER], h)
        x[RANGE] = h.pivot + ratio * (x[RANGE] - h.pivot + h.tilt * (x[POWER] - h.mode))
        log_jacobian += math.log(ratio)
    softplus = max(x[NUGGET], 0.0) + math.log1p(math.exp(-abs(x[NUGGET])))
    x[NUGGET] = whitening.log_unit + math.log(softplus)
    return x, tape, log_jacobian + math.log(-math.expm1(-softplus) / softplus)


@compiled
def pull_back_unwhiten(x: Array, tape: Array, whitening: Whitening, gradient: Array) -> Array:
    """From the density's gradient by ``x``, its gradient by ``z`` with the Jacobian's added."""
    softplus = math.exp(x[NUGGET] - whitening.log_unit)
    sigmoid = -math.expm1(-softplus)
    gradient[NUGGET] = (gradient[NUGGET] - 1.0) * sigmoid / softplus + 1.0 - sigmoid
    h = whitening.hyperbola
    if h.used:
        ratio, d_log_ratio = _power_ratio(x[POWER], h), -1.0 / (1.0 + math.exp(x[POWER]))
        gradient[POWER] += gradient[RANGE] * ratio * h.tilt
        gradient[POWER] += (gradient[RANGE] * (x[RANGE] - h.pivot) + 1.0) * d_log_ratio
        gradient[RANGE] *= ratio
    d_u = transpose_times(whitening.unmix, gradient)
    u, variance, by_log_sd = tape[0], tape[1], np.empty(len(x))
    for k in range(len(x)):
        undetermined = 1.0 - whitening.evidence[k] * variance[k]
        by_log_sd[k] = undetermined * (d_u[k] * (u[k] + whitening.pull[k] * variance[k]) + 1.0)
        d_u[k] *= math.sqrt(variance[k])
    for scale in range(len(whitening.scales)):
        d_u[whitening.scales[scale]] += dot(whitening.powers[scale], by_log_sd, len(x))
    return transpose_times(whitening.mix, d_u)
