"""Resolve the places that a question is asked at, and label the answer."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..arrays import Array
from ..data import StationData
from ..io.points import Points, as_points

_AXIS_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
}


@dataclass(frozen=True, eq=False)
class Places:
    """Points as given, and in the plane of the fit."""

    data: StationData
    points: Points
    planar: Array
    are_stations: bool

    @classmethod
    def of(cls, points: Any, data: StationData) -> "Places":
        """The places that ``points`` names: the stations, if it is None."""
        stations = Points(data.coords.to_numpy(), data.stations)
        found = stations if points is None else as_points(points, data)
        return cls(data, found, data.projection.forward(found.coords), points is None)

    @property
    def new(self) -> Array | None:
        """What :meth:`Field.sites` takes: None for the stations, which have their own nuggets."""
        return None if self.are_stations else self.planar

    def label(self, variables: dict[str, Array], **leading: Any) -> xr.Dataset:
        """A dataset of arrays whose last axis runs over the places, after the ``leading`` ones."""
        first, second = self.data.coords.indexes["axis"]
        coords: dict[str, Any]
        if (grid := self.points.grid) is not None:
            dims, shape = [second, first], [len(grid[1]), len(grid[0])]
            coords = {first: grid[0], second: grid[1]}
        else:
            dims, shape = ["point"], [len(self.planar)]
            coords = {
                "point": self.points.labels or range(len(self.planar)),
                first: ("point", self.points.coords[:, 0]),
                second: ("point", self.points.coords[:, 1]),
            }
        dataset = xr.Dataset(
            {
                k: ([*leading, *dims], v.reshape(*v.shape[:-1], *shape))
                for k, v in variables.items()
            },
            leading | coords,
        )
        units = {"units": self.data.projection.units} if self.data.projection.units else {}
        for axis in (first, second):
            dataset[axis].attrs = units | _AXIS_ATTRIBUTES[axis]
        return dataset
