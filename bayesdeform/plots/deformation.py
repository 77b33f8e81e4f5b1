"""The geographic and deformed planes, side by side."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..arrays import Array
from ..errors import InputError
from ..fits import Fit
from ..fits.groups import spaced
from . import canvas
from .canvas import GivenPanels, Panels
from .chart import Chart, draw_fold, draw_lines, draw_stations, find_folds, frame_deformed
from .outlines import Outlines
from .world import GLOBE, World, deformed

_GRIDS = 20
_MOST_REGIONS = 400


class Truth(Protocol):
    """A known deformation, such as :func:`simulate_paper` returns."""

    @property
    def deform(self) -> Callable[[Array], Array]:
        """From (m, 2) points to their images."""


def plot_deformation(
    fit: Fit,
    *,
    truth: Truth | Callable[[Array], Array] | None = None,
    uncertainty: bool = True,
    coast: bool | None = None,
    outlines: Any = None,
    ax: GivenPanels = None,
) -> Panels:
    """Draw a grid and the stations on the geographic plane, and their images on the deformed one.

    The grey grid is undeformed: on longitude and latitude, its curves are the map projection's.
    Faint blue grids are posterior draws, or Laplace draws for a MAP fit, and each station has the
    ellipse that holds 90% of a normal fitted to its draws. Any fold is marked on both planes.
    Of more than 400 stations, 400 from all through the list get an ellipse.

    A fit on the sphere gets two world maps, and no ellipses. The second shows the deformed globe,
    which is a spheroid, by the longitudes and latitudes of its points as seen from its centre.

    Parameters
    ----------
    fit
        A fit of either kind.
    truth
        A known deformation to overlay: the truth from :func:`simulate_paper`, or a function from
        (m, 2) points in the data's coordinates to their images. It is aligned as the fit is.
        On the sphere the images are (m, 3).
    uncertainty
        Whether to draw the faint grids and the ellipses, which can hide a crowded map.
    coast, outlines
        As in :func:`plot_stations`. They are deformed too.
    ax
        Two axes. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The two axes.
    """
    canvas.require_fit(fit)
    if fit.spec.geometry == "sphere":
        return _plot_globe(fit, truth, uncertainty, coast, outlines, ax)
    chart = Chart.of(fit.data)
    lines, borders = chart.lines(), Outlines.of(chart, coast, outlines)
    true_lines = None if truth is None else _aligned(truth, fit, lines)
    before, after = axes = canvas.panels(ax, 2, chart.inches(below=0.7))
    if ax is None:
        # The two planes differ in shape, and frames of one size look better side by side.
        for each in axes:
            each.set(box_aspect=chart.shape, adjustable="datalim")

    draw_lines(before, lines, color=canvas.BLUE)
    draw_stations(before, chart.places)
    images, stations, near = deform_lines(fit, lines), fit.deform(), chart.near(lines)
    shown = [stations, images[near]]
    draw_lines(after, images, color=canvas.BLUE, label="Estimate")
    plain = fit.data.projection.forward(lines.reshape(-1, 2)).reshape(lines.shape)
    draw_lines(
        after, plain, color=canvas.GREY, alpha=0.5, linewidth=0.6, zorder=0.8, label="Undeformed"
    )
    if uncertainty:
        _draw_uncertainty(after, fit, lines)
    if true_lines is not None:
        draw_lines(after, true_lines, color=canvas.ORANGE, linestyle="--", label="Truth")
        shown.append(true_lines[near])
    draw_stations(after, stations, label=None)
    for label, points in find_folds(fit).items():
        draw_fold(before, chart.locate(points), label)
        draw_fold(after, fit.deform(points), label).set_label(None)
    # One wild draw, or a corner with no station, could otherwise shrink the network to a speck.
    after.dataLim.update_from_data_xy(np.vstack(shown), ignore=True)
    after.margins(0.08)

    borders.draw(before)
    borders.within(chart).mapped(fit.deform).draw(after)
    chart.frame(before)
    frame_deformed(after, fit.data)
    for each, title in zip(axes, ("Geographic plane", "Deformed plane"), strict=True):
        each.set_title(title)
        canvas.legend_below(each)
    return axes


def _plot_globe(
    fit: Fit, truth: Any, uncertainty: bool, coast: bool | None, outlines: Any, ax: GivenPanels
) -> Panels:
    world, fields = World.of(fit.data), fit._estimates(100)
    lines, borders = world.lines(), Outlines.of(world, coast, outlines)
    true_lines = None if truth is None else _aligned(truth, fit, lines)
    before, after = axes = canvas.panels(ax, 2, world.inches(below=0.2), columns=1)
    world.draw(before, lines, color=canvas.BLUE, linewidth=0.5)
    world.draw_deformed(after, fields, color=canvas.BLUE, label="Estimate")
    if uncertainty:
        draws = np.concatenate([deformed([field], lines) for field in fit._draws(_GRIDS)])
        label = canvas.capitalised(f"{fit._interval} draws")
        world.draw(after, draws, color=canvas.SKY, alpha=0.15, linewidth=0.5, zorder=1, label=label)
    if true_lines is not None:
        true_lines = GLOBE.coordinates(true_lines)
        world.draw(after, true_lines, color=canvas.ORANGE, linestyle="--", label="Truth")
    draw_stations(before, world.project(world.places), over=True)
    draw_stations(after, world.project(deformed(fields, world.places)), over=True, label=None)
    world.drawn(borders).draw(before)
    world.drawn(borders.within(world).mapped(partial(deformed, fields))).draw(after)
    for each, title in zip(axes, ("Geographic globe", "Deformed globe"), strict=True):
        world.frame(each)
        each.set_title(title)
        canvas.legend_below(each)
    return axes


def deform_lines(fit: Fit, lines: Array) -> Array:
    """The estimated image of a grid's lines."""
    return fit.deform(lines.reshape(-1, 2)).reshape(lines.shape)


def _aligned(truth: Truth | Callable[[Array], Array], fit: Fit, lines: Array) -> Array:
    deform = getattr(truth, "deform", truth)
    stations, planar, geometry = fit.data.coords, fit._problem.planar, fit._problem.geometry
    d = planar.shape[1]
    # The round trip gives longitudes as the data have them, not as the chart does.
    on_lines = geometry.coordinates((GLOBE if d == 3 else geometry).locate(lines.reshape(-1, 2)))
    points = np.vstack([stations, on_lines])
    images = np.asarray(deform(points), float) if callable(deform) else np.empty(0)
    if images.shape != (len(points), d) or not np.isfinite(images).all():
        raise InputError(
            "truth must be the truth from simulate_paper, or a function that takes (m, 2) points "
            f"and returns their (m, {d}) finite images."
        )
    at_stations, on_lines = np.split(images, [len(stations)])
    turn = geometry.alignment(at_stations, planar)
    if d == 3:  # a globe is drawn about its own centre
        return (on_lines @ turn).reshape(*lines.shape[:2], d)
    turned = (on_lines - at_stations.mean(axis=0)) @ turn
    return turned.reshape(lines.shape) + planar.mean(axis=0)


def _draw_uncertainty(ax: Axes, fit: Fit, lines: Array) -> None:
    planar = fit.data.projection.forward(lines.reshape(-1, 2))
    grids = np.concatenate([f.deform(planar).reshape(lines.shape) for f in fit._draws(_GRIDS)])
    label = canvas.capitalised(f"{fit._interval} draws")
    draw_lines(ax, grids, color=canvas.SKY, alpha=0.15, linewidth=0.5, zorder=1, label=label)

    chosen = fit._problem.planar[spaced(fit.data.n_stations, _MOST_REGIONS)]
    stations = np.array([field.deform(chosen) for field in fit._draws(200)])
    ellipses = PolyCollection(
        list(_ellipses(stations)),
        facecolor="none",
        edgecolor=canvas.GREY,
        linewidth=0.5,
        alpha=float(np.clip(60 / fit.data.n_stations, 0.25, 1)),
        zorder=1.5,
    )
    key = canvas.uncertainty(fit, "regions")
    ax.plot([], [], "o", color=canvas.GREY, fillstyle="none", markersize=8, label=key)
    ax.add_collection(ellipses, autolim=False)


def _ellipses(draws: Array) -> Array:
    """Outlines, as (station, point, 2), from (draw, station, 2) positions."""
    centres = draws.mean(axis=0)
    covariance = np.einsum("dsi,dsj->sij", draws - centres, draws - centres) / len(draws)
    variances, directions = np.linalg.eigh(covariance)
    radii = np.sqrt(-2 * np.log(1 - canvas.PROBABILITY) * np.maximum(variances, 0))
    return centres[:, None] + np.einsum("sij,sj,pj->spi", directions, radii, canvas.CIRCLE)
