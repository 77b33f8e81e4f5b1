"""The space in which distances are measured: a plane, or the sphere with its chords.

A geometry holds all that differs between the two but the warp's layers: how places are embedded,
the basis of the surfaces of log variance and log nugget, the deformation's gauge, and area.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from pyproj import Geod
from scipy.special import cosdg, sindg, sph_legendre_p_all

from ..arrays import Array
from ..data import StationData
from ..data.projection import Projection
from ..errors import DataWarning, InputError, warn
from .spec import Spec

# The most that a plane may stretch distances, on average. It holds a disc 9,500 km across.
MAX_DISTORTION = 0.05

_FREQUENCIES = np.array([(k, m) for k in range(8) for m in range(8) if 0 < k * k + m * m <= 50])
_MAX_DEGREE = 10
_HARMONICS = np.array([(n, m) for n in range(1, _MAX_DEGREE + 1) for m in range(-n, n + 1)])


def _falling(wavenumbers: Array) -> Array:
    """Shorter waves are smaller, and a surface of unit amplitude has a mean square of 1."""
    return 1 / wavenumbers / np.linalg.norm(1 / wavenumbers)


@dataclass(frozen=True)
class Geometry(ABC):
    """A space for some data's places. Its lengths are in the projection's units."""

    projection: Projection

    name: ClassVar[str]
    axes: ClassVar[list[str]]
    wave_names: ClassVar[list[str]]
    wave_sd: ClassVar[Array]

    @abstractmethod
    def locate(self, coords: Array) -> Array:
        """Embed (m, 2) points that are in the data's coordinates, as (m, axis)."""

    @abstractmethod
    def coordinates(self, points: Array) -> Array:
        """The inverse of :meth:`locate`."""

    @abstractmethod
    def waves(self, unit: Array) -> Array:
        """An orthonormal basis for the surfaces, at points of the unit cube: (wave, point)."""

    @abstractmethod
    def alignment(self, source: Any, target: Array, linalg: Any = np.linalg) -> Any:
        """The matrix that takes centred ``source`` to the size of ``target``, and nearest to it.

        This is Procrustes' rotation. With PyTensor's ``linalg``, ``source`` may be a tensor.
        """

    @abstractmethod
    def tangents(self, coords: Array, lonlat: bool) -> Array:
        """How the embedding moves for a unit east and a unit north on the ground: (m, axis, 2)."""

    @abstractmethod
    def area(self, jacobian: Array) -> Array:
        """The factor on area, from (m, axis, 2) derivatives. It is negative at a fold."""


class Plane(Geometry):
    """The data's own plane, or their projection's."""

    name, axes = "plane", ["x", "y"]
    wave_names = [f"cos_{k}_{m}" for k, m in _FREQUENCIES]  # noqa: RUF012
    wave_sd = _falling(np.hypot(*_FREQUENCIES.T))

    def locate(self, coords: Array) -> Array:
        """Project."""
        return self.projection.forward(coords)

    def coordinates(self, points: Array) -> Array:
        """Undo the projection."""
        return self.projection.inverse(points)

    def waves(self, unit: Array) -> Array:
        """Cosines. They are level at the square's edge, so constant beyond it with no crease."""
        # Chebyshev's recurrence gives the multiples of an angle for far less than their cosines.
        x, y = chebvander(np.cos(np.pi * np.clip(unit.T, 0, 1)), _FREQUENCIES.max()).mT
        waves = x[_FREQUENCIES[:, 0]]
        waves *= y[_FREQUENCIES[:, 1]]
        waves *= np.sqrt(2) ** np.count_nonzero(_FREQUENCIES, axis=1, keepdims=True)
        return waves

    def alignment(self, source: Any, target: Array, linalg: Any = np.linalg) -> Any:
        """The rotation has a closed form."""
        return alignment(source, target)

    def tangents(self, coords: Array, lonlat: bool) -> Array:
        """The projection's own turn and stretch."""
        if not lonlat:
            return np.broadcast_to(np.eye(2), (len(coords), 2, 2))
        lon, lat = coords.T
        metre, geod = np.ones_like(lon), Geod(ellps="WGS84")
        stepped = [np.column_stack(geod.fwd(lon, lat, way * metre, metre)[:2]) for way in (90, 0)]
        return 1000 * np.stack([self.locate(step) - self.locate(coords) for step in stepped], -1)

    def area(self, jacobian: Array) -> Array:
        """The determinant. NumPy's warns where a slope has underflowed, as with no prior."""
        return jacobian[:, 0, 0] * jacobian[:, 1, 1] - jacobian[:, 0, 1] * jacobian[:, 1, 0]


class Sphere(Geometry):
    """The Earth, with x towards 0°E, y towards 90°E and z towards the north pole.

    Distances are chords, so any kernel that is valid in space is valid on it.
    """

    name, axes = "sphere", ["x", "y", "z"]
    wave_names = [f"Y_{n}_{m}" for n, m in _HARMONICS]  # noqa: RUF012
    # The orders of a degree are alike, so the prior knows no pole and no meridian.
    wave_sd = _falling(_HARMONICS[:, 0])

    def locate(self, coords: Array) -> Array:
        """In degrees the sines are exact, so all longitudes at a pole give one point."""
        lon, lat = np.moveaxis(self.projection.to_degrees(coords), -1, 0)
        unit = np.stack([cosdg(lat) * cosdg(lon), cosdg(lat) * sindg(lon), sindg(lat)], axis=-1)
        return self.projection.radius * unit + 0.0  # no negative zeros

    def coordinates(self, points: Array) -> Array:
        """The places in the points' directions."""
        x, y, z = np.moveaxis(points, -1, 0)
        angles = np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1)
        return self.projection.from_degrees(np.degrees(angles))

    def waves(self, unit: Array) -> Array:
        """Real spherical harmonics, each of mean square 1."""
        (x, y, z), (degree, order) = unit.T - 0.5, _HARMONICS.T
        legendre = sph_legendre_p_all(_MAX_DEGREE, _MAX_DEGREE, np.arctan2(np.hypot(x, y), z))[0]
        angles = np.arange(1, _MAX_DEGREE + 1)[:, None] * np.arctan2(y, x)
        around = np.vstack([np.full(len(x), 0.5**0.5), np.cos(angles), np.sin(angles)[::-1]])
        return np.sqrt(8 * np.pi) * legendre[degree, np.abs(order)] * around[order]

    def alignment(self, source: Any, target: Array, linalg: Any = np.linalg) -> Any:
        """The rotation comes from a singular value decomposition."""
        source, target = source - source.mean(axis=0), target - target.mean(axis=0)
        left, _, right = linalg.svd(source.T @ target, full_matrices=False)
        return left @ right * ((target**2).sum() / (source**2).sum()) ** 0.5

    def tangents(self, coords: Array, lonlat: bool) -> Array:
        """At a pole, east and north are those of the longitude given."""
        lon, lat = self.projection.to_degrees(coords).T
        east = [-sindg(lon), cosdg(lon), 0 * lon]
        north = [-sindg(lat) * cosdg(lon), -sindg(lat) * sindg(lon), cosdg(lat)]
        return np.transpose([east, north])

    def area(self, jacobian: Array) -> Array:
        """No warp of the sphere folds."""
        return np.linalg.norm(np.cross(jacobian[..., 0], jacobian[..., 1]), axis=-1)


def alignment(source: Any, target: Array) -> Any:
    """:meth:`Geometry.alignment` in two dimensions, for arrays and tensors alike."""
    source, target = source - source.mean(axis=0), target - target.mean(axis=0)
    size = (source**2).sum() ** 0.5  # with no prior, it can be near the limits of a float
    cross = source.T @ target / size
    cofactors = cross[::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    turn = cross + (2.0 * ((cross * cofactors).sum() >= 0) - 1.0) * cofactors
    return turn * (2 * (target**2).sum() / (turn**2).sum()) ** 0.5 / size


def choose_geometry(spec: Spec, data: StationData) -> Geometry:
    """The geometry that a specification names, or with ``"auto"`` the one that the data need."""
    if spec.geometry == "auto":
        wide = data.projection.distortion(data.coords.to_numpy()) > MAX_DISTORTION
        return (Sphere if wide and spec.warp.injective else Plane)(data.projection)
    if spec.geometry == "plane":
        return Plane(data.projection)
    if not spec.warp.injective:
        raise InputError(
            f'{type(spec.warp).__name__} deforms only the plane. With geometry="sphere", use '
            "LayeredWarp."
        )
    if data.projection.centre is None:
        raise InputError(
            'geometry="sphere" needs longitudes and latitudes, and these stations have planar '
            'coordinates. Give them as lon and lat, or use geometry="plane".'
        )
    return Sphere(data.projection)


def warn_if_flattened(geometry: Geometry, data: StationData) -> None:
    """Warn of a plane that is too small for the stations."""
    distortion = data.projection.distortion(data.coords.to_numpy())
    if isinstance(geometry, Plane) and distortion > MAX_DISTORTION:
        warn(
            f"These stations span too much of the Earth for a plane, which stretches their "
            f"distances by {distortion:.0%} or more on average, and can part near neighbours. Use "
            'geometry="sphere", with LayeredWarp.',
            DataWarning,
        )
