"""The model's parameters as PyMC variables, with their default priors or the user's."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from ..arrays import Array
from ..errors import InputError
from ..warps.symbolic import non_centred
from .problem import Problem


def declare(problem: Problem, name: str) -> Any:
    """The parameter's variable in the model at hand, which is made if it is not there yet."""
    model, p = pm.modelcontext(None), problem.vector.parameters[name]
    if name in model.named_vars:
        return model[name]
    if name in problem.spec.priors:
        return given_prior(problem, name)
    layout: dict[str, Any] = {"shape": p.shape, "dims": p.dims or None}
    if p.kind == "positive":
        return pm.LogNormal(name, p.mean, p.sd, **layout)
    if p.kind == "amplitude":
        return pm.HalfNormal(name, p.sd)
    if p.kind == "dof":
        return pm.CustomDist(
            name,
            p.mean,
            p.sd,
            dist=_shifted_log_normal,
            support_point=_shifted_median,
            class_name="TwoPlusLogNormal",
            default_transform=transforms.Interval(2, None),
        )
    if p.kind == "power":
        return pm.CustomDist(
            name,
            p.mean,
            p.sd,
            dist=lambda mean, sd, size: 2 * pm.LogitNormal.dist(mean, sd, size=size),
            support_point=lambda rv, size, mean, sd: pt.ones_like(rv),
            class_name="TwiceLogitNormal",
            default_transform=transforms.Interval(0, 2),
        )
    if p.scales:
        factors = [declare(problem, scale) ** power for scale, power in p.scales.items()]
        return non_centred(name, pt.mul(np.array(p.sd), *factors), p.dims)
    return pm.Normal(name, p.mean, np.array(p.sd), **layout)


def _shifted_log_normal(mean: Any, sd: Any, size: Any) -> Any:
    return 2 + pm.LogNormal.dist(mean, sd, size=size)


def _shifted_median(rv: Any, size: Any, mean: Any, sd: Any) -> Any:
    return pt.full_like(rv, 2 + pt.exp(mean))


def given_prior(problem: Problem, name: str) -> Any:
    """The parameter's variable, with the prior that the specification gives it."""
    p, prior = problem.vector.parameters[name], problem.spec.priors[name]
    family = getattr(pm, prior.distribution, None)
    if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
        raise InputError(
            f"The prior for {name} names {prior.distribution!r}, which is not a continuous "
            "distribution in PyMC. Try LogNormal, Gamma, HalfNormal, Uniform or Normal."
        )
    try:
        arguments = {key: np.asarray(value) for key, value in prior.arguments.items()}
        variable: Any = family(name, **arguments, shape=p.shape, dims=p.dims or None)
    except (TypeError, ValueError) as error:
        raise InputError(f"PyMC refuses the prior {prior} for {name}: {error}") from None
    if p.kind == "real":
        return variable
    transform = pm.modelcontext(None).rvs_to_transforms[variable]
    low, high, highest = -math.inf, math.inf, 2 if p.kind == "power" else math.inf
    if transform is not None:
        far = pt.as_tensor(np.multiply.outer([-800.0, 800.0], np.ones(p.shape)))
        with np.errstate(all="ignore"):
            ends = transform.backward(far, *variable.owner.inputs).eval(mode="FAST_COMPILE")
        low, high = ends.min(), ends.max()
    if not (low >= p.lowest and high <= highest):
        raise InputError(
            f"{name} lies between {p.lowest:g} and {highest}, but the prior {prior} reaches from "
            f"{low:g} to {high:g}. Use a prior within those limits, such as "
            f"{'LogNormal' if p.kind in ('positive', 'amplitude') else 'Uniform'} "
            "or TruncatedNormal."
        )
    if name in problem.vector.scales and transform is not transforms.log:
        raise InputError(
            f"The prior for {name} must cover all positive numbers, and {prior} does not. "
            "Use HalfNormal, Gamma or LogNormal; a narrow LogNormal all but fixes it."
        )
    return variable


def draw_prior(model: pm.Model, problem: Problem, draws: int, rng: np.random.Generator) -> Array:
    """Draws of the parameter vector from the prior. Potentials added by a user play no part."""
    parameters = problem.vector.parameters.values()
    vector = pt.concatenate([p.unconstrain(model[p.name]).ravel() for p in parameters])
    theta = np.reshape(pm.draw(vector, draws, random_seed=rng, mode="FAST_COMPILE"), (draws, -1))
    prior = problem.vector.prior
    # Condition on the gauge's potential by Matheron's rule, which is exact for the default prior.
    reach = np.divide(prior.gauge, prior.precision, out=0 * prior.gauge, where=prior.gauge != 0)
    miss = rng.standard_normal(draws) - theta @ prior.gauge
    return theta + np.outer(miss, reach / (1 + reach @ prior.gauge))
