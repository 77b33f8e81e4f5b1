"""A specification laid over a network: everything about a model but its parameters' values."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..data import StationData
from ..data.text import listing
from ..engine.exact import summarise, summarise_covariance
from ..engine.neighbours import earlier_neighbours
from ..engine.sites import Ground, Recipe
from ..errors import InputError
from ..kernels import KERNELS
from ..warps.stack import bounding_cube
from .conditional import GappyTable
from .geometry import choose_geometry
from .likelihoods import Exact, Gaussian, Likelihood, Student, Vecchia
from .likelihoods.vecchia import terms_of_covariance, terms_of_table
from .parameters import Magnitudes, ParameterVector
from .requirements import require_network, uses_vecchia
from .spec import Spec
from .station_effects import StationEffects
from .timings import measure_timings


class Problem:
    """The stations' frame, the residuals, the parameters and the likelihood."""

    def __init__(self, spec: Spec, data: StationData) -> None:
        require_network(spec, data)
        self.vecchia = uses_vecchia(spec, data)
        # A pilot fit may find a better kernel with the same parameters.
        self.kernel_is_open = spec.kernel == "auto"
        if spec.kernel == "auto":
            spec = replace(spec, kernel="powered_exponential")
        self.geometry = choose_geometry(spec, data)
        spec = replace(spec, geometry=self.geometry.name)
        self.spec, self.data, self.kernel = spec, data, KERNELS[spec.kernel]
        self.planar = self.locate(data.coords.to_numpy())
        self.middle, self.side = bounding_cube(self.planar)
        self.unit = self.to_unit(self.planar)
        self.spread = float(np.sqrt(self.planar.var(axis=0).sum()))
        self.covariates = data.covariates[list(spec.covariates)].to_numpy(float)
        self.covariate_sd = self.covariates.std(axis=0)
        self._mean_wave = self.geometry.waves(self.unit).mean(axis=1, keepdims=True)
        level = float(np.nanmean(self.residuals)) if data.is_snapshot else None
        has_days = data.has_series and not data.is_snapshot
        self._sizes = Magnitudes(
            self.data_variance, self.spread, self.covariate_sd, level, has_days
        )
        self._declared, effects = spec, StationEffects.none(data.n_stations)
        # The latent values of zeros are drawn a day at a time, so their lags are not the record's.
        if spec.station_effects and has_days and spec.transform != "power":
            timing, sd = measure_timings(self.residuals, self.unit, self.prior_waves)
            effects = replace(effects, timing=timing, timing_sd=sd)
        self.use_effects(effects)

    def use_effects(self, effects: StationEffects) -> None:
        """Take the stations' effects as known. Timings bring two parameters with them."""
        self.effects, sizes = effects, replace(self._sizes, timing_sd=effects.timing.std())
        self.vector = ParameterVector(self._declared, self.geometry, self.data.stations, sizes)
        for name in ("ground", "recipe", "likelihood"):
            vars(self).pop(name, None)

    def use_gaussian_days(self) -> None:
        """Leave the day's scale out of the likelihood, as fits before format 3 did."""
        self._declared = replace(self._declared, day_scale=False)
        self.use_effects(self.effects)

    def __getstate__(self) -> dict[str, Any]:
        # A copy is often sent to another process, and can remake these.
        bulky = {"likelihood", "table", "residuals", "ground"}
        return {name: value for name, value in vars(self).items() if name not in bulky}

    @property
    def recorded(self) -> StationData:
        """The data as the user gave them."""
        return self.data

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each dimension of the model's variables."""
        return self.vector.coords | {"station": self.data.stations, "axis": self.geometry.axes}

    def locate(self, coords: Array) -> Array:
        """Embed (m, 2) points of the data's coordinates in the space where distance is measured."""
        return self.geometry.locate(coords)

    def to_unit(self, planar: Array) -> Array:
        """Located points in the square or cube that holds the stations, with their aspect kept."""
        return np.ascontiguousarray((planar - self.middle) / self.side + 0.5)

    def waves(self, unit: Array) -> Array:
        """The surfaces' basis, centred so that a surface averages zero over the stations."""
        return self.geometry.waves(unit) - self._mean_wave

    @property
    def prior_waves(self) -> Array:
        """The surfaces' basis at the stations, with each wave at its prior sd."""
        return self.waves(self.unit) * self.geometry.wave_sd[:, None]

    def standardise(self, covariates: Array) -> Array:
        """(place, covariate) values less the stations' mean, over the stations' sd."""
        return (covariates - self.covariates.mean(axis=0)) / self.covariate_sd

    def drift_design(self, unit: Array, standardised: Array) -> Array:
        """The (place, regressor) table of a constant, the axes and the covariates, each of sd 1."""
        along = (unit - self.unit.mean(axis=0)) / self.unit.std(axis=0)
        return np.column_stack([np.ones(len(unit)), along, standardised])

    def ground_at(self, planar: Array, covariates: Array | None = None) -> Ground:
        """What is fixed about some new places."""
        if covariates is None and self.spec.covariates:
            raise InputError(f"This model needs {listing(self.spec.covariates)} at every point.")
        spec, unit, none = self.spec, self.to_unit(planar), np.empty((0, len(planar)))
        standardised = self.standardise(none.T if covariates is None else covariates)
        waves = self.waves(unit) if "surface" in (spec.variance, spec.nugget) else none
        own = np.zeros((self.data.n_stations * (spec.nugget == "station"), len(unit)))
        no_timing = np.zeros((int(self.effects.timed), len(unit)))
        bases = (
            waves if spec.variance == "surface" else none,
            waves if spec.nugget == "surface" else own,
            self.drift_design(unit, standardised).T if self.data.is_snapshot else none,
            np.vstack([(standardised * self.covariate_sd).T, no_timing]),
            np.full((1, len(unit)), self.effects.usual_log_noise),
        )
        return Ground(unit, *map(np.ascontiguousarray, bases))

    @cached_property
    def ground(self) -> Ground:
        """What is fixed about the stations."""
        ground = self.ground_at(self.planar, self.covariates)
        ground.covariates[len(self.spec.covariates) :] = self.effects.timing
        ground.log_noise[:] = self.effects.log_noise
        own = self.spec.nugget == "station"
        return ground._replace(nugget_basis=np.eye(len(self.planar))) if own else ground

    @cached_property
    def means(self) -> Array:
        """Each station's mean, which is taken as known (equation 24). A snapshot has none."""
        if self.data.is_snapshot:
            return np.zeros(self.data.n_stations)
        return np.nanmean(self.data.values.to_numpy(), axis=0)

    @cached_property
    def residuals(self) -> Array:
        """The values less their station's mean."""
        return self.data.values.to_numpy() - self.means

    @cached_property
    def table(self) -> GappyTable:
        """The residuals, with their gaps grouped."""
        return GappyTable(self.residuals)

    @cached_property
    def days_seen(self) -> Array:
        """The number of values at each station."""
        if not self.data.has_series:
            return np.full(self.data.n_stations, float(self.data.n_times))
        return np.isfinite(self.residuals).sum(axis=0).astype(float)

    @cached_property
    def warp_span(self) -> slice:
        """Where the warp's parameters lie in the vector."""
        start = self.vector.span("nugget", "power").stop
        return slice(start, max(start, self.vector.span("coefficients", "anisotropy").stop))

    @cached_property
    def recipe(self) -> Recipe:
        """The way from the parameters to the covariance, as the engine takes it."""
        kernel, span = self.kernel, self.warp_span
        flags = kernel.has_power, "slope_sd" in self.vector or "timing_sd" in self.vector
        return Recipe(
            self.spec.warp.stack, kernel.index, *flags, span.start, span.stop, self.spread
        )

    @cached_property
    def neighbours(self) -> Indices:
        """Vecchia's terms, in their order: padding of -1, a site's neighbours, and the site."""
        return earlier_neighbours(self.unit, self.spec.neighbours)

    def refresh_neighbours(self, theta: Array) -> None:
        """Choose the neighbours again, in the deformed space. This changes the likelihood."""
        position = self.likelihood.sites(theta)[0].position
        self.neighbours = earlier_neighbours(position, self.spec.neighbours)
        del self.likelihood

    def use_kernel(self, name: str) -> None:
        """Settle a kernel that was left open."""
        if name != self.spec.kernel:
            self.spec, self.kernel = replace(self.spec, kernel=name), KERNELS[name]
            for stale in ("recipe", "likelihood"):
                vars(self).pop(stale, None)
        self.kernel_is_open = False

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log likelihood of the data."""
        gaussian, vector = self._gaussian(), self.vector
        if "day_dof" not in vector:
            return gaussian
        at = vector.slices["day_dof"].start
        return Student(self.recipe, self.ground, gaussian, at, vector.growth)

    def _gaussian(self) -> Gaussian:
        data, given = self.data, (self.recipe, self.ground)
        if data.covariance is not None:
            sample, n_days = data.covariance.to_numpy(), data.n_times
            if self.vecchia:
                terms = terms_of_covariance(self.neighbours, sample, n_days)
                return Vecchia.of_terms(*given, terms)
            counts = np.full(n_days, float(data.n_stations))
            return Exact(*given, counts, summarise_covariance(sample, n_days), self.days_seen)
        if self.vecchia:
            return Vecchia.of_terms(*given, terms_of_table(self.neighbours, self.residuals))
        summary, counts = summarise(self.residuals), np.isfinite(self.residuals).sum(axis=1)
        if data.is_snapshot:
            summary = summary._replace(snapshot=self.residuals[0].copy())
        return Exact(*given, counts.astype(float), summary, self.days_seen)

    @cached_property
    def seasonal_share(self) -> float:
        """The share of the variance that is a cycle."""
        return self.data.seasonal_share()

    def facts(self) -> dict[str, str]:
        """A few lines that describe the model."""
        spec, data = self.spec, self.data
        units = f", distances in {data.projection.units}" if data.projection.units else ""
        kernel = "auto" if self.kernel_is_open else spec.kernel
        units += " through the sphere" * (spec.geometry == "sphere")
        facts = {
            "data": f"{data.n_stations} stations, {data.n_times} times{units}",
            "warp": repr(spec.warp),
            "covariance": f"{kernel} kernel, {spec.variance} variance, {spec.nugget} nugget",
            "likelihood": f"Vecchia's, {spec.neighbours} neighbours" if self.vecchia else "exact",
        }
        sds = {"timing (sd {:.2f} steps)": self.effects.timing.std()}
        sds["noise (sd of its log {:.2f})"] = self.effects.log_noise.std()
        if shown := [text.format(sd) for text, sd in sds.items() if sd]:
            facts["station effects"] = ", ".join(shown)
        if self.vector.switched_off:
            facts["switched off"] = (
                f"{listing(self.vector.switched_off)}: no help at held-out sites"
            )
        return facts | ({"covariates": listing(spec.covariates)} if spec.covariates else {})

    @cached_property
    def data_variance(self) -> float:
        """The stations' mean variance, which scales the priors."""
        if self.data.covariance is not None:
            return float(np.diag(self.data.covariance).mean())
        if self.data.is_snapshot:
            return float(np.nanvar(self.residuals))
        return float(np.nanmean(self.residuals**2))
