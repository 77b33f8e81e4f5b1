"""Turn draws that PyMC made from ``pymc_model`` into the groups of a fit."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..model.problem import Problem
from . import groups


def of_pymc(problem: Problem, idata: xr.DataTree) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups, and the facts about what made them."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError(
            "from_idata takes the DataTree, with its group posterior, that pm.sample or "
            "pm.fit(...).sample returned."
        )
    found = {name: node.to_dataset() for name, node in idata.children.items()}
    posterior = found["posterior"]
    if posterior.sizes.get("draw", 0) < 2:
        raise InputError("A single point is not a posterior. For a mode, use fit_map().")
    given, ours = found.get("observed_data", xr.Dataset()), groups.observed(problem)
    for name in set(ours) & set(given):
        if not np.array_equal(ours[name], given[name], equal_nan=True):
            raise InputError(
                "These draws were made from other data than this model's. Use the model whose "
                "pymc_model was sampled, or make one from those data."
            )
    fixed = _fixed(problem, found)
    posterior = posterior.assign(fixed)
    with np.errstate(divide="ignore", invalid="ignore"):  # a scale may be fixed at zero
        derived = groups.parameters(problem, groups.vectors(problem, posterior))
    added = {k: v.variable for k, v in derived.items() if k not in posterior or k == "deformed"}
    labels = {dim: derived[dim].variable for dim in derived.coords if dim not in posterior.coords}
    found["posterior"] = posterior.assign(added).assign_coords(labels)
    found["observed_data"] = given.drop_vars([*ours, *ours.coords], errors="ignore").assign(ours)
    facts = {"method": _method(found), "sampler": posterior.attrs.get("inference_library", "")}
    return found, facts | ({"fixed": " ".join(fixed), "extended": 1} if fixed else {})


def _fixed(problem: Problem, found: dict[str, xr.Dataset]) -> dict[str, Any]:
    """The parameters that ``pm.do`` or ``pm.observe`` took out of the posterior, for each draw."""
    posterior, fixed = found["posterior"], {}
    draws = tuple(posterior.sizes[dim] for dim in groups.SAMPLE_DIMS)
    for name, p in problem.vector.parameters.items():
        for group in ("constant_data", "observed_data"):
            if name not in posterior and name in found.get(group, ()):
                value = found[group][name].to_numpy().astype(float).reshape(p.shape)
                values = np.broadcast_to(value, draws + p.shape).copy()
                fixed[name] = (*groups.SAMPLE_DIMS, *p.dims), values
    return fixed


def _method(found: dict[str, xr.Dataset]) -> str:
    """The kind of algorithm, which shows in the statistics that it kept."""
    statistics, posterior = set(found.get("sample_stats", ())), found["posterior"]
    if statistics & {"tree_depth", "depth"}:
        return "nuts"
    if "beta" in statistics:
        return "smc"
    if statistics:
        return "mcmc"
    # PyMC's approximations give one chain of independent draws, and keep no statistics.
    timed = "sampling_time" in posterior.attrs
    from_pymc = posterior.attrs.get("inference_library") == "pymc"
    return "variational" if from_pymc and posterior.sizes["chain"] == 1 and not timed else "unknown"
