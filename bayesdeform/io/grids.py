"""Grids of places in a coordinate system of their own, and how CF describes them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ..arrays import Array
from ..data.columns import coordinate_columns
from ..data.covariates import LENGTHS
from ..data.station_data import StationData
from ..errors import InputError

# The name under which rioxarray looks for a grid mapping.
GRID_MAPPING = "spatial_ref"

AXIS_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
}


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in rows and columns.

    Attributes
    ----------
    dims
        The names of the rows' dimension and the columns', such as ``("lat", "lon")``.
    x, y
        The cells' centres along each axis. For a curvilinear grid, both are 2-D.
    crs
        The system of ``x`` and ``y``, if the grid came with one. Otherwise they are the stations'.
    geotransform
        GDAL's six numbers as the source spelled them, so that the output's are the same.
    """

    dims: tuple[str, str]
    x: Array
    y: Array
    crs: pyproj.CRS | None = None
    geotransform: str | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.y), self.x.shape[-1]

    def centres(self) -> Array:
        """The (m, 2) centres, row by row."""
        both = np.meshgrid(self.x, self.y) if self.x.ndim == 1 else (self.x, self.y)
        return np.stack(both, axis=-1).reshape(-1, 2)

    def coordinates(self, data: StationData) -> dict[str, Any]:
        """The coordinates of a dataset on this grid, with CF's attributes."""
        first, second = data.coords.indexes["axis"]
        if self.x.ndim == 2:
            return {
                "lon": (self.dims, self.x, AXIS_ATTRIBUTES["lon"]),
                "lat": (self.dims, self.y, AXIS_ATTRIBUTES["lat"]),
            }
        rows, columns = self.dims
        crs = self.crs or (data.crs and pyproj.CRS(data.crs))
        if not crs:
            return {
                columns: (columns, self.x, axis_attributes(first, data)),
                rows: (rows, self.y, axis_attributes(second, data)),
            }
        across, down = _axis_pair(crs)
        return {
            columns: (columns, self.x, across | _spare(crs)),
            rows: (rows, self.y, down),
            GRID_MAPPING: mapping_of(crs, self.geotransform),
        }


def mapping_of(crs: pyproj.CRS, geotransform: str | None = None) -> xr.Variable:
    """A system as CF's grid mapping."""
    try:
        attrs = crs.to_cf()
    except KeyError:  # a parameter that CF names was left to its default
        attrs = {"crs_wkt": crs.to_wkt()}
    return xr.Variable(
        (), np.int32(0), attrs | ({"GeoTransform": geotransform} if geotransform else {})
    )


def _spare(crs: pyproj.CRS) -> dict[str, str]:
    """A copy of the system for an axis, since some of xarray's reductions drop the grid mapping."""
    return {} if crs.equals("EPSG:4326", ignore_axis_order=True) else {"crs": crs.to_string()}


def axis_attributes(axis: str, data: StationData) -> dict[str, str]:
    """CF's attributes for one of the stations' own axes."""
    units = "" if data.lonlat else data.projection.units
    spare = _spare(pyproj.CRS(data.crs)) if data.crs and axis in ("x", "lon") else {}
    return ({"units": units} if units else {}) | AXIS_ATTRIBUTES[axis] | spare


def point_mapping(data: StationData) -> dict[str, Any]:
    """The grid mapping of points in the stations' system, unless that goes without saying."""
    crs = pyproj.CRS(data.crs or "EPSG:4326")
    return {GRID_MAPPING: mapping_of(crs)} if _spare(crs) else {}


def _axis_pair(crs: pyproj.CRS) -> tuple[dict[str, str], dict[str, str]]:
    if crs.is_geographic and crs.is_derived:
        across, down = (
            {"standard_name": f"grid_{a}itude", "units": "degrees"} for a in ("long", "lat")
        )
    elif crs.is_geographic:
        across, down = AXIS_ATTRIBUTES["lon"], AXIS_ATTRIBUTES["lat"]
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        units = {1.0: "m", 1000.0: "km"}.get(metres, f"{metres!r} m")
        across, down = (AXIS_ATTRIBUTES[axis] | {"units": units} for axis in "xy")
    return across | {"axis": "X"}, down | {"axis": "Y"}


def system_of(data: StationData) -> pyproj.CRS | None:
    """The stations' coordinate system: WGS 84 for degrees that name none."""
    return pyproj.CRS(data.crs or "EPSG:4326") if data.crs or data.lonlat else None


def transformed(coords: Array, source: Any, target: Any) -> Array:
    """Move (m, 2) points between systems, east first. One with no image becomes infinite."""
    if pyproj.CRS(source).equals(target, ignore_axis_order=True):
        return coords
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        names = (pyproj.CRS(crs).name for crs in (source, target))
        raise InputError("There is no way from the system {!r} to {!r}.".format(*names)) from None
    return np.column_stack(transformer.transform(*coords.T))


def mapping_names(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that describe a coordinate system."""
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    return [name for name, variable in dataset.variables.items() if marks & set(variable.attrs)]


def grid_mapping(dataset: xr.Dataset) -> tuple[pyproj.CRS | None, str | None]:
    """The coordinate system that a dataset declares, and GDAL's geotransform if it has one."""
    described = {name: dataset.variables[name].attrs for name in mapping_names(dataset)}
    # Where there are several, the variables say which is theirs.
    named = [
        str((variable.attrs | variable.encoding).get("grid_mapping")).partition(":")[0]
        for variable in dataset.data_vars.values()
    ]
    chosen = next((described[name] for name in [*named, *described] if name in described), None)
    try:
        if chosen is not None:
            return pyproj.CRS.from_cf(chosen), chosen.get("GeoTransform")
        for attrs in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
            if (crs := attrs.get("crs")) is not None:
                return pyproj.CRS(crs), None
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The grid mapping cannot be read: {error}") from None
    return None, None


def cf_axes(dataset: xr.Dataset, lonlat: bool) -> tuple[Hashable, Hashable] | None:
    """Find true longitude and latitude, or else a grid's own axes, by their CF attributes."""
    found = []
    for way, letter, word in [("east", "x", "longitude"), ("north", "y", "latitude")]:
        names = {word} if lonlat else {f"projection_{letter}_coordinate", f"grid_{word}"}
        hits = [
            name
            for name, variable in dataset.variables.items()
            if variable.attrs.get("standard_name") in names
            or (lonlat and _is_degrees(variable, way))
            or (not lonlat and variable.attrs.get("axis") == letter.upper())
        ]
        # Bounds may repeat their axis's attributes, and have one more dimension.
        found.append(min(hits, key=lambda name: dataset.variables[name].ndim, default=None))
    return None if None in found else (found[0], found[1])


def _is_degrees(variable: xr.Variable, way: str) -> bool:
    units = str(variable.attrs.get("units", "")).lower()
    return units != "degrees" and bool(re.fullmatch(rf"degrees?[_ ]?({way}|{way[0]})", units))


def to_crs_units(axis: xr.Variable, crs: pyproj.CRS | None) -> float:
    """The factor that puts an axis in its system's unit: CF allows km on a grid of metres."""
    units = str(axis.attrs.get("units", "")).strip()
    if crs is None or not crs.is_projected or units.lower() in ("", "1", "unknown"):
        return 1.0
    own, spelled = crs.axis_info[0], re.sub(r"[\s_]", "", units.lower())
    for name, metres in (LENGTHS | {re.sub(r"\W", "", own.unit_name.lower()): 0.0}).items():
        if match := re.fullmatch(rf"(\d+\.?\d*(?:e[-+]?\d+)?)?(?:{name})", spelled):
            factor = float(match[1] or 1) * (metres / own.unit_conversion_factor or 1)
            # Few who write "ft" mean to tell the two feet apart.
            return 1.0 if abs(factor - 1) < 1e-5 else factor
    raise InputError(
        f"The axes are in {units!r}, but their system, {crs.name}, is in {own.unit_name}. "
        "Convert them, or correct their units attribute."
    )


def to_degrees(axis: xr.Variable) -> float:
    """The factor that puts a longitude or latitude in degrees east or north."""
    if str(axis.attrs.get("units", "")).lower() in ("rad", "radian", "radians"):
        return 180 / np.pi
    if not (_is_degrees(axis, "west") or _is_degrees(axis, "south")):
        return 1.0
    if (axis.values < 0).any():
        raise InputError(
            f"Coordinates in {axis.attrs['units']} have minus signs too, so their side is unclear. "
            "Give them in degrees_east and degrees_north."
        )
    return -1.0


def true_geotransform(geotransform: str | None, x: Array, y: Array) -> str | None:
    """Keep a geotransform only if it gives these axes: slicing leaves a stale one behind."""
    try:
        west, width, _, north, _, height = map(float, str(geotransform).split())
    except ValueError:
        return None
    for axis, edge, step in [(x, west, width), (y, north, height)]:
        centres = edge + step * (np.arange(len(axis)) + 0.5)
        if not np.allclose(axis, centres, rtol=0, atol=abs(step) / 100):
            return None
    return geotransform


def grid_axes(dataset: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """The names of an answer's columns and rows, if it is on a grid with two 1-D axes."""
    axes = xr.Dataset(coords={d: dataset[d].variable for d in dataset.dims if d in dataset.indexes})
    named = coordinate_columns(axes.variables)
    return cf_axes(axes, lonlat=True) or cf_axes(axes, lonlat=False) or (named and named[:2])


def geotransform_of(dataset: xr.Dataset) -> str | None:
    """GDAL's six numbers for a grid as it now stands, if its cells are evenly spaced."""
    if (axes := grid_axes(dataset)) is None:
        return None
    x, y = (dataset[axis].to_numpy().astype(float) for axis in axes)
    if true := true_geotransform(stated := grid_mapping(dataset)[1], x, y):
        return true
    # A single row or column does not show its size, which is then the source's.
    steps = np.array(stated.split(), float)[[1, 5]] if stated else [np.nan, np.nan]
    width, height = (
        (axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else step
        for axis, step in zip((x, y), steps, strict=True)
    )
    numbers = (x[0] - width / 2, width, 0, y[0] - height / 2, 0, height)
    return true_geotransform(" ".join(map(str, numbers)), x, y) if abs(width * height) > 0 else None
