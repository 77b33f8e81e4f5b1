"""Deformations that the prior allows."""

from matplotlib.axes import Axes

from ..arguments import require_count
from ..arrays import Seed
from ..deformation_model import DeformationModel
from ..fits import geometry, groups
from ..model.field import Field
from . import canvas
from .canvas import GivenPanels, Panels
from .chart import Chart, draw_lines, draw_stations, frame_deformed
from .world import World

_COLUMNS = 3


def plot_prior(
    model: DeformationModel, *, draws: int = 6, random_seed: Seed = None, ax: GivenPanels = None
) -> Panels:
    """Draw the image of a grid and of the stations under some deformations from the prior.

    Each is aligned as a fit's would be, and its title says if it folds.

    Parameters
    ----------
    model
        The model, which need not have been fitted.
    draws
        The number of deformations, each in a panel of its own.
    random_seed
        The same seed gives the same deformations.
    ax
        As many axes as ``draws``. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The axes.
    """
    canvas.require_kind("model", model, DeformationModel, "bd.DeformationModel(data)")
    draws = require_count("draws", draws)
    problem = model._problem
    chart = (World if problem.spec.geometry == "sphere" else Chart).of(model.data)
    lines, size = chart.lines(), (3.0, 2.4 * chart.shape + 0.6)
    axes = canvas.panels(ax, draws, size, columns=_COLUMNS, sharex=True, sharey=True)
    prior = model.sample_prior(draws, random_seed=random_seed)["prior"].to_dataset()
    for i, (each, theta) in enumerate(zip(axes, groups.vectors(problem, prior)[0], strict=True)):
        field = Field(problem, theta)
        if isinstance(chart, World):
            chart.draw_deformed(each, [field], color=canvas.BLUE)
            chart.frame(each)
            each.set_title(f"Prior draw {i + 1}")
            continue
        planar = problem.locate(lines.reshape(-1, 2))
        draw_lines(each, field.deform(planar).reshape(lines.shape), color=canvas.BLUE)
        draw_stations(each, field.deform(problem.planar))
        frame_deformed(each, model.data)
        folds = ", folded" if geometry.folded(field, planar).any() else ""
        each.set_title(f"Prior draw {i + 1}{folds}")
        if ax is None:
            _label_edges(each, left=i % _COLUMNS == 0, bottom=i + _COLUMNS >= draws)
    return axes


def _label_edges(ax: Axes, *, left: bool, bottom: bool) -> None:
    # Axes.label_outer would leave a column bare if the last row is short.
    ax.tick_params(labelleft=left, labelbottom=bottom)
    ax.xaxis.label.set_visible(bottom)
    ax.yaxis.label.set_visible(left)
