"""All that was learned from the data, in the form that predictions are made from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from ..arrays import Array, Indices
from ..model.conditional import Completion, GappyTable
from ..model.field import Field
from ..model.problem import Problem
from ..model.spec import PLAIN
from .climate import Climate, offsets
from .days import Days
from .layers import Layers
from .patches import Part, Patches
from .targets import Targets

_SAMPLED_PATCHES = 4
_SAMPLED_DAYS = 1500  # on the large route
_CLIMATE_BLOCK = 300  # stations in each block of the climate's likelihood
_KEPT_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Fitted:
    """A problem, values of its parameters, and what was learned on top of them.

    Attributes
    ----------
    centre
        One value in the middle of the posterior, for what need not be averaged over draws.
    fields
        The values that answers are averaged over.
    climate
        None if there is no level to carry to new places, or the model is plain.
    residual
        Whether answers take the residual layer.
    """

    problem: Problem
    centre: Field
    fields: Sequence[Field]
    patches: Patches
    layers: Layers
    climate: Climate | None
    residual: bool
    _samples: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, centre: Field, idata: xr.DataTree) -> Self:
        """Read what :func:`learn` put in ``idata``."""
        problem, found = (
            centre.problem,
            {k: node.to_dataset() for k, node in idata.children.items()},
        )
        layers = Layers.from_dataset(found["layers"]) if "layers" in found else Layers()
        climate = Climate.from_dataset(found["climate"]) if "climate" in found else None
        patches = Patches(centre.stations.position, problem.vecchia)
        return cls(problem, centre, [centre], patches, layers, climate, problem.spec.residual)

    @property
    def plain(self) -> bool:
        """Whether this is one Gaussian field and nothing more."""
        return is_plain(self.problem)

    @property
    def share(self) -> float:
        """λ, or zero if the residual layer is not wanted."""
        return self.layers.residual_share * self.residual

    def using(self, fields: Sequence[Field], *, residual: bool = True) -> Self:
        """The same, averaged over other fields, and perhaps with no residual layer."""
        return replace(self, fields=fields, residual=self.residual and residual)

    def only(self, field: Field) -> Self:
        """The same, with one field."""
        return self.using([field])

    def targets(self, planar: Array, covariates: Array) -> Targets:
        """Places, with those that are stations known as such unless the model is plain."""
        if self.plain:
            return Targets.new(planar, covariates)
        return Targets.matched(self.problem, planar, covariates)

    def cover(self, targets: Targets) -> list[Part]:
        """The patches of stations that answer for some places."""
        split = self.patches.split
        return self.patches.cover(targets.sites(self.centre).position if split else targets.planar)

    def about_climate(self, days: Days) -> Days:
        """Days as departures from the level that the stations would have with no gaps."""
        return days if self.climate is None else days.shifted(self.climate.offset)

    def smooth_covariance(self, field: Field, stations: Indices | None = None) -> Array:
        """The model's own covariance of a day's observations at some stations, or all."""
        if stations is None or (
            len(stations) == len(self.problem.planar) and not self.patches.split
        ):
            return field.station_covariance
        return field.covariance(field.stations.take(stations), nugget=True)

    def station_covariance(self, field: Field, stations: Indices | None = None) -> Array:
        """The same, moved towards the sample's by the residual layer."""
        smooth = self.smooth_covariance(field, stations)
        if not self.share:
            return smooth
        return smooth + self.share * (self.sample_covariance(stations) - smooth)

    def sample_covariance(self, stations: Indices | None = None) -> Array:
        """The training days' covariance. What a gap would have added is expected, given the fit."""
        data = self.problem.data
        stations = np.arange(data.n_stations) if stations is None else stations
        if data.covariance is not None:
            return data.covariance.to_numpy()[np.ix_(stations, stations)]
        # Held in a local, since another thread may empty the store at any time.
        if (sample := self._samples.get(key := stations.tobytes())) is None:
            if len(self._samples) >= _KEPT_SAMPLES:
                self._samples.clear()
            sample = self._samples[key] = self._expected_sample(stations)
        return sample

    def _expected_sample(self, stations: Indices) -> Array:
        days = Days.fitted(self.problem).of_stations(stations)
        if self.climate is not None:
            days = days.shifted(self.climate.offset[:, stations])
        values = days.values
        table = GappyTable(values[np.isfinite(values).any(axis=1)])
        sample = smooth = self.smooth_covariance(self.centre, stations)
        # A second step of EM fills the gaps with what the first has learned. A third adds nothing.
        for _ in range((2 if table.batches else 1) * bool(len(table.values))):
            given = smooth + self.layers.residual_share * (sample - smooth)
            sample = table.expected_scatter(given) / len(table.values)
        return sample


def is_plain(problem: Problem) -> bool:
    """Whether a model is the kind that the paper and file format 1 have."""
    spec = problem.spec
    unlayered = all(getattr(spec, key) == value for key, value in list(PLAIN.items())[:3])
    return unlayered and not (
        spec.covariates or spec.transform != "none" or problem.data.is_snapshot
    )


def learn(centre: Field) -> dict[str, Any]:
    """The groups ``layers`` and ``climate`` of a fit, where its model has them."""
    fitted = Fitted.of(centre, xr.DataTree())
    problem, data, layers = fitted.problem, fitted.problem.data, Layers()
    if data.covariance is not None:
        if problem.spec.residual:
            chosen = fitted.patches.sample(1)[0]
            model = fitted.smooth_covariance(centre, chosen)
            layers = Layers.of_covariance(fitted.sample_covariance(chosen), model, data.n_times)
        return {"layers": layers.to_dataset()}
    days, completions = Days.fitted(problem), []
    for stations in fitted.patches.sample(_SAMPLED_PATCHES):
        if problem.vecchia or data.is_snapshot:
            table = GappyTable(
                days.values[-_SAMPLED_DAYS:, stations] - centre.stations.mean[stations]
            )
        else:
            table = problem.table
        completions.append(Completion(table, fitted.smooth_covariance(centre, stations)))
    found = {"layers": Layers.learn(problem, completions).to_dataset()}
    if not data.is_snapshot:
        offset = np.zeros_like(days.coefficients)
        # Under a power, the climatology was fitted with the gaps drawn, and so needs no offset.
        if not problem.vecchia and problem.spec.transform != "power":
            offset = offsets(completions[0], centre.station_covariance, days.terms)
        blocks = Patches(problem.planar, data.n_stations > _CLIMATE_BLOCK).sample(_SAMPLED_PATCHES)
        found["climate"] = Climate.learn(centre, days.coefficients, offset, blocks).to_dataset()
    return found


def central(fields: Sequence[Field]) -> Field:
    """The draw, or the draws' mean, whose covariance is nearest to the mean of theirs."""
    problem = fields[0].problem
    mean = Field(problem, np.mean([field.theta for field in fields], axis=0))
    some = np.random.default_rng(0).permutation(len(problem.planar))[:60]
    every = np.array([f.covariance(f.stations.take(some), nugget=True) for f in (mean, *fields)])
    misses = np.linalg.solve(every[1:].mean(axis=0), every) - np.eye(len(some))
    return (mean, *fields)[np.nanargmin(np.einsum("kij,kji->k", misses, misses))]
