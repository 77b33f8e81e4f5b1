"""The default priors, compiled: normals, some of whose sds are learned."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..native.elementary import exp
from ..native.jit import compiled, inner
from ..native.linalg import dot


class NormalPrior(NamedTuple):
    """Independent normal priors on the unconstrained scale, and half-normal amplitudes."""

    mean: Array
    precision: Array  # where every scale is 1; 0 for the amplitudes themselves
    # For each amplitude: its log's position, and the span of the coefficients that it multiplies.
    groups: Indices
    # The logs of the learned scales lie at `scales`. Each sd is multiplied by each scale, to the
    # power in the (scale, parameter) table.
    scales: Indices
    powers: Array
    amplitude_scale: Array  # of each amplitude's half-normal prior
    gauge: Array  # the sum with these weights is standard normal too
    # A constant and a linear term. The second is zero but in an EM surrogate.
    constant: float
    tilt: Array


@inner
def scaled_precision(powers: Array, log_scales: Array) -> Array:
    """The factor by which the scales multiply each precision."""
    out = np.zeros(powers.shape[1])
    for h in range(len(powers)):
        for i in range(len(out)):
            out[i] -= 2.0 * log_scales[h] * powers[h, i]
    for i in range(len(out)):
        out[i] = exp(out[i])
    return out


@compiled
def add_prior(
    theta: Array, prior: NormalPrior, weight: float, value: float, gradient: Array
) -> tuple[float, Array]:
    """From a log likelihood and its gradient, the log posterior: ``-inf`` if it is not finite."""
    size, log_scales = len(theta), np.empty(len(prior.scales))
    for h in range(len(log_scales)):
        log_scales[h] = theta[prior.scales[h]]
    squares, turn = scaled_precision(prior.powers, log_scales), dot(prior.gauge, theta, size)
    value = weight * value + prior.constant + dot(prior.tilt, theta, size) - 0.5 * turn * turn
    for i in range(size):
        pull = (theta[i] - prior.mean[i]) * prior.precision[i] * squares[i]
        squares[i] = pull * (theta[i] - prior.mean[i])
        value -= 0.5 * squares[i]
        gradient[i] = weight * gradient[i] + prior.tilt[i] - pull - turn * prior.gauge[i]
    for h in range(len(log_scales)):
        total = 0.0
        for i in range(size):
            total += prior.powers[h, i]
        value -= total * log_scales[h]
        gradient[prior.scales[h]] += dot(prior.powers[h], squares, size) - total
    for g in range(len(prior.groups)):
        at = prior.groups[g, 0]
        relative = math.exp(2.0 * theta[at]) / (prior.amplitude_scale[g] * prior.amplitude_scale[g])
        value += theta[at] - 0.5 * relative
        gradient[at] += 1.0 - relative
    # Numba tests for a finite x by x - x, which reordered arithmetic can take to be zero.
    return (value if abs(value) < np.inf else -np.inf), gradient
