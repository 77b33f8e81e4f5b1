"""The options of every command that reads observations, and ``bayesdeform inspect``."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..data import StationData

_OPTIONS = (
    click.option("--stations", metavar="FILE", help="List of station ids and coordinates."),
    click.option("--variable", metavar="NAME", help="Which of several variables to read."),
    click.option("--units", help="Unit of the values, for labels."),
    click.option("--start", metavar="DATE", help="First year, month or day to keep."),
    click.option("--end", metavar="DATE", help="Last year, month or day to keep."),
    click.option("--id-column", metavar="NAME", help="Column of station ids."),
    click.option("--time-column", metavar="NAME", help="Column of dates."),
    click.option(
        "--coord-columns",
        nargs=2,
        metavar="X Y",
        help="Columns of coordinates, longitude or x first.",
    ),
    click.option("--lonlat/--planar", default=None, help="Whether coordinates are degrees."),
    click.option("--crs", help="Coordinate reference system, such as EPSG:32633."),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
    click.option(
        "--date-format",
        metavar="PATTERN",
        help="Such as %d%m%Y; or excel, unix, unix-ms or number.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark."),
    click.option("--encoding", metavar="NAME", help="Code page of the text, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook."),
    click.option(
        "--missing", multiple=True, metavar="MARK", help="Another mark for a gap; repeatable."
    ),
    click.option(
        "--duplicates",
        type=click.Choice(["error", "mean", "first", "last"]),
        default="error",
        help="What to do with two values for one station and time.",
    ),
    click.option("--keep-flagged", is_flag=True, help="Keep values that failed quality checks."),
    click.option(
        "--bad-flags", multiple=True, metavar="FLAG", help="A flag for a bad value; repeatable."
    ),
    click.option("--drop-unlisted", is_flag=True, help="Leave out stations that the list lacks."),
    click.option(
        "--n-times",
        type=click.IntRange(min=1),
        metavar="T",
        help="Times behind a covariance matrix.",
    ),
)


def reading_options[F: Callable[..., Any]](command: F) -> F:
    """Give a command a flag for each keyword of `read_stations`, under the same name."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def read(
    observations: Sequence[str], beside: "StationData | None" = None, **options: Any
) -> "StationData":
    """Read the files or the example that a command was given, with its `reading_options`."""
    from ..data import StationData
    from ..io.reading import read_beside, read_stations

    sources = []
    for given in observations:
        found = example(given)
        if isinstance(found, StationData):
            if options["variable"] not in (None, found.variable):
                raise click.UsageError(f"{given} holds only {found.variable}. Drop --variable.")
            found = found.to_dataset()
        sources.append(found)
    stations = options.pop("stations")
    if beside is not None and stations is None:
        return read_beside(sources, beside, **options)
    return read_stations(sources, stations, **options)


def example(name: str) -> Any:
    """The example of this name, unless there is such a file; otherwise the name."""
    from ..io.examples import EXAMPLES, open_example

    return open_example(name) if name in EXAMPLES and not Path(name).exists() else name


@click.command()
@click.argument("observations", nargs=-1, required=True)
@reading_options
def inspect(observations: tuple[str, ...], **options: Any) -> None:
    """Read OBSERVATIONS, or an example such as irish_wind, and show what was understood."""
    click.echo(repr(read(observations, **options)))
