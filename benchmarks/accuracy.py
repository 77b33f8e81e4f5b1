"""Correlation at unobserved points of simulations, and held-out stations of real networks."""

import argparse
from functools import partial

import numpy as np
from common import data_folder, protocol, show

import bayesdeform as bd

MODELS = {
    "default": bd.DeformationModel,
    "stationary": partial(bd.DeformationModel, warp=bd.LayeredWarp(layers=0)),
    "paper": bd.DeformationModel.paper,
    "exponential": partial(bd.DeformationModel, kernel="exponential"),
    "matern32": partial(bd.DeformationModel, kernel="matern32"),
    "matern52": partial(bd.DeformationModel, kernel="matern52"),
    "weight=1": partial(bd.DeformationModel, weight=1),
}
ERROR_TARGETS = {"linear": 1e-5, "quadratic": 4e-5, "nonlinear": 8e-5, "wavelet": 5e-5}
LOSS_TARGETS = {"airports_61": -0.087, "west_131": 0.660, "midwest_51": 0.630, "irish_wind": 0.655}


def lens(x):
    offset = x - [0.35, 0.6]
    return x + 1.2 * offset * np.exp(-(offset**2).sum(axis=1, keepdims=True) / 0.08)


def ridge(x):
    return x + 0.2 * np.tanh(6 * (x @ [0.8, 0.6] - 0.7))[:, None] * [0.8, 0.6]


def meander(x):
    return x + 0.12 * np.sin(2 * np.pi * x[:, ::-1])


def fan(x):
    z = np.exp(1.3 * (x @ [1, 1j] - 0.5)) / 1.3
    return np.column_stack([z.real, z.imag])


def fitted(name, coords, values):
    model = MODELS[name](bd.StationData.from_arrays(values, coords))
    return model.fit_map(prior=name != "paper")


def simulations(scoring, names):
    def error(name, warp):
        return scoring.new_site_error(
            lambda x, values, points: fitted(name, x, values).covariance(points, nugget=True), warp
        )

    warps = scoring.PAPER_WARPS | {f.__name__: f for f in (lens, ridge, meander, fan)}
    return {
        case: {name: error(name, warp) for name in names} | {"target": ERROR_TARGETS.get(case)}
        for case, warp in warps.items()
    }


def networks(scoring):
    """The four scored networks, and random parts of larger ones."""
    found = {name: scoring.load_anomalies(data_folder() / name) for name in LOSS_TARGETS}
    whole = found | {"midwest_352": scoring.load_anomalies(data_folder() / "midwest_352")}
    rng = np.random.default_rng(2026)
    for name, count in [
        ("midwest_352", 80),
        ("midwest_352", 30),
        ("west_131", 70),
        ("west_131", 25),
    ]:
        coords, values = whole[name]
        # The protocol keeps complete days only, so the stations must be fairly complete.
        chosen = rng.choice(np.argsort(np.isnan(values).mean(axis=0))[:170], count, replace=False)
        found[f"{count} of {name}"] = coords[chosen], values[:, chosen]
    return found


def held_out(scoring, names):
    def scores(name, data):
        def predict(coords, values, points, later):
            new = bd.StationData.from_arrays(later, coords)
            out = fitted(name, coords, values).predict(
                points, data=new, nugget=True, progressbar=False
            )
            return out["estimate"].to_numpy(), out["sd"].to_numpy()

        return scoring.held_out_scores(predict, *data)

    rows = {}
    for label, data in networks(scoring).items():
        results = {name: scores(name, data) for name in names}
        rows[label] = {name: result["log_loss"] for name, result in results.items()}
        rows[label] |= {
            "target": LOSS_TARGETS.get(label),
            "coverage": results[names[0]]["coverage_90"],
        }
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS)[:3])
    names = parser.parse_args().models
    show("MSE of the correlation at new points", simulations(protocol(), names))
    show("Log loss at held-out stations", held_out(protocol(), names))
