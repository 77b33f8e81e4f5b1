"""Accuracy on simulations and on real networks, beside simpler models. Lower scores are better.

simulations  the correlation at points with no station, against the truth
weather      anomalies at held-out stations, their correlations, and filled gaps
maps         recorded values at held-out stations, beside kriging with an external drift
large        one fold of the networks that need Vecchia's likelihood
"""

import argparse
from functools import partial

import drift
import numpy as np
import protocol
from common import available, show
from scipy.stats import norm

import bayesdeform as bd

FLAT = bd.LayeredWarp(layers=0)
MODELS = {
    "default": bd.DeformationModel,
    "no-warp": partial(bd.DeformationModel, warp=FLAT, variance="surface", nugget="surface"),
    "stationary": partial(
        bd.DeformationModel,
        warp=FLAT,
        likelihood="exact",
        day_scale=False,
        residual=False,
        station_effects=False,
    ),
    "paper": bd.DeformationModel.paper,
    "exponential": partial(bd.DeformationModel, kernel="exponential"),
    "matern32": partial(bd.DeformationModel, kernel="matern32"),
    "no-day-scale": partial(bd.DeformationModel, day_scale=False),
    "no-station-effects": partial(bd.DeformationModel, station_effects=False),
    "weight=1": partial(bd.DeformationModel, weight=1),
}
# No default was chosen on these two.
FRESH = ["northeast_60", "southcentral_60"]
WEATHER = ["airports_61", "midwest_51", "west_131", "irish_wind", "southeast_60", *FRESH]
RAIN = ["catalonia_prcp", "colorado_daily_prcp"]
MAPS = ["croatia_tmean", "west_131", "colorado_monthly_tmax", "airports_61", *RAIN, *FRESH]
LARGE = ["midwest_352", "ushcn_daily_tmax", "pacific_sst"]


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


WARPS = protocol.PAPER_WARPS | {f.__name__: f for f in (lens, ridge, meander, fan)}


def fit(model, data, **options):
    return MODELS[model](data, **options).fit_map(prior=model != "paper")


class Method:
    """One model, as the functions that the protocol scores."""

    def __init__(self, model):
        self.model, self._fits = model, {}

    def _fit(self, coords, values):
        # Two of the scores ask for the same folds.
        key = coords.tobytes(), values.tobytes()
        if key not in self._fits:
            self._fits[key] = fit(self.model, bd.StationData.from_arrays(values, coords))
        return self._fits[key]

    def covariance(self, coords, values, points):
        return self._fit(coords, values).covariance(points, nugget=True)

    def predict(self, coords, values, points, later):
        out = self._fit(coords, values).predict(points, data=later, nugget=True, progressbar=False)
        return out["estimate"].to_numpy(), out["sd"].to_numpy()

    def fill(self, coords, values):
        return self._fit(coords, values).fill_gaps(progressbar=False)["estimate"].to_numpy()

    def map(self, values, stations, points, *, rain):
        data = bd.read_stations(values, stations)
        options = {"covariates": list(stations.filter(["elevation"]))}
        if rain:
            fitted = fit(self.model, data, transform="power", **options)
        else:
            fitted = fit(self.model, data.anomalies(), **options)
        out = fitted.predict(points, quantiles=protocol.LEVELS, nugget=True, progressbar=False)
        return out["estimate"].to_numpy(), out["quantiles"].to_numpy()


def simulations(models, wanted):
    rows = {
        name: {m: protocol.new_site_error(Method(m).covariance, WARPS[name]) for m in models}
        for name in wanted(WARPS)
    }
    show("Mean squared error of the correlation at new points", rows)


def weather(models, wanted):
    for name, folder in available(wanted(WEATHER)).items():
        data, rows = protocol.load_anomalies(folder), {}
        for model in models:
            method = Method(model)
            rows[model] = protocol.held_out_scores(method.predict, *data) | {
                "correlations": protocol.correlation_error(method.covariance, *data),
                "gaps": protocol.gap_error(method.fill, *data),
            }
        show(f"Anomalies of {name}", rows)


def maps(models, wanted):
    for name, folder in available(wanted(MAPS)).items():
        # The paper's model takes neither covariates nor a transform.
        methods = {m: partial(Method(m).map, rain=name in RAIN) for m in models if m != "paper"}
        methods["drift kriging"], data = drift.predict, protocol.load_recent(folder)
        rows = {label: protocol.map_scores(method, *data) for label, method in methods.items()}
        show(f"Recorded values of {name}", rows)


def large(models, wanted):
    """These have no day without a gap, so they cannot take the protocol's folds."""
    for name, folder in available(wanted(LARGE)).items():
        coords, values = protocol.load_anomalies(folder)
        early, late = np.array_split(values[-730:], 2)
        usable = np.isfinite(early).mean(axis=0) > 0.5
        held = np.random.default_rng(0).permutation(len(coords)) % 5 == 0
        held, kept = held & usable, ~held & usable
        data, rows = bd.StationData.from_arrays(early[:, kept], coords[kept]), {}
        runs = [(model, "vecchia") for model in models if model != "paper"]
        both = [(model, "exact") for model in models if model in ("default", "no-day-scale")]
        for model, likelihood in runs + both * (data.n_stations < 400):
            out = fit(model, data, likelihood=likelihood).predict(
                coords[held], data=late[:, kept], nugget=True, draws=20, progressbar=False
            )
            miss, sd = late[:, held] - out["estimate"].to_numpy(), out["sd"].to_numpy()
            miss, sd = miss[np.isfinite(miss)], sd[np.isfinite(miss)]
            rows[f"{model}, {likelihood}"] = {
                "rmse": np.sqrt(np.mean(miss**2)),
                "log_loss": -norm.logpdf(miss, scale=sd).mean(),
                "coverage_90": np.mean(np.abs(miss) < 1.645 * sd),
            }
        show(f"Anomalies of {name}: {kept.sum()} stations fitted, {held.sum()} held out", rows)


def main(arguments=None):
    sections = {section.__name__: section for section in (simulations, weather, maps, large)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", choices=sections, help="the default is all")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS)[:3])
    names = list(dict.fromkeys([*WARPS, *WEATHER, *MAPS, *LARGE]))
    parser.add_argument(
        "--only", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names)
    )
    options = parser.parse_args(arguments)
    for section in options.sections or sections:
        sections[section](options.models, lambda names: [n for n in names if n in options.only])


if __name__ == "__main__":
    main()
