"""Datasets: CF time series at stations, in any of their layouts, and grids."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ..data.columns import find, named, role
from ..data.labelling import as_times
from ..data.text import listing, option
from ..errors import InputError
from .dates import BadTime, parse_times
from .limits import MAX_COLUMNS, check_cells
from .numbers import blank_codes
from .options import ReadOptions
from .records import Records
from .station_list import StationList, bare
from .table import Table, clean

_STANDARD = {
    "lon": ("longitude", "degrees_east"),
    "lat": ("latitude", "degrees_north"),
    "x": ("projection_x_coordinate",),
    "y": ("projection_y_coordinate",),
    "date": ("time",),
    "id": ("timeseries_id",),
    "name": ("platform_name",),
}
# NetCDF leaves this in cells that were never written, and xarray does not mask it.
_UNWRITTEN = 9.9e36


def _source(dataset: xr.Dataset) -> str:
    return str(dataset.encoding.get("source", "the dataset")).rpartition("/")[2]


def _find(dataset: xr.Dataset, wanted: str, chosen: str | None = None) -> xr.DataArray | None:
    """Find a variable by the user's name for it, its CF attributes, or its usual name."""
    if chosen is not None and (name := named(dataset.variables, chosen)) is not None:
        return dataset[name]
    for name, variable in dataset.variables.items():
        marks = {str(variable.attrs.get(key)) for key in ("standard_name", "units", "cf_role")}
        if marks & set(_STANDARD[wanted]):
            return dataset[name]
    # In a dataset, "t" and "data" are more often a temperature and the values than a time.
    names = [
        n
        for n in dataset.variables
        if wanted != "date" or n in dataset.coords or dataset[n].dtype.kind == "M"
    ]
    name = find(names, wanted)
    return None if name is None else dataset[name]


def _axes(dataset: xr.Dataset, options: ReadOptions) -> dict[str, xr.DataArray]:
    for name in options.coord_columns:
        if name not in dataset.variables:
            raise InputError(f"{_source(dataset)} has no variable {name!r}.")
    if options.coord_columns:
        return {name: dataset[name] for name in options.coord_columns}
    for a, b in [("lon", "lat"), ("x", "y")][:: -1 if options.lonlat is False else 1]:
        first, second = _find(dataset, a), _find(dataset, b)
        if first is not None and second is not None:
            return {a: first, b: second}
    return {}


def _crs(dataset: xr.Dataset, axes: dict[str, xr.DataArray]) -> pyproj.CRS | None:
    """Return the grid mapping of x and y, unless they are in other units than it is."""
    for variable in dataset.variables.values() if "x" in axes else ():
        if {"crs_wkt", "grid_mapping_name"} & set(variable.attrs):
            try:
                crs = pyproj.CRS.from_cf(variable.attrs)
            except (pyproj.exceptions.CRSError, KeyError):
                return None
            rotated = crs.is_derived and crs.is_geographic
            return None if rotated or axes["x"].attrs.get("units") == "km" else crs
    return None


def _describe(
    dataset: xr.Dataset, like: xr.DataArray, options: ReadOptions
) -> tuple[list[str], StationList | None]:
    """Return the id and the place of each station, in the order of the cells of ``like``."""
    if like.size > MAX_COLUMNS:
        raise InputError(
            f"{_source(dataset)} has {like.size:,} places, over the limit of {MAX_COLUMNS:,}. "
            "Select a region, or thin the grid."
        )
    axes = _axes(dataset, options)
    about = {
        "station": _find(dataset, "id", options.id_column),
        "name": _find(dataset, "name"),
        **axes,
    }
    if about["station"] is None and like.ndim == 1 and like.dims[0] in dataset.coords:
        about["station"] = dataset[like.dims[0]]
    frame = pd.DataFrame(
        {
            name: array.variable.set_dims(dict(like.sizes)).transpose(*like.dims).values.ravel()
            for name, array in about.items()
            if array is not None and set(array.dims) <= set(like.dims)
        },
        index=range(like.size),
    )
    placed = bool(axes) and set(axes) <= set(frame)
    if "station" in frame or "name" in frame:
        ids = [bare(clean(id_)) for id_ in frame.get("station", frame.get("name"))]
    elif placed and like.ndim != 1:
        ids = [f"{a:.7g}_{b:.7g}" for a, b in frame[list(axes)].to_numpy()]
    else:
        ids = [str(i) for i in range(like.size)]
    if not placed:
        return ids, None
    table = replace(Table.from_frame(frame, _source(dataset)), crs=_crs(dataset, axes))
    width = len(table.header)
    return ids, StationList(table, ids, (width - 2, width - 1), options)


def read_places(dataset: xr.Dataset, options: ReadOptions) -> StationList:
    """Read a dataset as a station list."""
    axes = _axes(dataset, options)
    places = _describe(dataset, xr.broadcast(*axes.values())[0], options)[1] if axes else None
    if places is None:
        raise InputError(f"{_source(dataset)} has no lon and lat, or x and y.")
    return places


def _time(dataset: xr.Dataset, options: ReadOptions) -> xr.DataArray:
    time = _find(dataset, "date", options.time_column)
    if time is None:
        dated = [name for name in dataset.coords if dataset[name].dtype.kind == "M"]
        names = dated or [dim for dim in dataset.dims if role(dim) in ("date", "day")]
        if len(names) != 1:
            raise InputError(
                f"Found no time among the variables of {_source(dataset)}. "
                f"Name it with {option('time_column')}."
            )
        time = dataset[names[0]]
    return time


def _variable(dataset: xr.Dataset, time: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    names = [
        name
        for name, array in dataset.data_vars.items()
        if set(time.dims) <= set(array.dims)
        and array.dtype.kind in "iuf"
        and name not in {time.name, *bounds}
        and role(name) not in ("lon", "lat", "id")
        and not {"instance_dimension", "flag_meanings", "grid_mapping_name"} & set(array.attrs)
    ]
    if options.variable is not None and names != ["value"]:
        chosen = named(names, options.variable)
    else:
        chosen = names[0] if len(names) == 1 else None
    if chosen is None:
        raise InputError(
            f"{_source(dataset)} has {listing(names, 20) or 'no series of numbers'}. "
            f"Choose one variable with {option('variable')}."
        )
    return dataset[chosen]


def _ragged(dataset: xr.Dataset) -> tuple[Any, xr.DataArray] | None:
    """For a ragged array, return the station dimension and the station of each value."""
    for name, array in dataset.variables.items():
        if along := array.attrs.get("sample_dimension"):
            counts = array.values.astype(int)
            if counts.min() < 0 or counts.sum() != dataset.sizes.get(along):
                raise InputError(f"{name} does not add up to the length of {along}.")
            return array.dims[0], xr.DataArray(np.repeat(np.arange(array.size), counts), dims=along)
        if (dim := array.attrs.get("instance_dimension")) in dataset.dims:
            if not np.isin(array, np.arange(dataset.sizes[dim])).all():
                raise InputError(f"{name} points outside the dimension {dim}.")
            return dim, xr.DataArray(array.values.astype(int), dims=array.dims)
    return None


def _index(stamps: Any, source: str, options: ReadOptions) -> pd.Index:
    if stamps.dtype.kind in "Miuf":
        return as_times(stamps)
    cells = [clean(stamp) for stamp in stamps]
    try:
        return parse_times(cells, options, source)
    except BadTime as bad:
        raise InputError(f"{source}: the time {cells[bad.position]!r} {bad}") from None


def read_dataset(dataset: xr.Dataset, options: ReadOptions) -> Records:
    """Read one variable. Each cell of a grid is a station."""
    source, time = _source(dataset), _time(dataset, options)
    if time.ndim == 1 and time.dtype.kind == "M" and not _ragged(dataset):
        # Cut first, so that a short period of a large file is never loaded whole.
        dataset = dataset.isel({time.dims[0]: options.within(pd.DatetimeIndex(time.values))})
        time = dataset[time.name]
    array = _variable(dataset, time, options)
    check_cells(source, time.size, array.size // max(time.size, 1))

    about = [*_axes(dataset, options).values(), _find(dataset, "id", options.id_column)]
    spatial = {dim for variable in about if variable is not None for dim in variable.dims}
    if ragged := _ragged(dataset):
        like, station = xr.DataArray(np.arange(dataset.sizes[ragged[0]]), dims=ragged[0]), ragged[1]
    else:
        if time.ndim == 1 and spatial & set(time.dims):
            raise InputError(
                f"The places in {source} change along {time.dims[0]}. "
                "Pass it as a long table, with .to_dataframe()."
            )
        others = [d for d in array.dims if d not in time.dims and array.sizes[d] > 1]
        dims = [d for d in array.dims if d in spatial] or others[:1]
        if extra := [d for d in others if d not in dims]:
            raise InputError(
                f"{array.name} also varies along {listing(extra)}. Pick one with .sel()."
            )
        shape = [array.sizes[dim] for dim in dims]
        like = station = xr.DataArray(np.arange(int(np.prod(shape))).reshape(shape), dims=dims)
    ids, places = _describe(dataset, like, options)

    codes, stamps = pd.factorize(time.values.ravel())
    times = _index(stamps, source, options) if len(stamps) else pd.DatetimeIndex([])
    wanted = options.within(times)
    # A missing time has the code -1, which the appended entry serves.
    codes = np.append(np.where(wanted, wanted.cumsum() - 1, -1), -1)[codes].reshape(time.shape)
    sizes = dict(array.sizes) or {"time": 1}
    rows = xr.Variable(time.dims, codes).set_dims(sizes).transpose(*sizes).values
    columns = station.variable.set_dims(sizes).transpose(*sizes).values
    values = np.array(array.values, dtype=float, ndmin=1)
    if np.isinf(values).any():
        raise InputError(f"{array.name} in {source} has infinite values. Mark gaps with NaN.")
    values[(rows < 0) | (values > _UNWRITTEN)] = np.nan
    blank_codes(values, options)
    variable = options.variable if array.name == "value" else str(array.name)
    units = str(array.attrs["units"]) if "units" in array.attrs else None
    return Records(source, times[wanted], ids, rows, columns, values, variable, units, places)
