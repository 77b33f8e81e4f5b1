"""Lay parameter vectors out as the labelled groups of an ArviZ DataTree, and back."""

from itertools import product

import numpy as np
import xarray as xr
from arviz_base import make_attrs

from .. import __version__
from ..arrays import Array
from ..errors import InputError
from ..model.field import Field
from ..model.objective import Objective
from ..model.parameters import ParameterVector
from ..model.problem import Problem

OBSERVATIONS = "observations"
SAMPLE_DIMS = ("chain", "draw")


def parameters(problem: Problem, theta: Array, *, deformed: bool = True) -> xr.Dataset:
    """Named parameters from (chain, draw, parameter) vectors.

    With ``deformed`` come the deformed stations, and the standard normals ``name_z`` that are the
    PyMC model's free variables, without which PyMC would draw them again from their prior.
    """
    vector, (chains, draws, _) = problem.vector, theta.shape
    variables = {
        name: ((*SAMPLE_DIMS, *vector.parameters[name].dims), values)
        for name, values in vector.constrain(theta).items()
    }
    if deformed:
        z = vector.constrain(theta * np.exp(-log_sds(vector, theta)))
        for name in (p.name for p in vector.parameters.values() if p.scales):
            variables[f"{name}_z"] = variables[name][0], z[name]
        images = [[Field(problem, t).deform(problem.planar) for t in chain] for chain in theta]
        variables["deformed"] = (*SAMPLE_DIMS, "station", "axis"), np.array(images)
    # ArviZ keeps this order, so its tables open with what a reader looks for.
    variables = dict(sorted(variables.items(), key=lambda item: len(item[1][0]) > 2))
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), **problem.coords}
    used = {dim for dims, _ in variables.values() for dim in dims}
    group = xr.Dataset(variables, {dim: coords[dim] for dim in coords if dim in used})
    for name in {"range", "deformed"} & set(variables):
        if units := problem.data.projection.units:
            group[name].attrs["units"] = units
    return group


def log_sds(vector: ParameterVector, theta: Array) -> Array:
    """The log prior sd of each entry of ``theta`` whose sd is learned, and 0 for the others."""
    prior = vector.prior
    at_unit_scales = -0.5 * np.log(np.where(prior.powers.any(axis=0), prior.precision, 1.0))
    return at_unit_scales + theta[..., prior.scales] @ prior.powers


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


def described(group: xr.Dataset) -> xr.Dataset:
    """A group with ArviZ's usual attributes, where it has none of its own."""
    library = {"inference_library": "bayesdeform", "inference_library_version": __version__}
    sample_dims = [dim for dim in SAMPLE_DIMS if dim in group.dims] or None
    return group.assign_attrs(make_attrs(library, sample_dims=sample_dims) | group.attrs)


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
