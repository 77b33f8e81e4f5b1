"""Maps of what was predicted, and of how sure it is."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from ..arrays import Array
from ..data import StationData
from ..data.text import plain_label, spell_time
from ..errors import InputError
from . import canvas
from .canvas import GivenPanels, Panels
from .chart import Chart, dot_size, draw_stations

_MAPS = {"estimate": ("Estimate", "viridis"), "sd": ("Standard deviation", "magma_r")}


def plot_prediction(
    prediction: xr.Dataset,
    *,
    time: Any = None,
    stations: StationData | None = None,
    ax: GivenPanels = None,
) -> Panels:
    """Map a prediction's estimate and standard deviation at one time.

    Parameters
    ----------
    prediction
        What :meth:`Fit.predict` returned, on a grid or at points.
    time
        One of its times, such as ``"1995-07-13"``. The default is the first.
    stations
        Data whose stations are to be marked, such as ``fit.data``.
    ax
        Two axes. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The two axes.
    """
    first, second = _axes_of(prediction)
    day = _at(prediction, time)
    lonlat, units = first == "lon", prediction[first].attrs.get("units", "")
    if stations is not None:
        canvas.require_kind("stations", stations, StationData, "bd.read_stations, or use fit.data")
        if stations.lonlat != lonlat:
            raise InputError(f"The prediction is over {first} and {second}; the stations are not.")
    x, y, *maps = xr.broadcast(day[first], day[second], *(day[name] for name in _MAPS))
    chart = Chart.around(np.column_stack([np.ravel(x), np.ravel(y)]), lonlat, units)
    places = chart.places.reshape(*x.shape, 2)

    axes = canvas.panels(ax, 2, chart.inches(beside=0.8))
    when = f", {_spell(day['time'].to_numpy()[()])}" if "time" in day.coords else ""
    for each, values, (title, palette) in zip(axes, maps, _MAPS.values(), strict=True):
        colours = _draw(each, places, values.to_numpy(), palette)
        if stations is not None:
            draw_stations(each, chart.locate(stations.coords.to_numpy()))
        name = canvas.capitalised(values.attrs.get("long_name", title))
        name = name.replace("Standard deviation", "SD")
        canvas.colour_bar(each, colours, canvas.with_units(name, values.attrs.get("units")))
        chart.frame(each)
        each.set_title(plain_label(title + when))
    return axes


def _axes_of(prediction: xr.Dataset) -> tuple[str, str]:
    if isinstance(prediction, xr.Dataset) and set(_MAPS) <= set(prediction.data_vars):
        for axes in [("lon", "lat"), ("x", "y")]:
            if set(axes) <= set(prediction.coords):
                return axes
    raise InputError(
        "prediction must be what fit.predict returns: a Dataset with estimate, sd and coordinates."
    )


def _at(prediction: xr.Dataset, time: Any) -> xr.Dataset:
    if "time" not in prediction.coords:
        if time is not None:
            raise InputError("This prediction has no times to choose from. Leave time out.")
        return prediction
    if "time" not in prediction.dims:
        prediction = prediction.expand_dims("time")
    times = prediction.indexes["time"]
    try:
        rows = np.atleast_1d(np.arange(len(times))[0 if time is None else times.get_loc(time)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        rows = np.empty(0, int)
    if len(rows) != 1:
        raise InputError(
            f"time={time!r} matches {len(rows)} of the prediction's times, which run from "
            f"{_spell(times[0])} to {_spell(times[-1])}. Give exactly one of them."
        )
    return prediction.isel(time=rows[0])


def _spell(time: Any) -> str:
    if isinstance(time, np.datetime64 | pd.Timestamp):
        return spell_time(pd.Timestamp(time))
    return f"time {time}"


def _draw(ax: Axes, places: Array, values: Array, palette: str) -> ScalarMappable:
    if values.ndim == 2 and min(values.shape) > 1:
        x, y = places[:, 0, 0], places[0, :, 1]
        i, j = np.argsort(x), np.argsort(y)
        return ax.pcolormesh(x[i], y[j], values[np.ix_(i, j)].T, cmap=palette, rasterized=True)
    x, y = places.reshape(-1, 2).T
    size = 4 * dot_size(len(x))
    return ax.scatter(x, y, size, values.ravel(), cmap=palette, edgecolors=canvas.GREY, lw=0.4)
