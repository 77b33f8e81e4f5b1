"""The sample correlations, against the fitted ones and against distance."""

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import pdist

from ..arrays import Array
from ..errors import InputError
from ..fits import Fit
from ..model.field import Field
from . import canvas
from .canvas import GivenPanels, Panels


def plot_correlation(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw each pair of stations' fitted correlation against its sample correlation.

    The fitted correlation includes the nugget, as the sample's does. A pair with too few times in
    common to have a sample correlation is left out.

    Parameters
    ----------
    fit
        A fit of either kind.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    canvas.require_fit(fit)
    sample, known = _sample(fit)
    fitted = canvas.pairs(fit.correlation(nugget=True))[known]
    ax = canvas.panel(ax)
    canvas.cloud(ax, sample, fitted)
    ax.axline((1, 1), slope=1, color=canvas.INK, linewidth=0.8)
    low = min(sample.min(), fitted.min())
    limits = low - 0.04 * (1 - low), 1
    ax.set(xlim=limits, ylim=limits, aspect=1)
    ax.set(xlabel="Sample correlation", ylabel="Fitted correlation")
    note = f"{len(sample):,} pairs\nRMS difference {np.sqrt(np.mean((fitted - sample) ** 2)):.2g}"
    ax.text(0.04, 0.96, note, transform=ax.transAxes, va="top", fontsize="small")
    return ax


def plot_distance(fit: Fit, *, ax: GivenPanels = None) -> Panels:
    """Draw the sample correlations against distance, before and after deformation.

    A deformation that works gathers the points about the fitted kernel. That curve is lowered by
    the average pair's nugget, as the sample correlations are by their own.

    Parameters
    ----------
    fit
        A fit of either kind.
    ax
        Two axes. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The two axes.
    """
    canvas.require_fit(fit)
    sample, known = _sample(fit)
    planes = {"Geographic": fit._problem.planar, "Deformed": fit.deform()}
    distances = {name: pdist(points)[known] for name, points in planes.items()}
    before, after = axes = canvas.panels(ax, 2, (4.2, 3.6), sharex=True, sharey=True)
    for each, (name, distance) in zip(axes, distances.items(), strict=True):
        canvas.cloud(each, distance, sample)
        each.set_xlabel(canvas.with_units(f"{name} distance", fit.data.projection.units))
    before.set(title="Before deformation", ylabel="Sample correlation")
    after.set_title("After deformation")

    along = np.linspace(0, distances["Deformed"].max(), 200)
    estimate = np.mean([_kernel(field, along) for field in fit._estimates()], axis=0)
    after.plot(along, estimate, color=canvas.RED, label="Fitted kernel, with nugget")
    draws = [_kernel(field, along) for field in fit._draws(200)]
    canvas.band(after, along, draws, canvas.RED, canvas.uncertainty(fit, "band"))
    after.legend(loc="upper right", frameon=False, fontsize="small")
    return axes


def _sample(fit: Fit) -> tuple[Array, np.ndarray]:
    """The sample correlations that exist, and which pairs they belong to."""
    sample = canvas.pairs(fit.data.sample_correlation())
    known = np.isfinite(sample)
    if not known.any():
        raise InputError("No two stations share 3 times, so there is no sample correlation.")
    return sample[known], known


def _kernel(field: Field, distance: Array) -> Array:
    sites = field.stations
    signal = np.sqrt(sites.variance / (sites.variance + sites.nugget))
    return signal.mean() ** 2 * field.problem.kernel(distance / field.range, field.power)
