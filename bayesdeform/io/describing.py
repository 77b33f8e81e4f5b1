"""Make what xarray has made of a prediction say the truth about itself in a file."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ..data.text import listing
from ..errors import InputError
from .grids import (
    AXIS_ATTRIBUTES,
    GRID_MAPPING,
    cf_axes,
    geotransform_of,
    grid_axes,
    grid_mapping,
    mapping_names,
    mapping_of,
    transformed,
)


def described(prediction: xr.Dataset) -> xr.Dataset:
    """Give it plain coordinates and a true grid mapping, whatever the format."""
    if empty := [dim for dim, size in prediction.sizes.items() if not size]:
        raise InputError(f"There is nothing to write: the selection has no {listing(empty)}.")
    dataset = prediction.set_coords(mapping_names(prediction)).copy()
    for name, index in prediction.indexes.items():
        if isinstance(index, pd.MultiIndex) and name in dataset.dims:
            dataset = dataset.reset_index(name)
        elif isinstance(index, pd.IntervalIndex | pd.CategoricalIndex | pd.PeriodIndex):
            dataset = dataset.assign_coords({name: index.astype(str).to_numpy(str)})
    axes = grid_axes(dataset)
    crs, stated = grid_mapping(dataset)
    if crs is None and axes and _in_degrees(dataset, axes):
        crs = pyproj.CRS("EPSG:4326")
    if crs and not mapping_names(dataset):
        dataset.coords[GRID_MAPPING] = mapping_of(crs)
    # A cut or a coarsening leaves the source's geotransform behind, and GDAL would believe it.
    if stated:
        true = geotransform_of(dataset)
        for name in mapping_names(dataset):
            dataset[name].attrs.pop("GeoTransform", None)
            if true and (true == stated or _is_north_up(true)):
                dataset[name].attrs["GeoTransform"] = true
    for variable in dataset.variables.values():
        bounds = variable.attrs.pop("bounds", variable.encoding.get("bounds"))
        if bounds in dataset.variables and dataset[bounds].ndim == variable.ndim + 1:
            variable.attrs["bounds"] = bounds
    return dataset.set_coords(list(_bounds(dataset).values()))


def _is_north_up(geotransform: str) -> bool:
    _, width, _, _, _, height = map(float, geotransform.split())
    return height < 0 < width


def _in_degrees(dataset: xr.Dataset, axes: tuple[Hashable, Hashable]) -> bool:
    return axes in (("lon", "lat"), cf_axes(dataset, lonlat=True))


def _bounds(dataset: xr.Dataset) -> dict[Hashable, Hashable]:
    return {n: v.attrs["bounds"] for n, v in dataset.variables.items() if "bounds" in v.attrs}


def periods_apart(dataset: xr.Dataset) -> xr.Dataset:
    """Turn CF's bounds into two coordinates, such as ``time_start`` and ``time_end``."""
    for name, bounds in _bounds(dataset).items():
        ends = dataset.variables[bounds]
        (side,) = set(ends.dims) - set(dataset[name].dims)
        both = {f"{name}_start": ends.isel({side: 0}), f"{name}_end": ends.isel({side: -1})}
        dataset = dataset.drop_vars([bounds, side], errors="ignore").assign_coords(both)
    return dataset


def layers_of(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables, with each quantile as one of its own: ``q0.05``, or ``sd_q0.05``."""
    layers: list[tuple[str, xr.DataArray]] = []
    for name, variable in dataset.data_vars.items():
        if "quantile" not in variable.dims:
            layers.append((str(name), variable))
            continue
        prefix = "" if name == "quantiles" else f"{name}_"
        for i, level in enumerate(variable["quantile"].values):
            spelled = f"{level:.12g}" if isinstance(level, float) else level
            layers.append((f"{prefix}q{spelled}", variable.isel(quantile=i, drop=True)))
    if (names := pd.Index([name for name, _ in layers])).has_duplicates:
        raise InputError(f"Two layers would be named {names[names.duplicated()][0]}. Rename one.")
    return dict(layers)


def for_cf(dataset: xr.Dataset, *, netcdf: bool) -> xr.Dataset:
    """Add what CF asks of a file, and a dataset in memory can do without."""
    names = [*dataset.variables, *dataset.dims]
    if odd := [n for n in names if not isinstance(n, str) or "/" in n or n[:1] in ("", ".")]:
        raise InputError(
            f"A name in NetCDF or Zarr is text, with no slash or first dot. Rename {odd[0]!r}."
        )
    dataset = _with_lonlat(dataset).copy()
    for variable in dataset.variables.values():
        variable.encoding = {}  # the packing of a file that it came from could round it
    times = [dim for dim in dataset.indexes if dim == "time" or _is_dated(dataset[dim])]
    # CDO reads a file only if time comes first, and GDAL only if the map comes last.
    first, last = times[:1] * netcdf, (grid_axes(dataset) or ())[::-1]
    dataset = dataset.assign(
        {
            name: array.variable.transpose(*first, ..., *last, missing_dims="ignore")
            for name, array in dataset.data_vars.items()
        }
    )
    if "point" in dataset.indexes and "time" in dataset.dims:
        dataset.attrs["featureType"] = "timeSeries"
        dataset["point"].attrs["cf_role"] = "timeseries_id"
    for name, coordinate in dataset.coords.variables.items():
        coordinate.encoding["_FillValue"] = None  # CF allows a coordinate no gaps
        if name in (*times[:1], "time") and _is_dated(dataset[name]):
            coordinate.attrs["standard_name"] = "time"
    for name, bounds in _bounds(dataset).items():
        if _is_dated(dataset[name]):  # CF gives a time and its bounds the same units
            for each in (name, bounds):
                dataset[each].encoding |= {"units": "seconds since 1970-01-01", "dtype": "f8"}
    # CDO takes an axis of names only as characters, and beside no other account of the places.
    worded = [d for d, i in dataset.indexes.items() if netcdf and i.inferred_type == "string"]
    for dim in worded:
        dataset[dim].encoding["dtype"] = "S1"
    listed = [n for n in dataset.coords if n not in dataset.dims or (n in worded and n != "point")]
    listed.sort(key=lambda name: name not in ("lon", "lat"))
    mappings = mapping_names(dataset)
    for array in dataset.data_vars.values():
        array.attrs = {k: _attribute(v) for k, v in array.attrs.items() if k != "grid_mapping"}
        if others := [str(name) for name in listed if name in array.coords]:
            array.attrs["coordinates"] = " ".join(others)
        if mappings:
            array.attrs["grid_mapping"] = mappings[0]
    return dataset


def _attribute(value: Any) -> Any:
    return int(value) if isinstance(value, bool | np.bool_) else value


def _is_dated(array: xr.DataArray) -> bool:
    return array.dtype.kind == "M" or hasattr(array.values.flat[0], "calendar")


def _with_lonlat(dataset: xr.Dataset) -> xr.Dataset:
    """Give projected points their longitudes and latitudes too, as CF's time series must have."""
    crs, axes = grid_mapping(dataset)[0], cf_axes(dataset, lonlat=False)
    if not (crs and crs.is_projected and axes) or {"lon", "lat"} & set(dataset.variables):
        return dataset
    x, y = (dataset.variables[axis] for axis in axes)
    if x.ndim != 1 or x.dims != y.dims:
        return dataset
    degrees = transformed(np.column_stack([x, y]), crs, "EPSG:4326").T
    return dataset.assign_coords(
        {n: (x.dims, v, AXIS_ATTRIBUTES[n]) for n, v in zip(("lon", "lat"), degrees, strict=True)}
    )
