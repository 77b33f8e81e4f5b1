"""What a deformation means on the ground: local ranges, their directions, and folds."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..model.field import Field, Sites
from .places import Places

FOLD_GRID = 64
STATISTICS = ["estimate", "lower", "upper"]


def local_geometry(
    centre: Field | None, fields: Sequence[Field], places: Places, ci_prob: float
) -> dict[str, Array]:
    """Each local measure as (statistic, point). With no ``centre``, the estimate is the median."""
    ground = fields[0].problem.geometry.tangents(places.coords, places.data.lonlat)
    tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
    every = [_measures(field, places, ground) for field in fields]
    best = None if centre is None else _measures(centre, places, ground)
    out = {}
    for name in every[0]:
        draws = np.array([measures[name] for measures in every])
        if name == "direction":
            # An axis has no head or tail, so angles are averaged doubled, and unwrapped about that.
            mean = np.angle(np.exp(2j * np.radians(draws)).mean(axis=0), deg=True) / 2 % 180
            estimate = mean if best is None else best[name]
            draws = estimate + (draws - estimate + 90) % 180 - 90
        else:
            estimate = np.median(draws, axis=0) if best is None else best[name]
        out[name] = np.vstack([estimate, np.quantile(draws, tails, axis=0)])
    return out


def _measures(field: Field, places: Places, ground: Array) -> dict[str, Array]:
    jacobian, sites = field.jacobian(places.planar) @ ground, _sites(field, places)
    (a, b), (_, c) = np.einsum("pki,pkj->ijp", jacobian, jacobian)
    area = field.problem.geometry.area(jacobian)
    most = np.sqrt((a + c) / 2 + np.hypot((a - c) / 2, b))
    least = np.maximum(np.abs(area) / most, 1e-300)
    return {
        "range": field.range / np.sqrt(most * least),
        "major_range": field.range / least,
        "minor_range": field.range / most,
        "ratio": most / least,
        # The axis of most stretch, anticlockwise from east, is the negative of this bearing.
        "direction": -np.degrees(np.arctan2(2 * b, a - c)) / 2 % 180,
        "area": area,
        "variance": sites.variance,
        "nugget": sites.nugget,
    }


def _sites(field: Field, places: Places) -> Sites:
    """No local measure depends on a covariate, so the places need not carry any."""
    usual = field.problem.covariates.mean(axis=0)
    return field.sites(places.new, np.tile(usual, (len(places.planar), 1)))


def folded(field: Field, planar: Array) -> np.ndarray:
    """Where the map is turned over, against its orientation at most of the stations."""
    if field.problem.spec.warp.injective:
        return np.zeros(len(planar), bool)
    area = field.problem.geometry.area
    usual = np.median(area(field.jacobian(field.problem.planar)))
    return area(field.jacobian(planar)) * np.copysign(1, usual) <= 0
