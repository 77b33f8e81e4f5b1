"""Whether simulated series persist as the record does."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..arguments import require_count
from ..arrays import Array, Seed
from ..fits import Fit
from ..fits.generated import Replica
from . import canvas
from .canvas import GivenPanels, Panels

_STATIONS, _TIMES, _DRAWS = 40, 10_000, 20


def plot_persistence(
    fit: Fit, *, lags: int = 15, random_seed: Seed = 0, ax: Axes | GivenPanels = None
) -> Axes | Panels:
    """Set the autocorrelation of free-running series beside the record's, and rain's spells too.

    The series are simulated at up to 40 stations, for the record's dates and with its gaps. The
    autocorrelation is that of the anomalies, or under a transform, of the roots or logarithms.

    Parameters
    ----------
    fit
        A fit of either kind, to a series.
    lags
        The longest lag, in steps of the record.
    random_seed
        Picks the simulations.
    ax
        One axes; or three if the fit has a transform and its record has zeros. The default is a
        new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        The axes, or an array of the three.
    """
    canvas.require_fit(fit)
    canvas.require_times(fit.data, "no persistence")
    steps = np.arange(1, require_count("lags", lags) + 1)
    replica = Replica.of(fit._fitted(_DRAWS), _STATIONS, _TIMES, _DRAWS, random_seed)
    axes = canvas.panels(ax, 3 if replica.has_spells else 1, (4.0, 3.3), columns=3)
    _compare(axes[0], steps, replica.autocorrelations(steps))
    axes[0].axhline(0, color=canvas.GREY, linewidth=0.8)
    axes[0].set(xlabel="Lag (time steps)", ylabel="Correlation", title="Autocorrelation")
    axes[0].legend(frameon=False, fontsize="small")
    for panel, name in zip(axes[1:], ("Wet", "Dry"), strict=False):
        spells = replica.spells(name == "Wet")
        lengths = np.arange(1, np.quantile(np.r_[spells[0], 2], 0.998) + 1)
        shares = [(each[:, None] >= lengths).sum(axis=0) / max(len(each), 1) for each in spells]
        _compare(panel, lengths, np.array(shares))
        panel.set(yscale="log", title=f"{name} spells", xlabel="Length (time steps)")
        panel.set_ylabel("Share at least this long")
    return axes if replica.has_spells else axes[0]


def _compare(ax: Axes, x: np.ndarray, curves: Array) -> None:
    """Draw the record's curve, which is the first, over the simulations'."""
    canvas.band(ax, x, curves[1:], canvas.BLUE, f"{canvas.PROBABILITY:.0%} of simulations")
    ax.plot(x, curves[1:].mean(axis=0), color=canvas.BLUE, label="Simulated")
    ax.plot(x, curves[0], "o", color=canvas.INK, markersize=3, label="Recorded")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
