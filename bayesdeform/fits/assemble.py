"""Turn what an optimiser or a sampler returned into the groups of a fit's DataTree."""

import numpy as np
import pandas as pd
import xarray as xr

from ..inference.climb import Summit
from ..inference.laplace import laplace_draws
from ..inference.nuts import Chains
from ..model.field import Field, to_correlation
from ..model.target import Target
from . import groups


def of_mode(
    target: Target, summits: list[Summit], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups of a MAP fit."""
    x = summits[0].x
    return {
        "posterior": groups.draws_of(target, x[None, None]),
        "laplace": groups.draws_of(target, laplace_draws(target, x, rng)[None], deformed=False),
        **_common(target, summits),
    }


def of_trace(trace: list[tuple[int, str, float, float]]) -> xr.Dataset:
    """The steps of an alternating fit."""
    table = pd.DataFrame(trace, columns=["iteration", "step", "objective", "log_likelihood"])
    return xr.Dataset({name: ("row", np.array(column.tolist())) for name, column in table.items()})


def of_chains(target: Target, summits: list[Summit], chains: Chains) -> dict[str, xr.Dataset]:
    """The groups of a posterior fit."""
    found = {"posterior": groups.draws_of(target, chains.x), "sample_stats": chains.statistics}
    if len(chains.unfinished):
        found["unfinished"] = groups.draws_of(target, chains.unfinished[None])
    return found | _common(target, summits)


def _common(target: Target, summits: list[Summit]) -> dict[str, xr.Dataset]:
    reached = [summit for summit in summits if np.isfinite(summit.height)]
    fields = (Field(target.structure, target.theta(summit.x)) for summit in reached)
    best, *others = (to_correlation(field.station_covariance) for field in fields)
    optima = {
        "gap": ("start", [reached[0].height - summit.height for summit in reached]),
        "difference": ("start", [0.0, *(np.abs(other - best).max() for other in others)]),
    }
    return {"optima": xr.Dataset(optima), "observed_data": groups.observed(target.structure)}
