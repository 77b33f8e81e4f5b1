"""The places that a question is asked at, as the mathematics needs them."""

from dataclasses import dataclass, field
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
    """Places in the fit's coordinates, and which of them are stations."""

    planar: Array
    covariates: Array
    station: Indices  # the station at each place, or -1
    _known: dict[str, Any] = field(default_factory=dict, init=False)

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

        Where stations share a place it is the first of them, unless the places are the whole list.
        """
        targets, stations = cls.new(planar, covariates), cls.stations(problem)
        ours, theirs = scaled(problem, stations), scaled(problem, targets)
        if ours.shape == theirs.shape and np.abs(ours - theirs).max() <= _SAME:
            return stations
        tree = KDTree(ours)
        (rows,) = np.isfinite(tree.query(theirs, distance_upper_bound=_SAME)[0]).nonzero()
        targets.station[rows] = [min(near) for near in tree.query_ball_point(theirs[rows], _SAME)]
        return targets

    def __len__(self) -> int:
        return len(self.planar)

    @property
    def own(self) -> Indices:
        """The positions of the places that are stations."""
        return np.flatnonzero(self.station >= 0)

    def take(self, index: Any) -> Self:
        """Some of the places."""
        some = type(self)(self.planar[index], self.covariates[index], self.station[index])
        if last := self._known.get("sites"):
            some._known["sites"] = last[0], last[1].take(index)
        return some

    def joined(self, other: Self) -> Self:
        """These places, and then some others."""
        names = "planar", "covariates", "station"
        return type(self)(*(np.concatenate([getattr(self, k), getattr(other, k)]) for k in names))

    def sites(self, field: Field) -> Sites:
        """The places as a field sees them. A station has its own effects."""
        if len(own := self.own) == len(self):
            return field.stations.take(self.station)
        # The weather and each term of the climate ask in turn, and then each draw.
        if (last := self._known.get("sites")) and last[0] is field:
            return last[1]
        if "ground" not in self._known:
            self._known["ground"] = field.problem.ground_at(self.planar, self.covariates)
        sites = field.at(self._known["ground"])
        for ours, theirs in zip(sites, field.stations, strict=True):
            ours[own] = theirs[self.station[own]]
        self._known["sites"] = field, sites
        return sites


def scaled(problem: Problem, targets: Targets) -> Array:
    """Coordinates and covariates, each about the stations' middle and over their extent."""
    low, high = problem.covariates.min(axis=0), problem.covariates.max(axis=0)
    covariates = (targets.covariates - (low + high) / 2) / (high - low)
    low, high = problem.planar.min(axis=0), problem.planar.max(axis=0)
    return np.column_stack([(targets.planar - (low + high) / 2) / (high - low).max(), covariates])
