"""Each day's likelihood and replicates of the data, under each draw of the parameters."""

import numpy as np
import xarray as xr

from ..arguments import require_count
from ..arrays import Array
from ..errors import InputError
from ..model.days import draw_sds
from ..model.field import Field
from ..model.problem import Problem
from ..model.sequential import draw_days
from ..progress import progress
from .groups import OBSERVATIONS, SAMPLE_DIMS, described, observed, spaced, vectors

_REPLICATES = 10


def count_replicates(name: str, request: bool | int) -> int:
    """The replicates for each chain that an argument of ``sample`` asks for."""
    return _REPLICATES * request if isinstance(request, bool) else require_count(name, request, 0)


def require_days(problem: Problem) -> None:
    """Refuse data that have no days to tell apart."""
    if not problem.data.has_series:
        raise InputError("A covariance matrix has no days, so it has no pointwise likelihood.")


def log_likelihood(problem: Problem, posterior: xr.Dataset, show: bool) -> xr.Dataset:
    """Each day's log likelihood under each draw, with no weight. Empty days are left out."""
    require_days(problem)
    times, theta = problem.data.values["time"], vectors(problem, posterior)
    likelihood, flat = problem.likelihood, theta.reshape(-1, theta.shape[-1])
    seen = np.isfinite(problem.residuals).any(axis=1)
    values = np.empty((len(flat), seen.sum()))
    for i in progress(range(len(flat)), "Log likelihood", show=show):
        values[i] = likelihood.of_days(flat[i])[seen] if len(seen) > 1 else likelihood(flat[i])[0]
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS} | {"time": times[seen]}
    variable = tuple(coords), values.reshape(*theta.shape[:2], -1)
    return described(xr.Dataset({OBSERVATIONS: variable}, coords))


def _blocks(field: Field) -> Array:
    return field.blocks(field.stations, np.maximum(field.problem.neighbours, 0), nugget=True)


def predictive(
    problem: Problem, group: xr.Dataset, draws: int, rng: np.random.Generator
) -> xr.Dataset:
    """Replicates of the data, for evenly spaced draws of each chain, with the data's own gaps."""
    group = group.isel(draw=spaced(group.sizes["draw"], draws))
    ((name, data),) = observed(problem).items()
    theta, n_times = vectors(problem, group), problem.data.n_times
    replicates = np.empty((*theta.shape[:2], *data.shape))
    for index in np.ndindex(theta.shape[:2]):
        field = Field(problem, theta[index])
        if problem.vecchia:
            days = draw_days(problem.neighbours, _blocks(field), n_times, rng)
        else:
            root = np.linalg.cholesky(field.station_covariance)
            days = rng.standard_normal((n_times, len(root))) @ root.T
        days *= draw_sds(field.values.get("day_dof"), n_times, rng)[:, None]
        if problem.data.has_series:
            days += problem.means + field.stations.mean
            replicates[index] = np.where(np.isfinite(problem.residuals), days, np.nan)
        else:
            replicates[index] = days.T @ days / n_times
    coords = {dim: group[dim] for dim in SAMPLE_DIMS} | {dim: data[dim] for dim in data.dims}
    return described(xr.Dataset({name: (tuple(coords), replicates)}, coords))


def one_value_a_day(
    problem: Problem, posterior: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """The value of a random station on each day that has one, and its replicate for every draw."""
    seen = np.isfinite(problem.residuals)
    days = np.flatnonzero(seen.any(axis=1))
    stations = (rng.random(seen.shape) + seen).argmax(axis=1)[days]
    values = problem.data.values.isel(
        time=xr.Variable("time", days), station=xr.Variable("time", stations)
    )
    theta = vectors(problem, posterior)
    replicates = rng.standard_normal((*theta.shape[:2], len(days)))
    for index in np.ndindex(theta.shape[:2]):
        field = Field(problem, theta[index])
        sites = field.stations
        replicates[index] *= draw_sds(field.values.get("day_dof"), len(days), rng)
        replicates[index] *= np.sqrt(sites.total + sites.nugget)[stations]
        replicates[index] += (problem.means + sites.mean)[stations]
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS} | {"time": values["time"].variable}
    replicated = xr.Dataset({OBSERVATIONS: (tuple(coords), replicates)}, coords)
    return described(xr.Dataset({OBSERVATIONS: values})), described(replicated)
