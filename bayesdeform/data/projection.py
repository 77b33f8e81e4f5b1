"""The plane in which distances are measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

_UNIT_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}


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


@dataclass(frozen=True)
class Projection:
    """A map from the data's coordinates to a plane, and back.

    Longitude and latitude go through an azimuthal equidistant projection of WGS 84, in km.
    Coordinates that are already planar stay as they are.

    Attributes
    ----------
    centre
        The longitude and latitude of the plane's origin, or None for planar data.
    units
        The plane's unit of length, or ``""`` where it is not known.
    middle
        `inverse` returns longitudes within 180° of this one: 180 for data given in 0–360.
    """

    centre: tuple[float, float] | None = None
    units: str = ""
    middle: float = 0.0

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

    def forward(self, points: ArrayLike) -> NDArray[np.float64]:
        """Map ``(m, 2)`` points in the data's coordinates to the plane."""
        points = np.array(points, dtype=float)
        if self.centre is None:
            return points
        check_lonlat(points.reshape(-1, 2))
        return np.stack(self._proj(points[..., 0] - self.centre[0], points[..., 1]), axis=-1)

    def inverse(self, planar: ArrayLike) -> NDArray[np.float64]:
        """Map ``(m, 2)`` points of the plane back to the data's coordinates."""
        planar = np.array(planar, dtype=float)
        if self.centre is None:
            return planar
        lon, lat = self._proj(planar[..., 0], planar[..., 1], inverse=True)
        return np.stack([unwrap(lon + self.centre[0], self.middle), lat], axis=-1)

    @cached_property
    def _proj(self) -> pyproj.Proj:
        assert self.centre is not None
        return pyproj.Proj(proj="aeqd", lon_0=0, lat_0=self.centre[1], ellps="WGS84", units="km")
