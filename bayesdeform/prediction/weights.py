"""Kriging as a linear map from the stations, gathered over patches and chunks."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..arrays import Array, Indices
from ..model.field import Field, Sites
from .fitted import Fitted
from .patches import Part
from .room import require_room
from .roots import weather_root
from .targets import Targets


def members(parts: list[Part]) -> Indices:
    """The stations of any of these patches, in order."""
    return np.unique(np.concatenate([part.stations for part in parts]))


def patch_weights(
    fitted: Fitted, field: Field, parts: list[Part], sites: Sites
) -> Iterator[tuple[Part, Array]]:
    """Each patch's (station, row) weights for a complete day, before they are blended."""
    for part in parts:
        factor = cho_factor(fitted.smooth_covariance(field, part.stations))
        cross = field.between(field.stations.take(part.stations), sites.take(part.rows))
        yield part, cho_solve(factor, cross)


def station_weights(
    fitted: Fitted, field: Field, targets: Targets, sites: Sites
) -> tuple[Indices, Array]:
    """The stations that some places are kriged from, and the (station, place) weights."""
    parts = fitted.cover(targets)
    used = members(parts)
    require_room(len(used) + len(targets), len(targets), way_out="Choose fewer points.")
    weights = np.zeros((len(used), len(targets)))
    for part, found in patch_weights(fitted, field, parts, sites):
        weights[np.ix_(used.searchsorted(part.stations), part.rows)] += part.blend * found
    return used, weights


def error_covariance(
    fitted: Fitted, field: Field, sites: Sites, used: Indices, weights: Array
) -> Array:
    """The covariance of the underlying field's kriging errors on a complete day."""
    if not fitted.patches.split:
        return (
            field.covariance(sites, nugget=False) - field.between(sites, field.stations) @ weights
        )
    half = weather_root(field, used, sites).project(np.vstack([-weights, np.eye(weights.shape[1])]))
    return half.T @ half
