"""The whole Earth in the Equal Earth projection, for fits on the sphere."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pyproj
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Array
from ..data import StationData
from ..data.projection import Projection, unwrap
from ..fits import Fit
from ..model.field import Field
from ..model.geometry import Sphere
from .canvas import GREY, INK
from .chart import Chart, draw_lines
from .outlines import Outlines, joined, runs

GLOBE = Sphere(Projection())  # in degrees and km, whatever a network's own system


@cache
def _equal_earth() -> pyproj.Proj:
    return pyproj.Proj(proj="eqearth", R=1000 * GLOBE.projection.radius, units="km")


@dataclass(frozen=True, eq=False)
class World(Chart):
    """A chart of the whole Earth. Its points are longitudes and latitudes, and it draws in km."""

    meridian: float = 0.0  # in the middle of the map

    @classmethod
    def of(cls, data: StationData, others: Array | None = None) -> Self:
        """The world, cut at 180° unless a wide gap in the network lets it stay in one piece."""
        lon, lat = data.projection.to_degrees(data.coords.to_numpy()).T
        around = np.sort(lon % 360)
        gaps = np.diff(around, append=around[0] + 360)
        opposite = unwrap(around[gaps.argmax()] + gaps.max() / 2 + 180, 0)
        meridian = 20.0 * round(float(opposite) / 20) if gaps.max() > 60 else 0.0
        places = np.column_stack([unwrap(lon, meridian), lat])
        return cls(places, True, "km", pyproj.CRS("EPSG:4326"), meridian)

    @cached_property
    def box(self) -> Array:
        """The lower left and upper right corners."""
        return np.array([[self.meridian - 180, -90], [self.meridian + 180, 90]])

    def inches(self, beside: float = 0.0, below: float = 0.0) -> tuple[float, float]:
        """The size of a panel, with extra room beside or below it."""
        return 7.0 + beside, 3.9 + below

    def project(self, points: Array) -> Array:
        """Where (..., 2) points are drawn."""
        return np.stack(_equal_earth()(points[..., 0] - self.meridian, points[..., 1]), axis=-1)

    def near(self, points: Array) -> NDArray[np.bool_]:
        """Which points are within a few spacings of a place, had those been spread evenly."""
        distance = KDTree(GLOBE.locate(self.places)).query(GLOBE.locate(points))[0]
        return distance <= GLOBE.projection.radius * max(7 / np.sqrt(len(self.places)), 0.2)

    def mesh(self, cells: int, *, margin: bool = False) -> Array:
        """The corners of cells, as (row, column, 2), with twice as many as a region's map has."""
        return super().mesh(2 * cells)

    def lattice(self) -> tuple[Array, Array]:
        """Places that are evenly spread as drawn, and the room that each has."""
        room = np.full(2, 1900.0)
        drawn = np.stack(np.meshgrid(np.arange(-9, 10), np.arange(-4, 5)), -1).reshape(-1, 2) * room
        points = np.column_stack(_equal_earth()(drawn[:, 0], drawn[:, 1], inverse=True))
        # Beyond the map's edge, longitudes wrap round.
        moved = points + np.array([self.meridian, 0])
        inside = np.isclose(self.project(moved), drawn, atol=1).all(axis=1)
        return moved[inside & (np.abs(points[:, 0]) < 172)], room

    def lines(self) -> Array:
        """The graticule, as (line, point, 2)."""
        along = np.linspace(-1, 1, 241)
        meridians = np.meshgrid(np.arange(-180, 180, 20), 90 * along, indexing="ij")
        parallels = np.meshgrid(self.meridian + 180 * along, np.arange(-75, 90, 15))
        return np.concatenate([np.stack(each, axis=-1) for each in (meridians, parallels)])

    def broken(self, lines: Any) -> list[Array]:
        """Lines as they are drawn, with a break wherever they leave one edge for the other."""
        points = self.locate(joined(list(lines)))
        return runs(self.project(points), np.abs(np.diff(points[:, 0])) < 90)

    def draw(self, ax: Axes, lines: Any, **style: Any) -> None:
        """Draw lines of longitudes and latitudes."""
        draw_lines(ax, self.broken(lines), **style)

    def draw_deformed(self, ax: Axes, fields: Sequence[Field], **style: Any) -> None:
        """Draw the graticule's mean image."""
        self.draw(ax, deformed(fields, self.lines()), **{"linewidth": 0.5} | style)

    def drawn(self, outlines: Outlines) -> Outlines:
        """Coasts and a user's outlines as they are drawn. Borders would crowd a map this small."""
        kept = ("Coasts", "Outlines")
        return Outlines({k: self.broken(v) for k, v in outlines.lines.items() if k in kept})

    def frame(self, ax: Axes) -> None:
        """Draw the Earth's edge, with its latitudes."""
        lat = np.linspace(-90, 90, 91)
        east = self.project(np.column_stack([np.full(len(lat), self.meridian + 180), lat]))
        ax.plot(*np.vstack([east, -east, east[:1]]).T, color=INK, linewidth=0.7)
        for degrees in (-60, -30, 0, 30, 60):
            label = f"{abs(degrees)}°{'S' * (degrees < 0)}{'N' * (degrees > 0)}  "
            x, y = self.project(np.array([self.meridian - 180, degrees]))
            ax.text(x, y, label, ha="right", va="center", color=GREY, fontsize="x-small")
        right, top = 1.02 * east.max(axis=0)
        ax.set(xlim=(-1.06 * right, right), ylim=(-top, top), aspect=1)
        ax.set_axis_off()


def chart_of(fit: Fit) -> Chart:
    """The world for a fit on the sphere, unless the data have a projection of their own."""
    return (World if fit.spec.geometry == "sphere" and fit.data.lonlat else Chart).of(fit.data)


def deformed(fields: Sequence[Field], points: Array) -> Array:
    """The longitudes and latitudes of points' mean images, from the deformed globe's centre."""
    x = GLOBE.locate(points.reshape(-1, 2))
    # A deformation is linear along each ray from the centre, so this difference is from there.
    rays = sum(field.deform(2 * x) - field.deform(x) for field in fields)
    return GLOBE.coordinates(np.asarray(rays)).reshape(points.shape)
