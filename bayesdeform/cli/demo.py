"""``bayesdeform demo``."""

from pathlib import Path

import click

from .output import write_figures, write_results


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    show_default=True,
    help="Folder for the results.",
)
def demo(out: Path) -> None:
    """Simulate one of the paper's cases, and fit it by MAP and by NUTS."""
    import numpy as np
    import pandas as pd

    from ..deformation_model import DeformationModel
    from ..display import as_text
    from ..paper.simulations import simulate_paper

    out.mkdir(parents=True, exist_ok=True)
    data, truth = simulate_paper("nonlinear", random_seed=1)
    click.echo(f"The paper's non-linear case: {data.n_stations} stations, {data.n_times} days.")
    model, stations = DeformationModel(data), data.coords.to_numpy()
    fits = {"map": model.fit_map(), "nuts": model.sample(random_seed=1)}

    true = {
        "variance": truth.variance,
        "range": truth.range(stations),
        "nugget": truth.nugget,
        "power": 1.0,
    }
    mode, posterior = (fit.summary(list(true)) for fit in fits.values())
    table = {"truth": true, "MAP": mode["estimate"], "NUTS": posterior["estimate"]}
    table |= {"5%": posterior["lower"], "95%": posterior["upper"], "R-hat": posterior["r_hat"]}
    click.echo(f"\n{as_text(pd.DataFrame(table))}\n")
    for name, fit in fits.items():
        error = np.sqrt(np.mean((fit.correlation() - truth.correlation(stations)) ** 2))
        click.echo(
            f"{name.upper()}: {fit.seconds:.0f} s, and correlations within {error:.3f} of the "
            f"truth (root mean square). {fit.diagnose().verdict}"
        )
        write_results(fit, out / name)
        write_figures(fit, out / name, truth)
    click.echo(f"Wrote the fits and their figures to {out / 'map'} and {out / 'nuts'}")
