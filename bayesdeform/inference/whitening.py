"""A change of variables under which the posterior is nearly a standard normal.

A linear map from the curvature at the mode would do, but for the funnel between each amplitude
and its coefficients. So each group of coefficients is taken along the axes in which its prior
and its likelihood are both diagonal, and each axis is shifted and scaled by its conditional mean
and sd at the current amplitude. Axes that the data fix come out centred, and axes that they leave
to the prior come out non-centred.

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
from ..model.density import NUGGET, POWER, RANGE
from ..model.objective import Objective
from ..native.jit import inlined, inner
from ..native.sparse import Strips, in_strips, times, transpose_times
from .climb import cholesky, inverse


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
    groups: Indices
    centre: Array  # of the log amplitudes; 0 elsewhere
    evidence: Array  # the likelihood's precision along each of a group's axes
    pull: Array  # that precision times the likelihood's own best value
    knee: float  # log nugget is this plus log softplus of what the linear map gives
    hyperbola: Hyperbola


def whiten(objective: Objective, x: Array) -> Whitening:
    """The whitening about the mode ``x``."""
    size, prior = len(x), objective.prior_curvature(x)
    covariance = inverse(objective.information(x) + prior)[0]
    centre, evidence, pull, sd = *np.zeros((3, size)), np.sqrt(np.diag(covariance))
    axes, grouped = np.eye(size), np.zeros(size, bool)
    for at, start, stop in objective.groups:
        span, amplitude = slice(start, stop), np.exp(x[at])
        unit_sd = np.diag(prior)[span] ** -0.5 / amplitude
        variances, turn = np.linalg.eigh(covariance[span, span] / np.outer(unit_sd, unit_sd))
        axes[span, span], grouped[span] = unit_sd[:, None] * turn, True
        evidence[span] = np.maximum(1 / variances - amplitude**-2, 0.0)
        pull[span], sd[span] = turn.T @ (x[span] / unit_sd) / variances, np.sqrt(variances)
        determined = evidence[span] * variances
        centre[at], covariance[at, at] = (
            x[at],
            1 / (2 * determined @ determined + prior[at, at] + 1),
        )

    # The other parameters follow the groups by regression, wherever the amplitudes take those.
    follow = np.linalg.solve(covariance[np.ix_(grouped, grouped)], covariance[grouped][:, ~grouped])
    unmix = axes.copy()
    unmix[np.ix_(~grouped, grouped)] = follow.T @ axes[np.ix_(grouped, grouped)]
    back = np.linalg.inv(unmix * np.where(grouped, sd, 1.0))
    mix = cholesky(back @ covariance @ back.T)
    # The softplus turns at half the nugget's sd.
    knees, x = 2 / sd[NUGGET], x.copy()
    knee, x[NUGGET] = x[NUGGET] - math.log(knees), knees + math.log(-math.expm1(-knees))
    unmix[NUGGET] *= knees / -math.expm1(-knees)
    # Any linear map serves, so rounding these two does no harm if the offset allows for it.
    first, second = in_strips(mix), in_strips(unmix)
    offset = x - second.rows[:size] @ (centre + pull * sd**2)
    return Whitening(
        first,
        second,
        offset,
        objective.groups,
        centre,
        evidence,
        pull,
        knee,
        _hyperbola(objective, x),
    )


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


@inlined
def colour(z: Array, whitening: Whitening) -> tuple[Array, Array, float]:
    """The point ``x`` for a whitened ``z``, with ``u`` and the log Jacobian up to a constant."""
    u, log_jacobian = times(whitening.mix, z, whitening.centre), 0.0
    for g in range(len(whitening.groups)):
        prior = math.exp(-2.0 * u[whitening.groups[g, 0]])
        for k in range(whitening.groups[g, 1], whitening.groups[g, 2]):
            variance = 1.0 / (whitening.evidence[k] + prior)
            u[k] = whitening.pull[k] * variance + u[k] * math.sqrt(variance)
            log_jacobian += 0.5 * math.log(variance)
    x = times(whitening.unmix, u, whitening.offset)
    h = whitening.hyperbola
    if h.used:
        ratio = _power_ratio(x[POWER], h)
        x[RANGE] = h.pivot + ratio * (x[RANGE] - h.pivot + h.tilt * (x[POWER] - h.mode))
        log_jacobian += math.log(ratio)
    softplus = max(x[NUGGET], 0.0) + math.log1p(math.exp(-abs(x[NUGGET])))
    x[NUGGET] = whitening.knee + math.log(softplus)
    return x, u, log_jacobian + math.log(-math.expm1(-softplus) / softplus)


@inlined
def pull_back_colour(x: Array, u: Array, whitening: Whitening, gradient: Array) -> Array:
    """From the density's gradient by ``x``, its gradient by ``z`` with the Jacobian's added."""
    softplus = math.exp(x[NUGGET] - whitening.knee)
    sigmoid = -math.expm1(-softplus)
    gradient[NUGGET] = (gradient[NUGGET] - 1.0) * sigmoid / softplus + 1.0 - sigmoid
    h = whitening.hyperbola
    if h.used:
        ratio, d_log_ratio = _power_ratio(x[POWER], h), -1.0 / (1.0 + math.exp(x[POWER]))
        gradient[POWER] += gradient[RANGE] * ratio * h.tilt
        gradient[POWER] += (gradient[RANGE] * (x[RANGE] - h.pivot) + 1.0) * d_log_ratio
        gradient[RANGE] *= ratio
    d_u = transpose_times(whitening.unmix, gradient)
    for g in range(len(whitening.groups)):
        at = whitening.groups[g, 0]
        prior = math.exp(-2.0 * u[at])
        for k in range(whitening.groups[g, 1], whitening.groups[g, 2]):
            variance = 1.0 / (whitening.evidence[k] + prior)
            d_u[at] += prior * variance * (d_u[k] * (u[k] + whitening.pull[k] * variance) + 1.0)
            d_u[k] *= math.sqrt(variance)
    return transpose_times(whitening.mix, d_u)
