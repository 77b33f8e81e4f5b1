"""The random field that one value of the parameters describes, at any located points."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..engine import pairs
from ..engine.sites import Ground, Sites, place
from .problem import Problem

_NUDGE = 1e-3
# The fewest timings that a new observation is averaged over, and that simulations take turns at.
_TIMINGS, _SCATTERINGS = 6, 32


class Field:
    """A problem with values for its parameters.

    The deformation is given in a fixed gauge: shifted, turned, reflected and scaled so that the
    deformed stations have the centre and size of the real ones, and lie as near them as can be.

    With ``about``, the warp is linearised in its parameters about that vector. A Laplace draw
    needs this: the normal approximation knows nothing of the warp's curvature, and a draw that
    it holds harmless can bend the true warp far from the data.

    New places are read at the network's mean timing, but see :func:`observers`.
    """

    _timing = 0.0
    _scattering: int | None = None

    def __init__(self, problem: Problem, theta: Array, about: Array | None = None) -> None:
        self.problem, self.theta = problem, np.require(theta, float, ["C", "W"])
        self._about = None if about is None else about[problem.warp_span]
        self.values = problem.vector.constrain(theta)
        self.range, self.power = float(self.values["range"]), float(self.values.get("power", 1.0))
        self.warp_parameters = theta[problem.warp_span]
        self._warp = problem.spec.warp
        raw = self._evaluate(self._warp.apply, problem.unit)
        self._raw_centre, self._centre = raw.mean(axis=0), problem.planar.mean(axis=0)
        self._turn = problem.geometry.alignment(raw, problem.planar)

    def _evaluate(self, method: Callable[[Array, Array], Array], unit: Array) -> Array:
        if self._about is None:
            return method(self.warp_parameters, unit)
        base = method(self._about, unit)
        nudged = method(self._about + _NUDGE * (self.warp_parameters - self._about), unit)
        return base + (nudged - base) / _NUDGE

    def deform(self, planar: Array) -> Array:
        """The deformed points, in input units."""
        raw = self._evaluate(self._warp.apply, self.problem.to_unit(planar))
        return (raw - self._raw_centre) @ self._turn + self._centre

    def undeform(self, deformed: Array) -> Array:
        """The inverse of :meth:`deform`."""
        raw = (deformed - self._centre) @ np.linalg.inv(self._turn) + self._raw_centre
        unit = self._warp.invert(self.warp_parameters, raw)
        return (unit - 0.5) * self.problem.side + self.problem.middle

    def jacobian(self, planar: Array) -> Array:
        """The derivatives of :meth:`deform`, as (m, axis, axis)."""
        raw = self._evaluate(self._warp.jacobian, self.problem.to_unit(planar))
        return self._turn.T @ raw / self.problem.side

    def sites(self, planar: Array | None, covariates: Array | None = None) -> Sites:
        """New places, or the stations themselves if ``planar`` is None."""
        return (
            self.stations if planar is None else self.at(self.problem.ground_at(planar, covariates))
        )

    def at(self, ground: Ground) -> Sites:
        """New places, as :meth:`Problem.ground_at` has prepared them for any number of fields."""
        if self.problem.effects.timed:
            covariates = np.vstack([ground.covariates[:-1], self._timings(ground.unit)])
            ground = ground._replace(covariates=covariates)
        sites = self._place(ground, self._evaluate(self._warp.apply, ground.unit))
        if "nugget_offset" not in self.values:
            return sites
        # A new place's own nugget is unknown, so it gets the mean of what it could be.
        spread = self.values.get("nugget_amplitude", self.values["nugget_offset"].std())
        return sites._replace(nugget=sites.nugget * np.exp(spread**2 / 2))

    def _timings(self, unit: Array) -> Array:
        if self._scattering is None:
            return np.full(len(unit), self._timing)
        # A hash of the place picks the station, so a place keeps its timing in any batch.
        steps = np.random.default_rng(self._scattering).uniform(1e7, 1e8, unit.shape[1])
        timings = self.problem.effects.timing
        return timings[
            (np.sin((unit * steps).sum(axis=1)) * 1e4 * len(timings)).astype(int) % len(timings)
        ]

    @cached_property
    def stations(self) -> Sites:
        """The stations, each with its own nugget."""
        ground = self.problem.ground
        return self._place(ground, self._evaluate(self._warp.apply, ground.unit))

    def _place(self, ground: Ground, raw: Array) -> Sites:
        plane = (raw - self._raw_centre) @ (self._turn / self.range)
        return place(self.theta, self.problem.recipe, ground, plane)

    def between(self, a: Sites, b: Sites) -> Array:
        """The covariance of the underlying field between two sets of sites."""
        return pairs.between(self.problem.recipe.kernel, self.power, a, b)

    def covariance(self, sites: Sites, *, nugget: bool) -> Array:
        """The covariance among sites: of observations if ``nugget``, else of the field."""
        return self.blocks(sites, np.arange(len(sites.mean))[None], nugget=nugget)[0]

    def blocks(self, sites: Sites, index: Indices, *, nugget: bool) -> Array:
        """The covariance among the sites of each row of ``index``, as (row, site, site)."""
        sites = sites if nugget else sites._replace(nugget=np.zeros_like(sites.nugget))
        index = np.require(index, np.int64, ["C", "W"])
        return pairs.blocks(self.problem.recipe.kernel, self.power, sites, index, False)[:, 0]

    @cached_property
    def station_covariance(self) -> Array:
        """The covariance of one day's observations."""
        return self.covariance(self.stations, nugget=True)


def observers(fields: Sequence[Field], *, jointly: bool = False) -> Sequence[Field]:
    """Fields whose mixture is that of a new observation, whose timing is unknown.

    Each reads all new places at one timing, which is exact for each place alone. ``jointly``, each
    place has the timing of a random station.
    """
    effects = fields[0].problem.effects
    if not effects.timed:
        return fields
    repeats = -(-(_SCATTERINGS if jointly else _TIMINGS) // len(fields))
    copies = [copy.copy(field) for field in [*fields] * repeats]
    for k, timing in enumerate(effects.typical_timings(len(copies))):
        copies[k]._timing, copies[k]._scattering = timing, k if jointly else None
    return copies


def to_correlation(covariance: Array) -> Array:
    """Scale a covariance matrix to have a unit diagonal."""
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)
