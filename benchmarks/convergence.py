"""R-hat, effective sample size and divergences of sample() with its defaults."""

import argparse

from common import CASES, available, network, show

import bayesdeform as bd

MODELS = {"default": bd.DeformationModel, "paper": bd.DeformationModel.paper}
NETWORKS = ["airports_61", "midwest_51", "west_131", "irish_wind", "bc_solar"]


def measure(model, data, seed, cores):
    """The worst figures over the scalars, amplitudes included, and the deformed stations."""
    fit = MODELS[model](data).sample(random_seed=seed, cores=cores, progressbar=False)
    scalars = [name for name, draws in fit.idata["posterior"].data_vars.items() if draws.ndim == 2]
    table = fit.summary([*scalars, "deformed"])
    return {
        "R-hat": f"{table['r_hat'].max():.4f}",
        "of": table["r_hat"].idxmax(),
        "bulk ESS": table["ess_bulk"].min(),
        "divergent": int(fit.idata["sample_stats"]["diverging"].sum()),
        "warnings": ", ".join(check.name for check in fit.diagnose().warnings),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES + NETWORKS, default=CASES + NETWORKS)
    parser.add_argument("--model", choices=MODELS, default="default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, help="chains at once, which changes no draw")
    options = parser.parse_args()
    cases = [name for name in CASES if name in options.only]
    sets = {name: bd.simulate_paper(name, random_seed=options.seed)[0] for name in cases}
    sets |= {name: network(name) for name in available([n for n in NETWORKS if n in options.only])}
    rows = {n: measure(options.model, d, options.seed, options.cores) for n, d in sets.items()}
    show(f"The {options.model} model", rows)
