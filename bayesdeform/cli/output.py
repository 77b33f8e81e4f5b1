"""What the commands that fit a model write into their folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..files import replacing

if TYPE_CHECKING:
    from ..fits import Fit


def write_results(fit: "Fit", folder: Path) -> None:
    """Write ``fit.nc`` and ``summary.csv``, and ``covariates.csv`` if the model has any."""
    folder.mkdir(parents=True, exist_ok=True)
    fit.save(folder / "fit.nc")
    with replacing(folder / "summary.csv") as scratch:
        fit.summary().to_csv(scratch)
    (folder / "covariates.csv").unlink(missing_ok=True)  # an earlier fit's would pass for ours
    if fit.spec.covariates:
        with replacing(folder / "covariates.csv") as scratch:
            fit.covariate_effects().to_csv(scratch)


def write_figures(fit: "Fit", folder: Path, truth: Any = None) -> None:
    """Write ``deformation.png`` and ``correlation.png``, unless it is of a snapshot."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    from .. import plot_correlation, plot_deformation

    plots = {"deformation": plot_deformation(fit, truth=truth)[0]}
    (folder / "correlation.png").unlink(missing_ok=True)
    if not fit.data.is_snapshot:
        plots["correlation"] = plot_correlation(fit)
    for name, ax in plots.items():
        with replacing(folder / f"{name}.png") as scratch:
            ax.figure.savefig(scratch, format="png", dpi=150)
    pyplot.close("all")
