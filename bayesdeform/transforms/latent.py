"""The problem that the engine sees under a transform: a table of latent anomalies."""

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
from .estimation import estimate
from .scales import Log, Power, Scale
from .tables import require_in_range, require_recorded, with_values

_FEWEST_POSITIVE = 10


class LatentProblem(Problem):
    """A problem whose ``data`` are the latent values behind the ``recorded`` ones.

    Where a zero was recorded, the latent value is one draw from below the threshold.
    """

    def __init__(self, spec: Spec, recorded: StationData, data: StationData, scale: Scale) -> None:
        super().__init__(spec, data)
        self._recorded, self.scale = recorded, scale
        # A drawn value is no evidence, so the likelihood's weight counts only those that were seen.
        values = recorded.values.to_numpy()
        self.information = float((values > 0).sum() / np.isfinite(values).sum())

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
    amounts = values[values > 0]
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
        found = estimate(spec, data, terms)
    level = 0.0 if found.climatology is None else found.climatology.at(times)
    latent = with_values(data, found.latent - level)
    latent = replace(latent, climatology=found.climatology, units=None)
    return LatentProblem(spec, data, latent, found.scale)


def _usable(data: StationData) -> StationData:
    """As ``data.usable()``, but keep a station that is always dry: without it maps are too wet."""
    values = data.values.to_numpy()
    varying = np.where(values == 0, -np.arange(1.0, len(values) + 1)[:, None], values)
    kept = with_values(data, varying).usable()
    return with_values(kept, np.maximum(kept.values.to_numpy(), 0.0))
