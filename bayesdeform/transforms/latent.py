"""The problem that the engine sees under a transform: a table of latent anomalies."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from ..arrays import Array
from ..data import StationData
from ..data.climatology import choose_terms
from ..errors import DataWarning, InputError, warn
from ..model.problem import Problem
from ..model.spec import Spec
from ..native.threads import threads_for
from .estimation import Estimate, detection_limit
from .scales import Log, Power, Scale
from .tables import require_in_range, require_recorded, with_values

_FEWEST_POSITIVE = 10


class LatentProblem(Problem):
    """A problem whose ``data`` are the latent values behind the ``recorded`` ones.

    Where a zero was recorded, the latent value is one draw from below the threshold. ``estimate``
    can draw others. It is not saved, since only fitting needs it.
    """

    estimate: Estimate | None = None

    def __init__(self, spec: Spec, recorded: StationData, data: StationData, scale: Scale) -> None:
        super().__init__(spec, data)
        self._recorded, self.scale = recorded, scale

    def imputed(self, anomalies: Array) -> Self:
        """The same problem with another draw of the latent values."""
        other = copy.copy(self)  # which leaves behind all that was cached of the values
        other.data = with_values(self.data, anomalies)
        return other

    @property
    def recorded(self) -> StationData:
        """The data as the user gave them."""
        return self._recorded

    @cached_property
    def means(self) -> Array:
        """Zero: the climatology holds a better estimate than the mean of one draw."""
        return np.zeros(self.data.n_stations)

    def facts(self) -> dict[str, str]:
        """A few lines that describe the model."""
        return super().facts() | {"transform": str(self.scale)}

    def to_dataset(self) -> xr.Dataset:
        """The latent data and the transform's parameters, for saving beside the recorded data."""
        return self.data.to_dataset().assign(vars(self.scale))

    @classmethod
    def from_dataset(cls, spec: Spec, recorded: StationData, dataset: xr.Dataset) -> Self:
        """Undo :meth:`to_dataset`."""
        scale: Scale = Log()
        if spec.transform == "power":
            scale = Power(float(dataset["exponent"]), float(dataset["limit"]))
        return cls(spec, recorded, StationData.from_dataset(dataset), scale)


def pose(spec: Spec, data: StationData) -> Problem:
    """Lay a specification over the usable stations, through its transform if it has one."""
    if spec.transform == "none":
        return Problem(spec, data.usable())
    require_recorded(data, spec.transform)
    times = data.values.indexes["time"]
    require_in_range(data.values.to_numpy(), times, data.stations, spec.transform)
    if spec.transform == "log":
        data = data.usable()
        latent = with_values(data, Log().to_latent(data.values.to_numpy()))
        latent = latent if data.is_snapshot else latent.anomalies()
        return LatentProblem(spec, data, replace(latent, units=None), Log())
    return _censored(spec, _usable(data))


def _censored(spec: Spec, data: StationData) -> LatentProblem:
    values, times = data.values.to_numpy(), data.values.indexes["time"]
    amounts = values[values > detection_limit(values)]
    if len(amounts) < _FEWEST_POSITIVE or np.ptp(amounts) == 0:
        raise InputError(
            f'transform="power" learns from the amounts above zero, and needs {_FEWEST_POSITIVE} '
            f"or more that are not all equal. These data have {len(amounts)}. Add more data."
        )
    terms = None
    if not data.is_snapshot:
        terms, reason = choose_terms(times[np.isfinite(values).any(axis=1)], None, trend=False)
        if reason:
            warn(f"Only each station's {terms} could be removed: {reason}.", DataWarning)
    with threads_for(data.n_stations):
        found = Estimate(spec, data, terms)
    latent = replace(with_values(data, found.anomalies), climatology=found.climatology, units=None)
    problem = LatentProblem(spec, data, latent, found.scale)
    problem.estimate = found
    return problem


def _usable(data: StationData) -> StationData:
    """As ``data.usable()``, but keep a station that is always dry: without it maps are too wet."""
    values = data.values.to_numpy()
    varying = np.where(values == 0, -np.arange(1.0, len(values) + 1)[:, None], values)
    kept = with_values(data, varying).usable()
    return with_values(kept, np.maximum(kept.values.to_numpy(), 0.0))
