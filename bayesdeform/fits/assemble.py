"""Turn what an optimiser or a sampler returned into the groups of a fit's DataTree."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..inference.laplace import laplace_draws
from ..inference.nuts import Chains
from ..inference.optimise import LocalOptimum
from ..model.field import Field, to_correlation
from ..model.objective import Objective
from . import groups, imputation

# Optima are told apart by the correlations among this many stations at most.
_COMPARED = 500


def of_mode(
    objective: Objective, optima: list[LocalOptimum], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups of a MAP fit."""
    x = optima[0].x
    draws = laplace_draws(objective, x, rng)[None]
    return {
        "posterior": imputation.mode_of(objective, x),
        "laplace": imputation.draws_of(objective, x, draws, rng, deformed=False),
        **_common(objective, optima),
    }


def of_trace(trace: list[tuple[int, str, float, float]]) -> xr.Dataset:
    """The steps of an alternating fit."""
    table = pd.DataFrame(trace, columns=["iteration", "step", "objective", "log_likelihood"])
    return xr.Dataset({name: ("row", np.array(column.tolist())) for name, column in table.items()})


def of_chains(
    objective: Objective, optima: list[LocalOptimum], chains: Chains, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups of a posterior fit."""
    # The PyMC model's variables are the coefficients over their sds, and lp is that model's.
    jacobian = groups.log_sds(objective.problem.vector, objective.theta(chains.x)).sum(axis=-1)
    statistics = chains.statistics.assign(lp=chains.statistics["lp"] + jacobian)
    posterior = imputation.draws_of(objective, optima[0].x, chains.x, rng)
    found = {"posterior": posterior, "sample_stats": statistics}
    if len(chains.unfinished):
        found["unfinished"] = groups.draws_of(objective, chains.unfinished[None])
    return found | _common(objective, optima)


def _common(objective: Objective, optima: list[LocalOptimum]) -> dict[str, xr.Dataset]:
    reached = [optimum for optimum in optima if np.isfinite(optimum.log_evidence)]
    if not reached:
        raise InputError(
            "No start reached a finite likelihood. Look for stations that repeat each other's "
            "place and values, and for a prior that rules the data out."
        )
    fields = [Field(objective.problem, objective.theta(optimum.x)) for optimum in reached]
    chosen = groups.spaced(objective.problem.data.n_stations, _COMPARED)[None]
    best, *others = (to_correlation(f.blocks(f.stations, chosen, nugget=True)[0]) for f in fields)
    table: dict[str, Any] = {
        "gap": ("start", [reached[0].log_evidence - optimum.log_evidence for optimum in reached]),
        "difference": ("start", [0.0, *(np.abs(other - best).max() for other in others)]),
    }
    table |= {f"mode_{name}": float(v) for name, v in fields[0].values.items() if v.ndim == 0}
    return {"optima": xr.Dataset(table), "observed_data": groups.observed(objective.problem)}
