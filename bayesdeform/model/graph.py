"""The model as a PyMC graph."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from ..arrays import Array
from ..errors import InputError
from .field import alignment
from .ops import LogLikelihood, WarpStations
from .parameters import Parameter
from .problem import Problem
from .spec import Prior

POTENTIALS = GAUGE, LIKELIHOOD = "gauge", "likelihood"


def build_graph(problem: Problem, weight: float) -> pm.Model:
    """A PyMC model with a variable for each parameter, ``deformed``, and the likelihood."""
    vector, priors = problem.vector, problem.spec.priors
    with pm.Model(coords=problem.coords, model=None) as model:
        for p in sorted(vector.parameters.values(), key=lambda p: p.amplitude is not None):
            if p.name in priors:
                _given_prior(model, p, priors[p.name])
            else:
                _default_prior(model, p)
        theta = parameter_vector(model, problem)
        if vector.prior.gauge.any():
            pm.Potential(GAUGE, -0.5 * (theta @ vector.prior.gauge) ** 2)
        outputs: Any = LogLikelihood(problem)(theta)
        pm.Potential(LIKELIHOOD, weight * outputs[0])
        raw: Any = WarpStations(problem)(theta[problem.warp_span])
        aligned = (raw - raw.mean(axis=0)) @ alignment(raw, problem.planar)
        pm.Deterministic(
            "deformed", aligned + problem.planar.mean(axis=0), dims=("station", "axis")
        )
    return model


def parameter_vector(model: pm.Model, problem: Problem) -> Any:
    """The vector's unconstrained vector, from the model's variables."""
    parameters = problem.vector.parameters.values()
    return pt.concatenate([p.unconstrain(model[p.name]).ravel() for p in parameters])


def draw_prior(model: pm.Model, problem: Problem, draws: int, rng: np.random.Generator) -> Array:
    """Draws of the parameter vector from the prior. Potentials added by a user play no part."""
    theta = pm.draw(parameter_vector(model, problem), draws, random_seed=rng, mode="FAST_COMPILE")
    theta = np.reshape(theta, (draws, -1))
    prior = problem.vector.prior
    # Condition on the gauge's potential by Matheron's rule, which is exact for the default prior.
    reach = np.divide(prior.gauge, prior.precision, out=0 * prior.gauge, where=prior.gauge != 0)
    miss = rng.standard_normal(draws) - theta @ prior.gauge
    return theta + np.outer(miss, reach / (1 + reach @ prior.gauge))


def _default_prior(model: pm.Model, p: Parameter) -> None:
    if p.kind == "positive":
        pm.LogNormal(p.name, p.mean, p.sd)
    elif p.kind == "amplitude":
        pm.HalfNormal(p.name, p.sd)
    elif p.kind == "power":
        pm.CustomDist(
            p.name,
            p.mean,
            p.sd,
            dist=lambda mean, sd, size: 2 * pm.LogitNormal.dist(mean, sd, size=size),
            support_point=lambda rv, size, mean, sd: pt.ones_like(rv),
            default_transform=transforms.Interval(0, 2),
        )
    else:
        scale = 1.0 if p.amplitude is None else model[p.amplitude]
        pm.Normal(p.name, p.mean, scale * np.array(p.sd), shape=p.shape, dims=p.dims)


def _given_prior(model: pm.Model, p: Parameter, prior: Prior) -> None:
    family = getattr(pm, prior.distribution, None)
    if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
        raise InputError(
            f"The prior for {p.name} names {prior.distribution!r}, which is not a continuous "
            "distribution in PyMC. Try LogNormal, Gamma, HalfNormal, Uniform or Normal."
        )
    try:
        arguments = {key: np.asarray(value) for key, value in prior.arguments.items()}
        variable = family(p.name, **arguments, shape=p.shape, dims=p.dims or None)
    except (TypeError, ValueError) as error:
        raise InputError(f"PyMC refuses the prior {prior} for {p.name}: {error}") from None
    transform = model.rvs_to_transforms[variable]
    ends = np.array([-np.inf, np.inf])
    if transform is not None and not p.shape:
        far = pt.as_tensor(np.array([-800.0, 800.0]))
        with np.errstate(all="ignore"):
            ends = transform.backward(far, *variable.owner.inputs).eval(mode="FAST_COMPILE")
    highest = 2 if p.kind == "power" else math.inf
    if p.kind != "real" and not (ends[0] >= 0 and ends[1] <= highest):
        raise InputError(
            f"{p.name} lies between 0 and {highest}, but the prior {prior} reaches from "
            f"{ends[0]:g} to {ends[1]:g}. Use a prior within those limits, such as "
            f"{'Uniform' if p.kind == 'power' else 'LogNormal'} or TruncatedNormal."
        )
    if p.kind == "amplitude" and transform is not transforms.log:
        raise InputError(
            f"The prior for {p.name} must cover all positive numbers, and {prior} does not. "
            "Use HalfNormal, Gamma or LogNormal; a narrow LogNormal all but fixes it."
        )
