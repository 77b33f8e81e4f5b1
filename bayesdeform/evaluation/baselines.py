"""The rows that a comparison adds, so that it can say where a gain comes from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..data import StationData
from ..errors import DataWarning, InputError, warn
from ..model.spec import PLAIN, Spec
from ..warps import LayeredWarp
from . import drift
from .drift import DriftKriging
from .recipe import Recipe

STATIONARY, NO_WARP, DRIFT = "stationary", "no warp", "drift kriging"
_OF_THE_WARP = {"coefficients", "amplitude", "decay"}


def stationary(recipes: Mapping[str, Recipe]) -> Recipe:
    """The user's own baseline, or else one Gaussian field, transformed if all the models are."""
    if STATIONARY in recipes:
        if recipes[STATIONARY].spec.warp.n_layers:
            raise InputError(
                f"{STATIONARY!r} names the baseline, but this model has a warp. Rename it."
            )
        return recipes[STATIONARY]
    transforms = [recipe.spec.transform for recipe in recipes.values()]
    # Beside plain models the baseline is plain too.
    exact = all(recipe.spec == replace(recipe.spec, **PLAIN) for recipe in recipes.values())
    vecchia = all(recipe.spec.likelihood == "vecchia" for recipe in recipes.values())
    is_open = any(recipe.spec.kernel == "auto" for recipe in recipes.values())
    choices: dict[str, Any] = PLAIN | {
        "kernel": "auto" if is_open else "powered_exponential",
        "transform": "none" if "none" in transforms else transforms[0],
        "likelihood": "exact" if exact else "vecchia" if vecchia else "auto",
    }
    return Recipe(replace(Spec.stationary(), **choices))


def without_warps(recipes: Mapping[str, Recipe]) -> tuple[dict[str, Recipe], dict[str, str]]:
    """Rows with everything but the warp, and the row against which each warp is judged.

    Models that differ only in their warps share a row, and one that the table has is used as it is.
    """
    flat = {name: _flattened(r) for name, r in recipes.items() if r.spec.warp.n_layers}
    needed = [r for r in flat.values() if r not in recipes.values()]
    several = any(recipe != needed[0] for recipe in needed)
    added: dict[str, Recipe] = {}
    against = {}
    for name, recipe in flat.items():
        same = [other for other, known in {**recipes, **added}.items() if known == recipe]
        against[name] = same[0] if same else NO_WARP
        if not same:
            if several or NO_WARP in recipes:
                against[name] = f"{NO_WARP} ({name})"
            added[against[name]] = recipe
    return added, against


def _flattened(recipe: Recipe) -> Recipe:
    spec = recipe.spec
    warp = LayeredWarp(layers=0, anisotropy=getattr(spec.warp, "anisotropy", True))
    priors = {name: prior for name, prior in spec.priors.items() if name not in _OF_THE_WARP}
    method = "map" if recipe.method == "alternating" else recipe.method
    return Recipe(replace(spec, warp=warp, priors=priors), method, recipe.options)


def drift_kriging(data: StationData, recipes: Mapping[str, Recipe]) -> dict[str, DriftKriging]:
    """Its row, with the models' covariates; or with elevation, as a GIS would, if they use none."""
    if DRIFT in recipes:
        raise InputError(
            f"{DRIFT!r} names a baseline that is added to the table. Rename the model."
        )
    if data.n_stations > drift.MAX_STATIONS:
        warn(
            f"There is no row for drift kriging, which inverts the covariance of all the stations "
            f"and so takes up to {drift.MAX_STATIONS:,}.",
            DataWarning,
        )
        return {}
    names = [name for recipe in recipes.values() for name in recipe.spec.covariates]
    names = names or list(data.covariates.filter(["elevation"]).dropna(axis=1))
    return {DRIFT: DriftKriging(tuple(dict.fromkeys(names)))}
