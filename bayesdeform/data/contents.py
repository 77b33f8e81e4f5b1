"""What a `StationData` holds, apart from how it is made, changed, shown and saved."""

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from ..errors import InputError
from .climatology import Climatology
from .covariates import split_unit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contents:
    """The fields of a `StationData`, and plain views of them."""

    coords: xr.DataArray
    n_times: int
    _names: tuple[str, ...]
    _series: xr.DataArray | None = None
    _covariates: xr.DataArray | None = None
    covariance: xr.DataArray | None = None
    crs: str | None = None
    variable: str | None = None
    units: str | None = None
    notes: tuple[str, ...] = ()
    climatology: Climatology | None = None
    true_distances: bool = False
    _covariate_units: dict[str, str] = field(default_factory=dict)
    _grid: xr.DataArray | None = None  # see gridded.py

    def __post_init__(self) -> None:
        for array in (self.coords, self._series, self._covariates, self.covariance):
            if array is not None:
                array.data.flags.writeable = False

    @property
    def values(self) -> xr.DataArray:
        """The observations, ``(time, station)``, with NaN for gaps."""
        if self._series is None:
            raise InputError(
                "These data are a covariance matrix only, and this needs the series behind it."
            )
        return self._series

    @property
    def has_series(self) -> bool:
        """Whether there are `values`, and not only a covariance matrix."""
        return self._series is not None

    @property
    def stations(self) -> list[str]:
        """The stations' ids."""
        return self.coords["station"].values.tolist()

    @property
    def names(self) -> list[str]:
        """The stations' names; the id where there is none."""
        return list(self._names)

    @property
    def n_stations(self) -> int:
        """The number of stations."""
        return len(self._names)

    @property
    def lonlat(self) -> bool:
        """Whether the coordinates are longitude and latitude."""
        return "lon" in self.coords.indexes["axis"]

    @property
    def is_snapshot(self) -> bool:
        """Whether there is one realisation of the field: a single value for each station."""
        return self.has_series and self.n_times == 1

    def _unit_of(self, covariate: str) -> str | None:
        """The unit that a covariate's source or its name states."""
        return self._covariate_units.get(covariate) or split_unit(covariate)[1]

    @property
    def covariates(self) -> pd.DataFrame:
        """Numbers that describe each station, such as its elevation; NaN where unknown. A copy."""
        index = pd.Index(self.coords.indexes["station"], name="station")
        if self._covariates is None:
            return pd.DataFrame(index=index)
        names = self._covariates["covariate"].values.tolist()
        return pd.DataFrame(self._covariates.to_numpy(), index, names, copy=True)
