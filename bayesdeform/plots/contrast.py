"""Where two fits' local ranges differ."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ..data import StationData
from ..errors import InputError
from ..fits import Fit
from ..fits.contrast import contrast
from . import canvas
from .chart import draw_excluded
from .sheet import Sheet

_LEAST_FACTOR = 1.5


def plot_contrast(
    a: xr.Dataset | Fit,
    b: Fit | None = None,
    *,
    stations: StationData | None = None,
    coast: bool | None = None,
    outlines: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the ratio of two fits' local ranges, and mark where its interval excludes 1.

    Parameters
    ----------
    a, b
        What :func:`contrast` returned, on a grid or at points. Or two fits, which are contrasted
        on a grid over the stations of the first.
    stations
        Data whose stations are to be marked. Given two fits, the default is those of the first.
    coast, outlines
        As in :func:`plot_stations`.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(a, Fit) and b is not None:
        stations = a.data if stations is None else stations
        a = contrast(a, b, a.data.grid(40))
    elif b is not None or not isinstance(a, xr.Dataset) or "major_ratio" not in a:
        raise InputError("plot_contrast takes what bd.contrast returns, or two fits.")
    estimate, lower, upper = (a["ratio"].sel(statistic=s) for s in ("estimate", "lower", "upper"))
    sheet = Sheet.of(estimate, stations, coast, outlines)
    limit = max(float(np.exp(np.nanquantile(np.abs(np.log(estimate)), 0.98))), _LEAST_FACTOR)
    ticks = [float(f"{limit**power:.2g}") for power in (-0.9, -0.45, 0, 0.45, 0.9)]
    ax = canvas.panel(ax, sheet.chart.inches(beside=0.8, below=0.4))
    bar = {"ticks": ticks, "format": "{x:g}", "extend": "both"}
    label, norm = "First fit's range / second's", LogNorm(1 / limit, limit)
    drawn = sheet.draw(ax, estimate, label, cmap="RdBu_r", norm=norm, bar=bar)
    if drawn.colorbar is not None:
        drawn.colorbar.minorticks_off()
    excluded = ((lower > 1) | (upper < 1)).transpose(*sheet.dims).to_numpy()
    interval = f"{100 * a.attrs.get('ci_prob', canvas.PROBABILITY):g}% interval"
    draw_excluded(ax, sheet.places, excluded, f"{interval} excludes 1")
    canvas.legend_below(ax)
    ax.set_title("Ratio of local ranges")
    return ax
