"""What the commands that fit a model write into their folder."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files import local, replacing

if TYPE_CHECKING:
    from ..fits import Fit


def write_results(fit: "Fit", folder: Path) -> None:
    """Write ``fit.nc`` and ``summary.csv``, and ``covariates.csv`` if the model has any."""
    from ..io.export import write_table

    folder.mkdir(parents=True, exist_ok=True)
    _remove_outdated(fit, folder)
    fit.save(folder / "fit.nc")
    write_table(fit.summary(), folder / "summary.csv")
    if fit.spec.covariates:
        write_table(fit.covariate_effects(), folder / "covariates.csv")


def _optional(fit: "Fit") -> set[str]:
    made = {"covariates.csv": fit.spec.covariates, "correlation.png": not fit.data.is_snapshot}
    return {name for name, is_made in made.items() if is_made}


def _remove_outdated(fit: "Fit", folder: Path) -> None:
    """Remove what an earlier fit wrote and this one will not, since it would pass for ours."""
    from ..fits import load

    if any((folder / n).is_file() for n in {"covariates.csv", "correlation.png"} - _optional(fit)):
        with suppress(InputError):  # with no earlier fit, such a file is the user's own
            for name in _optional(load(folder / "fit.nc")) - _optional(fit):
                (folder / name).unlink(missing_ok=True)


def require_apart(outputs: Iterable[Path], inputs: Iterable[Any]) -> None:
    """Refuse to write over a file that the command reads."""
    read = {local(path).resolve() for path in inputs if path}
    for path in outputs:
        if local(path).resolve() in read:
            raise InputError(f"{path} is an input, and would be overwritten. Choose another --out.")


def write_figures(fit: "Fit", folder: Path, truth: Any = None) -> None:
    """Write ``deformation.png`` and ``correlation.png``, unless it is of a snapshot."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    from .. import plot_correlation, plot_deformation

    plots = {"deformation": plot_deformation(fit, truth=truth)[0]}
    if not fit.data.is_snapshot:
        plots["correlation"] = plot_correlation(fit)
    for name, ax in plots.items():
        with replacing(folder / f"{name}.png") as scratch:
            ax.figure.savefig(scratch, format="png", dpi=150)
    pyplot.close("all")
