"""What the fits of earlier releases meant, in today's terms. Nothing else knows of them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import sparse

from ..arrays import Array
from ..model.field import Field
from ..prediction.climate import Climate, Level
from ..prediction.days import level_coefficients
from ..prediction.fitted import Fitted
from ..prediction.kriging import PatchKriging
from ..prediction.scale import DayScale
from ..prediction.shrinkage import Shrinkage
from ..prediction.targets import Targets


def migrate(idata: xr.DataTree) -> xr.DataTree:
    """Results with a second stage, which for format 1 and the paper's model learned nothing."""
    if "layers" not in idata.children:
        idata["layers"] = xr.Dataset(asdict(DayScale()) | asdict(Shrinkage()))
    return idata


def meaning(fitted: Fitted) -> Fitted:
    """Supply what an earlier release did without saving it."""
    data = fitted.problem.data
    if fitted.link() is not None:  # format 2 saved tails that it never used
        return replace(fitted, day_scale=replace(fitted.day_scale, tail_dof=np.inf))
    if fitted.level is not None or data.is_snapshot or not data.has_series:
        return fitted
    values = level_coefficients(fitted.problem)
    one = np.ones(len(values))
    climate = Climate(one, one, one, one, 0 * one, 0 * values)
    return replace(fitted, level=_AsWeather(climate, fitted.centre, fitted.network, values))


def rescales_draws(idata: xr.DataTree) -> bool:
    """Whether a MAP fit is of format 2, which had no local scale."""
    return "local_dof" not in idata["layers"]


def laplace_draws(mode: Field, draws: list[Field], idata: xr.DataTree) -> list[Field]:
    """Format 2 scaled its draws, taking their mean variance at a station to the harmonic mean."""
    problem, shift = mode.problem, np.zeros(len(mode.theta))
    some = np.hypot(*(problem.unit - problem.unit.mean(axis=0)).T).argsort()[:80]
    each = [field.covariance(field.stations.take(some), nugget=True) for field in draws]
    precisions = np.einsum("kii->ki", np.linalg.inv(each))
    ratio = np.mean(1 / precisions.mean(axis=0) / (1 / precisions).mean(axis=0))
    for name, power in {"variance": 1.0, "nugget": 1.0, "slope_sd": 0.5}.items():
        shift[problem.vector.span(name)] = power * max(1 - idata.attrs["weight"], 0) * np.log(ratio)
    return [Field(problem, field.theta + shift, about=mode.theta) for field in draws]


@dataclass(frozen=True, eq=False)
class _AsWeather(Level):
    """A plane plus one more day of weather under each draw, at a scale that the stations show."""

    fields: Sequence[Field] = ()
    apart = False

    def using(self, fields: Sequence[Field]) -> Self:
        return replace(self, fields=fields)

    @cached_property
    def mixing(self) -> Array:  # type: ignore[override]
        kriging = PatchKriging(self.processes[0], np.arange(len(self.network.stations)))
        squares = self.coefficients @ kriging.precision @ self.coefficients.T
        sizes, axes = np.linalg.eigh(squares / np.subtract(*kriging.design.shape))
        return axes * np.sqrt(sizes.clip(0))

    def at(self, targets: Targets, nugget: bool) -> tuple[Array, Array]:
        return self._over_draws(Level.at, targets, nugget)

    def of_sums(self, targets: Targets, sums: sparse.csr_array) -> tuple[Array, Array]:
        return self._over_draws(Level.of_sums, targets, sums)

    def _over_draws(self, answer: Any, *asked: Any) -> tuple[Array, Array]:
        unmix, total = np.linalg.pinv(self.mixing), np.sum(self.mixing**2) + 1e-300
        centre, count = answer(self, *asked)[0], len(self.fields) or 1
        shift, square, within = np.zeros((3, *centre.shape))
        for level in (replace(self, field=field) for field in self.fields or [self.field]):
            mean, variance = answer(level, *asked)
            shift += (mean - centre) / count
            square += (unmix @ (mean - centre)) ** 2 / count
            within += variance * np.sum(level.mixing**2) / total / count
        return centre + shift, within + (square - (unmix @ shift) ** 2).clip(0)
