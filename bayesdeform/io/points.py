"""The places at which a fit is asked a question."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from numpy.typing import NDArray

from ..data.columns import coordinate_columns, id_column
from ..data.labelling import as_floats, as_label, labels_of
from ..data.projection import check_lonlat
from ..data.snapshot import has_geometry, without_geometry
from ..data.station_data import StationData
from ..data.text import listing
from ..errors import InputError
from .formats import open_source
from .options import ReadOptions as Job
from .station_list import StationList as Places
from .table import Table

Floats = NDArray[np.float64]
MAX_GRID = 25_000_000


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
        For a grid, its two axes, such as ``(lon, lat)``. ``coords`` is then in the C order of
        an array of shape ``(len(lat), len(lon))``.
    """

    coords: Floats
    labels: list[str] | None = None
    grid: tuple[Floats, Floats] | None = None


def as_points(points: Any, data: StationData) -> Points:
    """Read an array, a table, a file, a grid or other stations as places for ``data``."""
    found = _convert(points, data)
    coords = found.coords
    if coords.ndim != 2 or coords.shape[1] != 2 or len(coords) == 0:
        raise InputError(
            f"points must have shape (m, 2), with a row of {_axes(data.lonlat)} for each place, "
            f"not {coords.shape}."
        )
    if not (finite := np.isfinite(coords).all(axis=1)).all():
        which = np.array(found.labels or range(len(coords)))[~finite]
        raise InputError(f"Coordinates are missing or infinite at point {listing(which)}.")
    if data.lonlat:
        check_lonlat(coords)
    return found


def _convert(points: Any, data: StationData) -> Points:
    if isinstance(points, Points):
        return points
    if isinstance(points, str | os.PathLike):
        return _from_file(points, data)
    if isinstance(points, StationData):
        coords = points.coords.to_numpy().copy()
        if points.crs and (data.crs or data.lonlat):
            return Points(_transform(coords, points.crs, data), points.stations)
        _check_kind(points.lonlat, data)
        return Points(coords, points.stations)
    if isinstance(points, pd.DataFrame | pd.Series):
        return _from_table(points, data)
    if isinstance(points, xr.DataArray):
        if "axis" in points.indexes and points.ndim <= 2:
            found = _from_table(points.transpose(..., "axis").to_pandas(), data)
            return found if points.ndim == 2 else Points(found.coords)
        if coordinate_columns(points.coords):
            return _from_axes(points.coords, data)
    if isinstance(points, Mapping):
        return _from_axes(points.variables if isinstance(points, xr.Dataset) else points, data)
    coords = as_floats(points, "points")
    return Points(coords[None] if coords.shape == (2,) else coords)


def _from_file(path: str | os.PathLike[str], data: StationData) -> Points:
    job = Job()
    opened = open_source(path, job, station_list=True)
    if isinstance(opened, xr.Dataset):
        return _from_axes(opened.variables, data)
    if not isinstance(opened, Table):
        raise InputError(f"{opened.source} holds observations, not places.")
    if opened.crs is None:
        _find_axes(opened.header, data)
        job.lonlat = data.lonlat
    places = Places.from_table(opened, job)
    coords = places.coordinates(np.arange(len(opened)))
    labelled = any(opened.find(role) is not None for role in ("id", "name"))
    labels = places.ids if labelled else None
    return Points(_transform(coords, opened.crs, data) if opened.crs else coords, labels)


def _axes(lonlat: bool) -> str:
    return "lon and lat" if lonlat else "x and y"


def _check_kind(lonlat: bool, data: StationData) -> None:
    if lonlat != data.lonlat:
        raise InputError(
            f"The points have {_axes(lonlat)}, but the stations have {_axes(data.lonlat)}. "
            "Give points in the stations' coordinates."
        )


def _transform(coords: Floats, crs: Any, data: StationData) -> Floats:
    source = pyproj.CRS(crs)
    if data.crs is None and not data.lonlat:
        # Stations with no known system leave nothing to convert to.
        _check_kind(source.is_geographic, data)
        return coords
    transformer = pyproj.Transformer.from_crs(source, data.crs or "EPSG:4326", always_xy=True)
    return np.column_stack(transformer.transform(*coords.T))


def _find_axes(names: Any, data: StationData) -> tuple[Any, Any]:
    found = coordinate_columns(names, data.lonlat)
    if found is None:
        raise InputError(f"The points need {_axes(data.lonlat)}, but have {listing(names)}.")
    _check_kind(found[2], data)
    return found[:2]


def _from_table(table: Any, data: StationData) -> Points:
    if isinstance(table, pd.Series):
        table = table.to_frame("geometry") if table.dtype.name == "geometry" else table.to_frame().T
    column = id_column(table.columns)
    labels = None if column is None else [as_label(label) for label in table[column]]
    if labels is None and (table.index.name is not None or table.index.dtype.kind not in "iu"):
        labels = labels_of(table, 0)
    if has_geometry(table):
        plain, crs = without_geometry(table, "points")
        coords = as_floats(plain[["x", "y"]], "points")
        return Points(_transform(coords, crs, data) if crs else coords, labels)
    if list(table.columns) != [0, 1]:
        table = table[list(_find_axes(table.columns, data))]
    return Points(as_floats(table, "points"), labels)


def _from_axes(variables: Mapping[Any, Any], data: StationData) -> Points:
    a, b = (variables[name] for name in _find_axes(variables, data))
    first, second = (np.atleast_1d(as_floats(axis, "A grid's axis")) for axis in (a, b))
    if first.ndim != 1 or second.ndim != 1:
        raise InputError("A grid needs two 1-D axes. Pass any other places as an (m, 2) array.")
    if hasattr(a, "dims") and a.dims and a.dims == getattr(b, "dims", None):
        # Two coordinates along one dimension are a list of places.
        ids = variables.get(a.dims[0])
        labels = None if ids is None else [as_label(label) for label in ids.values]
        return Points(np.column_stack([first, second]), labels)
    if first.size * second.size > MAX_GRID:
        raise InputError(
            f"A grid of {first.size:,} × {second.size:,} is past the limit of {MAX_GRID:,} points. "
            "Use fewer points, or take the map in tiles."
        )
    coords = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
    return Points(coords, grid=(first, second))
