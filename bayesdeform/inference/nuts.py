"""Sample an objective with nutpie's NUTS, in whitened coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Array
from ..data import StationData
from ..engine.density import posterior
from ..model.likelihoods import Exact
from ..model.objective import Objective
from ..native.bundle import Bundle, bundle
from ..native.jit import compiled
from ..native.linalg import lapack
from ..native.threads import one_thread
from .reweighting import resample, surrogate_for
from .whitening import Whitening, pull_back_unwhiten, unwhiten, whiten

# Chains start this many posterior sds from the mode, so that R-hat has something to detect.
_OVERDISPERSION = 1.5
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chains:
    """Draws of an objective's vector."""

    x: Array  # (chain, draw, parameter)
    statistics: xr.Dataset
    unfinished: Array  # (draw, parameter): after an interruption, what does not fit that shape


def usual_acceptance(data: StationData, weight: float) -> float:
    """The default ``target_accept``. Where the data say little, the prior's funnels remain."""
    n, days = data.n_stations, weight * data.n_times
    return 0.97 if n < 20 or (n < 100 and days < 100) else 0.9


def run_nuts(
    objective: Objective, mode: Array, rng: np.random.Generator, cores: int | None, **options: Any
) -> Chains:
    """Sample about ``mode``. An interruption returns the draws made so far."""
    import nutpie  # brings in ArviZ, which a MAP fit should not wait for
    from joblib import cpu_count
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(mode)
    with one_thread():
        whitening = whiten(objective, mode)
        sampled = surrogate_for(objective, mode, rng)
        density = _whitened(sampled, whitening)
        density(np.zeros(size))  # compile here, and not in several threads at once
        model = from_pyfunc(
            size,
            lambda: density,
            lambda *seeds: lambda z: {"z": z.copy()},
            [np.dtype(float)],
            [(size,)],
            ["z"],
            make_initial_point_fn=lambda s: np.random.default_rng(s).normal(
                0, _OVERDISPERSION, size
            ),
        )
        trace: Any = nutpie.sample(
            model,
            seed=int(rng.integers(2**63)),
            cores=min(options["chains"], cores or cpu_count()),
            save_warmup=False,
            **options,
        )
    z = trace["posterior"].get("z")
    made = np.zeros(1, int) if z is None else np.isfinite(z[..., 0].values).sum(axis=1)
    if not made.any():
        raise KeyboardInterrupt("Sampling was interrupted during warm-up, before any draw.")
    # ArviZ needs chains of one length: take the length that keeps the most draws.
    length = max(made, key=lambda count: count * np.sum(made >= count))
    kept = made >= length
    x, log_jacobian = np.empty(z.shape), np.empty(z.shape[:2])
    for at, row in zip(np.ndindex(z.shape[:2]), z.to_numpy().reshape(-1, size), strict=True):
        x[at], _, log_jacobian[at] = unwhiten(row.copy(), whitening)
    spare = [chain[length * keep : count] for chain, keep, count in zip(x, kept, made, strict=True)]
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS)
    statistics = statistics.isel(chain=kept, draw=slice(length)).drop_attrs()
    statistics["chain"] = np.arange(kept.sum())
    statistics["lp"] = (
        ("chain", "draw"),
        (trace["sample_stats/logp"].to_numpy() - log_jacobian)[kept, :length],
    )
    x = x[kept, :length]
    if sampled is not objective:
        x, statistics = resample(objective, x, statistics, rng)
    return Chains(x, statistics, np.concatenate(spare))


def _whitened(objective: Objective, whitening: Whitening) -> Callable[[Array], tuple[float, Array]]:
    if type(objective) is Objective and isinstance(exact := objective.likelihood, Exact):
        given = exact.recipe, exact.ground, exact.summary, exact.days, lapack()
        arguments = bundle((*given, objective.likelihood_weight, objective.prior))
        return partial(_whitened_posterior, bundle(whitening), arguments)

    def density(z: Array) -> tuple[float, Array]:
        x, tape, log_jacobian = unwhiten(z, whitening)
        value, gradient = objective(x)
        return value + log_jacobian, pull_back_unwhiten(x, tape, whitening, gradient)

    return density


@compiled
def _whitened_posterior(change: Bundle, arguments: Bundle, z: Array) -> tuple[float, Array]:
    """The whole step in one call that frees the GIL, so that chains run side by side."""
    whitening = change.contents
    x, tape, log_jacobian = unwhiten(z, whitening)
    value, gradient = posterior(x, arguments)
    return value + log_jacobian, pull_back_unwhiten(x, tape, whitening, gradient)
