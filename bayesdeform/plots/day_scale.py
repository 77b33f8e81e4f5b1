"""How rough each day's map is."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ..fits import Fit
from . import canvas


def plot_day_scale(
    fit: Fit, *, data: Any = None, times: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the factor by which each day's variance exceeds the usual, with its interval.

    A day's intervals are wider than usual by the square root of this factor.

    Parameters
    ----------
    fit
        A fit of either kind, with the day's scale.
    data, times
        As in :meth:`Fit.day_scale`.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    canvas.require_fit(fit)
    canvas.require_times(fit.data, "no days to compare")
    days = fit.day_scale(data=data, times=times)
    ax = canvas.panel(ax, (7.5, 2.9))
    x = canvas.time_axis(ax, days.indexes["time"])
    few = len(x) <= 400
    ax.vlines(
        x,
        days["lower"],
        days["upper"],
        canvas.SKY,
        lw=1 if few else 0.4,
        alpha=0.6,
        label="90% interval",
        rasterized=not few,
    )
    ax.plot(x, days["scale"], ".", color=canvas.BLUE, ms=4 if few else 1.5, label="Estimate")
    ax.axhline(1, color=canvas.INK, linewidth=0.8)
    ax.set(yscale="log", ylabel="Variance / usual variance", title="The day's scale")
    ax.yaxis.set_major_locator(LogLocator(subs=[1, 2, 5]))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
    canvas.legend_below(ax)
    return ax
