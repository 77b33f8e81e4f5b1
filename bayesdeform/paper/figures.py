"""Counterparts of the paper's Figures 1 to 16, each yielded under the name of its file."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..arrays import Array
from ..data import StationData
from ..plots import canvas
from ..plots.chart import Chart, draw_lines, draw_stations, frame_deformed
from ..plots.stations import plot_series, plot_stations
from ..wavelets import WAVELETS
from .simulations import CASES, Truth, simulate_paper

type Drawing = Mapping[str, Array]
type Drawings = Mapping[tuple[str, int], Drawing]  # by wavelet and J
type Figures = Iterator[tuple[str, Figure]]

_TITLES = {"mexican_hat": "Mexican hat", "shannon": "Shannon", "nonlinear": "Non-linear"}


def of_design() -> Figures:
    """Figures 1 to 4: the wavelets, the stations and the true deformations."""
    t = np.linspace(-6, 6, 601)
    for number, name in enumerate(("mexican_hat", "shannon"), 1):
        both = {"Scaling function φ(t)": WAVELETS[name].phi, "Wavelet ψ(t)": WAVELETS[name].psi}
        curves = {label: function(t) for label, function in both.items() if function}
        figure, axes = _sheet(_title(name), 1, len(curves), (4.4, 3.0))
        for ax, (label, values) in zip(axes.flat, curves.items(), strict=True):
            ax.plot(t, values, color=canvas.BLUE)
            ax.set(xlabel="t", ylabel=label)
        yield f"{number:02}_{name}", figure

    data, _ = simulate_paper("linear", random_seed=0)
    figure, axes = _sheet("Simulated locations", 1, 1, (4.4, 4.4))
    plot_stations(data, ax=axes[0, 0])
    yield "03_locations", figure

    chart = Chart.of(data)
    figure, axes = _sheet("The true deformations", 2, 2, (4.0, 4.0))
    for ax, (case, deform) in zip(axes.flat, CASES.items(), strict=True):
        _draw_map(ax, chart.lines(), chart.places, canvas.GREY, "Geographic plane")
        _draw_map(ax, *_images(chart, deform), canvas.RED, "Deformed plane")
        chart.frame(ax)
        ax.set_title(_title(case))
    yield "04_deformations", _keyed(figure)


def of_simulation(case: str, drawings: Drawings) -> Figures:
    """A pair of Figures 5 to 12: the first seed's maps and correlations, against the truth."""
    data, truth = simulate_paper(case, random_seed=0)
    number, title = 5 + 2 * list(CASES).index(case), f"{_title(case)} deformation"
    figure = _panels(title, drawings, partial(_draw_estimate, data, truth))
    yield f"{number:02}_{case}_deformation", _keyed(figure)
    true = canvas.pairs(truth.correlation(data.coords))
    figure = _panels(title, drawings, partial(_draw_correlations, true, "True correlation"))
    yield f"{number + 1:02}_{case}_correlation", figure


def of_stations(data: StationData) -> Figures:
    """Figures 13 and 14: a network, and four of its series."""
    figure, axes = _sheet("The network", 1, 1, (6.4, 4.6))
    plot_stations(data, ax=axes[0, 0])
    yield "13_stations", figure
    if data.has_series:
        figure, axes = _sheet("Some of the series", min(4, data.n_stations), 1, (8.0, 1.9))
        plot_series(data, ax=axes)
        yield "14_series", figure


def of_network(form: str, data: StationData, drawings: Drawings) -> Figures:
    """Figures 15 and 16: the maps and correlations fitted to one form of a network's data."""
    title = f"The network: {form}"
    figure = _panels(title, drawings, partial(_draw_estimate, data, None))
    yield f"15_{form}_deformation", _keyed(figure)
    sample = canvas.pairs(data.sample_correlation())
    figure = _panels(title, drawings, partial(_draw_correlations, sample, "Sample correlation"))
    yield f"16_{form}_correlation", figure


def _title(name: str) -> str:
    return _TITLES.get(name, canvas.capitalised(name))


def _sheet(
    title: str, rows: int, columns: int, size: tuple[float, float]
) -> tuple[Figure, canvas.Panels]:
    inches = size[0] * columns, size[1] * rows + 0.4
    figure = Figure(inches, layout=ConstrainedLayoutEngine(h_pad=0.12))
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False)


def _keyed(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _panels(title: str, drawings: Drawings, draw: Callable[[Axes, Drawing], None]) -> Figure:
    """A row for each wavelet and a column for each J, as in the paper."""
    wavelets, levels = (sorted(set(labels)) for labels in zip(*drawings, strict=True))
    figure, axes = _sheet(title, len(wavelets), len(levels), (3.6, 3.8))
    for (row, column), ax in np.ndenumerate(axes):
        if (drawing := drawings.get((wavelets[row], levels[column]))) is None:
            ax.remove()
        else:
            draw(ax, drawing)
            ax.set_title(f"{_title(wavelets[row])}, J = {levels[column]}")
    return figure


def _images(chart: Chart, deform: Callable[[Array], Array]) -> tuple[Array, Array]:
    lines = chart.lines()
    return deform(lines.reshape(-1, 2)).reshape(lines.shape), deform(chart.places)


def _draw_map(ax: Axes, lines: Array, stations: Array, colour: str, label: str) -> None:
    draw_lines(ax, lines, color=colour, linewidth=0.6, label=label)
    draw_stations(ax, stations, color=colour, label=None)


def _draw_estimate(data: StationData, truth: Truth | None, ax: Axes, drawing: Drawing) -> None:
    chart = Chart.of(data)
    if truth is None:
        _draw_map(ax, *_images(chart, data.projection.forward), "#BBBBBB", "Geographic plane")
    else:
        _draw_map(ax, *_images(chart, truth.deform), canvas.ORANGE, "Truth")
    # With no prior, the map can run far off between the last station and the edge of the box.
    view = ax.dataLim.frozen()
    view.update_from_data_xy(drawing["stations"], ignore=False)
    _draw_map(ax, drawing["lines"], drawing["stations"], canvas.BLUE, "Estimate")
    view = view.padded(0.15 * max(view.size))
    ax.set(xlim=view.intervalx, ylim=view.intervaly)
    frame_deformed(ax, data)


def _draw_correlations(reference: Array, label: str, ax: Axes, drawing: Drawing) -> None:
    canvas.cloud(ax, reference, drawing["correlations"])
    ax.axline((1, 1), slope=1, color=canvas.INK, linewidth=0.8)
    low = np.nanmin([reference, drawing["correlations"]])
    limits = low - 0.04 * (1 - low), 1
    ax.set(xlim=limits, ylim=limits, aspect=1, xlabel=label, ylabel="Estimated correlation")
