"""The whole Earth: a climate model's annual air temperature, `global_temperature`.

accuracy  150 held-out cells, from 600 drawn by area
speed     `fit_map()` on all 8,192 cells and 330 times, beside GPBoost on the first 30 times
"""

import argparse
import importlib.util
import resource
import time
from functools import partial

import numpy as np
import protocol
import xarray as xr
from common import available, show

import bayesdeform as bd

FLAT = bd.LayeredWarp(layers=0)
MODELS = {
    "default": {},
    "no-warp": {"warp": FLAT, "variance": "surface", "nugget": "surface"},
    "stationary": {"warp": bd.LayeredWarp(layers=0, anisotropy=False)},
    "plane": {"geometry": "plane"},
}


def load(folder):
    """(cell, 2) longitudes and latitudes, and (time, cell) anomalies."""
    cells = xr.load_dataset(folder / "field.nc")["anomaly"].stack(cell=["lat", "lon"])
    return np.column_stack([cells["lon"], cells["lat"]]).astype(float), cells.to_numpy()


def fit(lonlat, values, **options):
    data = bd.StationData.from_arrays(values, lonlat, lonlat=True)
    return bd.DeformationModel(data, **options).fit_map(progressbar=False)


def predict(lonlat, values, points, later, **options):
    out = fit(lonlat, values, **options).predict(points, data=later, nugget=True, progressbar=False)
    return out["estimate"].to_numpy(), out["sd"].to_numpy()


def gpboost_fit(lonlat, values):
    import gpboost

    lon, lat = np.radians(lonlat).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    day, cell = np.indices(values.shape).reshape(2, -1)
    options = {"cov_function": "matern", "cov_fct_shape": 1.5, "num_neighbors": 20}
    model = gpboost.GPModel(gp_coords=points[cell], cluster_ids=day, gp_approx="vecchia", **options)
    model.fit(y=values.ravel())


def cost(function, *arguments):
    began, used = time.perf_counter(), time.process_time()
    function(*arguments)
    return {"seconds": time.perf_counter() - began, "processor seconds": time.process_time() - used}


def speed(lonlat, values):
    fit(lonlat[::19], values[:20, ::19], warp=FLAT)  # so that nothing is left to compile
    rows = {"bayesdeform": cost(fit, lonlat, values)}
    rows["bayesdeform"]["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    if importlib.util.find_spec("gpboost"):
        rows["GPBoost, 30 times"] = cost(gpboost_fit, lonlat, values[:30])
    return rows


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("section", nargs="?", choices=["accuracy", "speed"], default="accuracy")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    chosen = parser.parse_args(arguments)
    for name, folder in available(["global_temperature"]).items():
        field = load(folder)
        if chosen.section == "speed":
            show(name, speed(*field))
        else:
            methods = {model: partial(predict, **MODELS[model]) for model in chosen.models}
            show(name, {k: protocol.globe_scores(method, *field) for k, method in methods.items()})


if __name__ == "__main__":
    main()
