"""Joint draws of the field, free or conditioned on observed days."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import InputError
from ..model.field import Field
from .days import Days
from .kriging import Kriging, require_room
from .places import Places

MAX_POINTS = 10_000


def require_joint(n_points: int) -> None:
    """Refuse to form a covariance matrix that is too large."""
    if n_points > MAX_POINTS:
        raise InputError(
            f"The covariance of {n_points:,} points is past the limit of {MAX_POINTS:,} points. "
            "Use a coarser grid, or predict(), which works point by point."
        )


def simulate(
    fields: Sequence[Field],
    places: Places,
    days: Days | None,
    draws: int,
    nugget: bool,
    restore: bool,
    rng: np.random.Generator,
) -> Array:
    """Draws as (draw, point), or as (draw, day, point) given ``days``. The fields take turns."""
    n_points = len(places.planar)
    require_joint(n_points)
    shape = (draws, n_points) if days is None else (draws, len(days.times), n_points)
    require_room(*shape)
    out = np.empty(shape)
    for index, field in enumerate(fields[:draws]):
        share = out[index :: len(fields)]
        if days is None:
            covariance = field.covariance(field.sites(places.new), nugget=nugget)
            share[:] = _normal(covariance, share.shape[:1], rng)
        else:
            share[:] = _conditional(Kriging(field, days, restore), places, len(share), nugget, rng)
    return out


def _conditional(
    kriging: Kriging, places: Places, draws: int, nugget: bool, rng: np.random.Generator
) -> Array:
    """Draw each day's gaps, and then the points given the completed day."""
    field, days = kriging.field, kriging.days
    sites = field.sites(places.new)
    weights, _ = kriging.weights(sites)
    completed = np.tile(kriging.filled, (draws, 1, 1))
    for batch, covariance in zip(days.table.batches, kriging.gap_covariances, strict=True):
        roots = np.linalg.cholesky(covariance)
        gaps = batch.gaps[batch.pattern]
        noise = rng.standard_normal((draws, *gaps.shape, 1))
        each = roots if len(roots) == 1 else roots[batch.pattern]
        completed[:, batch.days[:, None], gaps] += (each @ noise)[..., 0]
    left = field.covariance(sites, nugget=nugget) - field.between(sites, field.stations) @ weights
    errors = _normal(left, (draws, len(days.times) + 1), rng)
    values = completed @ weights + errors[:, 1:]
    if not kriging.restore:
        return values
    if places.are_stations:
        return values + days.level
    # The error in a place's mean is the same from day to day.
    level, untold = kriging.level_at(places.planar, weights)
    error = errors[:, :1] + rng.standard_normal((draws, 1, len(untold))) @ untold
    return values + level + np.sqrt(kriging.level_scale) * error


def _normal(covariance: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Zero-mean draws. Pivoting copes with the singular matrix of close points, with no jitter."""
    factor, order, rank, _ = lapack.dpstrf(covariance, lower=1)
    out = np.empty((*shape, len(covariance)))
    out[..., order - 1] = rng.standard_normal((*shape, rank)) @ np.tril(factor[:, :rank]).T
    return out
