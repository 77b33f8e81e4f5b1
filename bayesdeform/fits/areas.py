"""How much ground each place stands for within each of some regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyproj
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ..arrays import Array
from ..data import StationData
from ..data.projection import unwrap
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..io.grids import Grid, system_of, transformed
from ..io.points import Points, as_points
from ..io.polygons import Shapes, read_shapes
from .places import Locate, Places, shapes_for

_CELLS = 600  # in each region, where no points are given
_WHOLE = 0.98  # the share of a region that the points must cover to pass without a warning
_MOST_CELLS = 5_000_000  # of a grid, within the regions' boxes
_MOST_SCATTERED = 1_000_000
_MOST_KRIGED = 250_000  # cells: beyond this, a stratified sample stands for them
_NEIGHBOURS = 8  # of a scattered point on the sphere
_BATCH = 100_000  # cells that are made into polygons at once

type Positions = NDArray[np.intp]
# For one region: the points that share ground with it, and the area that each shares.
type Shares = tuple[Positions, Array]


@dataclass(frozen=True, eq=False)
class Areas:
    """Weights that turn values at places into a mean over each region.

    A place stands for its cell: a grid's own, or else the ground that is nearer to it than to any
    other point. Its weight is the true area of the part of that cell within the region.

    Attributes
    ----------
    places
        Alive only where some region gives a weight.
    names
        The regions'.
    weights
        Sparse (region, live place). Each row sums to one.
    coverage
        The share of each region that lies in live cells. The mean is over that part.
    """

    places: Places
    names: list[Any]
    weights: csr_array
    coverage: Array

    @classmethod
    def of(
        cls,
        regions: Any,
        points: Any,
        data: StationData,
        covariates: Sequence[str] = (),
        locate: Locate | None = None,
    ) -> Self:
        """Weigh ``points``; or, given None, a fine lattice laid over each region."""
        if points is None and covariates:
            raise InputError(
                f"The fit uses {listing(covariates)}, so an average needs points= that carry "
                "that across the regions, such as a raster."
            )
        if points is None:
            shapes = read_shapes(regions, "regions", system_of(data))
            found, shares = _lattices(shapes, data)
            wholes = [float(area.sum()) for _, area in shares]
        else:
            found = as_points(points, data, covariates)
            shapes, grid = shapes_for(found, data, regions, "regions"), found.grid
            if grid is not None and grid.x.ndim == 1 and min(grid.shape) > 1:
                shares, wholes = _on_grid(shapes, grid, data)
            elif locate and locate(data.coords.to_numpy()[:1]).shape[1] == 3:
                shares, wholes = _nearest_on_sphere(shapes, found.coords, data, locate)
            else:
                shares, wholes = _nearest(_in_plane(shapes, data), found.coords, data)

        live = found.live(covariates)
        shares = [(index[live[index]], area[live[index]]) for index, area in shares]
        coverage = np.minimum(np.array([area.sum() for _, area in shares]) / wholes, 1)
        _check_coverage(shapes.names, coverage)
        if sum(len(index) for index, _ in shares) > _MOST_KRIGED:
            shares = [_sample(*share, max(_MOST_KRIGED // len(shares), _CELLS)) for share in shares]
        rows = np.repeat(np.arange(len(shares)), [len(index) for index, _ in shares])
        used, columns = np.unique(np.concatenate([i for i, _ in shares]), return_inverse=True)
        unused = np.full(len(found.coords), True)
        unused[used] = False
        places = Places.of(replace(found, nodata=unused), data, covariates, locate=locate)
        weights = csr_array((np.concatenate([a / a.sum() for _, a in shares]), (rows, columns)))
        return cls(places, shapes.names, weights, coverage.round(6))


def _sample(index: Positions, area: Array, count: int) -> Shares:
    """One cell from each of ``count`` runs of equal area, with that run's area."""
    if len(index) <= count:
        return index, area
    running = area.cumsum()
    marks = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    return index[running.searchsorted(marks * running[-1])], np.full(count, running[-1] / count)


def _check_coverage(names: list[Any], coverage: Array) -> None:
    if empty := [name for name, share in zip(names, coverage, strict=True) if not share > 0]:
        raise InputError(
            f"No point with a value lies in region {listing(empty)}. Leave it out, or check its "
            "CRS: a Shapely geometry has none, and is taken to be in the stations' coordinates."
        )
    if short := [f"{s:.0%} of {n}" for n, s in zip(names, coverage, strict=True) if s < _WHOLE]:
        warn(
            f"The points cover only {listing(short)}. An average is over the part covered.",
            DataWarning,
        )


def _in_plane(shapes: Shapes, data: StationData) -> NDArray[np.object_]:
    import shapely

    def forward(xy: Array) -> Array:
        if data.lonlat:
            xy = np.column_stack([unwrap(xy[:, 0], 0), xy[:, 1].clip(-90, 90)])
        return data.projection.forward(xy)

    own = shapes.to(system_of(data), _centre(data)).geometries
    fine = shapely.segmentize(own, shapely.length(own) / 1000)
    return shapely.make_valid(shapely.transform(fine, forward), method="structure")


def _centre(data: StationData) -> float | None:
    return data.projection.centre[0] if data.lonlat and data.projection.centre else None


def _on_grid(shapes: Shapes, grid: Grid, data: StationData) -> tuple[list[Shares], list[float]]:
    """Cut the regions by a grid's cells, in the grid's own system, where they are rectangles."""
    import shapely

    crs = grid.crs or system_of(data)
    x, centre = grid.x, None
    if crs is not None and crs.is_geographic:
        x = np.unwrap(x, period=360)
        centre = float(x.min() + x.max()) / 2
    (left, right), (bottom, top) = _edges(x), _edges(grid.y)
    scale = _ground_scale(lambda xy: xy, crs, np.median(right - left))
    regions = shapes.to(crs, centre).geometries
    spans = []
    for region in regions:
        # Its parts may lie at both ends of a grid that goes right round the Earth.
        west, south, east, north = shapely.bounds(shapely.get_parts(region)).T[..., None]
        across, down = (right > west) & (left < east), (top > south) & (bottom < north)
        spans.append((np.flatnonzero(across.any(axis=0)), np.flatnonzero(down.any(axis=0))))
    _require_few(min(sum(len(i) * len(j) for i, j in spans), len(x) * len(grid.y)), _MOST_CELLS)
    shares = []
    for region, (across, down) in zip(regions, spans, strict=True):
        within, found = np.add.outer(down * len(x), across).ravel(), []
        for cells in np.array_split(within, 1 + len(within) // _BATCH):
            j, i = np.divmod(cells, len(x))
            kept, pieces = _cut(shapely.box(left[i], bottom[j], right[i], top[j]), region)
            found.append((cells[kept], _areas(pieces, scale)))
        index, area = map(np.concatenate, zip(*found, strict=True))
        shares.append((index, area))
    return shares, [_ground_area(region, scale) for region in regions]


def _require_few(cells: int, most: int) -> None:
    if cells > most:
        raise InputError(
            f"The regions span {cells:,} cells, past the limit of {most:,} for an average. "
            "Use a coarser grid: a few hundred cells in each region are enough."
        )


def _edges(axis: Array) -> tuple[Array, Array]:
    """Each cell's lower and upper edge, halfway to its neighbours, in whatever order they come."""
    distinct, position = np.unique(axis, return_inverse=True)
    if len(distinct) < len(axis):
        raise InputError("The grid's axes repeat a value, so its cells have no size.")
    padded = np.pad(distinct, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return edges[position], edges[position + 1]


def _nearest(
    regions: NDArray[np.object_], coords: Array, data: StationData
) -> tuple[list[Shares], list[float]]:
    """Cut the regions by Thiessen polygons, which end about half a spacing beyond the points."""
    import shapely

    _require_few(len(coords), _MOST_SCATTERED)
    placed = np.flatnonzero(np.isfinite(coords).all(axis=1))
    planar, cell, copies = np.unique(
        data.projection.forward(coords[placed]), axis=0, return_inverse=True, return_counts=True
    )
    sites = shapely.multipoints(planar)
    if (hull := sites.convex_hull).area == 0:
        raise InputError("An average needs points that spread over an area, such as a grid.")
    reach = hull.buffer(np.sqrt(hull.area / len(planar)) / 2, join_style="mitre", mitre_limit=2)
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=reach, ordered=True))
    tree, scale, shares = shapely.STRtree(cells), _plane_scale(data), []
    for region in regions:
        near = tree.query(region)
        kept, pieces = _cut(cells[near], region & reach)
        area = np.bincount(near[kept], _areas(pieces, scale), len(cells))
        # Points at one place share its cell.
        own = (area / copies)[cell]
        shares.append((placed[own > 0], own[own > 0]))
    return shares, [_ground_area(region, scale) for region in regions]


def _nearest_on_sphere(
    shapes: Shapes, coords: Array, data: StationData, locate: Locate
) -> tuple[list[Shares], list[float]]:
    """Give each piece of a fine lattice to the nearest point, since no plane holds their cells.

    A point reaches no farther than its own neighbours are from it.
    """
    _require_few(len(coords), _MOST_SCATTERED)
    placed = np.flatnonzero(np.isfinite(coords).all(axis=1))
    sites, cell, copies = np.unique(
        locate(coords[placed]), axis=0, return_inverse=True, return_counts=True
    )
    if len(sites) <= _NEIGHBOURS:
        raise InputError("An average needs points that spread over an area, such as a grid.")
    tree = KDTree(sites)
    reach = tree.query(sites, [_NEIGHBOURS + 1])[0][:, 0]
    count = min(30 * len(sites), _MOST_KRIGED // len(shapes.names))
    lattice, pieces = _lattices(shapes, data, max(count, _CELLS))
    distance, nearest = tree.query(locate(lattice.coords))
    reached, shares = distance <= reach[nearest], []
    for index, area in pieces:
        own = (np.bincount(nearest[index], area * reached[index], len(sites)) / copies)[cell]
        shares.append((placed[own > 0], own[own > 0]))
    return shares, [float(area.sum()) for _, area in pieces]


def _lattices(
    shapes: Shapes, data: StationData, cells: int = _CELLS
) -> tuple[Points, list[Shares]]:
    """A point in each piece of each region, so that a small region is resolved like a large one."""
    import shapely

    crs, centres, shares, start = system_of(data), [], [], 0
    scale = _ground_scale(lambda xy: xy, crs, np.ptp(data.coords.to_numpy(), axis=0).max() / 100)
    for region in shapes.to(crs, _centre(data)).geometries:
        # Towards a pole, a square on the ground spans ever more longitude.
        aspect = 1 / np.cos(np.radians(region.centroid.y)) if data.lonlat else 1
        pieces = _pieces(region, aspect, cells)
        centres.append(shapely.get_coordinates(shapely.centroid(pieces)))
        shares.append((start + np.arange(len(pieces)), _areas(pieces, scale)))
        start += len(pieces)
    coords = np.vstack(centres)
    if data.lonlat:
        coords[:, 0] = unwrap(coords[:, 0], data.projection.middle)
    return Points(coords), shares


def _pieces(region: Any, aspect: float = 1.0, cells: int = _CELLS) -> NDArray[np.object_]:
    """Cut a region into about ``cells`` boxes, ``aspect`` times as wide as high, or parts."""
    import shapely

    west, south, east, north = region.bounds
    # Scattered islands would otherwise need a vast lattice.
    step = np.sqrt(max(region.area, region.envelope.area / 100) / cells / aspect)
    x, y = np.meshgrid(np.arange(west, east, aspect * step), np.arange(south, north, step))
    return _cut(shapely.box(x, y, x + aspect * step, y + step).ravel(), region)[1]


def _cut(cells: NDArray[np.object_], region: Any) -> tuple[Positions, NDArray[np.object_]]:
    """The cells that share ground with a region, and their parts within it."""
    import shapely

    shapely.prepare(region)
    kept = np.flatnonzero(shapely.intersects(region, cells))
    pieces = cells[kept]
    edge = ~shapely.contains(region, pieces)
    pieces[edge] = shapely.intersection(pieces[edge], region)
    solid = shapely.area(pieces) > 0
    return kept[solid], pieces[solid]


def _areas(pieces: NDArray[np.object_], scale: Callable[[Array], Array]) -> Array:
    import shapely

    return shapely.area(pieces) * scale(shapely.get_coordinates(shapely.centroid(pieces)))


def _ground_area(region: Any, scale: Callable[[Array], Array]) -> float:
    return float(_areas(_pieces(region), scale).sum())


def _plane_scale(data: StationData) -> Callable[[Array], Array]:
    planar = data.projection.forward(data.coords.to_numpy())
    return _ground_scale(
        data.projection.inverse, system_of(data), np.ptp(planar, axis=0).max() / 100
    )


def _ground_scale(
    to_crs: Callable[[Array], Array], crs: pyproj.CRS | None, size: float
) -> Callable[[Array], Array]:
    """The ground area of a unit square at given points, from a small one's corners in space."""
    if crs is None or crs.geodetic_crs is None:
        return lambda xy: np.ones(len(xy))
    step = size / 100

    def in_space(xy: Array) -> Array:
        lon, lat = transformed(to_crs(xy), crs, "EPSG:4326").T
        geocentric = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")
        return np.column_stack(geocentric.transform(unwrap(lon, 0), lat.clip(-90, 90), 0 * lat))

    def scale(xy: Array) -> Array:
        across, up = (in_space(xy + d / 2) - in_space(xy - d / 2) for d in step * np.eye(2))
        return np.linalg.norm(np.cross(across, up), axis=1) / step**2

    return scale
