"""What all figures share: their axes, colours, labels and keys."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from ..arrays import Array
from ..data import StationData
from ..data.text import count, plain_label
from ..errors import InputError
from ..fits import Fit

type Panels = NDArray[np.object_]
type GivenPanels = Sequence[Axes] | Panels | None

# Okabe and Ito's colours, which stay distinct under each kind of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
RED = "#D55E00"
SKY = "#56B4E9"
COLOURS = BLUE, ORANGE, "#009E73", RED, SKY, "#CC79A7"
INK = "#222222"
GREY = "#888888"

PROBABILITY = 0.9
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def require_kind(name: str, value: object, kind: type, source: str) -> None:
    """Refuse a value of the wrong class, and say where one of the right class comes from."""
    if not isinstance(value, kind):
        raise InputError(
            f"{name} must be a {kind.__name__}, not {type(value).__name__}. Make it with {source}."
        )


def require_fit(fit: object) -> None:
    """Refuse anything but a fit."""
    require_kind("fit", fit, Fit, "model.fit_map() or model.sample()")


def require_times(data: StationData, lack: str) -> None:
    """Refuse a snapshot, and say what it lacks."""
    if data.is_snapshot:
        raise InputError(
            f"A snapshot has one value for each site, so it has {lack}. "
            "plot_stations maps its values, and plot_correlation_surface a fit's correlations."
        )


def panels(
    ax: Axes | GivenPanels,
    number: int,
    size: tuple[float, float] = (4.4, 4.0),
    columns: int = 2,
    compress: bool = True,
    **options: Any,
) -> Panels:
    """The axes that were given, in a flat array, or those of a new figure. ``size`` is of one."""
    if ax is None:
        rows, columns = ceil(number / columns), min(number, columns)
        inches = size[0] * columns, size[1] * rows
        layout = ConstrainedLayoutEngine(compress=compress, w_pad=0.08, h_pad=0.06)
        figure = plt.figure(figsize=inches, layout=layout)
        grid = figure.subplots(rows, columns, squeeze=False, **options).ravel()
        for spare in grid[number:]:
            spare.remove()
        return grid[:number]
    given = np.asarray(ax, dtype=object)
    if not all(isinstance(each, Axes) for each in given.flat):
        raise InputError(f"ax must hold Matplotlib axes, and this {type(ax).__name__} does not.")
    if given.size != number:
        raise InputError(
            f"This plot has {count(number, 'panel')}, but ax has {given.size}. "
            f"Pass the axes of plt.subplots(1, {number}), or leave ax out."
        )
    return given if given.ndim == 1 else given.ravel()


def panel(ax: Axes | None, size: tuple[float, float] = (4.4, 4.0)) -> Axes:
    """The axes that were given, or those of a new figure."""
    return panels(ax, 1, size)[0]


def with_units(name: object, units: str | None) -> str:
    """A label such as ``Distance (km)``, which is never read as mathtext."""
    return plain_label(f"{name} ({units})" if units else name)


def capitalised(text: str) -> str:
    """Raise the first letter, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def uncertainty(fit: Fit, noun: str) -> str:
    """A label that says where uncertainty comes from, such as ``90% Laplace band``."""
    return f"{PROBABILITY:.0%} {fit._interval} {noun}"


def band(ax: Axes, x: Array, draws: Any, colour: str, label: str | None) -> None:
    """Shade the pointwise, equal-tailed interval of curves."""
    lower, upper = np.quantile(draws, [(1 - PROBABILITY) / 2, (1 + PROBABILITY) / 2], axis=0)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0, label=label)


def time_axis(ax: Axes, times: pd.Index) -> Any:
    """Set up the x axis for some times, and return their places along it."""
    ax.margins(x=0.01)
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator()
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        ax.set_xlabel("Date")
        return times
    if times.dtype.kind in "iuf":
        ax.set_xlabel("Time")
        return times
    # Matplotlib knows no model's calendar, so those dates go by the fraction of their year.
    ax.set_xlabel("Year")
    ax.ticklabel_format(axis="x", useOffset=False)
    return xr.DataArray(times).dt.decimal_year.to_numpy()


def pairs(matrix: Array) -> Array:
    """A symmetric matrix's entry for each pair of stations."""
    return matrix[np.triu_indices(len(matrix), 1)]


def cloud(ax: Axes, x: Array, y: Array, label: str | None = None) -> None:
    """Scatter a point for each pair of stations: the more there are, the smaller and fainter."""
    size, alpha = np.clip([400 / len(x) ** 0.55, 5 / len(x) ** 0.33], [1, 0.1], [20, 0.9])
    ax.scatter(x, y, size, BLUE, alpha=alpha, linewidths=0, rasterized=len(x) > 5000, label=label)


def legend_below(ax: Axes) -> None:
    """Put the key under the axis label, where it hides nothing of a map."""
    below = ax.transAxes + ScaledTranslation(0, -0.5 * ax.axison, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    for handle in filter(None, legend.legend_handles):
        handle.set_alpha(1)
        if isinstance(handle, PathCollection):
            handle.set_sizes([16])


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """Add a colour bar that is as tall as the axes, whatever their aspect."""
    beside = ax.inset_axes((1.03, 0, 0.04, 1))
    return ax.figure.colorbar(colours, cax=beside, label=label, **options)
