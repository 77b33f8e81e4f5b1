"""Where new stations would help most."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patheffects import withStroke

from ..errors import InputError
from ..fits import Fit
from . import canvas
from .canvas import GivenPanels, Panels
from .chart import Chart, draw_stations
from .outlines import Outlines


def plot_suggestions(
    fit: Fit,
    suggestions: pd.DataFrame,
    *,
    coast: bool | None = None,
    outlines: Any = None,
    ax: GivenPanels = None,
) -> Panels:
    """Map the suggested sites by rank among the stations, beside what each would gain.

    Parameters
    ----------
    fit
        The fit of the present network.
    suggestions
        What :func:`suggest_stations` returned.
    coast, outlines
        As in :func:`plot_stations`.
    ax
        Two axes. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The two axes.
    """
    canvas.require_fit(fit)
    canvas.require_kind("suggestions", suggestions, pd.DataFrame, "bd.suggest_stations")
    columns = list(fit.data.coords.indexes["axis"])
    if not {*columns, "reduction"} <= set(suggestions) or suggestions.empty:
        raise InputError(
            f"suggestions must have rows of {', '.join(columns)} and reduction. "
            "Make it with bd.suggest_stations, from this fit."
        )
    chart = Chart.of(fit.data, suggestions[columns].to_numpy(float))
    lines, (sites, stations) = (
        Outlines.of(chart, coast, outlines),
        np.split(chart.places, [len(suggestions)]),
    )
    where, gain = axes = canvas.panels(ax, 2, chart.inches(below=0.4))
    if ax is None:
        gain.set_box_aspect(chart.shape)

    draw_stations(where, stations, color=canvas.GREY)
    where.plot(
        *sites.T, "*", color=canvas.RED, mec="white", mew=0.5, ms=12, zorder=5, label="Suggested"
    )
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for rank, site in zip(suggestions.index, sites, strict=True):
        where.annotate(
            str(rank), site, (4, 3), textcoords="offset points", path_effects=halo, zorder=6
        )
    lines.draw(where)
    where.margins(0.08)
    chart.frame(where)
    where.set_title("Suggested sites")
    canvas.legend_below(where)

    ranks, cuts = suggestions.index, 100 * suggestions["reduction"].to_numpy()
    gain.bar(ranks, cuts, color=canvas.RED, label="By this site")
    gain.plot(ranks, cuts.cumsum(), "o-", color=canvas.INK, ms=4, label="With the earlier ones")
    gain.set(xlabel="Rank", ylabel="Cut in mean variance (%)", title="What they would gain")
    gain.locator_params(axis="x", integer=True)
    canvas.legend_below(gain)
    return axes
