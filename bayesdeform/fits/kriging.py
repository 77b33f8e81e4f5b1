"""Kriging, for days with any gaps, averaged over draws of the parameters."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.field import Field, Sites
from ..progress import progress
from .days import Days
from .places import Places

_CHUNK = 1_000_000  # entries in each working array
_MOST_VALUES = 400_000_000


class Kriging:
    """One field's predictions from the given days.

    With ``restore``, the stations' means and cycles are carried to new places as well. They are
    taken as a plane plus one more realisation of the field, whose scale is estimated from them.
    """

    def __init__(self, field: Field, days: Days, restore: bool) -> None:
        self.field, self.days, self.restore = field, days, restore
        self.precision = np.linalg.inv(field.station_covariance)
        self.filled, self.gap_covariances = days.table.condition(self.precision)
        design = self._design(field.problem.planar)
        self._weighted_design = self.precision @ design
        self._plane_covariance = np.linalg.inv(design.T @ self._weighted_design)
        self._plane = days.level @ self._weighted_design @ self._plane_covariance
        self._off_plane = days.level - self._plane @ design.T
        squares = ((self._off_plane @ self.precision) * self._off_plane).sum(axis=1, keepdims=True)
        self.level_scale = squares / (len(design) - design.shape[1])

    def _design(self, planar: Array) -> Array:
        problem = self.field.problem
        design = np.column_stack([np.ones(len(planar)), problem.to_unit(planar) - 0.5])
        # A slope cannot be told from the field with only a handful of stations.
        return design if problem.data.n_stations >= 10 else design[:, :1]

    def weights(self, sites: Sites) -> tuple[Array, Array]:
        """The (station, site) weights for a complete day, and the field's kriging variance."""
        cross = self.field.between(self.field.stations, sites)
        weights = self.precision @ cross
        return weights, np.maximum(sites.variance - np.einsum("ij,ij->j", weights, cross), 0.0)

    def at(self, planar: Array | None, nugget: bool) -> tuple[Array, Array]:
        """Mean and variance as (day, point), at new places or, given None, at the stations."""
        sites = self.field.sites(planar)
        weights, complete = self.weights(sites)
        complete = complete + nugget * sites.nugget
        mean, variance = self.filled @ weights, np.tile(complete, (len(self.filled), 1))
        for batch, covariance in zip(self.days.table.batches, self.gap_covariances, strict=True):
            missed = weights[batch.gaps]
            variance[batch.days] += (missed * (covariance @ missed)).sum(axis=1)[batch.pattern]
        if self.restore and planar is None:
            mean += self.days.level
        elif self.restore and planar is not None:
            level, untold = self.level_at(planar, weights)
            mean += level
            variance += self.level_scale * (complete + (untold**2).sum(axis=0))
        return mean, variance

    def level_at(self, planar: Array, weights: Array) -> tuple[Array, Array]:
        """The interpolated level, and a root of the covariance that the unknown plane adds."""
        design = self._design(planar)
        untold = design.T - self._design(self.field.problem.planar).T @ weights
        level = self._plane @ design.T + self._off_plane @ weights
        return level, np.linalg.cholesky(self._plane_covariance).T @ untold


class Mixture:
    """The mean and sd of an equal mixture, gathered one component and one chunk at a time."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.mean, self._squares = np.zeros(shape), np.zeros(shape)

    def add(self, index: int, columns: slice, mean: Array, variance: Array) -> None:
        """Take in part of component ``index``, by Welford's update."""
        step = (mean - self.mean[:, columns]) / (index + 1)
        self.mean[:, columns] += step
        self._squares[:, columns] += variance + index * (index + 1) * step**2

    def finish(self, count: int) -> dict[str, Array]:
        """The estimate and sd over ``count`` components."""
        self._squares /= count
        return {"estimate": self.mean, "sd": np.sqrt(self._squares, out=self._squares)}


def require_room(*sizes: int) -> None:
    """Refuse a result too large to hold, before any of it is allocated."""
    if (total := int(np.prod(sizes, dtype=float))) > _MOST_VALUES:
        raise InputError(
            f"That makes {' × '.join(f'{size:,}' for size in sizes)} values, "
            f"{total * 8 / 1e9:.0f} GB for each variable. Choose some days with times= "
            "(--start and --end), or fewer points."
        )


def krige(
    fields: Sequence[Field], days: Days, places: Places, nugget: bool, restore: bool, show: bool
) -> dict[str, Array]:
    """The estimate and sd as (day, point)."""
    n_days, n_points = len(days.times), len(places.planar)
    require_room(n_days, n_points)
    depth = max(*days.table.seen.shape, *(batch.gaps.size for batch in days.table.batches), 64)
    width = n_points if places.are_stations else max(_CHUNK // depth, 16)
    starts, mixture = range(0, n_points, width), Mixture((n_days, n_points))
    steps, total = product(enumerate(fields), starts), len(fields) * len(starts)
    show = show and len(fields) * n_points * depth > 5e7
    for (index, field), start in progress(steps, "Kriging", total=total, show=show):
        if start == 0:
            kriging = Kriging(field, days, restore)
        columns = slice(start, start + width)
        planar = None if places.are_stations else places.planar[columns]
        mixture.add(index, columns, *kriging.at(planar, nugget))
    return mixture.finish(len(fields))


def fill(fields: Sequence[Field], days: Days) -> dict[str, Array]:
    """Each gap's estimate and sd as (day, station). A value that was seen stays, with sd 0."""
    mixture = Mixture(days.table.seen.shape)  # type: ignore[arg-type]
    for index, field in enumerate(fields):
        filled, covariances = days.table.condition(np.linalg.inv(field.station_covariance))
        variance = np.zeros_like(filled)
        for batch, covariance in zip(days.table.batches, covariances, strict=True):
            own = np.einsum("pii->pi", covariance)
            variance[batch.days[:, None], batch.gaps[batch.pattern]] = own[batch.pattern]
        mixture.add(index, slice(None), filled + days.level, variance)
    return mixture.finish(len(fields))
