"""Maps of what was predicted, and of how sure it is."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm

from ..data import StationData
from ..data.text import plain_label, spell_time
from ..errors import InputError
from . import canvas
from .canvas import GivenPanels, Panels
from .sheet import Sheet, axes_of, colours_for

_CHANCES = [0, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 1]


def plot_prediction(
    prediction: xr.Dataset,
    *,
    time: Any = None,
    stations: StationData | None = None,
    scale: str = "auto",
    coast: bool | None = None,
    outlines: Any = None,
    ax: GivenPanels = None,
) -> Panels:
    """Map a prediction's estimate and standard deviation at one time.

    Parameters
    ----------
    prediction
        What :meth:`Fit.predict` returned, on a grid or at points. Of a lazy one, only the time
        that is shown is computed.
    time
        One of its times, such as ``"1995-07-13"``. The default is the first.
    stations
        Data whose stations are to be marked, such as ``fit.data``.
    scale
        The estimate's colours. ``"diverging"`` is centred on zero, ``"rain"`` is white where it is
        dry and has widening classes, and there are ``"log"`` and ``"linear"``. ``"auto"`` chooses
        by the variable's name and the fit's transform, and takes the first for anomalies.
    coast, outlines
        As in :func:`plot_stations`.
    ax
        Two axes. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The two axes.
    """
    day, when = _day(prediction, ["estimate", "sd"], time)
    sheet = Sheet.of(day["estimate"], stations, coast, outlines)
    maps = {
        "estimate": ("Estimate", colours_for(day["estimate"], scale)),
        "sd": ("Standard deviation", {"cmap": "magma_r"}),
    }
    axes = canvas.panels(ax, 2, sheet.chart.inches(beside=0.8))
    for each, (name, (title, colours)) in zip(axes, maps.items(), strict=True):
        label = canvas.capitalised(day[name].attrs.get("long_name", title))
        label = canvas.with_units(
            label.replace("Standard deviation", "SD"), day[name].attrs.get("units")
        )
        sheet.draw(each, day[name], label, **colours)
        each.set_title(_title(title, when, sheet))
    return axes


def plot_exceedance(
    prediction: xr.Dataset,
    *,
    time: Any = None,
    stations: StationData | None = None,
    coast: bool | None = None,
    outlines: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the probability of exceeding a threshold at one time.

    The classes are finest at both ends, where "almost surely" and "almost surely not" are decided.

    Parameters
    ----------
    prediction
        What ``fit.predict(..., above=threshold)`` returned.
    time, stations, coast, outlines
        As in :func:`plot_prediction`.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(prediction, xr.Dataset) and "probability" not in prediction:
        raise InputError("This prediction has no probability. Ask with fit.predict(..., above=30).")
    day, when = _day(prediction, ["probability"], time)
    layer = day["probability"]
    sheet = Sheet.of(layer, stations, coast, outlines)
    ax = canvas.panel(ax, sheet.chart.inches(beside=0.8))
    palette = colormaps["YlOrRd"].resampled(len(_CHANCES) - 1)
    norm = BoundaryNorm(_CHANCES, palette.N, clip=True)
    sheet.draw(ax, layer, "Probability", cmap=palette, norm=norm, bar={"format": "{x:.0%}"})
    threshold = "the threshold"
    if "threshold" in layer.attrs:
        units = prediction["estimate"].attrs.get("units", "") if "estimate" in prediction else ""
        threshold = f"{layer.attrs['threshold']:g} {units}".strip()
    ax.set_title(_title(f"Above {threshold}", when, sheet))
    return ax


def _title(what: str, when: str, sheet: Sheet) -> str:
    parts = [plain_label(part) for part in (what, when) if part]
    return ("\n" if sheet.chart.narrow else ", ").join(parts)


def _day(prediction: xr.Dataset, names: list[str], time: Any) -> tuple[xr.Dataset, str]:
    """One time's maps, cut down to what a mask left, and that time in words."""
    if not isinstance(prediction, xr.Dataset) or not set(names) <= set(prediction.data_vars):
        raise InputError(
            f"prediction must be what fit.predict returns: a Dataset with {', '.join(names)} "
            "and coordinates."
        )
    axes = axes_of(prediction)
    day = _at(prediction[names], time).compute()
    seen = day[names[0]].notnull()
    if not seen.any():
        raise InputError("The prediction has no value at that time.")
    if set(axes) == set(seen.dims):
        for axis, other in (axes, axes[::-1]):
            rows = np.flatnonzero(seen.any(other))
            day = day.isel({axis: slice(max(rows[0] - 1, 0), rows[-1] + 2)})
    # A snapshot's one time is a placeholder.
    timeless = "time" not in day.coords or prediction["time"].to_numpy().tolist() == [0]
    return day, "" if timeless else _spell(day["time"].to_numpy()[()])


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
    time = pd.Timestamp(time) if isinstance(time, np.datetime64) else time
    return spell_time(time) if hasattr(time, "year") else f"time {time}"
