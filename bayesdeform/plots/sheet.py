"""A labelled answer as a map, whether it is on a grid or at points, and colours that suit it."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, CenteredNorm, ListedColormap, LogNorm
from matplotlib.ticker import LogFormatter

from ..arguments import require_choice
from ..arrays import Array
from ..data import StationData
from ..errors import InputError
from ..io.grids import grid_mapping, system_of, transformed
from . import canvas
from .chart import Chart, draw_dots, draw_stations
from .outlines import Outlines

SCALES = ("auto", "linear", "diverging", "rain", "log")
_RAIN = re.compile(r"prcp|precip|rain(?<!terrain)|\b(pr|ppt|rr|tp)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Where the cells or points of an answer lie, and what is drawn over them."""

    chart: Chart
    dims: tuple[Any, ...]
    places: Array
    outlines: Outlines
    stations: Array | None

    @classmethod
    def of(
        cls, layer: xr.DataArray, stations: StationData | None, coast: bool | None, outlines: Any
    ) -> Self:
        """The sheet for one map, in its own coordinate system."""
        first, second = axes_of(layer)
        crs, own = grid_mapping(layer.coords.to_dataset())[0], None
        lonlat = first == "lon" or (crs is not None and crs.is_geographic and not crs.is_derived)
        marks = None
        if stations is not None:
            canvas.require_kind(
                "stations", stations, StationData, "bd.read_stations, or use fit.data"
            )
            marks, own = stations.coords.to_numpy(), system_of(stations)
            if own is not None and (crs is not None or lonlat):
                marks = transformed(marks, own, crs or "EPSG:4326")
            elif stations.lonlat != lonlat:
                raise InputError(
                    f"The prediction is over {first} and {second}; the stations are not."
                )
            crs = crs or (None if lonlat else own)
        y, x = xr.broadcast(layer[second], layer[first])
        if others := set(layer.dims) - set(x.dims):
            raise InputError(f"A map has no room for {others.pop()}. Choose one with .sel().")
        places = np.column_stack([np.ravel(x), np.ravel(y)])
        chart = Chart.around(places, lonlat, layer[first].attrs.get("units", ""), crs)
        lines = Outlines.of(chart, coast, outlines, own)
        marks = None if marks is None else chart.locate(marks)
        return cls(chart, x.dims, chart.places.reshape(*x.shape, 2), lines, marks)

    def draw(self, ax: Axes, layer: xr.DataArray, label: str, **colours: Any) -> ScalarMappable:
        """Draw a layer with its colour bar, and the stations and outlines over it."""
        values, bar = layer.transpose(*self.dims).to_numpy(), colours.pop("bar", {})
        x, y = np.moveaxis(self.places, -1, 0)
        drawn: ScalarMappable
        if values.ndim == 2 and min(values.shape) > 1:
            if (x == x[0]).all() and (y[:, 0] == y.T).all():
                i, j = np.argsort(y[:, 0]), np.argsort(x[0])
                x, y, values = x[0, j], y[i, 0], values[np.ix_(i, j)]
            drawn = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colours)
            # A map of one county stays that, however far the network reaches.
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        else:
            drawn = draw_dots(ax, self.places.reshape(-1, 2), values.ravel(), **colours)
        if self.stations is not None:
            draw_stations(ax, self.stations, over=True)
        self.outlines.draw(ax)
        canvas.colour_bar(ax, drawn, label, **bar)
        self.chart.frame(ax)
        return drawn


def axes_of(answer: xr.DataArray | xr.Dataset) -> tuple[str, str]:
    """The names of an answer's two coordinates."""
    for axes in [("lon", "lat"), ("x", "y")]:
        if set(axes) <= set(answer.coords):
            return axes
    raise InputError("prediction must be what fit.predict returns, with its coordinates.")


def colours_for(layer: xr.DataArray, scale: str) -> dict[str, Any]:
    """The arguments of :meth:`Sheet.draw` for one of ``SCALES``."""
    require_choice("scale", scale, SCALES)
    values = layer.to_numpy()
    values = values[np.isfinite(values)]
    name, transform = str(layer.attrs.get("long_name", "")), layer.attrs.get("transform")
    wet = transform == "power" or _RAIN.search(name.replace("_", " ")) is not None
    if scale == "auto":
        if "anomal" in name.lower():
            scale = "diverging"
        elif wet:
            scale = "rain"
        elif transform == "log" and len(values) and values.max() > 10 * values.min() > 0:
            scale = "log"
    if scale == "diverging":
        return {"cmap": "BrBG" if wet else "RdBu_r", "norm": CenteredNorm()}
    if scale == "rain":
        return _rain(values)
    if scale == "log":
        if not (values > 0).all():
            raise InputError('scale="log" needs positive values. Try scale="rain".')
        formats = {"format": LogFormatter(minor_thresholds=(2, 1))}
        return {"cmap": "viridis", "norm": LogNorm(), "bar": formats}
    return {"cmap": "viridis"}


def _rain(values: Array) -> dict[str, Any]:
    """White for dry, then classes that widen as a rain chart's do, so that drizzle shows too."""
    top = values.max(initial=0) or 1.0
    low = values.min(initial=top)
    # Monthly totals may all lie within one of a day's classes, so they get finer ones.
    steps = [1, 2, 5] if low < top / 10 else [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]
    ladder = np.outer(10.0 ** (np.floor(np.log10(top)) + np.arange(-3, 2)), steps).ravel()
    last = int(np.searchsorted(ladder, top))
    first = max(
        int(np.searchsorted(ladder, low, "right")) - 1, last - (8 if len(steps) == 3 else 11)
    )
    levels = ladder[min(first, last - 1) : last + 1]
    palette = ListedColormap(colormaps["YlGnBu"](np.linspace(0.12, 1, len(levels) - 1)))
    return {
        "cmap": palette.with_extremes(under="#F7F7F7"),
        "norm": BoundaryNorm(levels, palette.N),
        "bar": {
            "ticks": levels,
            "format": "{x:g}",
            "extend": "min" if low < levels[0] else "neither",
        },
    }
