"""The sample correlations, against the fitted ones and against distance."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ..arrays import Array
from ..errors import InputError
from ..fits import Fit
from ..model.field import Field, to_correlation
from . import canvas
from .canvas import GivenPanels, Panels

_MOST_STATIONS = 500


def plot_correlation(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw each pair of stations' fitted correlation against its sample correlation.

    The fitted correlation includes the nugget, as the sample's does. It is the smooth part
    alone, since the shrinkage copies the sample. A pair with too few times in common is left
    out. Of more than 500 stations, some are picked at random, each with its nearest neighbour.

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
    chosen, sample, known = _sample(fit)
    fields = fit._estimates(100)
    fitted = np.mean([canvas.pairs(_correlation(f, chosen))[known] for f in fields], axis=0)
    ax = canvas.panel(ax)
    canvas.cloud(ax, sample, fitted)
    ax.axline((1, 1), slope=1, color=canvas.INK, linewidth=0.8)
    low = min(_floor(sample), fitted.min())
    limits = low - 0.04 * (1 - low), 1
    ax.set(xlim=limits, ylim=limits, aspect=1)
    ax.set(xlabel="Sample correlation", ylabel="Fitted correlation")
    miss = np.sqrt(np.mean((fitted - sample) ** 2))
    among = f" of {len(chosen)} stations" if len(chosen) < fit.data.n_stations else ""
    note = f"{len(sample):,} pairs{among}\nRMS difference {miss:.2g}"
    if hidden := (sample < limits[0]).sum():
        note += f"\n{hidden:,} off the plot"
    ax.text(0.04, 0.96, note, transform=ax.transAxes, va="top", fontsize="small")
    return ax


def plot_distance(fit: Fit, *, ax: GivenPanels = None) -> Panels:
    """Draw the sample correlations against distance, before and after deformation.

    A deformation that works gathers the points about the fitted kernel. That curve is lowered by
    the average pair's nugget, as the sample correlations are by their own. The deformed distance
    counts differences in any covariate too. Stations are picked as in :func:`plot_correlation`.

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
    chosen, sample, known = _sample(fit)
    fields = fit._estimates(100)
    deformed = np.mean([field.stations.position[chosen] * field.range for field in fields], axis=0)
    planes = {"Geographic": fit._problem.planar[chosen], "Deformed": deformed}
    distances = {name: pdist(points)[known] for name, points in planes.items()}
    before, after = axes = canvas.panels(ax, 2, (4.2, 3.6), sharex=True, sharey=True)
    for each, (name, distance) in zip(axes, distances.items(), strict=True):
        canvas.cloud(each, distance, sample)
        each.set_xlabel(canvas.with_units(f"{name} distance", fit.data.projection.units))
    before.set(title="Before deformation", ylabel="Sample correlation")
    after.set_title("After deformation")
    if (low := _floor(sample)) > sample.min():
        for each in axes:
            each.set_ylim(low, 1 + 0.15 * (1 - low))
        note = f"{(sample < low).sum():,} off the plot"
        before.text(0.02, 0.02, note, transform=before.transAxes, fontsize="small")

    along = np.linspace(0, distances["Deformed"].max(), 200)
    estimate = np.mean([_kernel(field, along) for field in fields], axis=0)
    after.plot(along, estimate, color=canvas.RED, label="Fitted kernel, with nugget")
    draws = [_kernel(field, along) for field in fit._draws(200)]
    canvas.band(after, along, draws, canvas.RED, canvas.uncertainty(fit, "band"))
    after.legend(loc="upper right", frameon=False, fontsize="small")
    return axes


def _sample(fit: Fit) -> tuple[NDArray[np.intp], Array, NDArray[np.bool_]]:
    """The stations shown, the sample correlations that exist, and which pairs those belong to."""
    data, planar = fit._problem.data, fit._problem.planar
    canvas.require_times(data, "no sample correlations")
    chosen = np.arange(data.n_stations)
    if data.n_stations > _MOST_STATIONS:
        # Pairs picked at random are seldom near, and near pairs matter most.
        some = np.random.default_rng(0).choice(chosen, _MOST_STATIONS // 2, replace=False)
        chosen = np.unique(KDTree(planar).query(planar[some], 2)[1])
        data = data.select(stations=np.array(data.stations)[chosen])
    sample = canvas.pairs(data.sample_correlation())
    known = np.isfinite(sample)
    if not known.any():
        raise InputError("No two stations share 3 times, so there is no sample correlation.")
    return chosen, sample[known], known


def _floor(sample: Array) -> float:
    """The least correlation to show. In a great cloud, pairs that share few times stray far."""
    return float(np.quantile(sample, 0.002) if len(sample) > 5000 else sample.min())


def _correlation(field: Field, chosen: NDArray[np.intp]) -> Array:
    return to_correlation(field.covariance(field.stations.take(chosen), nugget=True))


def _kernel(field: Field, distance: Array) -> Array:
    """The correlation of two average stations that far apart, with no slope in common."""
    stations = field.stations
    share = np.sqrt(stations.variance / (stations.total + stations.nugget)).mean() ** 2
    row = stations.take(np.zeros(len(distance), int))
    row = row._replace(
        position=np.outer(distance / field.range, np.eye(row.position.shape[1])[0]),
        variance=np.full(len(distance), share),
        loading=np.zeros_like(row.loading),
    )
    return field.between(row.take(np.zeros(1, int)), row)[0]
