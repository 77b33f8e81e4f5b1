"""All that was learned from the data, in the form that answers are made from."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from ..arrays import Array, Indices
from ..model.conditional import Conditional, GappyTable
from ..model.field import Field, Sites, observers
from ..model.problem import Problem
from ..model.requirements import EXACT_UP_TO
from ..transforms import LatentProblem
from ..transforms.scales import Latent, Scale
from .climate import Climate, Level
from .days import Days, level_coefficients, level_terms
from .kriging import Process, no_drift
from .patches import Network
from .persistence import Persistence
from .scale import DayScale
from .shrinkage import Shrinkage
from .targets import Targets

_KEPT = 64


@dataclass(frozen=True, eq=False)
class Fitted:
    """Values of the parameters, and what the second stage learned on top of them.

    Attributes
    ----------
    centre
        One value in the middle of the posterior, for what need not be averaged over draws.
    fields
        The values that answers are averaged over.
    network
        Where the values that answers are conditioned on lie.
    level
        None if the data have no stations' means: a snapshot, or a covariance matrix.
    flat_drift
        Whether the drift of a snapshot is estimated again from the values that are given.
    sites, noise
        How places are seen, and the observations' own variance, if the network is not the fit's.
    """

    centre: Field
    fields: Sequence[Field]
    network: Network
    day_scale: DayScale = field(default_factory=DayScale)
    shrinkage: Shrinkage = field(default_factory=Shrinkage)
    persistence: Persistence = field(default_factory=Persistence)
    level: Level | None = None
    flat_drift: bool = False
    sites: Callable[[Targets], Sites] | None = None
    noise: float = 0.0
    _kept: dict[str, dict[Hashable, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, centre: Field, idata: xr.DataTree) -> Self:
        """Read what the second stage put in ``idata``."""
        problem, groups = centre.problem, {k: v.to_dataset() for k, v in idata.children.items()}
        dense = max(EXACT_UP_TO, problem.spec.neighbours + 1)
        split = problem.vecchia and problem.data.n_stations > dense
        found = cls(centre, [centre], Network(centre, Targets.stations(problem), split))
        layers = groups.get("layers", xr.Dataset())
        for name, kind in [("day_scale", DayScale), ("shrinkage", Shrinkage)]:
            saved = {f.name: float(layers[f.name]) for f in fields(kind) if f.name in layers}
            found = replace(found, **{name: kind(**saved)})
        if "persistence" in groups:
            found = replace(found, persistence=Persistence.from_dataset(groups["persistence"]))
        if "climate" in groups:
            found = found.with_climate(Climate.from_dataset(groups["climate"]))
        # A user's own say in the drift reaches the answers through its draws alone.
        given = "drift" in problem.spec.priors or idata.attrs.get("extended")
        return replace(found, flat_drift="drift" in problem.vector and not given)

    def with_climate(self, climate: Climate) -> Self:
        """The same, with a level to restore."""
        coefficients = level_coefficients(self.problem) + climate.offset
        return replace(self, level=Level(climate, self.centre, self.network, coefficients))

    def using(self, fields: Sequence[Field], *, residual: bool = True) -> Self:
        """The same, averaged over other fields, and perhaps with no shrinkage."""
        shrinkage, level = self.shrinkage if residual else Shrinkage(), self.level
        return replace(
            self, fields=fields, shrinkage=shrinkage, level=level and level.using(fields)
        )

    def without_time(self) -> Self:
        """The same, for questions that are put to each day alone."""
        return replace(self, persistence=Persistence())

    def observing(self, nugget: bool, *, jointly: bool = False) -> Self:
        """With ``nugget``, the same averaged over the timing of a new observation too."""
        return replace(self, fields=observers(self.fields, jointly=jointly)) if nugget else self

    @property
    def problem(self) -> Problem:
        """The model and its data."""
        return self.centre.problem

    @property
    def share(self) -> float:
        """λ, the trust in the sample covariance."""
        return self.shrinkage.residual_share

    def link(self, restore: bool = True) -> Scale | None:
        """From the field to what is recorded, if the model has a transform."""
        if not isinstance(self.problem, LatentProblem):
            return None
        return self.problem.scale if restore else Latent()

    def weather(self, field: Field, restore: bool = True) -> Process:
        """The anomalies under one value of the parameters."""
        sites = self.sites or partial(Targets.sites, field=field)
        design = partial(_drift_design, self.problem) if self.flat_drift else no_drift
        return Process(field, self.network, sites, design, restore, self.noise)

    def targets(self, planar: Array, covariates: Array) -> Targets:
        """Places, with those that are stations known as such."""
        if self.level and not self.level.apart:
            return Targets.new(planar, covariates)
        return Targets.matched(self.problem, planar, covariates)

    def coefficients(self, restore: bool = True) -> Array:
        """The stations' level: as it would be with no gaps, or else as the fit took it."""
        known = restore and self.level is not None
        return self.level.coefficients if known else level_coefficients(self.problem)  # type: ignore[union-attr]

    def training(self, stations: Indices | slice = slice(None)) -> Days:
        """The days that were fitted, about the level that :meth:`coefficients` gives."""
        problem, times = self.problem, self.problem.data.values.indexes["time"]
        terms, taken = level_terms(problem, times), level_coefficients(problem)[:, stations]
        values = problem.residuals[:, stations] + terms @ taken
        return Days.of(times, terms, self.coefficients()[:, stations], values)

    def shrunk(self, covariance: Array, stations: Indices) -> Array:
        """A covariance of some stations' observations, moved towards the sample's."""
        if not self.share:
            return covariance
        return covariance + self.share * (self.sample_covariance(stations) - covariance)

    def sample_covariance(self, stations: Indices) -> Array:
        """The training days' covariance. What a gap would have added is expected, given the fit."""
        if (covariance := self.problem.data.covariance) is not None:
            return covariance.to_numpy()[np.ix_(stations, stations)]
        key = self.share, stations.tobytes()
        return self.kept("sample", key, partial(self._expected_sample, stations))

    def kept[T](self, kind: str, key: Hashable, make: Callable[[], T], most: int = _KEPT) -> T:
        """Make something costly on first need, and keep up to ``most`` of its kind."""
        store = self._kept.setdefault(kind, {})
        # Held in a local, since another thread may empty the store at any time.
        if (found := store.get(key)) is None:
            if len(store) >= most:
                store.clear()
            found = store[key] = make()
        return found

    def _expected_sample(self, stations: Indices) -> Array:
        values = self.training(stations).values
        table = GappyTable(values[np.isfinite(values).any(axis=1)])
        sample = smooth = self.centre.covariance(self.centre.stations.take(stations), nugget=True)
        # A second step of EM fills the gaps with what the first has learned. A third adds nothing.
        for _ in range((2 if table.batches else 1) * bool(len(table.values))):
            precision = np.linalg.inv(smooth + self.share * (sample - smooth))
            sample = Conditional(table, precision).scatter() / len(table.values)
        return sample


def _drift_design(problem: Problem, targets: Targets) -> Array:
    unit = problem.to_unit(targets.planar)
    return problem.drift_design(unit, problem.standardise(targets.covariates))


def central(fields: Sequence[Field]) -> Field:
    """The draw, or the draws' mean, whose covariance is nearest to the mean of theirs."""
    problem = fields[0].problem
    mean = Field(problem, np.mean([field.theta for field in fields], axis=0))
    some = np.random.default_rng(0).permutation(len(problem.planar))[:60]
    every = np.array([f.covariance(f.stations.take(some), nugget=True) for f in (mean, *fields)])
    misses = np.linalg.solve(every[1:].mean(axis=0), every) - np.eye(len(some))
    return (mean, *fields)[np.nanargmin(np.einsum("kij,kji->k", misses, misses))]
