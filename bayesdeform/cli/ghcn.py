"""``bayesdeform ghcn``."""

from pathlib import Path
from typing import Any

import click


@click.command()
@click.option("--element", default="TMAX", show_default=True, help="NOAA's code for the variable.")
@click.option("--states", multiple=True, metavar="CODES", help="Such as IL,IN,IA.")
@click.option(
    "--stations", multiple=True, metavar="IDS", help="Ids, or their beginnings, such as GM."
)
@click.option("--start", required=True, metavar="DATE", help="First year, month or day.")
@click.option("--end", required=True, metavar="DATE", help="Last year, month or day.")
@click.option(
    "--max-missing",
    type=click.FloatRange(0, 1),
    default=0.1,
    show_default=True,
    help="Largest share of days that a station may lack.",
)
@click.option("--keep-flagged", is_flag=True, help="Keep values that failed quality checks.")
@click.option("--source", metavar="URL|DIR", help="A mirror or a folder, instead of NOAA.")
@click.option("--cache", metavar="DIR", help="Where downloads are kept.")
@click.option("--refresh", is_flag=True, help="Download again what is already cached.")
@click.option("--timeout", default=60.0, show_default=True, help="Seconds to wait for the server.")
@click.option("--retries", default=3, show_default=True, help="Further tries of a failed download.")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder for observations.csv and stations.csv.",
)
def ghcn(out: Path, **selection: Any) -> None:
    """Download a network of stations from NOAA's GHCN-Daily."""
    from ..io.export import write_table
    from ..io.fetching import fetch_ghcn

    # A folder that cannot be made should fail now, not after the download.
    out.mkdir(parents=True, exist_ok=True)
    data = fetch_ghcn(**selection)
    stations = data.coords.to_pandas().assign(name=data.names).join(data.covariates)
    write_table(
        data.values.to_pandas().rename_axis("date"), out / "observations.csv", float_format="%g"
    )
    write_table(stations, out / "stations.csv")
    click.echo(repr(data))
    click.echo(f"Wrote observations.csv and stations.csv to {out}")
