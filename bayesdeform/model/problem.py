"""A specification laid over a network: everything about a model but its parameters' values."""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..data import StationData
from ..errors import InputError
from ..kernels import KERNELS
from . import surfaces
from .conditional import GappyTable
from .density import Geometry, link
from .likelihood import Summary, summarise, summarise_covariance
from .parameters import ParameterVector
from .spec import Spec

MAX_STATIONS = 4000
MAX_COEFFICIENTS = 4096


class Problem:
    """The stations' frame, the residuals, and the vector of the parameters."""

    def __init__(self, spec: Spec, data: StationData) -> None:
        _require_stations(data)
        self.spec, self.data, self.kernel = spec, data, KERNELS[spec.kernel]
        self.planar = data.projection.forward(data.coords.to_numpy())
        # A parallel of latitude is a line too, though the projection bends it.
        _require_area(self.planar)
        _require_area(data.coords.to_numpy())
        low, high = self.planar.min(axis=0), self.planar.max(axis=0)
        self.middle, self.side = (low + high) / 2, float((high - low).max())
        self.unit = self.to_unit(self.planar)
        self.spread = float(np.sqrt(self.planar.var(axis=0).sum()))
        self._mean_wave = surfaces.waves(self.unit).mean(axis=1, keepdims=True)
        self.vector = ParameterVector(spec, data.stations, self.data_variance, self.spread)

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached geometry holds addresses, which mean nothing to another process.
        return Problem, (self.spec, self.data)

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each dimension of the model's variables."""
        return self.vector.coords | {"station": self.data.stations, "axis": ["x", "y"]}

    def to_unit(self, planar: Array) -> Array:
        """Planar coordinates in the square that holds the stations, with their aspect kept."""
        return np.ascontiguousarray((planar - self.middle) / self.side + 0.5)

    def waves(self, unit: Array) -> Array:
        """The surfaces' basis, centred so that a surface averages zero over the stations."""
        return surfaces.waves(unit) - self._mean_wave

    @cached_property
    def means(self) -> Array:
        """Each station's mean, which the likelihood takes as known (equation 24)."""
        return np.nanmean(self.data.values.to_numpy(), axis=0)

    @cached_property
    def residuals(self) -> Array:
        """The values less their station's mean."""
        return self.data.values.to_numpy() - self.means

    @cached_property
    def summary(self) -> Summary:
        """The data, as the likelihood takes them."""
        if self.data.covariance is not None:
            return summarise_covariance(self.data.covariance.to_numpy(), self.data.n_times)
        return summarise(self.residuals)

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
    def geometry(self) -> Geometry:
        """The problem, as the compiled density takes it."""
        n, waves = self.data.n_stations, self.waves(self.unit)
        variance, nugget = (
            np.eye(n) if kind == "station" else waves if kind == "surface" else waves[:0]
            for kind in (self.spec.variance, self.spec.nugget)
        )
        geometry = Geometry(
            self.spec.warp.stack,
            self.kernel.address,
            self.kernel.has_power,
            self.warp_span.start,
            self.warp_span.stop,
            self.unit,
            self.spread,
            np.ascontiguousarray(variance),
            np.ascontiguousarray(nugget),
        )
        return link(geometry, self.summary)

    @cached_property
    def seasonal_share(self) -> float:
        """The share of the variance that is a cycle."""
        return self.data.seasonal_share()

    def facts(self) -> dict[str, str]:
        """A few lines that describe the model."""
        spec, data = self.spec, self.data
        units = f", distances in {data.projection.units}" if data.projection.units else ""
        return {
            "data": f"{data.n_stations} stations, {data.n_times} times{units}",
            "warp": repr(spec.warp),
            "covariance": f"{spec.kernel} kernel, {spec.variance} variance, {spec.nugget} nugget",
        }

    @cached_property
    def data_variance(self) -> float:
        """The stations' mean variance, which scales the priors."""
        if self.data.covariance is not None:
            return float(np.diag(self.data.covariance).mean())
        return float(np.nanmean(self.residuals**2))


def require_size(spec: Spec, data: StationData) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    if data.n_stations > MAX_STATIONS:
        raise InputError(
            f"{data.n_stations} stations are past the limit of {MAX_STATIONS}: the exact "
            "likelihood takes memory as their square and time as their cube. Fit a region or a "
            "sample of them, chosen with data.select(stations=...)."
        )
    if (count := int(np.prod(spec.warp.shape))) > MAX_COEFFICIENTS:
        raise InputError(
            f"{spec.warp} has {count} coefficients, past the limit of {MAX_COEFFICIENTS}: every "
            "step of a fit factorises a matrix of that order. Use a smaller J or fewer layers."
        )


def _require_stations(data: StationData) -> None:
    if data.n_stations < 3:
        raise InputError(
            f"A 2-D deformation needs 3 or more stations whose values vary, and these data have "
            f"{data.n_stations}. Add stations, or times."
        )


def _require_area(planar: Array) -> None:
    along, across = np.linalg.svd(planar - planar.mean(axis=0), compute_uv=False)
    if across <= 1e-3 * along:
        raise InputError(
            "The stations all lie on one line, and a 2-D deformation cannot be learned from "
            "that. Add stations off it, or check that the two coordinates are different columns."
        )
