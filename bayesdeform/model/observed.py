"""The data as an observed PyMC variable: a table or a sample covariance, exact or Vecchia's."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .days import draw_sds
from .problem import Problem
from .replicates import Replicates, as_table, covariance_log_density, log_density
from .sequential import Conditionals, draw_days


def observe(problem: Problem, mean: Any, covariance: Any, dof: Any = None) -> Any:
    """Add the data to the model at hand, and return their log likelihood.

    On Vecchia's route ``covariance`` has a block for each row of the problem's neighbours.
    """
    data, model = problem.data, pm.modelcontext(None)
    labelled = data.values if data.covariance is None else data.covariance
    model.add_coords({d: labelled.indexes[d] for d in labelled.dims if d not in model.coords})
    if data.covariance is not None:
        return _sample_covariance(problem, labelled, covariance)
    seen, mean = labelled.notnull().to_numpy(), pt.as_tensor(mean)
    if problem.vecchia:
        y, days = _sequential_table(problem, mean, covariance, dof, seen)
    else:
        y = Replicates(
            "observations", mean, covariance, nu=dof, observed=labelled, dims=labelled.dims
        )
        days = log_density(y, mean, covariance, dof, seen=seen)
    # As a function of the variable, this follows pm.observe to new values. New gaps make it NaN.
    return pt.where(pt.neq(pt.isnan(y), seen).all(), days.sum(), np.nan)


def _sequential_table(problem: Problem, mean: Any, blocks: Any, dof: Any, seen: np.ndarray) -> Any:
    neighbours, values = problem.neighbours, problem.data.values
    shape = (*neighbours.shape, neighbours.shape[1])

    def logp(value: Any, mean: Any, blocks: Any, dof: Any = None) -> Any:
        mask = ~np.isnan(value.data) if isinstance(value, pt.TensorConstant) else seen
        residuals = pt.where(mask, value - mean, 0.0)
        return Conditionals(neighbours, mask).log_density(residuals, blocks.reshape(shape), dof, pt)

    def draw(mean: Any, blocks: Any, dof: Any = None, *, rng: Any, size: Any) -> Any:
        days = draw_days(neighbours, blocks.reshape(shape), len(seen), rng)
        return mean + days * draw_sds(None if dof is None else dof.item(), len(seen), rng)[:, None]

    y = pm.CustomDist(
        "observations",
        mean,
        blocks,
        *([] if dof is None else [dof]),
        random=draw,
        logp=logp,
        signature=f"(n),(n,m,m){'' if dof is None else ',()'}->(n)",
        class_name="VecchiaReplicates",
        observed=as_table(values),
        shape=seen.shape,
        dims=values.dims,
    )
    return y, logp(y, mean, blocks, dof)


def _sample_covariance(problem: Problem, sample: Any, covariance: Any) -> Any:
    """A sample covariance has the likelihood of the days behind it."""
    n, n_days = len(sample), problem.data.n_times
    neighbours = problem.neighbours if problem.vecchia else None

    def logp(value: Any, covariance: Any) -> Any:
        if neighbours is None:
            return covariance_log_density(value, covariance, n_days)
        conditionals = Conditionals(neighbours, np.ones((1, n), bool))
        return n_days * conditionals.mean_log_density(value, covariance, pt)

    def draw(covariance: Any, rng: np.random.Generator, size: Any) -> Any:
        if neighbours is None:
            days = rng.multivariate_normal(np.zeros(n), covariance, n_days, method="cholesky")
        else:
            days = draw_days(neighbours, covariance, n_days, rng)
        return days.T @ days / n_days

    y = pm.CustomDist(
        "covariance",
        covariance,
        random=draw,
        logp=logp,
        signature=f"({'n,n' if neighbours is None else 'n,m,m'})->(n,n)",
        class_name="SampleCovariance",
        observed=sample.to_numpy(),
        dims=sample.dims,
    )
    return logp(y, covariance)
