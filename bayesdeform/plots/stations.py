"""The data themselves: where the stations are, and what they recorded."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..arguments import require_choice
from ..data import StationData
from ..data.text import count, plain_label
from ..errors import InputError
from ..fits.groups import spaced
from . import canvas
from .canvas import GivenPanels, Panels
from .chart import Chart, draw_dots, draw_stations
from .outlines import Outlines

_MOST_LABELS = 20
_USUAL_SERIES, _MOST_SERIES = 4, 24


def plot_stations(
    data: StationData,
    *,
    labels: bool | None = None,
    by: str | None = None,
    coast: bool | None = None,
    outlines: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the stations, coloured by their share of gaps if there are any, or a snapshot's values.

    Parameters
    ----------
    data
        The network.
    labels
        Whether to write the stations' names. The default is to do so for up to 20.
    by
        A covariate to colour them by instead, such as ``"elevation"``.
    coast
        Whether to draw coasts and borders. The default is to do so if the ``coast`` extra is
        installed, and the coordinates are degrees or have a CRS.
    outlines
        Polygons or lines of your own: a GeoDataFrame or a file in any CRS, or Shapely geometries
        in the stations' coordinates.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require_data(data)
    chart = Chart.of(data)
    lines, shading = Outlines.of(chart, coast, outlines), _shading(data, by)
    ax = canvas.panel(ax, chart.inches(beside=0.8 * bool(shading)))
    if shading:
        values, label, colours = shading
        canvas.colour_bar(ax, draw_dots(ax, chart.places, values, **colours), label)
    else:
        draw_stations(ax, chart.places, color=canvas.BLUE)
    lines.draw(ax)
    if data.n_stations <= _MOST_LABELS if labels is None else labels:
        _write_names(ax, chart, data.names)
    chart.frame(ax)
    ax.set_title(count(data.n_stations, "station"))
    return ax


def _shading(data: StationData, by: str | None) -> tuple[np.ndarray, str, dict[str, Any]] | None:
    """The values to colour the stations by, their label and their colours, if there are any."""
    if by is not None:
        if data.covariates.columns.empty:
            raise InputError(f"These stations have no covariates, so none called {by!r}.")
        require_choice("covariate", by, list(data.covariates))
        return (
            data.covariates[by].to_numpy(),
            plain_label(canvas.capitalised(by)),
            {"cmap": "cividis"},
        )
    if not data.has_series:
        return None
    values = data.values.to_numpy()
    if data.is_snapshot:
        label = canvas.with_units(canvas.capitalised(data.variable or "value"), data.units)
        return values[0], label, {"cmap": "viridis"}
    missing = 100 * np.isnan(values).mean(axis=0)
    return (missing, "Missing values (%)", {"cmap": "YlGnBu", "vmin": 0}) if missing.any() else None


def _write_names(ax: Axes, chart: Chart, names: list[str]) -> None:
    middle = chart.box[:, 0].mean()
    for name, (x, y) in zip(names, chart.places, strict=True):
        # Each name runs towards the middle of the map, so that it stays inside the frame.
        offset, side = ((5, 0), "left") if x <= middle else ((-5, 0), "right")
        ax.annotate(
            plain_label(name),
            (x, y),
            offset,
            textcoords="offset points",
            ha=side,
            va="center",
            fontsize="x-small",
        )


def plot_series(
    data: StationData, *, stations: Iterable[object] | None = None, ax: GivenPanels = None
) -> Panels:
    """Draw stations' values against time, one above another. A gap breaks the line.

    Parameters
    ----------
    data
        The network. Use :meth:`StationData.select` for a part of the record.
    stations
        The ids of up to 24 stations. The default is four, evenly spaced through the list.
    ax
        As many axes as stations. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The axes.
    """
    _require_data(data)
    canvas.require_times(data, "no series")
    if stations is None:
        stations = [data.stations[i] for i in spaced(data.n_stations, _USUAL_SERIES)]
    data = data.select(stations=stations)
    if data.n_stations > _MOST_SERIES:
        raise InputError(
            f"{data.n_stations} series are too many for one figure. "
            f"Choose up to {_MOST_SERIES} with stations=."
        )
    times, values = data.values.indexes["time"], data.values.to_numpy()
    size = 7.5, 1.3 + 0.6 / data.n_stations
    axes = canvas.panels(ax, data.n_stations, size, columns=1, sharex=True, sharey=True)
    words = data.variable, None if data.climatology is None else "anomaly"
    quantity = canvas.capitalised(" ".join(filter(None, words)) or "value")
    for each, name, series in zip(axes, data.names, values.T, strict=True):
        # A value between two gaps has no line to show it.
        gap = np.pad(np.isnan(series), 1, constant_values=True)
        alone = np.flatnonzero(gap[:-2] & gap[2:] & ~gap[1:-1]).tolist()
        width = 0.4 if len(series) > 1000 else 0.8
        each.plot(
            canvas.time_axis(each, times),
            series,
            ".-",
            color=canvas.BLUE,
            lw=width,
            ms=2,
            markevery=alone,
        )
        each.set_title(plain_label(name), loc="left", fontsize="medium")
        each.set_ylabel(canvas.with_units(quantity, data.units), fontsize="small", wrap=True)
        if each is not axes[-1]:
            each.set_xlabel("")
    return axes


def _require_data(data: object) -> None:
    canvas.require_kind("data", data, StationData, "bd.read_stations, or use fit.data")
