"""The one way in for files and tables."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ..data.columns import coordinate_columns, named, role
from ..data.dataset import MARK
from ..data.labelling import as_label
from ..data.snapshot import has_geometry
from ..data.station_data import StationData
from ..data.text import listing, option
from ..errors import InputError
from . import cf, conventions, joining, sources
from .assembly import Records
from .formats import open_source
from .observations import Covariance, read_table
from .options import ReadOptions
from .station_list import StationList
from .table import Table


def read_stations(
    observations: Any,
    stations: Any = None,
    *,
    variable: str | None = None,
    units: str | None = None,
    start: Any = None,
    end: Any = None,
    id_column: str | None = None,
    time_column: str | None = None,
    coord_columns: Sequence[str] | None = None,
    lonlat: bool | None = None,
    crs: Any = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    duplicates: Literal["error", "mean", "first", "last"] = "error",
    keep_flagged: bool = False,
    bad_flags: str | int | Iterable[str | int] = (),
    drop_unlisted: bool = False,
    n_times: int | None = None,
) -> StationData:
    """Read observations at stations from files or from tables in memory.

    Most data need no option. Where something is ambiguous, the error names the one to give.

    Parameters
    ----------
    observations
        A file, a folder, a pattern such as ``"daily/*.csv"``, a DataFrame, a GeoDataFrame, an
        xarray object, or a list of these. Tables may be wide, long, one for each station, a
        snapshot with one value for each site, or a covariance matrix.
        Files may be text, Excel, Parquet, NetCDF, a raster or GHCN-Daily's own forms,
        and may be compressed.
    stations
        A file or table of ids and coordinates, or a `StationData` whose stations these are.
        It is not needed if the observations carry their coordinates. For a grid, it may be
        static fields on the same cells, such as a land fraction, which become covariates.
    variable
        The column, element or NetCDF variable to read, where there are several.
    units
        The unit of the values, for labels. Nothing is converted.
    start, end
        The period to keep, both ends included: ``1980``, ``"1980-06"`` or ``"1980-06-30"``.
    id_column, time_column, coord_columns
        Columns whose names are unusual. ``coord_columns`` is a pair, longitude or x first.
    lonlat
        Whether coordinates are degrees. By default, ``lon, lat`` are and ``x, y`` are not.
    crs
        The coordinate reference system, such as ``"EPSG:32633"``, if the source has none.
    dayfirst
        Whether 01/02/2024 is 1 February. It is needed only if no date in a file shows the order.
    date_format
        A `strptime` pattern; or ``"excel"``, ``"unix"`` or ``"unix-ms"`` for serial numbers;
        or ``"number"`` for times that are not dates.
    decimal
        The decimal mark. It is needed only for numbers like 1,234.
    encoding
        The code page of text that is not Unicode, such as ``"cp1250"``.
    sheet
        The sheet of a workbook.
    missing
        Words or numbers that mark a gap, besides an empty cell, NA, -999, -9999 and the like.
    duplicates
        What to do with different values for one station and time.
    keep_flagged
        Keep values whose quality flag says that they failed a check.
    bad_flags
        The flags that mark a bad value, in a column such as ``tmax_qc`` whose codes are not known.
    drop_unlisted
        Leave out stations that the station list lacks, instead of raising an error.
    n_times
        The number of times from which a covariance matrix was computed.

    Returns
    -------
    StationData
        Its ``notes`` say what was left out or assumed.

    Raises
    ------
    InputError
        If the data are ambiguous, malformed or too large.

    Examples
    --------
    >>> data = read_stations("observations.csv", stations="stations.csv")  # doctest: +SKIP
    """
    options = ReadOptions(
        variable=variable,
        start=start,
        end=end,
        id_column=id_column,
        time_column=time_column,
        coord_columns=tuple(coord_columns or ()),
        lonlat=lonlat,
        crs=crs,
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        missing=_words(missing),
        duplicates=duplicates,
        keep_flagged=keep_flagged,
        bad_flags=_words(bad_flags),
        drop_unlisted=drop_unlisted,
        n_times=n_times,
    )
    listed = None if stations is None else read_places(stations, options)
    parts = [_read(source, listed, options) for source in sources.expand(observations, stations)]
    data = _combine(parts, listed, options)
    return data if units is None else replace(data, units=units)


def as_station_data(data: Any, training: StationData) -> StationData:
    """Read what a fit's ``data=`` was given. What has no coordinates is at the fit's stations."""
    if isinstance(data, StationData):
        return data
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    if isinstance(data, pd.DataFrame):
        names = [as_label(name) for name in data.columns]
        others = set(names) - set(training.stations)
        if not any(map(role, others)):
            return _at_stations(data.to_numpy(), names, data.index, training)
        placed = has_geometry(data) or coordinate_columns(others) is not None
    elif isinstance(data, xr.DataArray | xr.Dataset):
        placed = cf.has_places(data if isinstance(data, xr.Dataset) else data.coords.to_dataset())
        if isinstance(data, xr.DataArray) and not placed and data.ndim <= 2:
            if (dim := next((d for d in ("station", "point") if d in data.indexes), None)) is None:
                dim = next((str(d) for d in data.dims if d != "time"), "time")
            table = data if data.ndim == 2 else data.expand_dims("time")
            frame = table.transpose(..., dim).to_pandas()
            ids = list(map(as_label, frame.columns)) if dim in data.indexes else training.stations
            return _at_stations(frame.to_numpy(), ids, frame.index, training)
        names = list(map(str, data.data_vars)) if isinstance(data, xr.Dataset) else []
    elif sources.is_path(data):
        return read_beside(data, training)
    else:
        return _at_stations(np.ma.atleast_2d(data), training.stations, None, training)
    variable = training.variable if training.variable and named(names, training.variable) else None
    return read_stations(data, None if placed else training, variable=variable)


def read_beside(observations: Any, training: StationData, **options: Any) -> StationData:
    """Read files of values at a fit's stations, or else at the places that they give."""
    try:
        return read_stations(observations, training, **options)
    except InputError:
        with suppress(InputError):
            return read_stations(observations, **options)
        raise


def _at_stations(values: Any, ids: list[str], times: Any, training: StationData) -> StationData:
    if values.ndim != 2 or values.shape[1] != len(ids):
        raise InputError(
            f"data has shape {values.shape}, but needs a column for each of the fit's "
            f"{len(ids)} stations. Use NaN for a gap, or a DataFrame with station ids."
        )
    known = set(training.stations)
    if unknown := [id_ for id_ in ids if id_ not in known]:
        raise InputError(
            f"The fit has no station {listing(unknown)}, and these data do not say where that is. "
            "Leave it out, or read the data with their coordinates."
        )
    coords = training.coords.sel(station=ids).to_numpy()
    found = StationData.from_arrays(values, coords, training.lonlat, times=times, stations=ids)
    return replace(found, crs=training.crs, true_distances=training.true_distances)


def _words(given: Any) -> tuple[str, ...]:
    words = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return tuple(str(word).strip() for word in words)


def read_places(source: Any, options: ReadOptions) -> StationList:
    """Read a station list."""
    if isinstance(source, StationData):
        frame = source.coords.to_pandas().assign(name=source.names)
        frame = pd.concat([frame, source.covariates], axis=1)
        crs = source.crs and pyproj.CRS(source.crs)
        options.units_of |= source._covariate_units
        return StationList(
            replace(Table.from_frame(frame, "the network"), crs=crs or None),
            source.stations,
            (1, 2),
            options,
            tuple(range(4, 1 + frame.shape[1])),
        )
    opened = open_source(source, options, station_list=True)
    if isinstance(opened, xr.Dataset):
        return cf.read_places(opened, options)
    if not isinstance(opened, Table):
        raise InputError(f"{opened.source} holds observations. It is not a station list.")
    return StationList.from_table(opened, options)


def _read(
    source: Any, listed: StationList | None, options: ReadOptions
) -> Records | Covariance | StationData:
    opened = open_source(source, options)
    if isinstance(opened, Table):
        return read_table(opened, listed, options)
    if not isinstance(opened, xr.Dataset):
        return opened.records(options)
    opened = conventions.decoded(opened, cf.source_of(opened))
    if MARK in opened.attrs:
        return StationData.from_dataset(opened)
    return cf.read_dataset(opened, options)


def _combine(
    parts: list[Records | Covariance | StationData],
    listed: StationList | None,
    options: ReadOptions,
) -> StationData:
    match parts:
        case []:
            raise InputError("No observations were given.")
        case [Covariance() as covariance]:
            return joining.from_matrix(covariance, listed, options)
        case [StationData() as saved] if options.start is None and options.end is None:
            return saved
        case [StationData() as saved]:
            return saved.select(times=options.within(saved.values.indexes["time"]))
    series = [part for part in parts if isinstance(part, Records)]
    if len(series) < len(parts):
        raise InputError("A covariance matrix or a saved StationData must be read on its own.")
    if options.n_times is not None:
        raise InputError(
            f"{option('n_times')} is for a covariance matrix, which has the same ids in its "
            f"first column as in its header. {series[0].source} is not one."
        )
    return joining.from_records(series, listed, options)
