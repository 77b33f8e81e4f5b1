"""The places that a question is asked at, as the mathematics needs them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..model.field import Field, Sites
from ..model.problem import Problem

# A place is a station's own if it is this near, as a share of the network's extent.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class Targets:
    """Places in the plane of the fit, and which of them are stations."""

    planar: Array
    covariates: Array
    station: Indices  # the station at each place, or -1

    @classmethod
    def new(cls, planar: Array, covariates: Array) -> Self:
        """Places of which none is taken for a station."""
        return cls(planar, covariates, np.full(len(planar), -1))

    @classmethod
    def stations(cls, problem: Problem) -> Self:
        """The stations themselves."""
        return cls(problem.planar, problem.covariates, np.arange(len(problem.planar)))

    @classmethod
    def matched(cls, problem: Problem, planar: Array, covariates: Array) -> Self:
        """Places, of which one with a station's coordinates and covariates is that station.

        No station is named twice, so a place that is repeated is a new one the second time.
        """
        targets, xs = cls.new(planar, covariates), np.sort(problem.planar[:, 0])
        reach = _SAME * problem.side
        after = xs[np.searchsorted(xs, planar[:, 0] - reach).clip(max=len(xs) - 1)]
        rows = np.flatnonzero(np.abs(after - planar[:, 0]) <= reach)
        tree, free = KDTree(scaled(problem, cls.stations(problem))), np.ones(len(xs), bool)
        near = tree.query_ball_point(scaled(problem, targets.take(rows)), _SAME, return_sorted=True)
        for row, found in zip(rows, near, strict=True):
            if found := [station for station in found if free[station]]:
                targets.station[row], free[found[0]] = found[0], False
        return targets

    def __len__(self) -> int:
        return len(self.planar)

    @property
    def own(self) -> Indices:
        """The positions of the places that are stations."""
        return np.flatnonzero(self.station >= 0)

    def take(self, index: Any) -> Self:
        """Some of the places."""
        return type(self)(self.planar[index], self.covariates[index], self.station[index])

    def sites(self, field: Field) -> Sites:
        """The places as a field sees them. A station has its own nugget."""
        if len(own := self.own) == len(self):
            return field.stations.take(self.station)
        sites = field.sites(self.planar, self.covariates)
        sites.nugget[own] = field.stations.nugget[self.station[own]]
        return sites


def scaled(problem: Problem, targets: Targets) -> Array:
    """Coordinates and covariates, each about the stations' middle and over their extent."""
    low, high = problem.covariates.min(axis=0), problem.covariates.max(axis=0)
    covariates = (targets.covariates - (low + high) / 2) / (high - low)
    return np.column_stack([problem.to_unit(targets.planar) - 0.5, covariates])
