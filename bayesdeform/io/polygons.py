"""Masks, regions and outlines: Shapely geometries with names and a coordinate system."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import NDArray

from ..arrays import Array
from ..data.columns import role
from ..data.labelling import as_label
from ..data.text import listing
from ..errors import InputError
from ..extras import require_extra
from .grids import transformed


@dataclass(frozen=True, eq=False)
class Shapes:
    """Named geometries. With no ``crs``, they are in the stations' coordinates."""

    geometries: NDArray[np.object_]
    names: list[Any]
    crs: pyproj.CRS | None

    def to(self, crs: pyproj.CRS | None, centre: float | None = None) -> Self:
        """Move to another system; in degrees, to within half a turn of longitude ``centre``."""
        import shapely

        moved = self.geometries
        if (
            crs is not None
            and self.crs is not None
            and not self.crs.equals(crs, ignore_axis_order=True)
        ):
            # An edge that is straight in one system is curved in another.
            step = np.maximum(shapely.length(moved) / 1000, 1e-9)
            moved = shapely.transform(
                shapely.segmentize(moved, step), lambda xy: transformed(xy, self.crs, crs)
            )
            if not np.isfinite(shapely.get_coordinates(moved)).all():
                raise InputError(
                    f"The polygons reach beyond what {crs.name} can hold. Clip them to the area."
                )
        if centre is not None:
            jumps = self.crs is not None and not self.crs.is_geographic
            moved = np.array([_turned(geometry, centre, jumps) for geometry in moved], object)
        return replace(self, geometries=shapely.make_valid(moved), crs=crs or self.crs)

    def cover(self, coords: Array, crs: pyproj.CRS | None) -> NDArray[np.bool_]:
        """Mark the (m, 2) points of ``crs`` that lie in or on any of the polygons."""
        import shapely

        system = self.crs or crs
        x, y = (transformed(coords, crs, system) if crs else coords).T
        whole = shapely.union_all(self.geometries)
        shapely.prepare(whole)
        turns = (0, -360, 360) if system is not None and system.is_geographic else (0,)
        return np.logical_or.reduce([shapely.intersects_xy(whole, x + t, y) for t in turns])


def read_shapes(
    source: Any,
    what: str,
    crs: pyproj.CRS | None,
    grid_crs: pyproj.CRS | None = None,
    *,
    lines: bool = False,
) -> Shapes:
    """Read a GeoDataFrame, a file, a geometry, or a list or dict of geometries.

    ``crs`` is the stations' system, which shapes that name none are taken to be in. If that is
    degrees and they cannot be, they are in the ``grid_crs`` of the raster that they go with.
    """
    shapely = require_extra("shapely", "geo", f"{what}=")
    if isinstance(source, str | os.PathLike):
        source = _open(source)
    own = getattr(source, "crs", None)
    if isinstance(source, Mapping) and isinstance(source.get("type"), str):
        raise InputError(f"{what} is GeoJSON in memory. Use GeoDataFrame.from_features on it.")
    if isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "geometry"):
        found, names = list(source.geometry), _names(source)
    elif isinstance(source, Mapping):
        found, names = list(source.values()), list(source)
    else:
        found = list(source) if isinstance(source, list | tuple | np.ndarray) else [source]
        names = list(range(len(found)))
    if not found or not all(g is None or isinstance(g, shapely.Geometry) for g in found):
        raise InputError(
            f"{what} must be a GeoDataFrame, a Shapely geometry or a file, and not empty."
        )
    geometries = shapely.make_valid(shapely.force_2d(np.array(found, object)))
    if lines:
        kept = shapely.length(geometries) > 0
        geometries, names = geometries[kept], [n for n, k in zip(names, kept, strict=True) if k]
    elif not (solid := shapely.area(geometries) > 0).all():
        flat = [name for name, has_area in zip(names, solid, strict=True) if not has_area]
        raise InputError(f"{what} must be polygons, but there is no area to {listing(flat)}.")
    projected = len(geometries) and np.abs(shapely.total_bounds(geometries)).max() > 360
    if projected and (claimed := own or crs) is not None and claimed.is_geographic:
        # GeoJSON cannot say that it has no system, so projected coordinates come marked as degrees.
        own = next((c for c in (crs, grid_crs) if c is not None and not c.is_geographic), None)
        if own is None and crs is not None:
            raise InputError(f"{what} is taken to be in degrees, but is not. Give it its CRS.")
    if own is not None and own.is_geographic and crs is None:
        raise InputError(
            f"{what} is in degrees, but the stations have x and y in no known system. Read them "
            "with crs= (--crs), or give Shapely geometries in their coordinates."
        )
    return Shapes(geometries, names, own or crs)


def _open(path: str | os.PathLike[str]) -> Any:
    file = Path(path).expanduser()
    geopandas = require_extra("geopandas", "geo", f"Reading {file.name}")
    if not file.exists():
        raise InputError(f"There is no file {path}.")
    try:
        frame = (geopandas.read_parquet if file.suffix == ".parquet" else geopandas.read_file)(file)
    except Exception as error:
        # Each driver has its own errors for a damaged file, with no common base.
        raise InputError(f"{file.name} cannot be read as shapes: {str(error)[:300]}") from error
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(f"{file.name} holds no geometry. Give GeoJSON, GeoPackage or a shapefile.")
    return frame


def _names(table: Any) -> list[Any]:
    """An index that means something; else the names, the ids, or any column of distinct words."""
    plain = table.index.name is None and table.index.dtype.kind in "iu"
    if plain and isinstance(table, pd.DataFrame):
        columns = table.drop(columns=table.geometry.name)
        ranks = {"name": 0, "id": 1}
        for name in sorted(columns, key=lambda name: ranks.get(role(name) or "", 2)):
            column = columns[name]
            apt = role(name) in ranks or pd.api.types.is_string_dtype(column)
            if apt and column.notna().all() and column.is_unique:
                return [as_label(label) for label in column]
    return list(table.index.to_flat_index())


def _turned(geometry: Any, centre: float, jumps: bool) -> Any:
    """Shift a geometry's parts by whole turns. One from a plane may jump at 180°, within a part."""
    import shapely

    def turn(xy: Array) -> Array:
        lon = xy[:, :1] if jumps else (xy[:, 0].min() + xy[:, 0].max()) / 2
        return xy - np.round((lon - centre) / 360) * np.array([360, 0])

    parts = [shapely.transform(part, turn) for part in shapely.get_parts(geometry)]
    return parts[0] if len(parts) == 1 else shapely.union_all(shapely.make_valid(parts))
