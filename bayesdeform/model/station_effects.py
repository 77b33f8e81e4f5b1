"""What is peculiar to each station: its timing, and its noise, which is a factor on its nugget.

They are measured from the record, shrunk towards the network's by empirical Bayes, and then fixed,
as covariates are. So the parameters do not grow with the stations.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr

from ..arrays import Array

# A fall in deviance that chance seldom gives to the waves; or, doubled, to a plane.
_CHANCE = 6.0


@dataclass(frozen=True, eq=False)
class StationEffects:
    """The stations' effects and their sds. One that the record does not show is zero throughout."""

    timing: Array  # in time steps
    timing_sd: Array
    log_noise: Array
    log_noise_sd: Array

    @classmethod
    def none(cls, n_stations: int) -> Self:
        """Stations that are all alike."""
        return cls(*np.zeros((4, n_stations)))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of :meth:`to_dataset`."""
        return cls(*(dataset[field.name].to_numpy() for field in fields(cls)))

    def to_dataset(self) -> xr.Dataset:
        """The group that a fit's file has."""
        return xr.Dataset({name: ("station", values) for name, values in vars(self).items()})

    @property
    def timed(self) -> bool:
        """Whether the stations differ in timing."""
        return bool(self.timing.any())

    @property
    def usual_log_noise(self) -> float:
        """That of a new place, which gets the stations' mean noise."""
        return float(np.log(np.exp(self.log_noise).mean()))

    def typical_timings(self, count: int) -> Array:
        """Equally likely timings for a new place, with the stations' mean and variance."""
        means = np.sort(self.timing).repeat(count).reshape(count, -1).mean(axis=1)
        return means * self.timing.std() / means.std()


def smooth_part(columns: Array, unit: Array, waves: Array) -> tuple[Array, Array]:
    """What a smooth map explains of (station, column) values, and each station's leverage on it.

    That is a constant, a plane, or a plane and some of the (term, station) ``waves``, as the first
    column's likelihood favours. It belongs to the places, and would be lost at new ones if it
    stayed with the stations.
    """
    plane = np.linalg.qr(np.column_stack([np.ones(len(unit)), unit]))[0]
    rest, waves = (x - plane @ (plane.T @ x) for x in (columns, waves.T))
    axes, sizes, _ = np.linalg.svd(waves, full_matrices=False)
    along, freedom = axes.T @ rest, len(plane) - plane.shape[1]
    signal = np.outer(np.r_[0, np.logspace(-1, 5, 25)], (sizes / sizes[0]) ** 2)
    shares = signal / (1 + signal)
    left = np.maximum(rest[:, 0] @ rest[:, 0] - shares @ along[:, 0] ** 2, 1e-300)
    deviance = freedom * np.log(left) + np.log1p(signal).sum(axis=1) + _CHANCE * signal.any(axis=1)
    centred = columns - columns.mean(axis=0)
    if freedom * np.log(np.sum(centred[:, 0] ** 2) + 1e-300) < deviance.min() + 2 * _CHANCE:
        return columns - centred, np.full(len(unit), 1 / len(unit))
    share = shares[np.argmin(deviance)]
    smooth = columns - rest + axes @ (share[:, None] * along)
    return smooth, (plane**2).sum(axis=1) + axes**2 @ share
