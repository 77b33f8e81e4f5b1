"""``bayesdeform reproduce``."""

from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from .inputs import read, reading_options


@click.command()
@click.argument("observations", nargs=-1)
@click.option(
    "--out",
    default="reproduction",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder for tables and figures. A rerun resumes from it.",
)
@click.option(
    "--seeds",
    type=click.IntRange(min=0),
    default=5,
    show_default=True,
    help="Simulated data sets for each case; 0 for the network alone.",
)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="NAME",
    help="Only linear, quadratic, nonlinear or wavelet; repeatable.",
)
@click.option("-J", "--level", "levels", type=int, multiple=True, help="Only this J; repeatable.")
@click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Processes. The default is every core."
)
@reading_options
def reproduce(
    observations: tuple[str, ...],
    out: Path,
    seeds: int,
    cases: tuple[str, ...],
    levels: tuple[int, ...],
    jobs: int | None,
    **options: Any,
) -> None:
    """Reproduce the paper's simulations, and its application on OBSERVATIONS if given.

    The whole study takes minutes. For a first look, try --seeds 1 -J 3.
    """
    source = click.get_current_context().get_parameter_source
    if not observations and (
        not seeds or any(source(k) != ParameterSource.DEFAULT for k in options)
    ):
        raise click.UsageError("These options need a network: give its OBSERVATIONS too.")

    from ..arguments import require_choice
    from ..paper import published, reproduction, simulations

    # Everything is checked and read first, so that a slip does not show only after the long part.
    parts = []
    for case in cases:
        require_choice("case", case, simulations.CASES)
    if seeds:
        cells = reproduction.cells(published.TABLE_1, cases, levels)
        parts.append(partial(reproduction.reproduce_simulations, out, cells, seeds))
    if observations:
        cells, data = (
            reproduction.cells(published.TABLE_2, (), levels),
            read(observations, **options),
        )
        parts.append(partial(reproduction.reproduce_application, out, cells, data))
    out.mkdir(parents=True, exist_ok=True)

    failed = []
    for part in parts:
        report = part(jobs)
        click.echo(f"{report.text}\n")
        failed += report.failed
    click.echo(f"Wrote the tables and figures to {out}")
    if failed:
        raise click.ClickException(f"The tables lack the fits that failed: {failed}.")
