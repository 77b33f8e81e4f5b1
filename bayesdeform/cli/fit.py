"""``bayesdeform fit``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .inputs import read, reading_options
from .output import require_apart, write_figures, write_results

_COUNT = click.IntRange(min=1)
_SPECIFIED = "covariates", "transform", "likelihood", "geometry", "persistence", "station_effects"


@click.command()
@click.argument("observations", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the results.",
)
@click.option(
    "--model", metavar="SPEC", help="A TOML specification. The default is the recommended model."
)
@click.option(
    "--method", type=click.Choice(["map", "alternating", "nuts"]), default="map", show_default=True
)
@click.option(
    "--covariate",
    "covariates",
    multiple=True,
    metavar="NAME",
    help="A column of the station list to use, such as elevation; repeatable.",
)
@click.option(
    "--transform",
    type=click.Choice(["none", "log", "power"]),
    help="log for positive values, power for rain. Both take the data as recorded.",
)
@click.option(
    "--likelihood",
    type=click.Choice(["auto", "exact", "vecchia"]),
    help="The default, auto, chooses by the number of stations.",
)
@click.option(
    "--geometry",
    type=click.Choice(["auto", "plane", "sphere"]),
    help="The default, auto, takes the sphere if a plane would distort distances.",
)
@click.option(
    "--persistence/--no-persistence",
    default=None,
    help="Learn how one time follows another, as by default.",
)
@click.option(
    "--station-effects/--no-station-effects",
    default=None,
    help="Give each station a timing and a noise of its own, as by default.",
)
@click.option("--anomalies", is_flag=True, help="Remove each station's mean and seasonal cycle.")
@click.option("--trend", is_flag=True, help="Take anomalies, and remove a linear trend too.")
@click.option("--no-prior", is_flag=True, help="Maximise the likelihood alone, as the paper does.")
@click.option("--draws", type=_COUNT, default=1000, show_default=True, help="For each NUTS chain.")
@click.option("--chains", type=_COUNT, default=4, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), help="Makes NUTS repeat exactly.")
@reading_options
def fit(
    observations: tuple[str, ...],
    out: Path,
    model: str | None,
    method: str,
    anomalies: bool,
    trend: bool,
    no_prior: bool,
    draws: int,
    chains: int,
    seed: int | None,
    **options: Any,
) -> None:
    """Fit a model to OBSERVATIONS; write fit.nc, summary.csv and figures.

    OBSERVATIONS hold series, or one value for each site, or name an example such as irish_wind.
    Options override those of --model.
    """
    if no_prior and method == "nuts":
        raise click.UsageError("NUTS needs the prior. Drop --no-prior, or use --method map.")

    from ..deformation_model import DeformationModel
    from ..fits import Fit
    from ..model.spec import Spec

    # What can fail at once should do so before the fit has been waited for.
    spec = Spec() if model is None else Spec.read(model)
    flags = {name: options.pop(name) for name in _SPECIFIED}
    spec = replace(spec, **{name: flag for name, flag in flags.items() if flag not in (None, ())})
    if spec.transform != "none" and (anomalies or trend):
        raise click.UsageError(
            f"The {spec.transform} transform takes the data as recorded, and handles the seasons "
            "itself. Drop --anomalies and --trend."
        )
    written = ["fit.nc", "summary.csv", *["covariates.csv"] * bool(spec.covariates)]
    require_apart([out / name for name in written], [*observations, options["stations"]])
    data = read(observations, **options)
    chosen = DeformationModel.from_spec(
        data.anomalies(trend=trend) if anomalies or trend else data, spec
    )
    out.mkdir(parents=True, exist_ok=True)
    click.echo(f"{chosen.data!r}\n")
    result: Fit
    if method == "nuts":
        result = chosen.sample(draws, chains=chains, random_seed=seed)
    else:
        result = chosen.fit_map(method, prior=not no_prior, random_seed=seed or 0)
    write_results(result, out)
    write_figures(result, out)
    click.echo(f"{result!r}\n")
    if spec.covariates:
        click.echo(f"{result.covariate_effects().to_string(float_format='{:.4g}'.format)}\n")
    tables = "summary.csv, covariates.csv" if spec.covariates else "summary.csv"
    click.echo(f"Wrote fit.nc, {tables} and figures to {out}")
