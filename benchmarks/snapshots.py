"""The default model of a snapshot beside its own stationary model, deepspat and GPBoost.

python benchmarks/snapshots.py [gaps] [random] [speed]
"""

import sys
import time

import numpy as np
import pandas as pd
from common import available, show

import bayesdeform as bd

# The data set, the variable, the covariates, and deepspat's RMSE in the gap. Those figures are from
# the result files of Vu, Zammit-Mangion and Cressie, in the repository quanvu17/deepspat_multivar.
FIELDS = [
    ("gulfstream", "temp_1m", [], 0.234),
    ("gulfstream", "temp_318m", [], 0.301),
    ("fourcorners", "tmax", ["elevation"], 1.057),
    ("fourcorners", "tmin", ["elevation"], 1.993),
    ("germany_rain_hour", "rain", [], None),
]


def fields():
    folders = available(dict.fromkeys(name for name, *_ in FIELDS))
    for name, variable, covariates, published in FIELDS:
        if name in folders:
            table = pd.read_csv(folders[name] / "sites.csv").dropna(subset=variable)
            yield f"{name} {variable}", table, variable, covariates, published


def scores(table, variable, covariates, held):
    places, row = ["lon", "lat", *covariates], {}
    data = bd.StationData.from_snapshot(table.loc[~held, [*places, variable]], variable)
    for label, warp in [("stationary", bd.LayeredWarp(layers=0)), ("default", None)]:
        fit = bd.DeformationModel(data, warp=warp, covariates=covariates).fit_map(progressbar=False)
        found = fit.predict(table.loc[held, places], nugget=True, progressbar=False)
        error = table.loc[held, variable].to_numpy() - found["estimate"].to_numpy()[0]
        row[f"{label} RMSE"] = np.sqrt(np.mean(error**2))
    covered = np.mean(np.abs(error) < 1.645 * found["sd"].to_numpy()[0])
    shown = fit.diagnose()["deformation"].status == "ok"
    return row | {"90% coverage": covered, "weight": fit.weight, "deformed": shown}


def gaps():
    rows = {
        name: {"deepspat RMSE": published} | scores(table, *given, table["block"] == 1)
        for name, table, *given, published in fields()
        if published
    }
    show("In the gap that deepspat's authors held out", rows)


def random():
    rows = {
        name: scores(table, *given, np.random.default_rng(0).permutation(len(table)) % 5 == 0)
        for name, table, *given, _ in fields()
    }
    show("At a random fifth of the sites", rows)


def speed():
    import gpboost

    _, table, variable, *_ = next(fields())
    data = bd.StationData.from_snapshot(table[["lon", "lat", variable]], variable)
    few = data.select(stations=data.stations[::20])
    bd.DeformationModel(few, likelihood="vecchia").fit_map()  # loads the compiled code
    planar = data.projection.forward(data.coords.to_numpy())
    planar = (planar - planar.mean(axis=0)) / planar.std()

    def theirs():
        options = {"cov_function": "matern", "cov_fct_shape": 1.5, "num_neighbors": 20}
        model = gpboost.GPModel(gp_coords=planar, gp_approx="vecchia", **options)
        model.fit(y=table[variable].to_numpy(), X=np.c_[np.ones(len(planar)), planar])

    def ours():
        bd.DeformationModel(data).fit_map(progressbar=False)

    rows = {}
    for name, work in {"GPBoost": theirs, "bayesdeform": ours}.items():
        wall, processor = time.perf_counter(), time.process_time()
        work()
        rows[name] = {
            "seconds": time.perf_counter() - wall,
            "processor seconds": time.process_time() - processor,
        }
    show(f"Fitting {data.n_stations:,} sites", rows)


if __name__ == "__main__":
    sections = {"gaps": gaps, "random": random, "speed": speed}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(__doc__)
    for section in sys.argv[1:] or sections:
        sections[section]()
