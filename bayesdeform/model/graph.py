"""The model's definition, in PyMC. The compiled engine is held equal to it."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..engine.sites import LEAST_NUGGET
from ..warps.symbolic import warp_prior
from .observed import observe
from .problem import Problem
from .variables import declare, given_prior


def build_graph(problem: Problem, weight: float) -> pm.Model:
    """A PyMC model with a variable for each parameter, ``deformed``, and the observed data."""
    spec, planar = problem.spec, problem.planar
    with pm.Model(coords=problem.coords, model=None) as model:
        given = {name: partial(given_prior, problem) for name in spec.priors}
        given |= {name: partial(declare, problem) for name in problem.vector.switched_off}
        deform = warp_prior(spec.warp.stack, spec.warp.coefficient_prior, "", planar, given)
        images = deform(planar) - planar.mean(axis=0)
        value = {name: declare(problem, name) for name in problem.vector.parameters}
        turn = problem.geometry.alignment(images, planar, pt.linalg)
        deformed = images @ turn + planar.mean(axis=0)
        pm.Deterministic("deformed", deformed, dims=("station", "axis"))

        waves, ones = problem.waves(problem.unit), np.ones(len(planar))
        variance, nugget = (
            value[name] * (pt.exp(value[surface] @ waves) if surface in value else ones)
            for name, surface in [("variance", "variance_surface"), ("nugget", "nugget_surface")]
        )
        nugget *= pt.exp(value.get("nugget_offset", problem.effects.log_noise))
        nugget = pt.sqrt(nugget**2 + (LEAST_NUGGET * variance) ** 2)
        covariates, loading = problem.standardise(problem.covariates), None
        if spec.covariates:
            recorded = covariates * problem.covariate_sd
            images = pt.concatenate([images, recorded * value["covariate_scale"]], axis=1)
            loading = recorded * value["slope_sd"] if "slope_sd" in value else None
        if problem.effects.timed:
            timing = problem.effects.timing[:, None]
            images = pt.concatenate([images, timing * value["timing_scale"]], axis=1)
            earlier = [] if loading is None else [loading]
            loading = pt.concatenate([*earlier, timing * value["timing_sd"]], axis=1)
        mean = problem.means if problem.data.has_series else 0.0
        if problem.data.is_snapshot:
            mean = problem.drift_design(problem.unit, covariates) @ value["drift"]

        position, power = images / value["range"], value.get("power", 1.0)
        covariance = _covariance(problem, position, power, variance, nugget, loading)
        log_likelihood = observe(problem, mean, covariance, value.get("day_dof"))
        if weight != 1:
            pm.Potential("likelihood", (weight - 1) * log_likelihood)
    return model


def _covariance(
    problem: Problem, position: Any, power: Any, variance: Any, nugget: Any, loading: Any
) -> Any:
    """The covariance among the stations, or among each one's neighbours on Vecchia's route."""
    sd = pt.sqrt(variance)
    n, d = problem.planar.shape
    position = pt.specify_shape(position, (n, d + len(problem.ground.covariates)))
    if problem.vecchia:
        index = np.maximum(problem.neighbours, 0)
        position, sd, nugget = position[index], sd[index], nugget[index]
        loading = None if loading is None else loading[index]
    size = problem.neighbours.shape[1] if problem.vecchia else problem.data.n_stations
    squares = ((position[..., :, None, :] - position[..., None, :, :]) ** 2).sum(axis=-1)
    # sqrt has no gradient at 0, so mask the pairs at one place first.
    together = squares <= 1e-300
    correlation = problem.kernel.formula(pt.sqrt(pt.where(together, 1.0, squares)), power)[0]
    covariance = pt.where(together, 1.0, correlation) * sd[..., :, None] * sd[..., None, :]
    covariance += nugget[..., None] * np.eye(size)
    return covariance if loading is None else covariance + loading @ loading.mT
