"""The correlation with one place, over the map."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..data.labelling import station_positions
from ..data.text import listing, plain_label
from ..errors import InputError
from ..fits import Fit
from ..fits.places import Places
from ..io.grids import system_of, transformed
from . import canvas
from .chart import Chart, draw_stations
from .outlines import Outlines
from .sheet import Sheet

_CELLS = 80


def plot_correlation_surface(
    fit: Fit,
    place: Any,
    *,
    points: Any = None,
    coast: bool | None = None,
    outlines: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the correlation of the underlying field with its value at one place.

    This is the smooth part of the covariance, without the shrinkage. If it falls below 0.1
    within a small part of the network, the map closes in on that part.

    Parameters
    ----------
    fit
        A fit of either kind. A posterior's surface is its mean over draws.
    place
        A station's id, or a point in the coordinates that the data came in.
    points
        Where to map it, such as a raster of the fit's covariate, which shows the terrain's part.
        The default is a grid over the stations, with every covariate held at the place's value,
        or at the stations' median if the place has none.
    coast, outlines
        As in :func:`plot_stations`.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    canvas.require_fit(fit)
    data, names = fit.data, fit.spec.covariates
    centre, name = _resolve(place, fit, strict=points is not None)
    title = f"Correlation with {name}"
    if points is None:
        whole = Chart.of(data, centre.coords)
        chart, mesh, surface = _close_up(fit, centre, whole)
        lines = Outlines.of(chart, coast, outlines)
        ax = canvas.panel(ax, chart.inches(beside=0.8))
        levels = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(min(surface.min(), 0.99), 1)
        x, y = np.moveaxis(mesh, -1, 0)
        filled = ax.contourf(x, y, surface.reshape(x.shape), levels, cmap="viridis")
        draw_stations(ax, whole.places[1:], over=True)
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        lines.draw(ax)
        canvas.colour_bar(ax, filled, "Correlation")
        chart.frame(ax)
        star = whole.places[0]
        title += f", at equal {listing(names)}" if names else ""
    else:
        places = fit._places(points)
        layer = places.label({"r": _surface(fit, centre, places.planar, places.covariates)})["r"]
        sheet = Sheet.of(layer, data, coast, outlines)
        ax = canvas.panel(ax, sheet.chart.inches(beside=0.8))
        sheet.draw(ax, layer, "Correlation", cmap="viridis", vmax=1)
        own = system_of(data)
        moved = transformed(centre.coords, own, sheet.chart.crs) if own else centre.coords
        star = sheet.chart.locate(moved)[0]
    ax.plot(*star, "*", color=canvas.RED, mec="white", mew=0.6, ms=13, zorder=5)
    ax.set_title(plain_label(title), wrap=True)
    return ax


def _resolve(place: Any, fit: Fit, strict: bool) -> tuple[Places, str]:
    data, names = fit.data, fit.spec.covariates
    if isinstance(place, str | Integral):
        (i,) = station_positions(data.stations, [place])
        named = data.names[i] != data.stations[i]
        name = data.names[i] if named else f"station {data.stations[i]}"
        return fit._places(None).take([i]), name
    try:
        found = fit._places(place)
    except InputError:
        if strict or not names:
            raise
        found = fit._locations(place)
        found = replace(found, covariates=data.covariates[list(names)].median().to_numpy()[None])
    if len(found.coords) != 1:
        raise InputError(
            f"place must be one station id or one point, not {len(found.coords)} points."
        )
    return found, "({:.7g}, {:.7g})".format(*found.coords[0])


def _close_up(fit: Fit, centre: Places, chart: Chart) -> tuple[Chart, Array, Array]:
    """The chart on which the surface can be seen, a mesh over it, and the surface there."""
    middle, box = chart.places[0], chart.box
    while True:
        mesh = chart.mesh(_CELLS, margin=True)
        points = mesh.reshape(-1, 2)
        planar = fit._problem.locate(points)
        surface = _surface(fit, centre, planar, centre.covariates.repeat(len(planar), axis=0))
        reach = (np.abs(points[surface > 0.1] - middle) * [1, chart.aspect]).max(initial=0)
        half = 1.5 * reach + chart.sides.max() / _CELLS
        if half > chart.sides.max() / 6 or half < np.ptp(box, axis=0).max() / 1e4:
            return chart, mesh, surface
        corners = middle + half * np.outer([-1, 1], [1, 1 / chart.aspect])
        chart = replace(chart, places=np.clip(corners, *box))


def _surface(fit: Fit, centre: Places, planar: Array, covariates: Array) -> Array:
    fields, total = fit._estimates(100), np.zeros(len(planar))
    ground = fit._problem.ground_at(planar, covariates)
    for field in fields:
        here, there = field.sites(centre.planar, centre.covariates), field.at(ground)
        total += field.between(here, there)[0] / np.sqrt(here.total * there.total)
    return total / len(fields)
