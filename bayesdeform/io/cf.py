"""Datasets: CF time series at stations, in any of their layouts, and grids."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.columns import find, is_elevation, named, role
from ..data.gridded import lasting
from ..data.labelling import as_times
from ..data.text import listing, option
from ..errors import InputError
from . import conventions, flags
from .assembly import Records
from .dates import BadTime, parse_times
from .grids import cf_axes, to_degrees
from .limits import MAX_SITES, check_cells
from .numbers import blank_codes
from .options import ReadOptions
from .station_list import StationList, bare
from .table import Table, clean

_STANDARD = {"date": "time", "id": "timeseries_id", "name": "platform_name"}
_STRUCTURE = {
    "sample_dimension",
    "instance_dimension",
    "flag_meanings",
    "grid_mapping_name",
    "compress",
}


def source_of(dataset: xr.Dataset) -> str:
    """Return what messages call a dataset."""
    return str(dataset.encoding.get("source", "the dataset")).rpartition("/")[2]


def _bounds(dataset: xr.Dataset) -> set[str]:
    marks = (variable.attrs | variable.encoding for variable in dataset.variables.values())
    return {str(mark.get(key)) for mark in marks for key in ("bounds", "climatology")}


def _is_dated(array: xr.DataArray) -> bool:
    if array.dtype.kind == "O" and array.size <= MAX_SITES:
        return any(hasattr(cell, "calendar") for cell in array.values.ravel()[:1000])
    return array.dtype.kind == "M"


def _find(dataset: xr.Dataset, wanted: str, chosen: str | None = None) -> xr.DataArray | None:
    """Find a variable by the user's name for it, its CF attributes, or its usual name."""
    if chosen is not None and (name := named(dataset.variables, chosen)) is not None:
        return dataset[name]
    for name, variable in dataset.variables.items() if wanted in _STANDARD else ():
        marks = {str(variable.attrs.get(key)) for key in ("standard_name", "cf_role")}
        if _STANDARD[wanted] in marks and name not in _bounds(dataset):
            return dataset[name]
    # In a dataset, "t" and "data" are more often a temperature and the values than a time.
    names = [
        n
        for n in dataset.variables
        if wanted != "date" or n in dataset.coords or _is_dated(dataset[n])
    ]
    name = find(names, wanted)
    return None if name is None else dataset[name]


def _axes(dataset: xr.Dataset, options: ReadOptions) -> dict[str, xr.DataArray]:
    for name in options.coord_columns:
        if name not in dataset.variables:
            raise InputError(f"{source_of(dataset)} has no variable {name!r}.")
    if options.coord_columns:
        return {name: dataset[name] for name in options.coord_columns}
    for a, b in [("lon", "lat"), ("x", "y")][:: -1 if options.lonlat is False else 1]:
        if marked := cf_axes(dataset, lonlat=a == "lon"):
            return {a: dataset[marked[0]], b: dataset[marked[1]]}
        first, second = _find(dataset, a), _find(dataset, b)
        if first is not None and second is not None:
            return {a: first, b: second}
    return {}


def has_places(dataset: xr.Dataset) -> bool:
    """Say whether a dataset has coordinates in space."""
    return bool(_axes(dataset, ReadOptions()))


def _check_places(dataset: xr.Dataset, size: int) -> None:
    if size > MAX_SITES:
        raise InputError(
            f"{source_of(dataset)} has {size:,} places, over the limit of {MAX_SITES:,}. "
            "Select a region, or thin the grid."
        )


def _cells(array: xr.DataArray, like: xr.DataArray, numbers: bool) -> Any:
    variable = array.variable
    if numbers and variable.dtype.kind in "iuf":
        variable = xr.Variable(variable.dims, conventions.valid_values(variable))
    return variable.set_dims(dict(like.sizes)).transpose(*like.dims).values.ravel()


def _describe(
    dataset: xr.Dataset, like: xr.DataArray, options: ReadOptions, values: Any = None
) -> tuple[list[str], StationList | None]:
    """Return the id and the place of each station, in the order of the cells of ``like``."""
    _check_places(dataset, like.size)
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
            name: _cells(array, like, name in axes)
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
    width, taken = frame.shape[1], {array.name for array in about.values() if array is not None}
    for name, variable in dataset.variables.items():
        spans = set(variable.dims) == set(like.dims) and name not in {*dataset.dims, *taken, *frame}
        numeric = variable.dtype.kind in "iuf" and not _STRUCTURE & set(variable.attrs)
        if spans and numeric and name != values and (like.ndim or is_elevation(name)):
            frame[name] = _cells(dataset[name], like, numbers=True)
            if "units" in variable.attrs:
                options.units_of[clean(name)] = str(variable.attrs["units"])
    for name in {"lon", "lat"} & set(axes):
        if (factor := to_degrees(axes[name].variable)) != 1:
            frame[name] *= factor
    crs = conventions.system(dataset, axes["x"], options) if "x" in axes else None
    table = replace(Table.from_frame(frame, source_of(dataset)), crs=crs)
    extras = tuple(range(width, frame.shape[1]))
    return ids, StationList(table, ids, (width - 2, width - 1), options, extras)


def read_places(dataset: xr.Dataset, options: ReadOptions) -> StationList:
    """Read a dataset as a station list."""
    conventions.check_attributes(dataset, source_of(dataset))
    axes = _axes(dataset, options)
    # A static field, such as a reanalysis's orography, often comes with one time.
    spatial = {dim for axis in axes.values() for dim in axis.dims}
    dataset = dataset.isel({d: 0 for d, n in dataset.sizes.items() if n == 1 and d not in spatial})
    axes = _axes(dataset, options)
    _check_places(
        dataset, math.prod({d: n for a in axes.values() for d, n in a.sizes.items()}.values())
    )
    places = _describe(dataset, xr.broadcast(*axes.values())[0], options)[1] if axes else None
    if places is None:
        raise InputError(f"{source_of(dataset)} has no lon and lat, or x and y.")
    return places


def _time(dataset: xr.Dataset, options: ReadOptions) -> xr.DataArray:
    """Find the time. Values that vary only from place to place are a snapshot, at time 0."""
    if (time := _find(dataset, "date", options.time_column)) is not None:
        return time
    dated = [name for name in dataset.coords if _is_dated(dataset[name])]
    marked = [name for name in dataset.coords if dataset[name].attrs.get("axis") == "T"]
    names = marked or dated or [dim for dim in dataset.dims if role(dim) in ("date", "day")]
    if len(names) == 1:
        return dataset[names[0]]
    spatial = {dim for axis in _axes(dataset, options).values() for dim in axis.dims}
    arrays = [a for name, a in dataset.data_vars.items() if name not in _bounds(dataset)]
    flat = all(set(array.squeeze().dims) <= spatial for array in arrays)
    if spatial and flat and not names and options.time_column is None:
        return xr.DataArray(0, name="time")
    raise InputError(
        f"Found no time among the variables of {source_of(dataset)}. "
        f"Name it with {option('time_column')}."
    )


def _variable(dataset: xr.Dataset, time: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    arrays = dataset.data_vars.values()
    helpers = " ".join(str(array.attrs.get("ancillary_variables", "")) for array in arrays).split()
    axes = [axis.name for axis in _axes(dataset, options).values()]
    names = [
        name
        for name, array in dataset.data_vars.items()
        if set(time.dims) <= set(array.dims)
        and array.dtype.kind in "iuf"
        and name not in {time.name, *axes, *_bounds(dataset)}
        and role(name) not in ("lon", "lat", "id")
        and not {*_STRUCTURE, "crs_wkt"} & set(array.attrs)
    ]
    if options.variable is None and len(names) > 1:
        names = [n for n in names if n not in helpers and not is_elevation(n)] or names
        names = ["value"] if "value" in names and not time.ndim else names
    if options.variable is not None and names != ["value"]:
        chosen = named(names, options.variable)
    else:
        chosen = names[0] if len(names) == 1 else None
    if chosen is None:
        raise InputError(
            f"{source_of(dataset)} has {listing(names, 20) or 'no series of numbers'}. "
            f"Choose one variable with {option('variable')}."
        )
    return dataset[chosen]


def _ragged(dataset: xr.Dataset) -> tuple[Any, xr.DataArray] | None:
    """For a ragged array, return the station dimension and each value's station: -1 if unused."""
    for name, array in dataset.variables.items():
        if along := array.attrs.get("sample_dimension"):
            counts = np.nan_to_num(conventions.valid_values(array))
            size = dataset.sizes.get(along, -1)
            if array.ndim != 1 or (counts < 0).any() or counts.sum() > size:
                raise InputError(f"{name} adds up to more than the length of {along}.")
            check_cells(source_of(dataset), size, 1)
            owners = np.repeat(
                np.r_[: array.size, -1], np.r_[counts, size - counts.sum()].astype(int)
            )
            return array.dims[0], xr.DataArray(owners, dims=along)
        if (dim := array.attrs.get("instance_dimension")) in dataset.dims:
            check_cells(source_of(dataset), array.size, 1)
            owners = conventions.valid_values(array)
            if ((owners < 0) | (owners >= dataset.sizes[dim])).any():
                raise InputError(f"{name} points outside the dimension {dim}.")
            return dim, xr.DataArray(np.nan_to_num(owners, nan=-1).astype(int), dims=array.dims)
    return None


def _index(stamps: Any, source: str, options: ReadOptions) -> pd.Index:
    if stamps.dtype.kind in "Miuf" or hasattr(stamps[0], "calendar"):
        return as_times(stamps)
    cells = [clean(stamp) for stamp in stamps]
    try:
        return parse_times(cells, options, source)
    except BadTime as bad:
        raise InputError(f"{source}: the time {cells[bad.position]!r} {bad}") from None


def read_dataset(dataset: xr.Dataset, options: ReadOptions) -> Records:
    """Read one variable. Each cell of a grid is a station."""
    source, time = source_of(dataset), _time(dataset, options)
    if time.ndim == 1 and time.name in dataset.indexes and _is_dated(time) and not _ragged(dataset):
        # Cut first, so that a short period of a large file is never loaded whole.
        dataset = dataset.isel({time.dims[0]: options.within(dataset.indexes[time.name])})
        time = dataset[time.name]
    array = _variable(dataset, time, options)
    check_cells(source, time.size, array.size // max(time.size, 1))

    about = [*_axes(dataset, options).values(), _find(dataset, "id", options.id_column)]
    spatial = {dim for variable in about if variable is not None for dim in variable.dims}
    if ragged := _ragged(dataset):
        _check_places(dataset, dataset.sizes[ragged[0]])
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
        _check_places(dataset, math.prod(shape))
        like = station = xr.DataArray(np.arange(int(np.prod(shape))).reshape(shape), dims=dims)
    ids, places = _describe(dataset, like, options, array.name)

    used = (
        (station >= 0).values if ragged and time.dims == station.dims else np.full(time.shape, True)
    )
    codes = np.full(time.size, -1)
    codes[used.ravel()], stamps = pd.factorize(time.values[used])
    times = _index(stamps, source, options) if len(stamps) else pd.DatetimeIndex([])
    wanted = options.within(times)
    # A missing time has the code -1, which the appended entry serves.
    codes = np.append(np.where(wanted, wanted.cumsum() - 1, -1), -1)[codes].reshape(time.shape)
    sizes = dict(array.sizes) or {"time": 1}
    rows = xr.Variable(time.dims, codes).set_dims(sizes).transpose(*sizes).values
    columns = station.variable.set_dims(sizes).transpose(*sizes).values
    array = array.compute()
    values = np.atleast_1d(conventions.valid_values(array.variable))
    invalid = np.isnan(values) & array.notnull().values & (rows >= 0) & (columns >= 0)
    options.tally("Read {} outside the valid range, or never written, as gaps.", invalid.sum())
    if np.isinf(values).any():
        raise InputError(f"{array.name} in {source} has infinite values. Mark gaps with NaN.")
    values[(rows < 0) | (columns < 0)] = np.nan
    blank_codes(values, options)
    flags.blank(values, np.atleast_1d(conventions.failed_checks(dataset, array)), options)
    variable = options.variable if array.name == "value" else str(array.name)
    units = str(array.attrs["units"]) if "units" in array.attrs else None
    records = Records(source, times[wanted], ids, rows, columns, values, variable, units, places)
    if like.ndim < 2:
        return records
    return replace(records, grid=_grid(dataset, array, like.copy(data=np.reshape(ids, like.shape))))


def _grid(dataset: xr.Dataset, array: xr.DataArray, ids: xr.DataArray) -> xr.DataArray:
    """The cells' ids, with the array's name, attributes, coordinates in space and grid mapping."""
    mapping = str((array.attrs | array.encoding).get("grid_mapping"))
    coords = {
        name: xr.Variable(variable.dims, variable.values, lasting(variable.attrs))
        for name, variable in dataset.variables.items()
        if (name in dataset.coords or name == mapping or role(name) in ("lon", "lat"))
        and set(variable.dims) <= set(ids.dims)
        and (variable.dtype.kind in "iuf" or name == mapping)
        and (variable.dims or role(name) != "date")
    }
    return ids.assign_coords(coords).assign_attrs(lasting(array.attrs)).rename(array.name)
