"""Exact kriging from one patch of stations, for days with any gaps."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..model.conditional import Completion, GappyTable
from ..model.field import Field, Sites
from .climate import Carrier
from .days import Days
from .fitted import Fitted
from .plane import Plane
from .targets import Targets

CHUNK = 200_000  # entries in each working array


class Neighbourhood:
    """Some days at one patch of stations, and what all draws of the parameters share there."""

    def __init__(self, fitted: Fitted, stations: Indices, days: Days) -> None:
        self.fitted, self.stations, self.days = fitted, stations, days.of_stations(stations)

    def complete(self, field: Field, *, residual: bool = True) -> Completion:
        """The days' gaps under one field."""
        fitted, table = self.fitted, self.days.table
        if fitted.problem.data.is_snapshot:
            table = GappyTable(self.days.values - field.stations.mean[self.stations])
        covariance = fitted.station_covariance if residual else fitted.smooth_covariance
        return Completion(table, covariance(field, self.stations))

    @cached_property
    def smooth(self) -> Completion:
        """The gaps under the central field, with no residual layer."""
        return self.complete(self.fitted.centre, residual=False)

    @cached_property
    def central(self) -> Completion:
        """The gaps under the central field."""
        if self.fitted.share and self.days.table.batches:
            return self.complete(self.fitted.centre)
        return self.smooth

    @cached_property
    def scale(self) -> Array:
        """Each day's expected scale, as a column."""
        if self.days.scale is not None:
            return self.days.scale[:, None]
        if not np.isfinite(self.fitted.layers.day_dof):
            return np.ones((len(self.days), 1))
        count = self.days.table.seen.sum(axis=1)
        return self.fitted.layers.scale(self.smooth.distance, count)[:, None]

    @cached_property
    def carrier(self) -> Carrier:
        """The kriging of the stations' means and cycles."""
        fitted = self.fitted
        assert fitted.climate is not None
        return Carrier(fitted.centre, fitted.climate, self.stations, self.days.coefficients)

    def chunks(self, count: int) -> list[slice]:
        """Cut ``count`` places into runs whose working arrays stay small."""
        gaps = (batch.gaps.size for batch in self.days.table.batches)
        width = max(CHUNK // max(*self.days.values.shape, *gaps), 64)
        return [slice(start, start + width) for start in range(0, count, width)]

    def own(self, targets: Targets) -> tuple[Indices, Indices]:
        """The places that are stations, and their positions in this patch."""
        rows = targets.own
        return rows, np.searchsorted(self.stations, targets.station[rows])

    def level(self, targets: Targets, central: Sites) -> tuple[Array, Array]:
        """The mean and variance of the level, as (day, place). A station has its own."""
        rows, columns = self.own(targets)
        mean, variance = np.zeros((2, len(self.days.coefficients), len(targets)))
        if len(rows) < len(targets):
            mean, variance = self.carrier.at(targets, central)
        mean[:, rows], variance[:, rows] = self.days.coefficients[:, columns], 0.0
        return self.days.terms @ mean, self.days.terms**2 @ variance


class Kriging:
    """One field's predictions from a neighbourhood."""

    def __init__(self, around: Neighbourhood, field: Field) -> None:
        self.around, self.field, fitted = around, field, around.fitted
        self.stations = field.stations.take(around.stations)
        if field is fitted.centre:
            self.completion, self.precision = around.central, around.smooth.precision
        elif fitted.plain or fitted.problem.data.is_snapshot:
            self.completion = around.complete(field)
            self.precision = self.completion.precision
        else:
            # Gaps are most of the cost of a draw, and the stations' own record settles them.
            self.completion = around.central
            self.precision = np.linalg.inv(fitted.smooth_covariance(field, around.stations))

    @cached_property
    def plane(self) -> Plane:
        """The plain model's way to carry the level."""
        return Plane(self.field.problem, self.precision, self.around.days.level)

    def weights(self, sites: Sites) -> tuple[Array, Array]:
        """The (station, site) weights for a complete day, and the field's kriging variance."""
        cross = self.field.between(self.stations, sites)
        weights = self.precision @ cross
        return weights, np.maximum(sites.total - np.einsum("ij,ij->j", weights, cross), 0.0)

    def at(
        self, targets: Targets, sites: Sites, nugget: bool, restore: bool
    ) -> tuple[Array, Array]:
        """Mean and variance as (day, place). They hold any level that depends on the field."""
        weights, complete = self.weights(sites)
        complete = complete + nugget * sites.nugget
        mean, variance = self.completion.filled @ weights, self.completion.variance_of(weights)
        variance += complete
        if nugget and len(targets.own):
            self.put_gaps(targets, mean, self.completion.filled)
            self.put_gaps(targets, variance, self._gap_variance)
        variance *= self.around.scale
        if restore and not self.around.fitted.plain:
            mean += sites.mean
        elif restore and len(targets.own):
            mean += self.around.days.level[:, targets.station]
        elif restore:
            level, untold = self.plane.at(targets.planar, weights)
            mean += level
            variance += self.plane.scale * (complete + (untold**2).sum(axis=0))
        return mean, variance

    @cached_property
    def _gap_variance(self) -> Array:
        return self.completion.gap_variance()

    def put_gaps(self, targets: Targets, at_places: Array, at_stations: Array) -> None:
        """Under the residual layer, an observation where a station has a gap is that gap."""
        if self.around.fitted.residual:
            rows, columns = self.around.own(targets)
            seen = self.completion.table.seen[:, columns]
            at_places[..., rows] = np.where(seen, at_places[..., rows], at_stations[..., columns])
