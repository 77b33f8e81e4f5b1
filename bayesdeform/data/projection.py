"""The plane in which distances are measured."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

_UNIT_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}
# National grids and UTM zones stay well inside this; Mercator passes it 10° from the equator.
MAX_STRETCH = 0.02
_EARTH_RADIUS = 6_371_008.8  # the mean, in metres


def check_lonlat(points: NDArray[np.float64]) -> None:
    """Refuse ``(m, 2)`` points that cannot be longitude and latitude, with the likely cause."""
    wrong = (np.abs(points) > (360, 90)).any(axis=1)
    if not wrong.any():
        return
    lon, lat = points[wrong.argmax()]
    if (np.abs(points) <= (90, 360)).all():
        cause = "The two look swapped: longitude comes first."
    elif max(abs(lon), abs(lat)) > 360:
        cause = (
            "It looks like projected metres. Give such coordinates as x and y, "
            "or with lonlat=False (--planar)."
        )
    else:
        cause = "Latitude lies between -90 and 90."
    raise InputError(f"({lon:.10g}, {lat:.10g}) is not a longitude and latitude. {cause}")


def unwrap(lon: ArrayLike, centre: float) -> NDArray[np.float64]:
    """Shift longitudes by whole turns to within 180° of ``centre``."""
    lon = np.asarray(lon, dtype=float)
    return lon - 360 * np.round((lon - centre) / 360)


@lru_cache
def _to_degrees(crs: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)


def _apply(
    transformer: pyproj.Transformer, points: NDArray[np.float64], direction: str = "FORWARD"
) -> NDArray[np.float64]:
    return np.stack(transformer.transform(points[..., 0], points[..., 1], direction=direction), -1)


def _metres(crs: str) -> float:
    return pyproj.CRS(crs).axis_info[0].unit_conversion_factor


def in_degrees(points: NDArray[np.float64], crs: str) -> tuple[NDArray[np.float64], str]:
    """Make plain longitudes and latitudes of angles in grads, or about a rotated pole."""
    system = pyproj.CRS(crs)
    if system.axis_info[0].unit_name.lower() == "degree" and not system.is_derived:
        return points, crs
    return _apply(_to_degrees(crs), points), "EPSG:4326"


def stretch(points: NDArray[np.float64], crs: str) -> float:
    """Return the most by which a projected system misstates a short distance at these points."""
    if not pyproj.CRS(crs).is_projected:
        return 0.0
    points = points[:: 1 + len(points) // 1000]
    steps = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.8], [-0.8, 0.6]]) * 100 / _metres(crs)
    try:
        start, *ends = _apply(_to_degrees(crs), points + steps[:, None])
    except pyproj.exceptions.ProjError:  # another planet, or a system with no inverse
        return 0.0
    if not np.isfinite([start, *ends]).all():
        raise InputError(f"The coordinates lie outside {pyproj.CRS(crs).name}. Is that their CRS?")
    ground = np.array([pyproj.Geod(ellps="WGS84").inv(*start.T, *end.T)[2] for end in ends])
    return float(np.abs(100 / np.maximum(ground, 1e-3) - 1).max())


@dataclass(frozen=True)
class Projection:
    """A map from the data's coordinates to a plane, and back.

    Longitude and latitude go through an azimuthal equidistant projection of WGS 84, in km.
    Coordinates that are already planar stay as they are, unless their system stretches distances.
    Then they go through the same projection, and keep their unit.

    Attributes
    ----------
    centre
        The longitude and latitude of the plane's origin, or None for planar data.
    units
        The plane's unit of length, or ``""`` where it is not known.
    middle
        `inverse` returns longitudes within 180° of this one: 180 for data given in 0–360.
    source
        The projected system that the data's coordinates are in, if they are projected anew.
    """

    centre: tuple[float, float] | None = None
    units: str = ""
    middle: float = 0.0
    source: str | None = None

    @classmethod
    def around(cls, points: NDArray[np.float64]) -> Self:
        """Centre a projection on the spherical mean of longitudes and latitudes."""
        lon, lat = np.radians(points).T
        x, y, z = np.mean([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1)
        west, east = points[:, 0].min(), points[:, 0].max()
        if west >= -180 and east <= 180:
            middle = 0.0
        else:
            middle = 180.0 if west >= 0 else float(west + east) / 2
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls((float(unwrap(centre[0], middle)), float(centre[1])), "km", middle)

    @classmethod
    def planar(cls, crs: str | None) -> Self:
        """Leave planar coordinates alone, and take their unit from ``crs``."""
        unit = pyproj.CRS(crs).axis_info[0].unit_name if crs else ""
        return cls(units=_UNIT_SYMBOLS.get(unit, unit))

    @classmethod
    def anew(cls, points: NDArray[np.float64], crs: str) -> Self:
        """Centre a projection on points of a projected system."""
        centred = cls.around(_apply(_to_degrees(crs), points))
        return replace(centred, units=cls.planar(crs).units, source=crs)

    def forward(self, points: ArrayLike) -> NDArray[np.float64]:
        """Map ``(m, 2)`` points in the data's coordinates to the plane."""
        points = np.array(points, dtype=float)
        if self.centre is None:
            return points
        points = self.to_degrees(points)
        return np.stack(self._proj(points[..., 0] - self.centre[0], points[..., 1]), axis=-1)

    def inverse(self, planar: ArrayLike) -> NDArray[np.float64]:
        """Map ``(m, 2)`` points of the plane back to the data's coordinates."""
        planar = np.array(planar, dtype=float)
        if self.centre is None:
            return planar
        lon, lat = self._proj(planar[..., 0], planar[..., 1], inverse=True)
        return self.from_degrees(np.stack([lon + self.centre[0], lat], axis=-1))

    def to_degrees(self, points: ArrayLike) -> NDArray[np.float64]:
        """Return the longitudes and latitudes of points in the data's coordinates."""
        points = np.asarray(points, dtype=float)
        if self.source is not None:
            points = _apply(_to_degrees(self.source), points)
        check_lonlat(points.reshape(-1, 2))
        return points

    def from_degrees(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return longitudes and latitudes in the data's coordinates."""
        points = np.stack([unwrap(points[..., 0], self.middle), points[..., 1]], axis=-1)
        return _apply(_to_degrees(self.source), points, "INVERSE") if self.source else points

    @property
    def radius(self) -> float:
        """The Earth's, in the plane's units."""
        return _EARTH_RADIUS / (_metres(self.source) if self.source else 1000)

    def distortion(self, points: ArrayLike) -> float:
        """Return the mean share by which the plane stretches short distances at these points.

        Each counts for at most 1, since the stretch has no limit opposite the centre.
        """
        if self.centre is None:
            return 0.0
        turns = np.hypot(*self.forward(points).T) / (np.pi * self.radius)
        return float(np.mean(1 / np.maximum(np.sinc(turns), 0.5)) - 1)

    @cached_property
    def _proj(self) -> pyproj.Proj:
        assert self.centre is not None
        unit: dict[str, Any] = (
            {"to_meter": _metres(self.source)} if self.source else {"units": "km"}
        )
        return pyproj.Proj(proj="aeqd", lon_0=0, lat_0=self.centre[1], ellps="WGS84", **unit)
