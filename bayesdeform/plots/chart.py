"""Maps: axes with a true aspect, and the stations, grids and folds that are drawn on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.ticker import Formatter, MaxNLocator
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Array
from ..data import StationData
from ..data.projection import Projection, unwrap
from ..fits import Fit
from ..io.grids import system_of
from .canvas import GREY, INK, RED, with_units

_CELLS = 10
_LEAST_REACH = 0.08  # of a map's length: half the diagonal of the coarsest mesh's cell
_TALLEST = 1.4  # a panel's height over its width
_POINTS_ON_A_LINE = 41
_LEAST_FOLD = 0.05
_MOST_CROSSES = 20  # along a side of a map
_CROWD = 3000  # stations, past which dots would hide a map


@dataclass(frozen=True, eq=False)
class Chart:
    """A map that holds some places, in the coordinates that they came in.

    Longitudes are drawn as one unbroken run, so a network across 180° stays in one piece.
    """

    places: Array
    lonlat: bool
    units: str
    crs: pyproj.CRS | None = None

    @classmethod
    def around(cls, places: Array, lonlat: bool, units: str, crs: pyproj.CRS | None = None) -> Self:
        """The chart of (m, 2) places."""
        if lonlat and (centre := Projection.around(places).centre):
            lon = unwrap(places[:, 0], centre[0])
            places = np.column_stack([lon - 360 * (lon.max() > 360), places[:, 1]])
        return cls(places, lonlat, units, crs or (pyproj.CRS("EPSG:4326") if lonlat else None))

    @classmethod
    def of(cls, data: StationData, others: Array | None = None) -> Self:
        """The chart of a network, after any other places in its coordinates."""
        places = data.coords.to_numpy() if others is None else np.vstack([others, data.coords])
        units = data.projection.units
        return cls.around(places, data.lonlat, units, system_of(data))

    @cached_property
    def box(self) -> Array:
        """The lower left and upper right corners."""
        return np.array([self.places.min(axis=0), self.places.max(axis=0)])

    @property
    def aspect(self) -> float:
        """The length of a unit of y, in units of x, at the middle of the map."""
        latitude = np.clip(self.box[:, 1].mean(), -85, 85) if self.lonlat else 0
        return float(1 / np.cos(np.radians(latitude)))

    @property
    def sides(self) -> Array:
        """The width and height as drawn, in units of x."""
        return np.ptp(self.box, axis=0) * [1, self.aspect]

    @property
    def shape(self) -> float:
        """The ratio of height to width for a panel: the map's own, within reason."""
        width, height = self.sides
        return float(np.clip(height / width, 0.4, _TALLEST)) if width else 1.0

    @property
    def narrow(self) -> bool:
        """Whether the map is too tall to fill its panel's width, and so has less room for text."""
        width, height = self.sides
        return bool(height > 1.2 * _TALLEST * width)

    def inches(self, beside: float = 0.0, below: float = 0.0) -> tuple[float, float]:
        """The size of a panel of that shape, with extra room beside or below it."""
        width = max(3.6, 2.2 / self.shape)
        return width + 0.8 + beside, width * self.shape + 0.9 + below

    def locate(self, points: Array) -> Array:
        """Where points fall on this chart."""
        if not self.lonlat:
            return points
        return np.stack([unwrap(points[..., 0], self.box[:, 0].mean()), points[..., 1]], axis=-1)

    def project(self, points: Array) -> Array:
        """Where (..., 2) points of the chart are drawn."""
        return points

    def drawn(self, outlines: Any) -> Any:
        """Outlines as they are drawn."""
        return outlines

    def lattice(self) -> tuple[Array, Array]:
        """Evenly spread places for symbols, and the width and height that each has."""
        corners = self.mesh(9 if self.shape > 0.5 else 14)
        centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
        return centres.reshape(-1, 2), corners[1, 1] - corners[0, 0]

    def near(self, points: Array) -> NDArray[np.bool_]:
        """Which (..., 2) points of the chart are within a few usual spacings of one of its places.

        Elsewhere, as at sea, a deformation is mostly the prior's, and must not set a map's scales.
        """
        spacing = self.sides.max() / np.sqrt(len(self.places))
        scale = np.array([1, self.aspect])
        distance = KDTree(self.places * scale).query(points * scale)[0]
        return distance <= max(2 * spacing, _LEAST_REACH * self.sides.max())

    def ticks(self, cells: int) -> list[Array]:
        """Each axis cut evenly into nearly square cells, ``cells`` along the longer side."""
        counts = np.maximum(np.round(cells * self.sides / self.sides.max()), 2).astype(int)
        return [np.linspace(a, b, n + 1) for a, b, n in zip(*self.box, counts, strict=True)]

    def mesh(self, cells: int, *, margin: bool = False) -> Array:
        """The corners of those cells, as (row, column, 2).

        A ``margin`` keeps the outermost places off the frame of a map that the mesh fills.
        """
        chart = self
        if margin:
            box = self.box + 0.03 * self.sides.max() * np.outer([-1, 1], [1, 1 / self.aspect])
            limits = np.array([360, 90]) if self.lonlat else np.inf
            chart = replace(self, places=np.clip(box, -limits, limits))
        return np.stack(np.meshgrid(*chart.ticks(cells)), axis=-1)

    def lines(self) -> Array:
        """A grid's lines, as (line, point, 2), with enough points to show how they bend."""
        xs, ys = self.ticks(_CELLS)
        x, y = np.linspace(self.box[0], self.box[1], _POINTS_ON_A_LINE).T
        upright = np.stack(np.meshgrid(xs, y, indexing="ij"), axis=-1)
        return np.concatenate([upright, np.stack(np.meshgrid(x, ys), axis=-1)])

    def frame(self, ax: Axes) -> None:
        """Label the axes and set their aspect."""
        names = ("Longitude (°E)", "Latitude (°N)")
        labels = names if self.lonlat else [with_units(name, self.units) for name in "xy"]
        _frame(ax, *labels, aspect=self.aspect)
        if self.narrow:
            ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=1))
        if self.lonlat:
            ax.xaxis.set_major_formatter(_longitude)
            if self.sides[0] > 60:
                # Ticks that divide 180 stay round on both sides of it.
                ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 3, 6, 9]))


def _coordinate(value: float, position: float) -> str:
    return Formatter.fix_minus(f"{round(value, 10) + 0:.10g}")


def _longitude(value: float, position: float) -> str:
    return _coordinate(180 - (180 - value) % 360, position)


def frame_deformed(ax: Axes, data: StationData) -> None:
    """Label the axes of the deformed plane and give them one scale."""
    x, y = (with_units(f"Deformed {name}", data.projection.units) for name in "xy")
    _frame(ax, x, y, aspect=1.0)


def _frame(ax: Axes, xlabel: str, ylabel: str, *, aspect: float) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect=aspect)
    ax.yaxis.set_major_formatter(_coordinate)
    ax.xaxis.set_major_formatter(_coordinate)
    # Coordinates can be long numbers, which need more room than the default ticks leave.
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def dot_size(number: int) -> float:
    """The area of a station's marker, which shrinks as the map fills."""
    return float(np.clip(110 / np.sqrt(number), 0.3, 24))


def draw_stations(ax: Axes, points: Array, *, over: bool = False, **style: Any) -> None:
    """Mark stations with dots that show on any background, and are small ``over`` colours."""
    size = dot_size(len(points)) / (2.5 if over and len(points) > 100 else 1)
    look: dict[str, Any] = {"color": INK, "edgecolors": "white", "linewidths": min(0.4, size / 12)}
    look |= {"label": "Stations", "zorder": 4}
    if len(points) > _CROWD:
        look |= {"color": "#BBBBBB", "linewidths": 0, "zorder": 0.5, "rasterized": True}
    ax.scatter(points[:, 0], points[:, 1], size, **look | style)


def draw_dots(ax: Axes, points: Array, values: Array, **colours: Any) -> PathCollection:
    """Colour a dot at each point. A great many are small enough to tile the map."""
    x, y = points.T
    if len(x) > _CROWD:
        return ax.scatter(x, y, 8e4 / len(x), values, marker="s", lw=0, rasterized=True, **colours)
    size = 3.5 * dot_size(len(x))
    return ax.scatter(x, y, size, values, edgecolors=GREY, lw=0.4, zorder=3, **colours)


def draw_lines(ax: Axes, lines: Array | list[Array], **style: Any) -> None:
    """Draw a grid's (line, point, 2) lines, and widen the view to hold them."""
    ax.add_collection(LineCollection(list(lines), **{"linewidth": 0.8} | style))
    ax.autoscale_view()


def draw_excluded(ax: Axes, points: Array, excluded: NDArray[np.bool_], label: str) -> None:
    """Cross the points at which an interval excludes no change; of a fine mesh, only some."""
    if excluded.ndim == 2:
        step = -(-max(excluded.shape) // _MOST_CROSSES)
        some = (slice(step // 2, None, step),) * 2
        points, excluded = points[some], excluded[some]
    x, y = points[excluded].T
    label = label if len(x) else f"{label}: nowhere"
    ax.scatter(x, y, 22, INK, marker="P", edgecolors="white", lw=0.6, zorder=3.5, label=label)


def find_folds(fit: Fit) -> dict[str, Array]:
    """The points of a fine grid at which the map is turned over, or may be, under their labels."""
    folds = fit.folds()
    points = np.stack(np.meshgrid(*(folds[axis] for axis in folds.dims[::-1])), axis=-1)
    chance = folds.to_numpy()
    found = {
        f"Fold in {_LEAST_FOLD:.0%} to 50% of draws": (chance >= _LEAST_FOLD) & (chance <= 0.5),
        "Fold": chance > 0.5,
    }
    return {label: points[where] for label, where in found.items() if where.any()}


def draw_fold(ax: Axes, points: Array, label: str) -> PathCollection:
    """Mark one of the sets that :func:`find_folds` returns."""
    colour = RED if label == "Fold" else "#F2C4A0"
    x, y = points.T
    # A large fold is stippled, so that the map shows through; a small one must catch the eye.
    size = np.clip(400 / len(x), 4, 20)
    return ax.scatter(x, y, size, colour, edgecolors="white", lw=0.2, zorder=3, label=label)
