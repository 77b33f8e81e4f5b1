"""A table in memory with a row for each site, taken apart into places, values and covariates."""

from typing import Any

import pandas as pd
import pyproj

from ..errors import InputError
from . import columns
from .labelling import as_floats, other_numbers
from .projection import in_degrees
from .text import listing


def has_geometry(frame: pd.DataFrame) -> bool:
    """Recognise a GeoDataFrame without importing GeoPandas."""
    return getattr(frame, "active_geometry_name", None) is not None


def without_geometry(frame: Any, source: str) -> tuple[pd.DataFrame, Any]:
    """Replace the geometry, and any older coordinate columns, by two columns."""
    points = frame.geometry
    if kinds := set(points.geom_type.dropna()) - {"Point"}:
        raise InputError(f"{source} must hold points, not {listing(kinds)}. Try .centroid.")
    older = [name for name in frame.columns if columns.role(name) in ("lon", "lat", "x", "y")]
    plain = pd.DataFrame(frame.drop(columns=[points.name, *older]))
    return plain.assign(x=points.x.to_numpy(), y=points.y.to_numpy()), frame.crs


def as_crs(crs: Any) -> pyproj.CRS:
    """Read a coordinate reference system in any spelling that PROJ knows."""
    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{crs!r} is not a known CRS. Write it like EPSG:32633.") from None


def split(
    table: Any, variable: str, lonlat: bool | None, crs: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the arguments of `StationData.from_arrays`, and the fields that it does not set."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"A snapshot is a DataFrame with a row for each site, not a {type(table).__name__}. "
            "For a file, use read_stations."
        )
    crs = None if crs is None else as_crs(crs)
    if has_geometry(table):
        table, own = without_geometry(table, "The table")
        if own and crs and not own.equals(crs, ignore_axis_order=True):
            raise InputError(f"The table is in {own.name}, not {crs.name}. Omit crs.")
        crs = own or crs
    if crs is not None:
        if lonlat not in (None, crs.is_geographic):
            raise InputError(f"lonlat={lonlat} contradicts the CRS, {crs.name}.")
        lonlat = crs.is_geographic
    if table.columns.has_duplicates or table.empty:
        raise InputError("The table must have rows, and a different name for each column.")
    if (value := columns.named(table.columns, variable)) is None:
        raise InputError(
            f"The table has no column {variable!r}. Choose from {listing(table.columns, 20)} "
            "with variable=."
        )
    others = table.columns.drop(value)
    if (axes := columns.coordinate_columns(others, lonlat)) is None:
        raise InputError(f"The table needs lon and lat, or x and y, but has {listing(others, 20)}.")
    ids, names = columns.id_column(others), columns.find(others, "name")
    labelled = table.index.nlevels == 1 and (table.index.name or table.index.dtype.kind == "O")
    covariates = other_numbers(table, [value, *axes[:2]])
    points = as_floats(table[list(axes[:2])], "The coordinates")
    system = crs and crs.to_string()
    if system and lonlat:
        points, system = in_degrees(points, system)
    arguments = {
        "values": as_floats(table[value], f"The column {value}")[None],
        "coords": points,
        "lonlat": axes[2] if lonlat is None else lonlat,
        "stations": table[ids] if ids is not None else table.index if labelled else None,
        "names": None if names is None else table[names],
        "covariates": table[covariates].reset_index(drop=True),
    }
    return arguments, {"crs": system, "variable": str(value)}
