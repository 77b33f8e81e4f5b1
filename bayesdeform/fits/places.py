"""Resolve the places that a question is asked at, and label the answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Array
from ..data import StationData
from ..data.covariates import warn_of_codes
from ..data.text import count, listing
from ..errors import DataWarning, InputError, warn
from ..io.grids import GRID_MAPPING, axis_attributes, point_mapping, system_of
from ..io.points import Points, as_points
from ..io.polygons import Shapes, read_shapes

# How far past the stations a place or a covariate may lie without a warning, in their own spans.
_FAR = 0.5

# From the data's coordinates to the space in which the model measures distances.
type Locate = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Places:
    """Points as given, and the live ones in the plane of the fit.

    A point is live unless it is masked, is a raster's nodata or lacks a covariate's value.

    Attributes
    ----------
    points
        All of them.
    live
        The live ones' positions among ``points``, in order.
    planar, covariates
        (m, 2) and (m, k), for the live ones. Covariates are in their recorded units.
    """

    data: StationData
    points: Points
    live: NDArray[np.intp]
    planar: Array
    covariates: Array
    are_stations: bool
    locate: Locate

    @classmethod
    def of(
        cls,
        points: Any,
        data: StationData,
        covariates: Sequence[str] = (),
        *,
        mask: Any = None,
        check: bool = True,
        locate: Locate | None = None,
    ) -> Self:
        """The places that ``points`` names: the stations, if it is None.

        With ``check``, any that are far from the stations, in place or covariate, are warned of.
        """
        if points is None and mask is not None:
            raise InputError("A mask picks among points. Give some too, such as data.grid(100).")
        found = (
            _stations(data, covariates) if points is None else as_points(points, data, covariates)
        )
        live = np.flatnonzero(found.live(covariates))
        if not len(live):
            raise InputError(f"No point has {listing(covariates) or 'a place on the Earth'}.")
        if mask is not None:
            shapes = shapes_for(found, data, mask, "mask")
            live = live[shapes.cover(found.coords[live], _system(found, data))]
            if not len(live):
                raise InputError(
                    "The mask holds none of the points. Check its CRS: a Shapely geometry has "
                    "none, and is taken to be in the stations' coordinates."
                )
        carried = np.empty((len(live), len(covariates)))
        for column, name in enumerate(covariates):
            carried[:, column] = (found.covariates or {})[name][live]
        locate = locate or data.projection.forward
        places = cls(data, found, live, locate(found.coords[live]), carried, points is None, locate)
        if check and points is not None:
            places.check(covariates)
        return places

    @property
    def coords(self) -> Array:
        """The live points, in the coordinates that the data came in."""
        return self.points.coords[self.live]

    @property
    def labels(self) -> list[Any]:
        """The live points' labels, or else their positions."""
        labels = self.points.labels
        return [labels[i] for i in self.live] if labels else self.live.tolist()

    @property
    def new(self) -> Array | None:
        """What :meth:`Field.sites` takes: None for the stations, which have their own nuggets."""
        return None if self.are_stations else self.planar

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a labelled answer's last axes: a grid's, or the number of points."""
        grid = self.points.grid
        return (len(self.points.coords),) if grid is None else grid.shape

    def take(self, index: Any) -> Self:
        """Keep only some of the live points alive."""
        return replace(
            self,
            live=self.live[index],
            planar=self.planar[index],
            covariates=self.covariates[index],
            are_stations=False,
        )

    def spread(self, values: Array, axis: int = -1) -> Array:
        """Widen an axis from the live points to all of them, with NaN at the others."""
        if len(self.live) == len(self.points.coords):
            return values
        values = np.moveaxis(values, axis, -1)
        dtype = np.result_type(values, np.float32)
        whole = np.full((*values.shape[:-1], len(self.points.coords)), np.nan, dtype)
        whole[..., self.live] = values
        return np.moveaxis(whole, -1, axis)

    def label(self, variables: dict[str, Array], **leading: Any) -> xr.Dataset:
        """A dataset of arrays whose last axis runs over the live places.

        An array with fewer axes than there are ``leading`` coordinates has the last of those.
        """
        shaped = {
            k: self.spread(v).reshape(*v.shape[:-1], *self.shape) for k, v in variables.items()
        }
        return self.wrap(shaped, **leading)

    def wrap(self, variables: dict[str, Any], **leading: Any) -> xr.Dataset:
        """As :meth:`label`, for arrays that already end in :attr:`shape`."""
        if (grid := self.points.grid) is not None:
            dims, coords = [*leading, *grid.dims], grid.coordinates(self.data)
        else:
            dims = [*leading, "point"]
            coords = {"point": self.points.labels or range(len(self.points.coords))}
            for axis, values in zip(
                self.data.coords.indexes["axis"], self.points.coords.T, strict=True
            ):
                coords[axis] = ("point", values, axis_attributes(axis, self.data))
            coords |= point_mapping(self.data)
        dataset = xr.Dataset(
            {k: (dims[-v.ndim :], v) for k, v in variables.items()}, leading | coords
        )
        for name in coords:
            dataset[name].encoding["_FillValue"] = None  # CF allows a coordinate no gaps
        if GRID_MAPPING in coords:
            for name in variables:
                dataset[name].encoding["grid_mapping"] = GRID_MAPPING
        return dataset

    def check(self, covariates: Sequence[str]) -> None:
        """Warn of live points that are far from the stations, in place or in a covariate."""
        self._check_distance()
        for name, values in zip(covariates, self.covariates.T, strict=True):
            low, high = self.data.covariates[name].min(), self.data.covariates[name].max()
            beyond = np.maximum(low - values, values - high)
            if (far := beyond > _FAR * (high - low)).any():
                warn(
                    f"At {count(far.sum(), 'point')}, {name} is far outside the stations' "
                    f"{low:.5g} to {high:.5g}, and reaches {values[beyond.argmax()]:.5g}. Answers "
                    "there are extrapolated. Check its units, and its code for a missing value.",
                    DataWarning,
                )
            else:
                labels = self.live if self.points.labels is None else self.labels
                warn_of_codes(name, values, labels, "point", [low, high])

    def _check_distance(self) -> None:
        data = self.data
        stations = self.locate(data.coords.to_numpy())
        low, high = stations.min(axis=0), stations.max(axis=0)
        margin = _FAR * (high - low).max()

        def outside(planar: Array) -> NDArray[np.bool_]:
            return ((planar < low - margin) | (planar > high + margin)).any(axis=1)

        if not (far := outside(self.planar)).any():
            return
        distances, _ = KDTree(stations).query(self.planar[far])
        swapped = self.coords[far][:, ::-1]
        possible = not data.lonlat or (np.abs(swapped[:, 1]) <= 90).all()
        if possible and not outside(self.locate(swapped)).any():
            cause = "The two coordinates look swapped: {} comes first, then {}."
        else:
            cause = "Check their {} and {}, and their CRS."
        reach = np.format_float_positional(distances.max(), 4, fractional=False, trim="-")
        warn(
            f"{far.sum():,} of {count(len(far), 'point')} {'lies' if far.sum() == 1 else 'lie'} "
            "far from every station, up to "
            f"{reach} {data.projection.units or 'units'} from the nearest, so the stations say "
            f"little about them. {cause.format(*data.coords.indexes['axis'])}",
            DataWarning,
        )


def shapes_for(points: Points, data: StationData, source: Any, what: str) -> Shapes:
    """Read the polygons that go with some points."""
    return read_shapes(
        source, what, _system(points, data), points.grid.crs if points.grid else None
    )


def _system(points: Points, data: StationData) -> Any:
    """The system of ``points.coords``: the stations', or a raster's if they name none."""
    return system_of(data) or (points.grid and points.grid.crs)


def _stations(data: StationData, covariates: Sequence[str]) -> Points:
    carried = {name: data.covariates[name].to_numpy(float) for name in covariates}
    return Points(data.coords.to_numpy(), data.stations, None, carried)
