"""Lay parameter vectors out as the labelled groups of an ArviZ DataTree, and back."""

from itertools import product

import numpy as np
import xarray as xr

from ..arrays import Array
from ..errors import InputError
from ..model.field import Field
from ..model.objective import Objective
from ..model.problem import Problem
from ..progress import progress

OBSERVATIONS = "observations"
SAMPLE_DIMS = ("chain", "draw")


def parameters(problem: Problem, theta: Array, *, deformed: bool = True) -> xr.Dataset:
    """Named parameters from (chain, draw, parameter) vectors, and the deformed stations."""
    vector, (chains, draws, _) = problem.vector, theta.shape
    variables = {
        name: ((*SAMPLE_DIMS, *vector.parameters[name].dims), values)
        for name, values in vector.constrain(theta).items()
    }
    if deformed:
        images = [[Field(problem, t).deform(problem.planar) for t in chain] for chain in theta]
        variables["deformed"] = (*SAMPLE_DIMS, "station", "axis"), np.array(images)
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), **problem.coords}
    used = {dim for dims, _ in variables.values() for dim in dims}
    group = xr.Dataset(variables, {dim: coords[dim] for dim in coords if dim in used})
    for name in {"range", "deformed"} & set(variables):
        if units := problem.data.projection.units:
            group[name].attrs["units"] = units
    return group


def draws_of(objective: Objective, x: Array, *, deformed: bool = True) -> xr.Dataset:
    """Every variable of a model, the user's own too, from (chain, draw, parameter) vectors."""
    ours = parameters(objective.problem, objective.theta(x), deformed=deformed)
    return ours.merge(objective.extras(x), join="exact", combine_attrs="override")


def vectors(problem: Problem, group: xr.Dataset) -> Array:
    """The inverse of :func:`parameters`."""
    vector = problem.vector
    if absent := [name for name in vector.parameters if name not in group]:
        raise InputError(f"The draws have no {absent[0]}, so they are not all of this model's.")
    return vector.unconstrain(
        {
            name: group[name].transpose(*SAMPLE_DIMS, *p.dims).to_numpy()
            for name, p in vector.parameters.items()
        }
    )


def observed(problem: Problem) -> xr.Dataset:
    """The data that were fitted."""
    data = problem.data
    if data.covariance is not None:
        return xr.Dataset({"covariance": data.covariance})
    return xr.Dataset({OBSERVATIONS: data.values})


def log_likelihood(problem: Problem, posterior: xr.Dataset, show: bool) -> xr.Dataset:
    """Each day's log likelihood under each draw, with no weight. Empty days are left out."""
    times, theta = problem.data.values["time"], vectors(problem, posterior)
    table, flat = problem.table, theta.reshape(-1, theta.shape[-1])
    seen = table.seen.any(axis=1)
    values = np.empty((len(flat), seen.sum()))
    for i in progress(range(len(flat)), "Log likelihood", show=show):
        values[i] = table.log_likelihood(Field(problem, flat[i]).station_covariance)[seen]
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS} | {"time": times[seen]}
    return xr.Dataset({OBSERVATIONS: (tuple(coords), values.reshape(*theta.shape[:2], -1))}, coords)


def predictive(
    problem: Problem, group: xr.Dataset, draws: int, rng: np.random.Generator
) -> xr.Dataset:
    """Replicates of the data, for evenly spaced draws of each chain, with the data's own gaps."""
    group = group.isel(draw=spaced(group.sizes["draw"], draws))
    ((name, data),) = observed(problem).items()
    theta, n_times = vectors(problem, group), problem.data.n_times
    replicates = np.empty((*theta.shape[:2], *data.shape))
    for index in np.ndindex(theta.shape[:2]):
        root = np.linalg.cholesky(Field(problem, theta[index]).station_covariance)
        days = rng.standard_normal((n_times, len(root))) @ root.T
        if problem.data.has_series:
            replicates[index] = np.where(problem.table.seen, days + problem.means, np.nan)
        else:
            replicates[index] = days.T @ days / n_times
    coords = {dim: group[dim] for dim in SAMPLE_DIMS} | {dim: data[dim] for dim in data.dims}
    return xr.Dataset({name: (tuple(coords), replicates)}, coords)


def spaced(total: int, count: int) -> np.ndarray:
    """Up to ``count`` evenly spaced positions among ``total``."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def flat(variable: xr.DataArray) -> Array:
    """A variable's draws as (sample, entry)."""
    values = variable.transpose(*SAMPLE_DIMS, ...).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], -1)


def row_names(variable: xr.DataArray) -> list[str]:
    """Name each entry of a variable as ArviZ does, such as ``deformed[A, x]``."""
    labels = [variable[dim].to_numpy() for dim in variable.dims if dim not in SAMPLE_DIMS]
    if not labels:
        return [str(variable.name)]
    return [f"{variable.name}[{', '.join(map(str, entry))}]" for entry in product(*labels)]
