"""The correlation with one place, over the map."""

from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..data import StationData
from ..data.labelling import station_positions
from ..data.text import plain_label
from ..errors import InputError
from ..fits import Fit
from ..io.points import as_points
from ..model.field import Field
from . import canvas
from .chart import Chart, draw_stations


def plot_correlation_surface(fit: Fit, place: Any, *, ax: Axes | None = None) -> Axes:
    """Map the correlation of the underlying field with its value at one place.

    Parameters
    ----------
    fit
        A fit of either kind. A posterior's surface is its mean over draws.
    place
        A station's id, or a point in the coordinates that the data came in.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    canvas.require_fit(fit)
    data = fit.data
    point, name = _resolve(place, data)
    chart = Chart.around(np.vstack([point, data.coords]), data.lonlat, data.projection.units)
    mesh = chart.mesh(80, margin=True)
    planar = data.projection.forward(np.vstack([point, mesh.reshape(-1, 2)]))
    surface = np.mean([_correlation(field, planar) for field in fit._estimates(100)], axis=0)

    ax = canvas.panel(ax, chart.inches(beside=0.8))
    levels = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(min(surface.min(), 0.99), 1)
    x, y = np.moveaxis(mesh, -1, 0)
    filled = ax.contourf(x, y, surface.reshape(x.shape), levels, cmap="viridis")
    draw_stations(ax, chart.places[1:])
    ax.plot(*chart.places[0], "*", color=canvas.RED, mec="white", mew=0.6, ms=13, zorder=5)
    canvas.colour_bar(ax, filled, "Correlation")
    chart.frame(ax)
    ax.set_title(plain_label(f"Correlation with {name}"))
    return ax


def _resolve(place: Any, data: StationData) -> tuple[Array, str]:
    if isinstance(place, str | Integral):
        (i,) = station_positions(data.stations, [place])
        named = data.names[i] != data.stations[i]
        return data.coords.to_numpy()[i], data.names[i] if named else f"station {data.stations[i]}"
    points = as_points(place, data).coords
    if len(points) != 1:
        raise InputError(f"place must be one station id or one point, not {len(points)} points.")
    return points[0], "({:.7g}, {:.7g})".format(*points[0])


def _correlation(field: Field, planar: Array) -> Array:
    """Of the first point with each of the others."""
    position = field.deform(planar) / field.range
    return field.problem.kernel(cdist(position[:1], position[1:])[0], field.power)
