"""What the deformation does on the ground: local anisotropy, and the change of area."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from ..arrays import Array
from ..data import StationData
from ..fits import Fit
from . import canvas
from .chart import draw_excluded, draw_fold, draw_stations, find_folds
from .outlines import Outlines
from .world import World, chart_of

_KM_PER_DEGREE = 111.2
_NUDGE = 1e-4
# Colours span at least this factor, so that a nearly uniform map also looks uniform.
_LEAST_FACTOR = 1.5
# Less of a change than this can be a projection's own.
_SLIGHT = 1.01
# A ratio of ranges is never below 1, so isotropy shows in the direction. This is the width of its
# 90% interval, in degrees, when the 90% circle about a stretch and a shear just touches zero.
_DIRECTED = 50.0


def plot_anisotropy(
    fit: Fit, *, coast: bool | None = None, outlines: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw ellipses whose axes are the longest and shortest local range, all reduced alike.

    Correlation reaches farthest along an ellipse's length. Near a fold the longest range is
    unbounded: an ellipse that would run over its neighbours is reduced further, and dashed.
    None is drawn far from every station. A cross marks those whose direction is known well enough
    to exclude isotropy. On a world map each has its true shape, with north up.

    Parameters
    ----------
    fit
        A fit of either kind. The ellipses are the estimates of :meth:`Fit.local_geometry`.
    coast, outlines
        As in :func:`plot_stations`.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    canvas.require_fit(fit)
    chart = chart_of(fit)
    lines, (centres, room) = chart.drawn(Outlines.of(chart, coast, outlines)), chart.lattice()
    centres = centres[chart.near(centres)]
    geometry = fit.local_geometry(centres, ci_prob=canvas.PROBABILITY)
    local, lower, upper = (geometry.sel(statistic=s) for s in ("estimate", "lower", "upper"))
    directed = (upper["direction"] - lower["direction"] < _DIRECTED) & (lower["ratio"] > _SLIGHT)
    offsets = _on_the_ground(local)
    if not isinstance(chart, World):
        offsets = _on_the_map(offsets, centres, fit.data)
    centres = chart.project(centres)
    # Each ellipse's reach, in half cells.
    reach = np.linalg.norm(offsets * 2 / room, axis=-1).max(axis=1)
    reduction = _rounded(1.05 * min(reach.max(), 2 * np.median(reach)))
    further = np.maximum(reach / reduction / 1.5, 1)

    ratio = local["ratio"].to_numpy()
    # A few needles, as along a coast, must not use up the colours.
    top = max(min(ratio[further == 1].max(), 2 * np.median(ratio)), _LEAST_FACTOR)
    ellipses = PolyCollection(
        list(centres[:, None] + offsets / reduction / further[:, None, None]),
        array=ratio,
        cmap="YlGnBu",
        norm=Normalize(1, top),
        edgecolor=canvas.INK,
        linewidth=0.5,
        linestyle=["--" if factor > 1 else "-" for factor in further],
    )
    ax = canvas.panel(ax, chart.inches(beside=0.8, below=0.4))
    ax.add_collection(ellipses)
    draw_stations(ax, chart.project(chart.places), over=True)
    lines.draw(ax)
    label = canvas.uncertainty(fit, "interval excludes isotropy")
    draw_excluded(ax, centres, directed.to_numpy(), label)
    chart.frame(ax)
    canvas.legend_below(ax)
    beyond = "max" if ratio.max() > top else "neither"
    canvas.colour_bar(ax, ellipses, "Longest range / shortest range", extend=beyond)
    scale = f"1:{reduction:g}" if reduction >= 1 else f"{_rounded(1 / reduction):g}:1"
    ax.set_title(f"Local ranges, at {scale} of the map's scale")
    return ax


def _on_the_ground(local: xr.Dataset) -> Array:
    """The offsets east and north, as (ellipse, point, 2), that are one range away."""
    bearing = np.radians(local["direction"].to_numpy())
    major = local["major_range"].to_numpy() * np.array([np.sin(bearing), np.cos(bearing)])
    minor = local["minor_range"].to_numpy() * np.array([np.cos(bearing), -np.sin(bearing)])
    return np.einsum("pk,kie->epi", canvas.CIRCLE, np.array([major, minor]))


def _on_the_map(offsets: Array, centres: Array, data: StationData) -> Array:
    if data.lonlat:
        offsets /= _KM_PER_DEGREE
        offsets[..., 0] /= np.cos(np.radians(centres[:, 1:]))
        return offsets
    # The plane is not always the data's own: one that stretches distances is replaced.
    planar = data.projection.forward(centres)[:, None]
    ends = (planar + _NUDGE * offsets, planar + 0 * offsets)
    moved, still = (data.projection.inverse(each.reshape(-1, 2)) for each in ends)
    return (moved - still).reshape(offsets.shape) / _NUDGE


def plot_area(
    fit: Fit, *, coast: bool | None = None, outlines: Any = None, ax: Axes | None = None
) -> Axes:
    """Map the factor by which the deformation enlarges area, and mark any fold.

    Where the map is enlarged, correlation falls off faster than elsewhere. Crosses mark where the
    factor's interval excludes 1.

    Parameters
    ----------
    fit
        A fit of either kind. The factor is the ``area`` of :meth:`Fit.local_geometry`.
    coast, outlines
        As in :func:`plot_stations`.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    canvas.require_fit(fit)
    chart, folds = chart_of(fit), find_folds(fit)
    lines, mesh = chart.drawn(Outlines.of(chart, coast, outlines)), chart.mesh(50, margin=True)
    found = fit.local_geometry(mesh.reshape(-1, 2), ci_prob=canvas.PROBABILITY)["area"].to_numpy()
    # The gauge may reflect the plane, which turns the sign of every area.
    found = found * np.sign(np.median(found[0]))
    area, one, other = found.reshape(3, *mesh.shape[:2])
    changed = (np.minimum(one, other) > _SLIGHT) | (np.maximum(one, other) < 1 / _SLIGHT)
    area = np.abs(area)
    # Area vanishes along a fold's edge, which must not use up the colours.
    usual = np.quantile(np.abs(np.log(area[chart.near(mesh)])), 0.95)
    limit = max(_rounded(1.2 * np.exp(usual)), _LEAST_FACTOR)

    ax = canvas.panel(ax, chart.inches(beside=0.8, below=0.4 + 0.2 * bool(folds)))
    mesh = chart.project(mesh)
    x, y = np.moveaxis(mesh, -1, 0)
    norm = LogNorm(1 / limit, limit)
    colours = ax.pcolormesh(x, y, area, shading="gouraud", cmap="BrBG", norm=norm, rasterized=True)
    draw_stations(ax, chart.project(chart.places), over=True)
    lines.draw(ax)
    for label, points in folds.items():
        draw_fold(ax, chart.locate(points), label)
    draw_excluded(ax, mesh, changed, canvas.uncertainty(fit, "interval excludes 1"))
    chart.frame(ax)
    canvas.legend_below(ax)
    ticks = [limit**power for power in (-1, -0.5, 0, 0.5, 1)]
    label = "Deformed area / geographic area"
    bar = canvas.colour_bar(ax, colours, label, extend="both")
    bar.set_ticks(ticks, labels=[f"{_rounded(tick):g}" for tick in ticks])
    bar.minorticks_off()
    ax.set_title("Change of area")
    return ax


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
