"""How rough each day is, over the whole network and near a place.

A day's scale is inverse-gamma with mean 1, and the likelihood gives its degrees of freedom. Near a
place it is pulled towards the mean square of the nearby stations' standardised leave-one-out
errors. What is left, such as a storm between the stations, gives errors the tails of a t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..model.conditional import Conditional
from .distribution import log_density

_VALUES = 20_000  # enough to learn three numbers from
_EVIDENCE = 5.0  # the gain in log likelihood for which a part is kept
_ALIKE = 50  # past this many degrees of freedom, days may be alike
_REACHES = 2.0 ** np.arange(-1, 4)  # in the usual distances between neighbours
_LOCAL_DOFS = 2.0 ** np.arange(0, 8)
_TAILS = np.log([1.5, 200])  # the bounds on the tails' degrees of freedom, less 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """What some days at a patch of stations show of their scale."""

    planar: Array  # of the stations
    given: Conditional
    filled: Array  # (..., day, station) anomalies

    @cached_property
    def distance(self) -> Array:
        """Each day's squared Mahalanobis distance, as a column."""
        return self.given.distance(self.filled)[..., None]

    @cached_property
    def errors(self) -> Array:
        """The standardised leave-one-out errors, with 0 at a gap."""
        sd = np.sqrt(self.given.left_out_variance)
        return np.nan_to_num(self.given.left_out_error(self.filled) / sd, copy=False)


@dataclass(frozen=True)
class DayScale:
    """The distribution of the scale. The defaults make all days and places alike.

    Attributes
    ----------
    day_dof
        ν: a day's scale is inverse-gamma with shape ν / 2 and mean 1.
    tail_dof
        The degrees of freedom of an error at one place, given the scale there.
    local_dof
        The number of nearby stations that count as much as the whole day's scale does.
    reach
        The distance over which a station's say in the local scale falls by a factor of e.
    """

    day_dof: float = np.inf
    tail_dof: float = np.inf
    local_dof: float = np.inf
    reach: float = np.inf

    def of_day(self, distance: Any, count: Any) -> Any:
        """A day's expected scale, given the squared Mahalanobis distance of its values."""
        return 1 + (distance - count) / (self.day_dof - 2 + count)

    def nearness(self, stations: Array, places: Array) -> Array:
        """Each station's say in the scale at each place."""
        if np.isinf(self.local_dof):
            return np.broadcast_to(0.0, (len(stations), len(places)))
        return np.exp(cdist(stations, places) / -self.reach)

    def at(self, shown: Evidence, nearness: Array) -> Array:
        """The expected scale as (day, place), given the places' :meth:`nearness`."""
        seen = shown.given.table.seen
        whole = self.of_day(shown.distance, seen.sum(axis=1, keepdims=True))
        if np.isinf(self.local_dof):
            return whole
        return self._local(whole, shown.errors**2 @ nearness, seen @ nearness)

    def left_out(self, shown: Evidence) -> Array:
        """The expected scale as (day, station), as it would be with a gap there."""
        return self._local(*self._without_each(shown))

    def _local(self, whole: Array, squares: Array, count: Array) -> Array:
        return whole + (squares - count * whole) / (self.local_dof + count)

    def _without_each(self, shown: Evidence) -> tuple[Array, Array, Array]:
        seen, z, precision = shown.given.table.seen, shown.errors, shown.given.precision
        whole = self.of_day((shown.distance - z**2).clip(0), seen.sum(axis=1, keepdims=True) - 1)
        # Without station i, the error at j is (z_j − r z_i) / √(1 − r²): r is their correlation.
        r = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
        near = self.nearness(shown.planar, shown.planar) * (1 - np.eye(len(r)))
        a = near / (1 - r**2).clip(1e-12)
        squares = z**2 @ a - 2 * z * (z @ (a * r)) + z**2 * (seen @ (a * r**2))
        return whole, squares.clip(0), seen @ near

    @classmethod
    def learn(cls, day_dof: float, patches: Sequence[Evidence], tails: bool) -> Self:
        """Add the local scale and the tails that best predict each value from that day's others."""
        rng, cells = np.random.default_rng(0), []
        for shown in patches:
            seen = np.flatnonzero(shown.given.table.seen)
            cells.append(rng.choice(seen, min(len(seen), _VALUES // len(patches)), replace=False))

        def gather(tables: Sequence[Array]) -> Array:
            return np.concatenate([t.flat[c] for t, c in zip(tables, cells, strict=True)])

        def parts(scale: Self) -> list[Array]:
            return [*map(gather, zip(*map(scale._without_each, patches), strict=True))]

        def loss(scale: Array, tail_dof: float) -> float:
            return -float(log_density(squares, scale, tail_dof).sum())

        def with_tails(scale: Self, factors: Array) -> tuple[float, Self]:
            options = {"bounds": _TAILS, "options": {"xatol": 1e-3}}
            found = minimize_scalar(lambda x: loss(factors, 2 + np.exp(x)), **options)
            if (normal := loss(factors, np.inf)) - found.fun < _EVIDENCE or not tails:
                return normal, scale
            return found.fun + _EVIDENCE, replace(scale, tail_dof=float(2 + np.exp(found.x)))

        squares = gather([shown.errors**2 for shown in patches])
        steps = np.concatenate([KDTree(p.planar).query(p.planar, [2])[0][:, 0] for p in patches])
        usual = np.median(steps[steps > 0]) if steps.any() else np.ptp(patches[0].planar)
        found = {r: parts(cls(day_dof, local_dof=1.0, reach=r)) for r in usual * _REACHES}
        least, plain = with_tails(cls(day_dof), next(iter(found.values()))[0])
        # ν has a proper prior, so it is finite even where the days are alike.
        if _ALIKE < day_dof < np.inf and with_tails(cls(), np.ones(1))[0] < least + _EVIDENCE:
            return cls.learn(np.inf, patches, tails)
        local = min(
            (replace(plain, local_dof=a, reach=r) for a, r in product(_LOCAL_DOFS, found)),
            key=lambda scale: loss(scale._local(*found[scale.reach]), scale.tail_dof),
        )
        rival, local = with_tails(
            replace(local, tail_dof=np.inf), local._local(*found[local.reach])
        )
        return local if least - rival > 3 * _EVIDENCE else plain
