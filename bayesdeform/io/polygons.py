"""Masks, regions and outlines: Shapely geometries with names and a coordinate system."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import NDArray

from ..arrays import Array
from ..data.columns import role
from ..data.labelling import as_label
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..extras import require_extra
from ..files import local
from .grids import transformed

# In a ring of degrees, an edge this long has jumped from one end of the map to the other.
_JUMP = 300


@dataclass(frozen=True, eq=False)
class Shapes:
    """Named geometries. With no ``crs``, they are in the stations' coordinates."""

    geometries: NDArray[np.object_]
    names: list[Any]
    crs: pyproj.CRS | None

    def to(self, crs: pyproj.CRS | None, centre: float | None = None) -> Self:
        """Move to another system; in degrees, cut to the turn around longitude ``centre``."""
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
            if crs.is_geographic:
                moved = np.array([_unwrapped(geometry, 180) for geometry in moved], object)
        moved = _valid(moved)
        if centre is not None:
            moved = np.array([_within_a_turn(geometry, centre) for geometry in moved], object)
        return replace(self, geometries=moved, crs=crs or self.crs)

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
        source = open_shapes(source)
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
    names, geometries = _writable(names), shapely.force_2d(np.array(found, object))
    projected = np.abs(shapely.get_coordinates(geometries)).max(initial=0) > 360
    if not projected and not lines and (claimed := own or crs) and claimed.is_geographic:
        geometries = np.array([g and _as_meant(g, what) for g in geometries], object)
    geometries = _valid(geometries)
    if lines:
        kept = shapely.length(geometries) > 0
        geometries, names = geometries[kept], [n for n, k in zip(names, kept, strict=True) if k]
    elif not (solid := shapely.area(geometries) > 0).all():
        flat = [name for name, has_area in zip(names, solid, strict=True) if not has_area]
        raise InputError(f"{what} must be polygons, but there is no area to {listing(flat)}.")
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


def open_shapes(path: str | os.PathLike[str]) -> Any:
    """Read a GeoDataFrame from a file, whatever characters its path holds."""
    file = local(path)
    geopandas = require_extra("geopandas", "geo", f"Reading {file.name}")
    if not file.exists():
        raise InputError(f"There is no file {path}.")
    try:
        if file.suffix == ".parquet":
            with file.open("rb") as opened:
                frame = geopandas.read_parquet(opened)
        elif set(str(file)) & set("!;?\t\n"):
            # Pyogrio would cut the path there, as a URL, but it leaves GDAL's own kinds whole.
            kind = "/vsizip/" if file.suffix == ".zip" else "/vsisubfile/0,"
            frame = geopandas.read_file(f"{kind}{file}")
        else:
            frame = geopandas.read_file(file)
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


def _writable(names: list[Any]) -> list[Any]:
    """Names that a file can hold. Those of several levels, or of mixed kinds, become text."""
    if pd.Index(names, tupleize_cols=False).inferred_type in (
        "string",
        "integer",
        "floating",
        "datetime64",
    ) and not any(pd.isna(name) for name in names):
        return names
    return [", ".join(map(as_label, n)) if isinstance(n, tuple) else as_label(n) for n in names]


def _valid(geometries: NDArray[np.object_]) -> NDArray[np.object_]:
    """Mend polygons. Ground that two parts share counts once, where "linework" would drop it."""
    import shapely

    mended = shapely.make_valid(geometries, method="structure")
    for i in np.flatnonzero(shapely.get_type_id(mended) == shapely.GeometryType.GEOMETRYCOLLECTION):
        mended[i] = shapely.union_all(mended[i])
    return mended


def _as_meant(geometry: Any, what: str) -> Any:
    """Rejoin a polygon of degrees whose edges jump at the seam, as ``to_crs`` leaves them."""
    west, _, east, _ = geometry.bounds
    if not _JUMP < east - west < 360:
        return geometry
    if not np.isclose(geometry.area, geometry.envelope.area):
        return _unwrapped(geometry, _JUMP)
    if east - west < 359:
        warn(
            f"{what} has a box from {west:g}° east to {east:g}°, nearly round the Earth. For the "
            f"short way, write it from {east - 360:g} to {west:g}.",
            DataWarning,
        )
    return geometry


def _unwrapped(geometry: Any, jump: float) -> Any:
    """Let longitudes run on where they change by more than ``jump`` degrees along an edge."""
    import shapely

    def run_on(xy: Array) -> Array:
        return np.column_stack([np.unwrap(xy[:, 0], jump, period=360), xy[:, 1]])

    def inside(ring: Any) -> Any:
        xy = run_on(shapely.get_coordinates(ring))
        if abs(xy[-1, 0] - xy[0, 0]) > 180:  # it goes round a pole
            pole = np.copysign(90, xy[:, 1].mean())
            xy = np.vstack([xy, [xy[-1, 0], pole], [xy[0, 0], pole]])
        return shapely.make_valid(shapely.Polygon(xy), method="structure", keep_collapsed=False)

    if not (np.abs(np.diff(shapely.get_coordinates(geometry)[:, 0])) > jump).any():
        return geometry
    parts = []
    for part in shapely.get_parts(shapely.get_parts(geometry)):
        if not isinstance(part, shapely.Polygon):
            parts.append(shapely.transform(part, run_on))
            continue
        shell, *holes = map(inside, shapely.get_rings(part))
        parts.append(shell - shapely.union_all([t for hole in holes for t in _turns(hole)]))
    return shapely.union_all(parts)


def _turns(geometry: Any) -> list[Any]:
    """A geometry, and its copies up to two turns east and west."""
    from shapely.affinity import translate

    return [translate(geometry, 360 * turn) for turn in range(-2, 3)]


def _within_a_turn(geometry: Any, centre: float) -> Any:
    import shapely

    window = shapely.box(centre - 180, -91, centre + 180, 91)
    if window.covers(geometry):
        return geometry
    return shapely.union_all([window & turned for turned in _turns(geometry)])
