"""What the benchmarks share: the real networks, timing and tables."""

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


def available(names):
    """The folders of those networks that are here, by name. It says which are not."""
    root = os.environ.get("BAYESDEFORM_DATA")
    found = {name: Path(root, name) for name in names if root and Path(root, name).is_dir()}
    if missing := [name for name in names if name not in found]:
        why = f"not in {root}" if root else "BAYESDEFORM_DATA is not set"
        print(f"\nSkipped {', '.join(missing)}: {why}. benchmarks/networks.py rebuilds them.")
    return found


def network(name):
    """A real network's anomalies, or the covariance matrix of bc_solar."""
    folder = data_folder() / name
    if (folder / "covariance.csv").exists():
        return bd.read_stations(folder / "covariance.csv", folder / "stations.csv", n_times=732)
    return bd.read_stations(folder / "observations.csv", folder / "stations.csv").anomalies()


def timed(function):
    """The result of one call, and its seconds."""
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def show(title, rows):
    if not rows:
        return
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format=lambda v: f'{v:.4g}', na_rep='')}", flush=True)
