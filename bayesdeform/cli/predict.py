"""``bayesdeform predict`` and ``bayesdeform average``."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .inputs import example, read, reading_options
from .output import require_apart

if TYPE_CHECKING:
    import xarray as xr

    from ..fits import Fit

_SHARED = (
    click.argument("fit"),
    click.option(
        "--points",
        multiple=True,
        metavar="FILE",
        help="A table of places, a raster, a NetCDF grid or an example, with the fit's covariates. "
        "For a raster of each covariate, repeat it as NAME=FILE.",
    ),
    click.option(
        "--grid", type=click.IntRange(min=2), metavar="N", help="An N × N grid over the stations."
    ),
    click.option(
        "--data",
        multiple=True,
        metavar="FILE",
        help="Observations to map, in place of the fit's own.",
    ),
    click.option(
        "--quantile",
        "quantiles",
        multiple=True,
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="P",
        help="Add a quantile, such as 0.05; repeatable.",
    ),
    click.option(
        "--above", type=float, metavar="VALUE", help="Add the probability of exceeding this."
    ),
    click.option("--freq", help="Answer for periods, such as MS for months or YS for years."),
    click.option(
        "--how",
        type=click.Choice(["mean", "sum"]),
        default="mean",
        show_default=True,
        help="What to take over each period.",
    ),
    click.option(
        "--noise",
        type=click.FloatRange(min=0),
        metavar="SD",
        help="The error of --data at other places than the fit's. By default it is learned.",
    ),
    click.option("--no-restore", is_flag=True, help="Leave means and seasonal cycles out."),
    click.option(
        "--draws",
        type=click.IntRange(min=1),
        help="Parameter draws to average over. The default is 100, or 20 for an average.",
    ),
)


def _shared[F: Callable[..., Any]](command: F) -> F:
    for option in reversed(_SHARED):
        command = option(command)
    return command


def _out(*suffixes: str) -> Callable[[Any], Any]:
    endings = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"

    def check(context: click.Context, parameter: click.Parameter, out: Path) -> Path:
        if out.suffix.lower().replace(".tiff", ".tif") not in suffixes:
            raise click.UsageError(f"--out must end in {endings}, and {out.name} does not.")
        return out

    kind = click.Path(path_type=Path)
    return click.option(
        "--out", required=True, type=kind, callback=check, help=f"Ends in {endings}."
    )


@click.command()
@_out(".tif", ".zarr", ".csv", ".nc")
@_shared
@click.option("--mask", metavar="FILE", help="Polygons, in any CRS. Places outside are left empty.")
@click.option("--nugget", is_flag=True, help="Predict an observation, not the underlying field.")
@reading_options
def predict(out: Path, mask: str | None, nugget: bool, **options: Any) -> None:
    """Krige from a saved FIT, for the days from --start to --end, or for all.

    With Dask installed, the result is written a chunk at a time, so it may be larger than memory.
    """
    if bool(options["points"]) == (options["grid"] is not None):
        raise click.UsageError("Give either --points FILE or --grid N.")
    fit, question = _question(out, mask, **options)
    prediction = fit.predict(
        mask=mask, nugget=nugget, lazy=find_spec("dask") is not None, **question
    )
    _write(prediction, out)


@click.command()
@_out(".csv", ".nc")
@click.option("--regions", required=True, metavar="FILE", help="Polygons, in any CRS.")
@_shared
@reading_options
def average(out: Path, regions: str, **options: Any) -> None:
    """Average a saved FIT's map over regions, for the days from --start to --end, or for all.

    A fit with covariates needs --points that carry them.
    """
    if options["points"] and options["grid"]:
        raise click.UsageError("Give either --points FILE or --grid N, not both.")
    fit, question = _question(out, regions, **options)
    _write(fit.average(regions, **question), out)


def _question(
    out: Path,
    shapes: str | None,
    fit: str,
    points: tuple[str, ...],
    grid: int | None,
    data: tuple[str, ...],
    quantiles: tuple[float, ...],
    above: float | None,
    freq: str | None,
    how: str,
    noise: float | None,
    no_restore: bool,
    draws: int | None,
    start: Any,
    end: Any,
    **options: Any,
) -> tuple["Fit", dict[str, Any]]:
    """The saved fit, and the arguments that its ``predict`` and ``average`` have in common."""
    places = _places(points)
    rasters = places.values() if isinstance(places, dict) else [places]
    require_apart([out], [fit, shapes, options["stations"], *rasters, *data])
    from ..fits import load

    fitted = load(fit)
    given = read(data, fitted.data, **options) if data else None
    if (given or fitted.data).values["time"].dtype.kind in "iuf":
        start, end = (click.FLOAT(bound) for bound in (start, end))
    return fitted, {
        "points": (example(places) if isinstance(places, str) else places)
        if grid is None
        else fitted.data.grid(grid),
        "data": given,
        "times": slice(start, end),
        "quantiles": list(quantiles) or None,
        "above": above,
        "freq": freq,
        "how": how,
        "noise": noise,
        "restore": not no_restore,
        **({} if draws is None else {"draws": draws}),
    }


def _places(points: tuple[str, ...]) -> str | dict[str, str] | None:
    if not points:
        return None
    if len(points) == 1 and ("=" not in points[0] or Path(points[0]).exists()):
        return points[0]
    if not all("=" in each for each in points):
        raise click.UsageError("To give several rasters, write each as --points NAME=FILE.")
    return dict(each.split("=", 1) for each in points)


def _write(result: "xr.Dataset", out: Path) -> None:
    from ..data.text import listing
    from ..io.export import write_prediction

    with _tidy_on_termination():
        write_prediction(result, out)
    sizes = " × ".join(f"{size} {dim}" for dim, size in result["estimate"].sizes.items())
    click.echo(f"Wrote {listing(result.data_vars)} over {sizes} to {out}")


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Unwind on SIGTERM, which a batch queue sends, so that a half-written file is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
