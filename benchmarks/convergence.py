"""R-hat, effective sample size and divergences of sample() with its defaults."""

import argparse

import arviz as az
from common import CASES, network, show

import bayesdeform as bd

RUNS = {
    "paper": ["linear", "wavelet", "airports_61"],
    "default": [*CASES, "airports_61", "irish_wind", "bc_solar", "midwest_51", "west_131"],
}


def measure(kind, name, seed):
    data = bd.simulate_paper(name, random_seed=seed)[0] if name in CASES else network(name)
    model = bd.DeformationModel.paper(data) if kind == "paper" else bd.DeformationModel(data)
    fit = model.sample(random_seed=seed, progressbar=False)
    draws = fit.idata["posterior"].to_dataset()[["variance", "range", "nugget", "deformed"]]
    statistics = fit.idata["sample_stats"]
    return {
        "R-hat": max(float(value.max()) for value in az.rhat(draws).values()),
        "bulk ESS": min(float(value.min()) for value in az.ess(draws).values()),
        "divergent": int(statistics["diverging"].sum()),
        "steps": float(statistics["n_steps"].mean()),
        "seconds": fit.seconds,
        "warnings": ", ".join(check.name for check in fit.diagnose().warnings),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="names of simulations or networks")
    options = parser.parse_args()
    for kind, names in RUNS.items():
        chosen = [name for name in names if name in (options.only or names)]
        show(f"The {kind} model", {name: measure(kind, name, options.seed) for name in chosen})
