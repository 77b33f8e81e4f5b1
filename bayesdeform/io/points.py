"""The places at which a fit is asked a question, with the covariates that they carry."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Array
from ..data.columns import coordinate_columns, id_column, role
from ..data.covariates import split_unit
from ..data.gridded import check_grid
from ..data.labelling import as_floats, as_label, labels_of
from ..data.projection import check_lonlat
from ..data.snapshot import has_geometry, without_geometry
from ..data.station_data import StationData
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from .conventions import check_attributes, valid_values
from .formats import open_source
from .grids import (
    Grid,
    cf_axes,
    grid_mapping,
    system_of,
    to_crs_units,
    to_degrees,
    transformed,
    true_geotransform,
)
from .limits import MAX_CELLS
from .matching import covariate_columns, lone_layer, match_covariates, unit_factor
from .numbers import blank_codes, read_numbers
from .options import ReadOptions
from .rasters import open_raster
from .station_list import StationList
from .table import Table


@dataclass(frozen=True, eq=False)
class Points:
    """Places, in the coordinates that the data came in.

    Attributes
    ----------
    coords
        ``(m, 2)``.
    labels
        The places' ids, if they came with any.
    grid
        The grid whose cells they are, row by row.
    covariates
        ``(m,)`` values by name, with NaN for a missing one.
    nodata
        The cells that a raster leaves empty.
    """

    coords: Array
    labels: list[Any] | None = None
    grid: Grid | None = None
    covariates: Mapping[str, Array] | None = None
    nodata: NDArray[np.bool_] | None = None

    def live(self, covariates: Sequence[str]) -> NDArray[np.bool_]:
        """Mark the places that are not nodata, and have a value of each of ``covariates``."""
        live = np.full(len(self.coords), True) if self.nodata is None else ~self.nodata
        for name in covariates:
            live &= np.isfinite((self.covariates or {})[name])
        return live


def as_points(points: Any, data: StationData, covariates: Sequence[str] = ()) -> Points:
    """Read an array, a table, a file, a grid or other stations as places for ``data``.

    They must carry each of ``covariates``.
    """
    found = _convert(points, data, covariates)
    coords = found.coords
    if coords.ndim != 2 or coords.shape[1] != 2 or len(coords) == 0:
        raise InputError(
            f"points must have shape (m, 2), with a row of {_axes(data.lonlat)} for each place, "
            f"not {coords.shape}."
        )
    finite = np.isfinite(coords).all(axis=1)
    if not finite.all():
        if found.grid is None or found.grid.crs is None:
            which = np.array(found.labels or range(len(coords)))[~finite]
            raise InputError(f"Coordinates are missing or infinite at point {listing(which)}.")
        # The corners of a projected grid can lie off the Earth.
        found = replace(found, nodata=~finite if found.nodata is None else found.nodata | ~finite)
    if data.lonlat:
        check_lonlat(coords if finite.all() else coords[finite])
    if lacking := [name for name in covariates if name not in (found.covariates or {})]:
        raise InputError(
            f"The fit uses {listing(lacking)}, which the points lack. Give a table with a column "
            f"{lacking[0]!r}, or a raster of it (a GeoTIFF, a NetCDF grid or a DataArray)."
        )
    return found


def _convert(points: Any, data: StationData, wanted: Sequence[str], called: Any = None) -> Points:
    if isinstance(points, Points):
        return points
    if isinstance(points, str | os.PathLike):
        return _from_file(points, data, wanted, called)
    if isinstance(points, StationData):
        crs = points.crs or _implied(points.lonlat, data)
        coords = _to_data(points.coords.to_numpy().copy(), crs, data)
        return Points(
            coords,
            points.stations,
            None,
            covariate_columns(points.covariates, wanted, data, points._covariate_units),
        )
    if isinstance(points, pd.DataFrame | pd.Series):
        return _from_table(points, data, wanted)
    if isinstance(points, xr.DataArray):
        if "axis" in points.indexes and points.ndim <= 2:
            found = _from_table(points.transpose(..., "axis").to_pandas(), data, wanted)
            return found if points.ndim == 2 else replace(found, labels=None)
        layer = "layer" if points.name is None or points.name in points.coords else points.name
        dataset = points.to_dataset(name=layer)
        if coordinate_columns(points.coords) or cf_axes(dataset, True) or cf_axes(dataset, False):
            return _from_dataset(dataset, data, wanted, True, called)
    if isinstance(points, xr.Dataset):
        return _from_dataset(points, data, wanted)
    if isinstance(points, Mapping):
        return _from_mapping(points, data, wanted)
    values = as_floats(points, "points")
    values = values[None] if values.shape in ((2,), (2 + len(wanted),)) else values
    if wanted and values.shape[1:] == (2 + len(wanted),):
        return Points(values[:, :2], covariates=dict(zip(wanted, values.T[2:], strict=True)))
    return Points(values)


def _from_file(
    path: str | os.PathLike[str], data: StationData, wanted: Sequence[str], called: Any
) -> Points:
    def needed(names: list[str]) -> list[Any]:
        return list(match_covariates(names, wanted).values()) or names

    if (bands := open_raster(path, needed)) is not None:
        if data.lonlat and grid_mapping(bands)[0] is None:
            raise InputError(f"{path} has no CRS. Give it one with gdal_edit -a_srs.")
        return _from_dataset(bands, data, wanted, True, called)
    options = ReadOptions()
    opened = open_source(path, options, station_list=True)
    if isinstance(opened, xr.Dataset):
        return _from_dataset(opened, data, wanted, False, called)
    if not isinstance(opened, Table):
        raise InputError(f"{opened.source} holds observations, not places.")
    crs = opened.crs
    if crs is None:
        options.lonlat = _find_axes(opened.header, data)[2]
        crs = _implied(options.lonlat, data)
    places = StationList.from_table(opened, options)
    coords = places.coordinates(np.arange(len(opened)))
    labelled = any(opened.find(role) is not None for role in ("id", "name"))
    columns = {
        name: opened.require(str(c)) for name, c in match_covariates(opened.header, wanted).items()
    }
    carried = {name: read_numbers(opened, [c], options)[:, 0] for name, c in columns.items()}
    for name, values in carried.items():
        blank_codes(values, options)
        values *= unit_factor(name, opened.header[columns[name]], None, data)
    return Points(_to_data(coords, crs, data), places.ids if labelled else None, None, carried)


def _from_table(table: Any, data: StationData, wanted: Sequence[str]) -> Points:
    if isinstance(table, pd.Series):
        table = table.to_frame("geometry") if table.dtype.name == "geometry" else table.to_frame().T
    column = id_column(table.columns)
    labels: list[Any] | None = None if column is None else list(map(as_label, table[column]))
    if labels is None and (table.index.name is not None or table.index.dtype.kind not in "iu"):
        labels = labels_of(table, 0)
    elif labels is None and table.index.is_unique and labels_of(table, 0):
        labels = table.index.tolist()  # a filtered table's row numbers, which .loc takes
    crs = None
    axes: list[Any] = [0, 1]
    if has_geometry(table):
        (table, crs), axes = without_geometry(table, "points"), ["x", "y"]
    elif list(table.columns) != axes:
        *axes, lonlat = _find_axes(table.columns, data)
        crs = _implied(lonlat, data)
    coords = _to_data(as_floats(table[axes], "points"), crs, data)
    return Points(coords, labels, None, covariate_columns(table, wanted, data))


def _from_mapping(given: Mapping[Any, Any], data: StationData, wanted: Sequence[str]) -> Points:
    """Two axes with any covariates over them, or a raster for each covariate."""
    rasters = given and all(
        isinstance(value, str | os.PathLike | xr.DataArray) for value in given.values()
    )
    if rasters and coordinate_columns(given) is None:
        return _stacked(given, data, wanted)
    first, second, _ = _find_axes(given, data)
    if all(isinstance(given[axis], xr.DataArray) for axis in (first, second)):
        # Their own coordinates would be rivals for the names, but may hold the system.
        arrays = {n: v for n, v in given.items() if isinstance(v, xr.DataArray)}
        try:
            aligned = xr.align(*arrays.values(), join="left", copy=False)
        except ValueError as error:
            raise InputError(f"The points' arrays do not match: {error}") from None
        parts = {n: v.variable for n, v in zip(arrays, aligned, strict=True)}
        scalars = {n: v.variable for n, v in given[first].coords.items() if not v.ndim}
        return _from_dataset(xr.Dataset(scalars | parts), data, wanted)
    axes = {n: np.atleast_1d(as_floats(given[n], "A grid's axis")) for n in (second, first)}
    if any(axis.ndim != 1 for axis in axes.values()):
        raise InputError("A grid needs two 1-D axes. Pass any other places as an (m, 2) array.")
    dataset, shape = xr.Dataset(coords=axes), tuple(map(len, axes.values()))
    for name, column in match_covariates(given, wanted).items():
        if isinstance(layer := given[column], xr.DataArray) and set(layer.indexes) == set(axes):
            try:
                dataset[column] = layer.sel(axes).reset_coords(drop=True)
            except KeyError:
                raise InputError(f"{name} is not on the grid's axes. Use .interp on it.") from None
            continue
        if (values := as_floats(layer, name)).shape != shape:
            raise InputError(
                f"{name} must have the grid's shape, {shape}, not {values.shape}. "
                "Pass a list of places as a DataFrame."
            )
        dataset[column] = (tuple(axes), values, getattr(layer, "attrs", {}))
    return _from_dataset(dataset, data, wanted)


def _stacked(rasters: Mapping[Any, Any], data: StationData, wanted: Sequence[str]) -> Points:
    matched = match_covariates(rasters, wanted)
    # A unit in a raster's key speaks for a raster that states none.
    layers = [
        as_points(_convert(rasters[given], data, [name], given), data, [name])
        for name, given in matched.items()
    ]
    first, *others = layers or [as_points(next(iter(rasters.values())), data)]
    for other in others:
        size = 1e-6 * np.ptp(first.coords[np.isfinite(first.coords)])
        if other.coords.shape != first.coords.shape or not np.allclose(
            other.coords, first.coords, rtol=0, atol=size
        ):
            raise InputError(
                f"The rasters of {listing(matched)} are on different grids. Put them on one, "
                "with gdalwarp or rio.reproject_match."
            )
    carried = {n: values for layer in layers for n, values in (layer.covariates or {}).items()}
    return replace(first, covariates=carried)


def _from_dataset(
    dataset: xr.Dataset,
    data: StationData,
    wanted: Sequence[str],
    any_name: bool = False,
    called: Any = None,
) -> Points:
    check_attributes(dataset, "the points")
    crs, geotransform = grid_mapping(dataset)
    first, second, lonlat, crs = _dataset_axes(dataset, data, crs)
    a, b = (dataset.variables[name] for name in (first, second))
    check_grid("The points", *{**a.sizes, **b.sizes}.values())
    x, y = (
        np.atleast_1d(as_floats(axis.values, "A grid's axis"))
        * (to_degrees(axis) if lonlat else to_crs_units(axis, crs or system_of(data)))
        for axis in (a, b)
    )
    grid, labels = None, None
    if a.ndim == 1 and a.dims == b.dims:
        # Two coordinates along one dimension are a list of places.
        dims, coords = a.dims, np.column_stack([x, y])
        if dims[0] in dataset.variables:
            labels = [as_label(label) for label in dataset[dims[0]].values]
    else:
        if a.ndim == 2 and a.dims == b.dims and lonlat:
            dims = a.dims
            grid = Grid((str(dims[0]), str(dims[1])), x, y, crs)
        elif max(a.ndim, b.ndim) <= 1:
            dims = (*b.dims, *a.dims)
            names = ("lat", "lon") if lonlat else ("y", "x")
            grid = Grid(names, x, y, crs, true_geotransform(geotransform, x, y))
        else:
            raise InputError("A grid needs two 1-D axes. Pass any other places as an (m, 2) array.")
        coords = grid.centres()

    layers = {
        name: variable
        for name, variable in dataset.variables.items()
        if name not in (first, second)
        and variable.dtype.kind in "fiub"
        and set(dims) <= set(variable.dims)
        and variable.size == len(coords)
    }
    own = [
        name for name in layers if name in dataset.data_vars and role(name) not in ("lon", "lat")
    ]
    matched = match_covariates(layers, wanted) or lone_layer(
        own, wanted, data, any_name and bool(grid)
    )
    carried = {}
    for name, layer in matched.items():
        unit = layers[layer].attrs.get("units") or split_unit(layer)[1]
        carried[name] = _flat(layers[layer], dims) * unit_factor(name, called or layer, unit, data)
    nodata = None
    if grid and not wanted and own:
        if len(own) * len(coords) > MAX_CELLS:
            raise InputError(
                f"{len(own):,} layers of {len(coords):,} cells are past the limit of "
                f"{MAX_CELLS:,} values. Give one layer as the points."
            )
        nodata = np.logical_and.reduce([np.isnan(_flat(layers[name], dims)) for name in own])
        # An array of nothing but NaN is a template.
        nodata = None if nodata.all() else nodata
    return Points(_to_data(coords, crs, data), labels, grid, carried, nodata)


def _dataset_axes(
    dataset: xr.Dataset, data: StationData, crs: pyproj.CRS | None
) -> tuple[Hashable, Hashable, bool, pyproj.CRS | None]:
    """The two coordinates, whether they go by lon and lat, and the system that they are in."""
    in_degrees = data.lonlat if crs is None else crs.is_geographic and not crs.is_derived
    by_name = coordinate_columns(dataset.variables, in_degrees)
    # The kind of axis that the system has comes first, whether names or attributes show it.
    for lonlat in (in_degrees, not in_degrees):
        axes = by_name[:2] if by_name and by_name[2] == lonlat else cf_axes(dataset, lonlat)
        if axes is not None:
            break
    else:
        names = listing(dataset.variables)
        raise InputError(f"The points need {_axes(data.lonlat)}, but have {names}.")
    if crs is None:
        return *axes, lonlat, _implied(lonlat, data)
    if lonlat and not in_degrees:
        # Beside a projected or rotated grid mapping, lon and lat are still true degrees.
        crs = crs.source_crs if crs.is_geographic else crs.geodetic_crs
    # rioxarray's axes are x and y even in degrees, and the answer should align with them.
    return *axes, lonlat and axes != ("x", "y"), crs


def _flat(layer: xr.Variable, dims: Sequence[Hashable]) -> Array:
    """A layer's values row by row, with the nodata and scaling of one that was not decoded."""
    values = valid_values(layer.transpose(..., *dims)).ravel()
    for name in ("_FillValue", "missing_value", "nodata"):
        if layer.attrs.get(name) is not None:
            values[np.isin(values, np.array(layer.attrs[name]).astype(layer.dtype))] = np.nan
    return values * layer.attrs.get("scale_factor", 1) + layer.attrs.get("add_offset", 0)


def _axes(lonlat: bool) -> str:
    return "lon and lat" if lonlat else "x and y"


def _find_axes(names: Any, data: StationData) -> tuple[Any, Any, bool]:
    found = coordinate_columns(names, data.lonlat)
    if found is None:
        raise InputError(f"The points need {_axes(data.lonlat)}, but have {listing(names)}.")
    return found


def _check_kind(lonlat: bool, data: StationData) -> None:
    if lonlat != data.lonlat:
        raise InputError(
            f"The points have {_axes(lonlat)}, but the stations have {_axes(data.lonlat)}. "
            "Give points in the stations' coordinates, or give both a CRS."
        )


def _implied(lonlat: bool, data: StationData) -> pyproj.CRS | None:
    """The system of points that name none: degrees, or None for the stations' own."""
    if lonlat and not data.lonlat and data.crs:
        return pyproj.CRS("EPSG:4326")
    _check_kind(lonlat, data)
    return None


def _to_data(coords: Array, crs: Any, data: StationData) -> Array:
    if crs is None:
        return coords
    if (target := system_of(data)) is not None:
        return transformed(coords, crs, target)
    # Stations with no known system leave nothing to convert to.
    _check_kind(pyproj.CRS(crs).is_geographic, data)
    warn(
        f"The stations have no CRS, so they are taken to be in the points' one, "
        f"{pyproj.CRS(crs).name}. Read them with crs= (--crs) to say which they are in.",
        DataWarning,
    )
    return coords
