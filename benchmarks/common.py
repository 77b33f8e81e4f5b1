"""What the benchmarks share: the real networks, the scoring protocol, timing and tables."""

import importlib.util
import os
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import bayesdeform as bd

CASES = ["linear", "quadratic", "nonlinear", "wavelet"]
warnings.simplefilter("ignore", bd.FitWarning)


def data_folder():
    if not os.environ.get("BAYESDEFORM_DATA"):
        sys.exit("Set BAYESDEFORM_DATA to the folder of real networks.")
    return Path(os.environ["BAYESDEFORM_DATA"]).resolve()


def network(name):
    """A real network's anomalies, or the covariance matrix of bc_solar."""
    folder = data_folder() / name
    if (folder / "covariance.csv").exists():
        return bd.read_stations(folder / "covariance.csv", folder / "stations.csv", n_times=732)
    return bd.read_stations(folder / "observations.csv", folder / "stations.csv").anomalies()


def protocol():
    """The module that scores any package on the same data. It lies beside the networks."""
    spec = importlib.util.spec_from_file_location("protocol", data_folder().parent / "protocol.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def timed(function):
    """The result of one call, and its seconds."""
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def fastest(*functions, seconds=2.0):
    """Seconds a call for each function. They take turns, so that they meet the same machine."""
    for function in functions:
        function()
    counts = [max(1, int(0.02 / timed(function)[1])) for function in functions]
    best, stop = [float("inf")] * len(functions), time.perf_counter() + seconds
    while time.perf_counter() < stop:
        for i, (function, count) in enumerate(zip(functions, counts, strict=True)):
            began = time.perf_counter()
            for _ in range(count):
                function()
            best[i] = min(best[i], (time.perf_counter() - began) / count)
    return best


def show(title, rows):
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format=lambda v: f'{v:.4g}', na_rep='')}", flush=True)
