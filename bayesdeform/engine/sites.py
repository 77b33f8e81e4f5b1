"""The first stage: from the parameters to what the covariance needs to know of each place."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..native.elementary import exp, log
from ..native.jit import compiled, inner
from ..native.linalg import dot
from ..warps.stack import Stack, Tape, forward, pull_back

# The parameter vector opens with these. The warp's parameters follow; then the coefficients of
# the log variance, the log nugget and the mean; then the covariates' log scales and log slope sds.
VARIANCE, RANGE, NUGGET, POWER = range(4)
# The least nugget, as a share of the variance. A field with no noise, or with ties, would take the
# nugget on towards zero until rounding left no covariance to factorise.
LEAST_NUGGET = 1e-9


class Recipe(NamedTuple):
    """What is fixed about the way from the parameters to the covariance."""

    stack: Stack
    kernel: int
    has_power: bool
    has_slopes: bool  # whether each day has its own slope on each covariate
    warp_start: int
    warp_stop: int
    spread: float  # the stations' root mean square distance from their centre, in input units


class Ground(NamedTuple):
    """What is fixed about some places. Each basis is (term, place)."""

    unit: Array  # (place, axis), in the unit square or cube
    variance_basis: Array
    nugget_basis: Array
    mean_basis: Array
    covariates: Array  # (covariate, place), less the stations' mean; then any timing
    log_noise: Array  # (1, place): what a station effect adds to the log nugget

    def take(self, index: Any) -> Self:
        """Some of the places."""
        return type(self)(self.unit[index], *(basis.take(index, axis=1) for basis in self[1:]))


class Sites(NamedTuple):
    """Places as the covariance sees them. A gradient has this form too, but by the logarithms of
    ``variance`` and ``nugget``.
    """  # noqa: D205

    position: Array  # (site, axis + covariate): in the deformed space, in ranges
    variance: Array
    nugget: Array
    loading: Array  # (site, covariate): the covariate times the sd of a day's slope on it
    mean: Array

    @property
    def total(self) -> Array:
        """The field's whole variance, with no nugget."""
        return self.variance + (self.loading**2).sum(axis=1)

    def take(self, index: Any) -> Self:
        """Some of the sites."""
        return type(self)(*(np.ascontiguousarray(part[index]) for part in self))


class Frame(NamedTuple):
    """What :func:`stations` leaves for the pass back."""

    tape: Tape
    scale: float  # from the warp's own units to ranges


@inner
def zeros_like(sites: Sites) -> Sites:
    """An empty gradient."""
    n = len(sites.mean)
    position, loading = np.zeros(sites.position.shape), np.zeros(sites.loading.shape)
    return Sites(position, np.zeros(n), np.zeros(n), loading, np.zeros(n))


@inner
def power_of(theta: Array, recipe: Recipe) -> float:
    """The kernel's power."""
    return 2.0 / (1.0 + math.exp(-theta[POWER])) if recipe.has_power else 1.0


@inner
def _expand(theta: Array, level: float, start: int, basis: Array) -> Array:
    out = np.zeros(basis.shape[1])
    for k in range(len(basis)):
        for i in range(len(out)):
            out[i] += theta[start + k] * basis[k, i]
    for i in range(len(out)):
        out[i] += level
    return out


@inner
def _pull_back_expansion(d_out: Array, start: int, basis: Array, gradient: Array) -> int:
    for k in range(len(basis)):
        gradient[start + k] = dot(d_out, basis[k], len(d_out))
    return start + len(basis)


@compiled
def place(theta: Array, recipe: Recipe, ground: Ground, deformed: Array) -> Sites:
    """The sites of some places, given their ``deformed`` coordinates in ranges."""
    (k, n), d, at = ground.covariates.shape, deformed.shape[1], recipe.warp_stop
    variance = _expand(theta, theta[VARIANCE], at, ground.variance_basis)
    at += len(ground.variance_basis)
    nugget = _expand(theta, theta[NUGGET], at, ground.nugget_basis)
    at += len(ground.nugget_basis)
    mean = _expand(theta, 0.0, at, ground.mean_basis)
    at += len(ground.mean_basis)
    position, loading = np.zeros((n, d + k)), np.zeros((n, k * recipe.has_slopes))
    for i in range(n):
        variance[i], nugget[i] = exp(variance[i]), exp(nugget[i] + ground.log_noise[0, i])
        least = LEAST_NUGGET * variance[i]
        nugget[i] = math.sqrt(nugget[i] * nugget[i] + least * least)
    for i in range(n):
        for axis in range(d):
            position[i, axis] = deformed[i, axis]
    for c in range(k):
        scale = math.exp(theta[at + c] - theta[RANGE])
        for i in range(n):
            position[i, d + c] = scale * ground.covariates[c, i]
    for c in range(loading.shape[1]):
        slope_sd = math.exp(theta[at + k + c])
        for i in range(n):
            loading[i, c] = slope_sd * ground.covariates[c, i]
    return Sites(position, variance, nugget, loading, mean)


@inner
def _centre(y: Array) -> float:
    """Move points to have mean zero, and return their mean square; NaN if rounding has lost it.

    With no prior, the paper's map is free to grow, or to run off where there are no stations.
    """
    offset = square = 0.0
    for axis in range(y.shape[1]):
        mean = 0.0
        for i in range(len(y)):
            mean += y[i, axis] / len(y)
        for i in range(len(y)):
            y[i, axis] -= mean
            square += y[i, axis] * y[i, axis] / len(y)
        offset += mean * mean
    return square if 1e-10 * offset < square < 1e200 else np.nan


@compiled
def stations(theta: Array, recipe: Recipe, ground: Ground) -> tuple[Sites, Frame]:
    """The stations' sites. They are held to their real size, so the range is in input units."""
    y, tape = forward(recipe.stack, theta[recipe.warp_start : recipe.warp_stop], ground.unit)
    scale = recipe.spread / math.sqrt(_centre(y)) / math.exp(theta[RANGE])
    for i in range(len(y)):
        for axis in range(y.shape[1]):
            y[i, axis] *= scale
    return place(theta, recipe, ground, y), Frame(tape, scale)


@compiled
def pull_back_stations(
    theta: Array,
    recipe: Recipe,
    ground: Ground,
    sites: Sites,
    frame: Frame,
    d_sites: Sites,
    d_power: float,
) -> Array:
    """From a gradient by the stations' sites and the kernel's power, that by the parameters."""
    (k, n), d, gradient = ground.covariates.shape, ground.unit.shape[1], np.zeros(len(theta))
    position, d_position, d_y = sites.position, d_sites.position, np.zeros((n, d))
    d_size, square, d_variance, d_nugget = 0.0, 0.0, np.empty(n), np.empty(n)
    for i in range(n):
        least = LEAST_NUGGET * sites.variance[i] / sites.nugget[i]
        held = least * least * d_sites.nugget[i]
        d_variance[i], d_nugget[i] = d_sites.variance[i] + held, d_sites.nugget[i] - held
    for i in range(n):
        for axis in range(d):
            d_size += d_position[i, axis] * position[i, axis]
            square += position[i, axis] * position[i, axis]
        gradient[VARIANCE] += d_variance[i]
        gradient[NUGGET] += d_nugget[i]
    # Centring needs no term: no covariance changes when all sites move together.
    for i in range(n):
        for axis in range(d):
            d_y[i, axis] = frame.scale * (d_position[i, axis] - d_size * position[i, axis] / square)
    start, at = recipe.warp_start, recipe.warp_stop
    pull_back(recipe.stack, theta[start:at], frame.tape, d_y, gradient[start:at])
    at = _pull_back_expansion(d_variance, at, ground.variance_basis, gradient)
    at = _pull_back_expansion(d_nugget, at, ground.nugget_basis, gradient)
    at = _pull_back_expansion(d_sites.mean, at, ground.mean_basis, gradient)
    for c in range(k):
        for i in range(n):
            gradient[at + c] += d_position[i, d + c] * position[i, d + c]
        d_size += gradient[at + c]
    for c in range(sites.loading.shape[1]):
        for i in range(n):
            gradient[at + k + c] += d_sites.loading[i, c] * sites.loading[i, c]
    gradient[RANGE] = -d_size
    if recipe.has_power:
        power = power_of(theta, recipe)
        gradient[POWER] = d_power * power * (1.0 - power / 2.0)
    return gradient


@compiled
def nudged_features(theta: Array, step: float, recipe: Recipe, ground: Ground) -> Array:
    """The sites with each parameter nudged in turn, and then with none: (feature, nudge, site).

    The features are each coordinate of the position, each loading, the log variance, the log
    nugget, the kernel's power and the mean. Their differences serve for the curvature, so no change
    to this stage needs a change there.
    """
    (k, n), nudged = ground.covariates.shape, np.empty(len(theta))
    d = ground.unit.shape[1] + k
    out = np.empty((d + k * recipe.has_slopes + 4, len(theta) + 1, n))
    for p in range(len(theta) + 1):
        for i in range(len(theta)):
            nudged[i] = theta[i] + step * (i == p)
        sites, power = stations(nudged, recipe, ground)[0], power_of(nudged, recipe)
        for i in range(n):
            for c in range(len(out) - 4):
                out[c, p, i] = sites.position[i, c] if c < d else sites.loading[i, c - d]
        for i in range(n):
            out[-4, p, i], out[-3, p, i] = log(sites.variance[i]), log(sites.nugget[i])
            out[-2, p, i], out[-1, p, i] = power, sites.mean[i]
    return out
