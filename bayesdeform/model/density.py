"""The model's log density and gradient in one compiled pass, on the unconstrained scale."""

import math
from typing import NamedTuple

import numpy as np
from numba import typeof, types

from ..arrays import Array, Indices
from ..native.bundle import Bundle, bundle
from ..native.jit import MATRIX, VECTOR, addressed, addresses, call, caller, inlined, inner
from ..warps.stack import TAPE, Stack, forward, pull_back
from .likelihood import Gaussian, Summary, gaussian_pieces

# The parameter vector opens with these, and goes on as the geometry says.
VARIANCE, RANGE, NUGGET, POWER = range(4)


class Geometry(NamedTuple):
    """How the parameter vector makes the stations' covariance."""

    stack: Stack
    kernel: int  # address
    has_power: bool
    warp_start: int
    warp_stop: int
    stations: Array  # in the unit square
    spread: float  # their root mean square distance from their centre, in input units
    # Log variance and log nugget vary by these (term, station) tables. Their coefficients follow
    # the warp's parameters, in this order.
    variance_basis: Array
    nugget_basis: Array
    # The addresses of the density's pieces, which `link` fills in.
    forward: int = 0
    pull_back: int = 0
    gaussian: Gaussian = Gaussian()
    likelihood: int = 0


class NormalPrior(NamedTuple):
    """Independent normal priors, some of whose sds are multiplied by a learned amplitude."""

    mean: Array
    precision: Array  # at unit amplitude; 0 for the amplitudes themselves
    # For each amplitude: its log's position, and the span of the coefficients that it scales.
    groups: Indices
    amplitude_scale: Array  # of each amplitude's half-normal prior
    gauge: Array  # the sum with these weights is standard normal too
    constant: float


def link(geometry: Geometry, summary: Summary) -> Geometry:
    """Compile or load the density's pieces, and note in the geometry where they are."""
    stack, data = typeof(geometry.stack), typeof(summary)
    there, back, *gaussian, whole = addresses(
        (forward, stack, VECTOR, MATRIX),
        (pull_back, stack, VECTOR, TAPE, MATRIX, VECTOR),
        *gaussian_pieces(summary),
        (_likelihood, VECTOR, typeof(geometry), data),
    )
    return geometry._replace(
        forward=there, pull_back=back, gaussian=Gaussian(*gaussian), likelihood=whole
    )


_call_forward = caller(types.Tuple([MATRIX, TAPE]))
_call_gaussian = caller(types.Tuple([types.float64, MATRIX]))
_call_likelihood = caller(types.Tuple([types.float64, VECTOR]))


@inner
def _surface(theta: Array, level: float, start: int, basis: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = level
    for k in range(len(basis)):
        for i in range(len(out)):
            out[i] += theta[start + k] * basis[k, i]
    for i in range(len(out)):
        out[i] = math.exp(out[i]) if len(basis) or i == 0 else out[0]


@inner
def _pull_back_surface(d_log: Array, start: int, basis: Array, gradient: Array) -> None:
    for k in range(len(basis)):
        total = 0.0
        for i in range(len(d_log)):
            total += d_log[i] * basis[k, i]
        gradient[start + k] = total


@inner
def _centre(y: Array) -> float:
    """Move points to have mean zero, and return their mean square; NaN if rounding has lost it.

    With no prior, the paper's map is free to grow, or to run off where there are no stations.
    """
    u = v = square = 0.0
    for i in range(len(y)):
        u, v = u + y[i, 0] / len(y), v + y[i, 1] / len(y)
    for i in range(len(y)):
        y[i, 0], y[i, 1] = y[i, 0] - u, y[i, 1] - v
        square += (y[i, 0] * y[i, 0] + y[i, 1] * y[i, 1]) / len(y)
    return square if 1e-10 * (u * u + v * v) < square < 1e200 else np.nan


@addressed
def _likelihood(theta: Array, geometry: Geometry, summary: Summary) -> tuple[float, Array]:
    """The log likelihood and its gradient."""
    n, warp = len(geometry.stations), theta[geometry.warp_start : geometry.warp_stop]
    y, tape = _call_forward(geometry.forward, (geometry.stack, warp, geometry.stations))
    # The deformed stations are held to the size of the real ones, so the range is in input units.
    square = _centre(y)
    scale = geometry.spread / math.sqrt(square) / math.exp(theta[RANGE])
    power = 2.0 / (1.0 + math.exp(-theta[POWER])) if geometry.has_power else 1.0
    nugget_start = geometry.warp_stop + len(geometry.variance_basis)
    local = np.zeros((6, n))
    sd, nugget, u, v = local[0], local[1], local[2], local[3]
    d_variance, d_nugget = local[4], local[5]
    _surface(theta, theta[VARIANCE], geometry.warp_stop, geometry.variance_basis, sd)
    _surface(theta, theta[NUGGET], nugget_start, geometry.nugget_basis, nugget)
    for i in range(n):
        sd[i], u[i], v[i] = math.sqrt(sd[i]), scale * y[i, 0], scale * y[i, 1]

    # Pairs of stations are packed in the order of a lower triangle's rows.
    distance = np.empty(n * (n - 1) // 2)
    kernel, covariance = np.empty((3, len(distance))), np.empty((n, n))
    for i in range(n):
        row = distance[i * (i - 1) // 2 :]
        for j in range(i):
            row[j] = math.sqrt((u[i] - u[j]) * (u[i] - u[j]) + (v[i] - v[j]) * (v[i] - v[j]))
    call(geometry.kernel, (distance, power, kernel))
    for i in range(n):
        rho = kernel[0, i * (i - 1) // 2 :]
        for j in range(i):
            covariance[i, j] = covariance[j, i] = sd[i] * sd[j] * rho[j]
        covariance[i, i] = sd[i] * sd[i] + nugget[i]
    gaussian = geometry.gaussian
    value, d_covariance = _call_gaussian(gaussian.log_likelihood, (covariance, summary, gaussian))

    gradient, d_y = np.zeros(len(theta)), np.zeros((n, 2))
    d_power = d_log_scale = 0.0
    for i in range(n):
        first = i * (i - 1) // 2
        row, slope, by_power = distance[first:], kernel[1, first:], kernel[2, first:]
        d_u = d_v = d_own = 0.0
        for j in range(i):
            d_rho = d_covariance[i, j] * sd[i] * sd[j]
            # Two stations at one place have no direction between them.
            pull = d_rho * slope[j] / row[j] if row[j] > 0.0 else 0.0
            d_u, d_v = d_u + pull * (u[i] - u[j]), d_v + pull * (v[i] - v[j])
            d_y[j, 0] -= pull * (u[i] - u[j])
            d_y[j, 1] -= pull * (v[i] - v[j])
            d_power += d_rho * by_power[j]
        for j in range(n):
            d_own += d_covariance[i, j] * covariance[i, j]
        d_y[i, 0], d_y[i, 1] = d_u, d_v
        d_nugget[i] = 0.5 * d_covariance[i, i] * nugget[i]
        d_variance[i] = 0.5 * d_own - d_nugget[i]
    for i in range(n):
        d_log_scale += d_y[i, 0] * u[i] + d_y[i, 1] * v[i]
        gradient[VARIANCE] += d_variance[i]
        gradient[NUGGET] += d_nugget[i]
    for i in range(n):
        for axis in range(2):
            d_y[i, axis] = scale * d_y[i, axis] - d_log_scale * y[i, axis] / (n * square)
    d_warp = gradient[geometry.warp_start : geometry.warp_stop]
    call(geometry.pull_back, (geometry.stack, warp, tape, d_y, d_warp))
    _pull_back_surface(d_variance, geometry.warp_stop, geometry.variance_basis, gradient)
    _pull_back_surface(d_nugget, nugget_start, geometry.nugget_basis, gradient)
    gradient[RANGE] = -d_log_scale
    if geometry.has_power:
        gradient[POWER] = d_power * power * (1.0 - power / 2.0)
    return value, gradient


@inlined
def posterior(theta: Array, problem: Bundle) -> tuple[float, Array]:
    """``weight`` times the log likelihood plus the log prior, and its gradient.

    The value is ``-inf`` where it cannot be computed.
    """
    geometry, summary, weight, prior = problem.contents
    value, gradient = _call_likelihood(geometry.likelihood, (theta, geometry, summary))
    value, turn = weight * value + prior.constant, 0.0
    inverse_square = np.empty(len(theta))
    for i in range(len(theta)):
        gradient[i] *= weight
        inverse_square[i] = 1.0
        turn += prior.gauge[i] * theta[i]
    for g in range(len(prior.groups)):
        at, start, stop = prior.groups[g, 0], prior.groups[g, 1], prior.groups[g, 2]
        squared = math.exp(2.0 * theta[at])
        relative = squared / (prior.amplitude_scale[g] * prior.amplitude_scale[g])
        value += (1.0 - (stop - start)) * theta[at] - 0.5 * relative
        gradient[at] += 1.0 - (stop - start) - relative
        for i in range(start, stop):
            inverse_square[i] = 1.0 / squared
            gradient[at] += prior.precision[i] * theta[i] * theta[i] / squared
    for i in range(len(theta)):
        pull = (theta[i] - prior.mean[i]) * prior.precision[i] * inverse_square[i]
        value -= 0.5 * pull * (theta[i] - prior.mean[i])
        gradient[i] -= pull + turn * prior.gauge[i]
    value -= 0.5 * turn * turn
    # Numba tests for a finite x by x - x, which reordered arithmetic can take to be zero.
    return (value if abs(value) < np.inf else -np.inf), gradient


def likelihood(theta: Array, geometry: Geometry, summary: Summary) -> tuple[float, Array]:
    """The log likelihood and its gradient: the posterior under a flat prior."""
    zeros = np.zeros(len(theta))
    flat = NormalPrior(zeros, zeros, np.empty((0, 3), np.int64), zeros[:0], zeros, 0.0)
    return posterior(theta, bundle((geometry, summary, 1.0, flat)))
