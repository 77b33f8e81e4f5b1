"""Observations at stations: the one form in which data reach a model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..errors import DataWarning, InputError, warn
from . import dataset as layout
from . import gridded, labelling, selection, snapshot, summary
from .climatology import choose_terms, fit_climatology, seasonal_share
from .contents import Contents
from .gridded import MAX_GRID
from .projection import MAX_STRETCH, Projection, stretch, unwrap
from .statistics import fill_values, is_constant, pairwise_correlation
from .text import count, listing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationData(Contents):
    """One variable observed at stations over time, or its covariance matrix. Immutable.

    Make one with `read_stations`, `fetch_ghcn`, `from_arrays`, `from_covariance` or
    `from_snapshot`.

    Attributes
    ----------
    coords : xarray.DataArray
        ``(station, axis)``, as given: ``x, y`` or ``lon, lat``.
    covariance : xarray.DataArray or None
        ``(station, station_other)``, for data that came as a covariance matrix.
    n_times : int
        The number of times.
    crs, variable, units : str or None
        The coordinate reference system, and what was measured, where the source says.
    notes : tuple of str
        What was left out or assumed.
    climatology : Climatology or None
        What `anomalies` removed. ``climatology.at(times)`` evaluates it.
    true_distances : bool
        Whether `projection` undoes the stretch of a projected ``crs``, such as Web Mercator's.
    """

    @classmethod
    def from_arrays(
        cls,
        values: ArrayLike,
        coords: ArrayLike,
        lonlat: bool = False,
        *,
        times: ArrayLike | None = None,
        stations: Iterable[object] | None = None,
        names: Iterable[object] | None = None,
        units: str | None = None,
        covariates: Any = None,
    ) -> Self:
        """Copy series and coordinates. Two labelled tables are matched by id, arrays by position.

        Parameters
        ----------
        values
            ``(T, n)``. NaN, or a masked value, is a gap.
        coords
            ``(n, 2)``: x and y, or longitude and latitude in degrees.
        lonlat
            Whether ``coords`` are longitude and latitude.
        times
            ``T`` dates or numbers; 0, 1, ... by default. Rows are put in their order.
        stations, names
            An id and a name for each station.
        units
            The unit of the values, for labels.
        covariates
            A table with a row for each station, or a dict such as ``{"elevation": heights}``.
            The default is the other numeric columns of ``coords``, if that is a table.
        """
        if isinstance(values, xr.DataArray) and (
            values.dims[1:] == ("time",) or values.dims[:-1] == ("station",)
        ):
            values = values.T
        table, index = labelling.checked_values(values, times)
        if codes := fill_values(table):
            table[np.isin(table, codes)] = np.nan
        columns = labelling.labels_of(values, 1)
        places = labelling.labelled_coords(coords, lonlat, stations, columns, table.shape[1])
        ids = places["station"].values.tolist()
        series = xr.DataArray(table, {"time": index, "station": ids}, ("time", "station"))
        data = cls(
            coords=places,
            n_times=len(index),
            _names=labelling.as_names(names, ids, columns),
            _series=series,
            _covariates=labelling.labelled_covariates(covariates, coords, lonlat, columns, ids),
            _covariate_units=labelling.covariate_units(covariates),
            units=units,
        )
        return data._warned(f"Read {listing(f'{c:g}' for c in codes)} as gaps.") if codes else data

    @classmethod
    def from_covariance(
        cls,
        cov: ArrayLike,
        coords: ArrayLike,
        n_times: int,
        lonlat: bool = False,
        *,
        stations: Iterable[object] | None = None,
        names: Iterable[object] | None = None,
        units: str | None = None,
        covariates: Any = None,
    ) -> Self:
        """Copy an ``(n, n)`` sample covariance, computed from ``n_times`` times.

        The other arguments are those of `from_arrays`.
        """
        if not isinstance(n_times, Integral) or n_times < 1:
            raise InputError(f"n_times must be a positive whole number, not {n_times!r}.")
        matrix = labelling.checked_covariance(cov)
        columns = labelling.labels_of(cov, 1) or labelling.labels_of(cov, 0)
        places = labelling.labelled_coords(coords, lonlat, stations, columns, len(matrix))
        ids = places["station"].values.tolist()
        return cls(
            coords=places,
            n_times=int(n_times),
            _names=labelling.as_names(names, ids, columns),
            covariance=xr.DataArray(matrix, [("station", ids), ("station_other", ids)]),
            _covariates=labelling.labelled_covariates(covariates, coords, lonlat, columns, ids),
            _covariate_units=labelling.covariate_units(covariates),
            units=units,
        )

    @classmethod
    def from_snapshot(
        cls,
        table: pd.DataFrame,
        variable: str = "value",
        *,
        lonlat: bool | None = None,
        crs: Any = None,
        units: str | None = None,
    ) -> Self:
        """Copy one realisation of a field, such as a survey or a satellite image.

        Parameters
        ----------
        table
            A row for each site, with columns ``lon, lat`` or ``x, y``; or a GeoDataFrame of points.
            Ids and names are optional. Other numeric columns become `covariates`.
        variable
            The column of values.
        lonlat
            Whether the coordinates are degrees. By default, ``lon, lat`` are and ``x, y`` are not.
        crs
            The coordinate reference system, if the table has none.
        units
            The unit of the values, for labels.
        """
        arguments, labels = snapshot.split(table, variable, lonlat, crs)
        return replace(cls.from_arrays(**arguments, units=units), **labels)._to_scale()

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """Undo `to_dataset`."""
        arguments, labels = layout.from_dataset(dataset)
        make = cls.from_covariance if "cov" in arguments else cls.from_arrays
        return replace(make(**arguments), **labels)

    def to_dataset(self) -> xr.Dataset:
        """Return everything held here as a dataset that can be written to NetCDF."""
        return layout.to_dataset(self)

    @cached_property
    def projection(self) -> Projection:
        """The map to the plane in which distances are measured: km, for lon/lat."""
        points = self.coords.to_numpy()
        if self.crs and self.true_distances:
            return Projection.anew(points, self.crs)
        return Projection.around(points) if self.lonlat else Projection.planar(self.crs)

    def grid(self, n: int = 50) -> xr.Dataset:
        """Return the axes of an ``n`` × ``n`` grid over the stations' box.

        Longitudes always increase, so those of a network across 180° run on past it.
        """
        if not isinstance(n, Integral) or n < 2:
            raise InputError(f"A grid needs a whole number of points a side, at least 2, not {n}.")
        if n > MAX_GRID:  # a smaller one can still be taken in tiles
            raise InputError(f"A grid of {n:,} a side is past the limit of {MAX_GRID:,} points.")
        first, second = self.coords.to_numpy().T
        if self.lonlat and (centre := self.projection.centre) is not None:
            first = unwrap(first, centre[0])
            first -= 360 * (first.max() > 360)
        axes = zip(self.coords.indexes["axis"], (first, second), strict=True)
        return xr.Dataset(coords={name: np.linspace(v.min(), v.max(), n) for name, v in axes})

    def to_grid(self, answer: Any = None) -> Any:
        """Put values at the cells back on the grid that these data were read from.

        Parameters
        ----------
        answer
            A Dataset or DataArray over ``station`` or ``point``, as from ``fit.predict()`` and
            ``fit.fill_gaps()``; a table labelled by station; or an array whose last axis runs
            over `stations`. The default is `values`.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            Over the grid's own axes, with their attributes and its CRS. Cells that the answer
            lacks, such as land, are NaN. Dask arrays stay lazy.
        """
        return gridded.to_grid(self._grid, self.values if answer is None else answer, self.stations)

    def select(
        self, *, stations: Iterable[object] | None = None, times: Any = None, months: Any = None
    ) -> Self:
        """Return a subset.

        Parameters
        ----------
        stations
            Ids, in the order wanted.
        times
            A year, month, day or instant, such as ``"2001-01-05"``, or a list of them; a slice of
            labels with both ends included, such as ``slice("1990", "1994")``; a boolean mask; or
            integer positions.
        months
            Months of the year: numbers from 1 to 12, or a season's initials, such as ``"DJF"``.
        """
        data = self
        if stations is not None:
            data = data._take(labelling.station_positions(self.stations, stations))
        if times is not None:
            rows = selection.time_positions(self.values.indexes["time"], times)
            data = replace(data, _series=data.values.isel(time=rows), n_times=len(rows))
        if months is not None:
            data = data.select(times=selection.in_months(data.values.indexes["time"], months))
        return data

    def usable(self) -> Self:
        """Leave out, with a warning, the stations that have no value or a constant one."""
        if self.covariance is not None:
            return self._without(np.diag(self.covariance) <= 0, "no variance")
        data = self._without(np.isnan(self.values.to_numpy()).all(axis=0), "no value")
        if data.is_snapshot:
            return data
        raw, values = data.restored().values.to_numpy(), data.values.to_numpy()
        size = np.fmax.reduce(np.abs(raw)) + np.fmax.reduce(np.abs(values))
        return data._without(is_constant(raw, size) | is_constant(values, size), "a constant value")

    def sample_correlation(self) -> NDArray[np.float64]:
        """Return ``(n, n)`` correlations, each over the times that its pair shares (at least 3)."""
        if self.covariance is None:
            return pairwise_correlation(self.values.to_numpy())
        sd = np.sqrt(np.diag(self.covariance))
        return self.covariance.to_numpy() / np.where(np.outer(sd, sd) > 0, np.outer(sd, sd), np.nan)

    def anomalies(self, *, harmonics: int | None = None, trend: bool = False) -> Self:
        """Remove each station's mean and seasonal cycle, and remember them in `climatology`.

        Records with several values a day also lose their daily cycle, and its change through the
        year. On data that are already anomalies, this starts again from the original values.

        Parameters
        ----------
        harmonics
            The number of annual sine and cosine pairs; 0 for none. The default is 3, or, for nine
            years or more of monthly values, 6: the mean of each calendar month.
        trend
            Remove a linear trend too.

        Warns
        -----
        DataWarning
            If the record cannot show a cycle, or a station's values cannot show its own.
        """
        if self.is_snapshot:
            raise InputError(
                "A snapshot has one value for each site, so there is no mean or cycle over time to "
                "remove. Fit it as it is: the model estimates its mean and drift."
            )
        if harmonics is not None and (not isinstance(harmonics, Integral) or harmonics < 0):
            raise InputError(f"harmonics must be a whole number, 0 or more, not {harmonics!r}.")
        raw = self.restored()
        values, times = raw.values.to_numpy(), raw.values.indexes["time"]
        rows = ~np.isnan(values).all(axis=1)
        if not rows.any():
            raise InputError("There are no values from which to take anomalies.")
        terms, reason = choose_terms(times[rows], harmonics, bool(trend))
        if reason:
            raw = raw._warned(f"Only each station's {terms} could be removed: {reason}.")
        planar = self.projection.forward(self.coords)
        climatology, poor = fit_climatology(values[rows], times[rows], terms, planar)
        if poor.any():
            remedy = "were smoothed" if poor.all() else "are those of the nearest fuller record"
            raw = raw._warned(
                f"The values at {listing(np.array(self.stations)[poor])} are too few or too "
                f"bunched to fit freely, so cycles and trends there {remedy}."
            )
        series = raw.values.copy(data=values - climatology.at(times))
        return replace(raw, _series=series, climatology=climatology)

    def restored(self) -> Self:
        """Add back what `anomalies` removed."""
        if self.climatology is None:
            return self
        level = self.climatology.at(self.values.indexes["time"])
        series = self.values + level
        # A dry day must come back as exactly zero, whatever the rounding of the cycle.
        series.data[np.abs(series.data) <= 1e-12 * np.abs(level)] = 0.0
        return replace(self, _series=series, climatology=None)

    def seasonal_share(self) -> float:
        """Return the share of a typical station's variance that is an annual or daily cycle.

        It is near 0 for autocorrelated noise, and 0 where the record cannot tell.
        """
        if not self.has_series or self.is_snapshot:
            return 0.0
        return seasonal_share(self.values.to_numpy(), self.values.indexes["time"])

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def _take(self, keep: NDArray[np.intp]) -> Self:
        return replace(
            self,
            coords=self.coords[keep],
            _names=tuple(self._names[i] for i in keep),
            _series=None if self._series is None else self._series[:, keep],
            _covariates=None if self._covariates is None else self._covariates[keep],
            covariance=None if self.covariance is None else self.covariance[keep, keep],
            climatology=self.climatology and self.climatology.take(keep),
        )

    def _to_scale(self) -> Self:
        """Measure true distances if the CRS misstates them. Saved data keep their own choice."""
        if not self.crs or (error := stretch(self.coords.to_numpy(), self.crs)) <= MAX_STRETCH:
            return self
        note = f"The CRS misstates distances by up to {error:.0%} here, so true ones are used."
        return replace(self, true_distances=True, notes=(*self.notes, note))

    def _warned(self, note: str) -> Self:
        warn(note, DataWarning)
        return self if note in self.notes else replace(self, notes=(*self.notes, note))

    def _without(self, unusable: NDArray[np.bool_], fault: str) -> Self:
        if unusable.all():
            raise InputError(f"Every station has {fault}, so there is nothing to model.")
        if not unusable.any():
            return self
        ids = np.array(self.stations)[unusable]
        note = f"Left out {count(len(ids), 'station')} with {fault}: {listing(ids, 20)}."
        return self._take(np.flatnonzero(~unusable))._warned(note)
