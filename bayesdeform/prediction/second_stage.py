"""All that is estimated after the parameters, given one central value of them.

That is the climate, the local scale and the tails, the shrinkage, and persistence. None has draws,
and none is part of `pymc_model`. Each falls away unless the data show it.
"""

from dataclasses import asdict

import numpy as np
import xarray as xr

from ..arrays import Array, Indices
from ..model.field import Field
from .climate import Climate, offsets
from .conditioning import Patch, blend
from .days import level_coefficients
from .fitted import Fitted
from .kriging import PatchKriging
from .patches import Patches
from .persistence import Persistence
from .scale import DayScale, Evidence
from .shrinkage import Shrinkage

_PATCHES = 4  # that a few numbers are learned from
_CLIMATE_BLOCK = 300  # stations in each block of the climate's likelihood


def learn(centre: Field, attrs: dict) -> dict[str, xr.Dataset]:
    """The groups ``climate``, ``layers`` and ``persistence`` of a fit, where its model has them."""
    fitted = Fitted.of(centre, xr.DataTree(xr.Dataset(attrs=attrs)))
    spec, data, groups = fitted.problem.spec, fitted.problem.data, {}
    scale, shrinkage = DayScale(), Shrinkage()
    if data.covariance is not None:
        if spec.residual:
            chosen = fitted.network.sample(1)[0]
            precision = PatchKriging(fitted.weather(centre), chosen).precision
            sample = fitted.sample_covariance(chosen)
            shrinkage = Shrinkage.of_covariance(sample, precision, data.n_times)
        return {"layers": xr.Dataset(asdict(scale) | asdict(shrinkage))}
    if not data.is_snapshot:
        fitted = fitted.with_climate(climate := _climate(fitted))
        groups["climate"] = climate.to_dataset()
    days = fitted.training()
    patches = [Patch(fitted, stations, days) for stations in fitted.network.sample(_PATCHES)]
    shown = [Evidence(p.places.planar, p.smooth, p.evidence.filled[0]) for p in patches]
    if spec.day_scale:
        # The exponential of a t has no mean, and a power of one need have no variance.
        dof, tails = float(centre.values.get("day_dof", np.inf)), fitted.link() is None
        scale = DayScale.learn(dof, shown, tails)
    if spec.residual:
        shrinkage = Shrinkage.learn([patch.smooth for patch in patches])
        shrinkage = shrinkage.with_day_scale(shown, scale.day_dof)
    if spec.persistence and not data.is_snapshot:
        values = np.hstack([patch.days.values for patch in patches])
        errors = np.hstack([_errors(*pair, scale) for pair in zip(patches, shown, strict=True)])
        groups["persistence"] = Persistence.learn(days.times, values, errors).to_dataset()
    return groups | {"layers": xr.Dataset(asdict(scale) | asdict(shrinkage))}


def _errors(patch: Patch, shown: Evidence, scale: DayScale) -> Array:
    """The standardised leave-one-out errors of the values that were recorded, and else NaN."""
    problem, seen = patch.fitted.problem, patch.days.table.seen
    errors = shown.errors / np.sqrt(np.where(seen, scale.left_out(shown), np.nan))
    if problem.spec.transform == "power":
        # The zeros' latent values were drawn a day at a time, and would hide the persistence.
        errors[~(problem.recorded.restored().values.to_numpy()[:, patch.stations] > 0)] = np.nan
        errors -= np.nansum(errors) / max(np.isfinite(errors).sum(), 1)
    return errors


def _climate(fitted: Fitted) -> Climate:
    def of_patch(patch: Patch, columns: Indices) -> Array:
        return offsets(patch.smooth, patch.central.covariance, patch.days.terms)[:, columns]

    problem, coefficients = fitted.problem, level_coefficients(fitted.problem)
    n, offset = problem.data.n_stations, np.zeros_like(coefficients)
    # Under a power, the climatology was fitted with the gaps drawn, and so needs no offset.
    if problem.spec.transform != "power" and np.isnan(problem.residuals).any():
        offset = blend(fitted, fitted.training(), np.arange(n), of_patch)
    blocks = Patches(problem.planar, n > _CLIMATE_BLOCK).sample(_PATCHES)
    return Climate.learn(fitted.centre, coefficients, offset, blocks)


def describe(fitted: Fitted) -> dict[str, str]:
    """What was learned, as lines of a printed fit."""
    spec, data, scale = fitted.problem.spec, fitted.problem.data, fitted.day_scale
    record, parts = data.has_series and not data.is_snapshot, []
    if spec.day_scale and record:
        parts.append(
            f"day's scale ν = {scale.day_dof:.3g}" if np.isfinite(scale.day_dof) else "days alike"
        )
    if np.isfinite(scale.local_dof):
        parts.append(f"local scale over {scale.reach:.3g} {data.projection.units or ''}".strip())
    if spec.day_scale:
        heavy = np.isfinite(scale.tail_dof)
        parts.append(f"t tails, {scale.tail_dof:.3g} d.f." if heavy else "normal tails")
    if spec.residual and not data.is_snapshot:
        parts.append(f"residual λ = {fitted.share:.2f}")
    lines = {"errors": "; ".join(parts)} if parts else {}
    return lines | (
        {"persistence": fitted.persistence.describe()} if spec.persistence and record else {}
    )
