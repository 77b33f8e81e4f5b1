"""``bayesdeform predict``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..files import replacing
from .inputs import read, reading_options

if TYPE_CHECKING:
    import xarray as xr


@click.command()
@click.argument("fit")
@click.option("--points", metavar="FILE", help="A table of places, in the stations' coordinates.")
@click.option(
    "--grid", type=click.IntRange(min=2), metavar="N", help="An N × N grid over the stations."
)
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="A .csv or .nc file.",
)
@click.option(
    "--data", multiple=True, metavar="FILE", help="New observations at the fit's stations."
)
@click.option("--nugget", is_flag=True, help="Predict an observation, not the underlying field.")
@click.option("--no-restore", is_flag=True, help="Leave means and seasonal cycles out.")
@click.option(
    "--draws",
    type=click.IntRange(min=1),
    default=100,
    show_default=True,
    help="Parameter draws to average over.",
)
@reading_options
def predict(
    fit: str,
    points: str | None,
    grid: int | None,
    out: Path,
    data: tuple[str, ...],
    nugget: bool,
    no_restore: bool,
    draws: int,
    **options: Any,
) -> None:
    """Krige from a saved FIT, for the days from --start to --end, or for all."""
    if (points is None) == (grid is None):
        raise click.UsageError("Give either --points FILE or --grid N.")
    if (suffix := out.suffix.lower()) not in (".csv", ".nc"):
        raise click.UsageError(f"--out must end in .csv or .nc, and {out.name} does not.")
    from ..fits import load

    fitted = load(fit)
    start, end = options.pop("start"), options.pop("end")
    given = (
        read(data, **options | {"stations": options["stations"] or fitted.data}) if data else None
    )
    if (given or fitted.data).values["time"].dtype.kind != "M":
        start, end = (click.FLOAT(bound) for bound in (start, end))
    with replacing(out) as scratch:
        prediction = fitted.predict(
            points if grid is None else fitted.data.grid(grid),
            data=given,
            times=slice(start, end),
            nugget=nugget,
            restore=not no_restore,
            draws=draws,
        )
        (_write_csv if suffix == ".csv" else _write_netcdf)(prediction, scratch)
    sizes = " × ".join(f"{size} {dim}" for dim, size in prediction["estimate"].sizes.items())
    click.echo(f"Wrote estimate and sd over {sizes} to {out}")


def _write_csv(prediction: "xr.Dataset", path: Path) -> None:
    from ..data.text import csv_safe

    if "point" in prediction.dims:
        prediction["point"] = [csv_safe(str(label)) for label in prediction["point"].values]
    days = max(1, 500_000 // prediction["estimate"][0].size)
    with path.open("w", encoding="utf-8", newline="") as file:
        for first in range(0, prediction.sizes["time"], days):
            table = prediction.isel(time=slice(first, first + days)).to_dataframe()
            values = ["estimate", "sd"]
            table[[*table.columns.drop(values), *values]].to_csv(file, header=first == 0)


def _write_netcdf(prediction: "xr.Dataset", path: Path) -> None:
    if "point" in prediction.dims:
        prediction.attrs["featureType"] = "timeSeries"
        prediction["point"].attrs["cf_role"] = "timeseries_id"
    if prediction["time"].dtype.kind == "M":
        prediction["time"].attrs["standard_name"] = "time"
    # CF forbids missing values in coordinates, so they declare no mark for one.
    encoding = {name: {"_FillValue": None} for name in prediction.coords}
    prediction.to_netcdf(path, engine="h5netcdf", encoding=encoding)
