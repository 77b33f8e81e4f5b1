"""The model's parameters: their names, shapes, default priors and places in one vector."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from ..arguments import require_choice
from ..arrays import Array
from ..engine.prior import NormalPrior
from ..kernels import KERNELS
from ..warps.priors import AMPLITUDE_SCALE, ANISOTROPY_SD, DECAY_MEDIAN, DECAY_SIGMA, GAUGE_SD
from .geometry import Geometry
from .spec import Spec

_AMPLITUDE_SCALES = {
    "amplitude": AMPLITUDE_SCALE,
    "variance_amplitude": 0.5,
    "nugget_amplitude": 0.5,
}
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Magnitudes:
    """How large things are in some data, which sets the default priors in their units."""

    variance: float
    spread: float  # of the stations
    covariate_sd: Array
    level: float | None  # the mean of a single realisation; None for replicates
    has_days: bool = False  # whether there are several days to tell apart
    timing_sd: float = 0.0  # over the stations


@dataclass(frozen=True)
class Parameter:
    """One named parameter.

    Its unconstrained value is normal with ``mean`` and ``sd``, the sd times each parameter named
    in ``scales`` to the power given there. An amplitude is itself half-normal with scale ``sd``.
    """

    name: str
    kind: Literal["real", "positive", "power", "amplitude", "dof"]
    mean: float | Array
    sd: float | Array
    dims: tuple[str, ...] = ()
    scales: Mapping[str, Any] = field(default_factory=dict)

    @property
    def amplitude(self) -> str | None:
        """The scale that multiplies the whole parameter, if there is one."""
        return next(iter(self.scales), None)

    @property
    def lowest(self) -> float:
        """The lower limit of a parameter that has one. A t needs 2 degrees for a covariance."""
        return 2.0 if self.kind == "dof" else 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one value."""
        return np.shape(self.sd)

    def describe(self) -> str:
        """The default prior, in words."""
        if self.kind == "dof":
            return f"2 + {replace(self, kind='positive').describe()}"
        if self.kind == "positive":
            medians = ", ".join(f"{median:.4g}" for median in np.exp(np.ravel(self.mean)))
            return f"LogNormal(median={medians}, sigma={np.max(self.sd)})"
        if self.kind == "power":
            return f"2 × LogitNormal(mu={self.mean}, sigma={self.sd})"
        if self.kind == "amplitude":
            return f"HalfNormal(sigma={self.sd})"
        ends = dict.fromkeys(f"{sd:.2g}" for sd in (np.max(self.sd), np.min(self.sd)))
        factors = [name + "^level" * np.ndim(power) for name, power in self.scales.items()]
        return " × ".join([*factors, f"Normal(sigma={' to '.join(ends)})"])

    def constrain(self, value: Array) -> Array:
        """From the unconstrained scale to the parameter's own."""
        if self.kind == "power":
            return 2 * expit(value)
        return value if self.kind == "real" else self.lowest + np.exp(value)

    def unconstrain(self, value: Array) -> Array:
        """From the parameter's own scale to the unconstrained one."""
        if self.kind == "power":
            return np.log(value / (2 - value))
        return value if self.kind == "real" else np.log(value - self.lowest)


class ParameterVector:
    """The parameters of a model, in the order that the compiled density expects."""

    def __init__(
        self, spec: Spec, geometry: Geometry, stations: list[str], sizes: Magnitudes
    ) -> None:
        declared = list(_declare(spec, geometry, len(stations), sizes))
        amplitudes = [p.amplitude for p in declared if p.amplitude is not None]
        self.amplitudes, self.switched_off = amplitudes, list[str]()
        declared += [Parameter(a, "amplitude", 0.0, _AMPLITUDE_SCALES[a]) for a in amplitudes]
        if any("decay" in p.scales for p in declared):
            declared.append(Parameter("decay", "positive", math.log(DECAY_MEDIAN), DECAY_SIGMA))
        self.scales = [p.name for p in declared if any(p.name in q.scales for q in declared)]
        for name in spec.priors:
            require_choice("parameter", name, [p.name for p in declared])
        self.parameters = {p.name: p for p in declared}
        stops = np.cumsum([math.prod(p.shape) for p in declared]).tolist()
        self.slices = dict(zip(self.parameters, map(slice, [0, *stops], stops), strict=False))
        self.size: int = stops[-1]
        labels = {
            "layer": list(range(spec.warp.n_layers)),
            "function": list(spec.warp.functions),
            "term": spec.warp.terms,
            "component": ["stretch", "shear"],
            "wave": geometry.wave_names,
            "station": stations,
            "covariate": list(spec.covariates),
            "regressor": ["constant", *geometry.axes, *spec.covariates],
        }
        self.coords = {dim: labels[dim] for p in declared for dim in p.dims}
        self._gauge = spec.warp.gauge()
        self.prior = self.normal_prior()

    def __contains__(self, name: str) -> bool:
        return name in self.parameters

    def switch_off(self, amplitudes: Collection[str]) -> None:
        """Narrow some amplitudes' priors so far that what they scale has no effect."""
        self.switched_off = [name for name in self.amplitudes if name in amplitudes]
        for name in self.switched_off:
            self.parameters[name] = replace(self.parameters[name], sd=_NEGLIGIBLE)
        self.prior = self.normal_prior()

    def span(self, *names: str) -> slice:
        """Where neighbouring parameters lie in the vector. Any that the model lacks is skipped."""
        found = [self.slices[name] for name in names if name in self]
        return slice(found[0].start, found[-1].stop) if found else slice(0, 0)

    @property
    def growth(self) -> Array:
        """The step that adds 1 to the logarithm of every covariance."""
        step = np.zeros(self.size)
        for name, power in {"variance": 1, "nugget": 1, "slope_sd": 0.5, "timing_sd": 0.5}.items():
            step[self.span(name)] = power
        return step

    def constrain(self, theta: Array) -> dict[str, Array]:
        """Named values from vectors, which lie along the last axis."""
        return {
            name: p.constrain(theta[..., self.slices[name]]).reshape(theta.shape[:-1] + p.shape)
            for name, p in self.parameters.items()
        }

    def unconstrain(self, values: Mapping[str, Array]) -> Array:
        """The inverse of :meth:`constrain`."""
        lead = np.shape(values["variance"])
        parts = [p.unconstrain(np.asarray(values[p.name])) for p in self.parameters.values()]
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)

    def normal_prior(self, without: Collection[str] = ()) -> NormalPrior:
        """The default priors in compiled form, flat for the parameters named in ``without``."""
        mean, precision, gauge = np.zeros((3, self.size))
        groups, widths, constant = [], [], 0.0
        powers = np.zeros((len(self.scales), self.size))
        for name, p in self.parameters.items():
            span = self.slices[name]
            for scale, power in p.scales.items():
                powers[self.scales.index(scale), span] = np.broadcast_to(power, p.shape).ravel()
            if p.amplitude is not None:
                groups.append((self.slices[p.amplitude].start, span.start, span.stop))
                widths.append(
                    math.inf if p.amplitude in without else self.parameters[p.amplitude].sd
                )
            if name in without:
                continue
            constant -= np.log(np.multiply(p.sd, math.sqrt(2 * math.pi))).sum()
            if p.kind == "amplitude":
                constant += math.log(2)
            else:
                mean[span], precision[span] = p.mean, np.ravel(p.sd) ** -2.0
        if self._gauge is not None:
            gauge[self.slices["coefficients"]] = self._gauge.ravel() / GAUGE_SD
        return NormalPrior(
            mean,
            precision,
            np.array(groups, np.int64).reshape(-1, 3),
            np.array([self.slices[name].start for name in self.scales], np.int64),
            powers,
            np.array(widths, float),
            gauge,
            float(constant),
            np.zeros(self.size),
        )


def _declare(
    spec: Spec, geometry: Geometry, n_stations: int, sizes: Magnitudes
) -> Iterator[Parameter]:
    """All but the learned scales, in the order that the engine's sites expect."""
    variance, spread = sizes.variance, sizes.spread

    def shrunk(name: str, sd: Array, dims: tuple[str, ...], **scales: Any) -> Parameter:
        # A prior that the user gives is the whole prior, with no amplitude on top.
        return Parameter(name, "real", 0.0, sd, dims, {} if name in spec.priors else scales)

    yield Parameter("variance", "positive", math.log(variance), 1.0)
    yield Parameter("range", "positive", math.log(2 * spread), 1.5)
    yield Parameter("nugget", "positive", math.log(0.05 * variance), 1.5)
    if KERNELS[spec.kernel].has_power:
        yield Parameter("power", "power", 0.0, 1.25)
    warp, dims = spec.warp, ("layer", "function", "term")
    if warp.n_layers and warp.learns_amplitude:
        decay = {"decay": warp.levels} if warp.learns_decay else {}
        yield shrunk("coefficients", warp.prior_sd, dims, amplitude=1, **decay)
    elif warp.n_layers:
        yield Parameter("coefficients", "real", 0.0, warp.prior_sd, dims)
    if warp.has_anisotropy:
        yield Parameter("anisotropy", "real", 0.0, np.full(2, ANISOTROPY_SD), ("component",))
    if spec.variance == "surface":
        yield shrunk("variance_surface", geometry.wave_sd, ("wave",), variance_amplitude=1)
    if spec.nugget == "surface":
        yield shrunk("nugget_surface", geometry.wave_sd, ("wave",), nugget_amplitude=1)
    if spec.nugget == "station":
        yield shrunk("nugget_offset", np.ones(n_stations), ("station",), nugget_amplitude=1)
    k = len(spec.covariates)
    if sizes.level is not None:
        mean = np.r_[sizes.level, np.zeros(len(geometry.axes) + k)]
        sd = np.full(len(mean), 2 * math.sqrt(variance))
        yield Parameter("drift", "real", mean, sd, ("regressor",))
    # A timing acts as one more covariate, so each of its parameters follows the covariates' own.
    for name, timed, size in [
        ("covariate_scale", "timing_scale", 0.2 * spread),
        ("slope_sd", "timing_sd", 0.2 * math.sqrt(variance)),
    ][: 1 + (sizes.level is None)]:
        if k:
            median = np.log(size / sizes.covariate_sd)
            yield Parameter(name, "positive", median, np.full(k, 1.5), ("covariate",))
        if sizes.timing_sd:
            yield Parameter(timed, "positive", math.log(size / sizes.timing_sd), 1.5)
    if spec.day_scale and sizes.has_days:
        yield Parameter("day_dof", "dof", math.log(20), 2.0)
