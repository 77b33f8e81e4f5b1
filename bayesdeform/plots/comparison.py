"""How far the mode and its Laplace approximation are from the posterior."""

from base64 import b64encode
from functools import cached_property
from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..data.text import plain_label
from ..display import Displayed
from ..errors import FitWarning, InputError, warn
from ..fits import Fit, MapFit, PosteriorFit, groups
from ..fits.agreement import disagreements
from . import canvas
from .canvas import GivenPanels, Panels
from .chart import Chart, draw_lines, draw_stations, frame_deformed
from .deformation import deform_lines
from .world import World

_COLUMNS = {
    "map": {"estimate": "map", "lower": "laplace_lower", "upper": "laplace_upper"},
    "mcmc": {"estimate": "posterior_mean", "lower": "posterior_lower", "upper": "posterior_upper"},
}
_COLOURS: dict[str, str] = {"map": canvas.ORANGE, "mcmc": canvas.BLUE}
_NAMES = {"map": "MAP", "mcmc": "MCMC"}
_MOST_STATIONS = 500


class MapVsMcmc(Displayed):
    """What :func:`map_vs_mcmc` returns. In Jupyter it shows its table and its figure.

    Attributes
    ----------
    table : pandas.DataFrame
        For each scalar parameter, ``map``, ``laplace_lower`` and ``laplace_upper`` beside
        ``posterior_mean``, ``posterior_lower``, ``posterior_upper`` and ``posterior_sd``.
        A learned amplitude has no Laplace interval.
    map_seconds, mcmc_seconds : float
        How long each fit took.
    max_difference, rms_difference : float
        The largest and the root mean square difference between the two fits' correlations,
        over pairs of stations (500 of a larger network's) and with the nugget.
    disagreements : dict
        For each parameter whose mode is outside the posterior's interval, by how much and why; and
        under ``"correlations"``, if those differ by enough to matter.
    """

    def __init__(self, map_fit: MapFit, posterior_fit: PosteriorFit, ci_prob: float) -> None:
        self._fits, self._ci_prob = {"map": map_fit, "mcmc": posterior_fit}, ci_prob
        tables = {key: fit.summary(ci_prob=ci_prob) for key, fit in self._fits.items()}
        parts = [tables[key][list(names)].rename(columns=names) for key, names in _COLUMNS.items()]
        parts.append(tables["mcmc"]["sd"].rename("posterior_sd"))
        self.table = pd.concat(parts, axis=1, join="inner")
        self.map_seconds, self.mcmc_seconds = map_fit.seconds, posterior_fit.seconds
        self._correlation = _correlations(posterior_fit)
        self._difference = _correlations(map_fit) - self._correlation
        self.max_difference = float(np.abs(self._difference).max())
        self.rms_difference = float(np.sqrt(np.mean(self._difference**2)))
        self.disagreements = disagreements(map_fit, posterior_fit, ci_prob, self.max_difference)

    @property
    def verdict(self) -> str:
        """Whether the two fits agree, and if not, where and why."""
        if not self.disagreements:
            return "MAP and NUTS agree: the mode lies within the posterior's intervals."
        return " ".join(["MAP and NUTS disagree.", *self.disagreements.values()])

    @cached_property
    def figure(self) -> Figure:
        """The panels of :meth:`plot`, as a figure to save or display."""
        figure = self.plot()[0].figure
        # Left open, it would appear a second time at the end of a notebook's cell.
        plt.close(figure)
        return figure

    def plot(self, *, ax: GivenPanels = None) -> Panels:
        """Draw the intervals, the aligned maps, the differences in correlation, and the times.

        Parameters
        ----------
        ax
            Four axes. The default is a new figure.

        Returns
        -------
        numpy.ndarray
            The four axes.
        """
        axes = canvas.panels(ax, 4, (5.0, 4.2), compress=False, height_ratios=(3, 2))
        if ax is None:
            axes[1].set_adjustable("datalim")
        steps = self._draw_intervals, self._draw_maps, self._draw_differences, self._draw_times
        for each, draw in zip(axes, steps, strict=True):
            draw(each)
        return axes

    def _draw_intervals(self, ax: Axes) -> None:
        table, rows = self.table, np.arange(len(self.table))
        scaled = table.sub(table["posterior_mean"], axis=0).div(table["posterior_sd"], axis=0)
        ax.axvline(0, color=canvas.GREY, linewidth=0.6)
        for key, shift, marker, label in [
            ("map", -0.15, "s", "MAP, Laplace interval"),
            ("mcmc", 0.15, "o", "Posterior mean, interval"),
        ]:
            centre, lower, upper = (scaled[name] for name in _COLUMNS[key].values())
            ax.hlines(rows + shift, lower, upper, color=_COLOURS[key])
            ax.plot(centre, rows + shift, marker, color=_COLOURS[key], ms=4, label=label)
        ax.set_yticks(rows, [plain_label(name) for name in table.index])
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Posterior sds from the posterior mean")
        ax.set_title(f"Estimates and {100 * self._ci_prob:g}% intervals")
        canvas.legend_below(ax)

    def _draw_maps(self, ax: Axes) -> None:
        data = self._fits["map"].data
        world = World.of(data) if self._fits["map"].spec.geometry == "sphere" else None
        lines = Chart.of(data).lines()
        for key, style, marker in [("mcmc", "-", "o"), ("map", "--", "s")]:
            fit, colour = self._fits[key], _COLOURS[key]
            look = {"color": colour, "ls": style, "label": _NAMES[key]}
            if world:
                world.draw_deformed(ax, fit._estimates(100), **look)
            else:
                draw_lines(ax, deform_lines(fit, lines), **look)
                draw_stations(ax, fit.deform(), color=colour, marker=marker, label=None)
        if world:
            world.frame(ax)
        else:
            frame_deformed(ax, data)
        ax.set_title("Aligned deformations")
        canvas.legend_below(ax)

    def _draw_differences(self, ax: Axes) -> None:
        canvas.cloud(ax, self._correlation, self._difference)
        ax.axhline(0, color=canvas.INK, linewidth=0.8)
        ax.set(xlabel="Posterior mean correlation", ylabel="MAP − posterior mean")
        ax.set_title(f"Differences: {self._differences()}")

    def _draw_times(self, ax: Axes) -> None:
        seconds = [fit.seconds for fit in self._fits.values()]
        bars = ax.barh(list(_NAMES.values()), seconds, 0.5, color=list(_COLOURS.values()))
        ax.bar_label(bars, fmt="%.1f s", padding=3)
        ax.margins(x=0.2)
        ax.set(xlabel="Time (s)", title="Time taken", ylim=(1.6, -0.6))

    def _differences(self) -> str:
        return f"largest {self.max_difference:.2g}, RMS {self.rms_difference:.2g}"

    def _facts(self) -> dict[str, str]:
        facts = {
            "verdict": self.verdict,
            "time": f"MAP {self.map_seconds:.1f} s, MCMC {self.mcmc_seconds:.1f} s",
            "correlation differences": self._differences(),
            "intervals": f"{100 * self._ci_prob:g}%, equal-tailed",
        }
        if self._fits["map"].spec != self._fits["mcmc"].spec:
            facts["note"] = "The models differ, so not every difference is due to the method."
        return facts

    def _table(self) -> pd.DataFrame:
        return self.table

    def _repr_html_(self) -> str:
        self.figure.savefig(png := BytesIO(), format="png", dpi=90)
        source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
        return f'{super()._repr_html_()}<img alt="MAP against MCMC" src="{source}">'


def _correlations(fit: Fit) -> Array:
    if fit.data.n_stations <= _MOST_STATIONS:
        return canvas.pairs(fit.correlation(nugget=True))
    chosen = np.array(fit.data.stations)[groups.spaced(fit.data.n_stations, _MOST_STATIONS)]
    return canvas.pairs(fit.correlation(fit.data.select(stations=chosen), nugget=True))


def map_vs_mcmc(map_fit: MapFit, posterior_fit: PosteriorFit, *, ci_prob: float = 0.9) -> MapVsMcmc:
    """Set a MAP fit beside a sampled fit of the same data, to see what the quicker one misses.

    Parameters
    ----------
    map_fit
        From :meth:`DeformationModel.fit_map`.
    posterior_fit
        From :meth:`DeformationModel.sample`.
    ci_prob
        The probability of the intervals.

    Returns
    -------
    MapVsMcmc
        It has ``verdict``, ``disagreements``, ``table``, ``figure``, ``plot(ax=)``,
        ``map_seconds``, ``mcmc_seconds``, and the ``max_difference`` and ``rms_difference``
        between the fits' correlations.

    Warns
    -----
    FitWarning
        If two fits of one model disagree.
    """
    canvas.require_kind("map_fit", map_fit, MapFit, "model.fit_map()")
    canvas.require_kind("posterior_fit", posterior_fit, PosteriorFit, "model.sample()")
    ours, theirs = (groups.observed(fit._problem) for fit in (map_fit, posterior_fit))
    one, other = map_fit.data, posterior_fit.data
    if not (
        ours.equals(theirs) and one.coords.equals(other.coords) and one.n_times == other.n_times
    ):
        raise InputError(
            "The two fits are of different data, so their differences would say nothing about the "
            "methods. Call fit_map() and sample() on one model."
        )
    result = MapVsMcmc(map_fit, posterior_fit, ci_prob)
    if result.disagreements and map_fit.spec == posterior_fit.spec:
        warn(result.verdict, FitWarning)
    return result
