"""The three stages and the prior in one compiled call, for the exact likelihood.

A small network's gradient takes some tens of microseconds. Python would add half as much again,
and hold the GIL meanwhile, so that a sampler's chains would wait for each other.
"""

from ..arrays import Array
from ..native.bundle import Bundle
from ..native.jit import inner
from .exact import log_likelihood
from .prior import add_prior
from .sites import power_of, pull_back_stations, stations


@inner
def posterior(theta: Array, arguments: Bundle) -> tuple[float, Array]:
    """``weight`` times the log likelihood plus the log prior, and its gradient."""
    recipe, ground, summary, days, lapack, weight, prior = arguments.contents
    sites, frame = stations(theta, recipe, ground)
    power = power_of(theta, recipe)
    value, d_sites, d_power, d_dof, _ = log_likelihood(
        recipe.kernel, power, sites, summary, theta, days, lapack
    )
    gradient = pull_back_stations(theta, recipe, ground, sites, frame, d_sites, d_power)
    gradient[days.at] += d_dof
    return add_prior(theta, prior, weight, value, gradient)
