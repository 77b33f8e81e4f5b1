"""Time and peak memory, beside other packages. Run it on Linux, with nothing else running."""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import available, show, timed
from jobs import run

ROOT = Path(__file__).parents[1]


def installed(package):
    if not (found := importlib.util.find_spec(package) is not None):
        print(f"\nSkipped {package}: pip install {package}")
    return found


def beside(earlier, *job, label="bayesdeform", **variables):
    """A job's row, and the same on an earlier commit."""
    rows = {label: run(*job, **variables)}
    if earlier:
        rows[f"{label}, earlier"] = run(*job, PYTHONPATH=earlier, **variables)
    return rows


def small(earlier):
    show("fit_map(), 50 stations", beside(earlier, "small_map"))
    show("sample(), 50 stations", beside(earlier, "small_nuts"))


def first(earlier):
    command = [sys.executable, "-c", "import pymc"]
    rows = {
        "import pymc": {"seconds": min(timed(lambda: subprocess.run(command))[1] for _ in "123")}
    }
    with tempfile.TemporaryDirectory() as empty:
        rows |= beside(earlier, "first_fit", label="fit_map()", NUMBA_CACHE_DIR=empty)
    show("The first fit, with nothing compiled", rows)


def gaps(earlier):
    for name in available(["colorado_monthly_tmax"]):
        show("fit_map(), with and without gaps", beside(earlier, "gaps", name, label=name))


def sampling(earlier):
    for name in available(["west_131"]):
        show(f"sample(), {name}", beside(earlier, "network_nuts", name))


def large_sampling(earlier):
    rows = {name: run("one_chain", name) for name in available(["midwest_352", "gulfstream"])}
    show("One chain of 400 + 100 draws", rows)


def pymc(earlier):
    title = "PyMC's own calls on the default model at 25 stations, with nothing compiled"
    show(title, beside(earlier, "pymc_calls"))


def national(earlier):
    for name in available(["ushcn_daily_tmax"]):
        rows = beside(earlier, "network_map", name, label="bayesdeform, every day")
        if installed("gpboost"):
            rows["GPBoost, 100 days"] = run("network_gpboost", name, 100)
        show(f"fit_map(), {name}", rows)
        show(f"Seconds for a map of one day, {name}", beside(earlier, "first_map", name))


def snapshots(earlier):
    for name in available(["sic97", "heaton_satellite"]):
        rows = beside(earlier, "snapshot", name)
        if installed("gpboost"):
            rows["GPBoost"] = run("snapshot_gpboost", name)
        show(f"Fit and predict, {name}", rows)


def scaling(earlier):
    rows = {}
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        for n in (1000, 10_000):
            run("simulate", n, 500, file.name)
            rows |= beside(earlier, "saved_map", file.name, label=f"{n} stations")
    show("fit_map(), 500 days", rows)


def million(earlier):
    rows = beside(earlier, "million")
    if installed("gstools"):
        rows["GSTools"] = run("million_gstools")
    show("One day at a million points, from 50 stations", rows)


def numerics(earlier):
    """The variants take turns, so that they meet the same machine, and each one's best counts."""
    names = ["nothing", "exp and log", "triangular inverse", "float32 strips"]
    with tempfile.TemporaryDirectory() as root:
        turns = [
            {f"without {n}": run("numerics", n, NUMBA_CACHE_DIR=f"{root}/{n}") for n in names}
            for _ in range(2)
        ]
    rows = np.minimum(*map(pd.DataFrame, turns)).drop("GB").to_dict()
    show("Processor seconds at 50 stations, with one chain", rows)


SECTIONS = [small, first, gaps, sampling, pymc, national, snapshots, scaling, million]
SECTIONS += [large_sampling, numerics]

if __name__ == "__main__":
    names = [section.__name__ for section in SECTIONS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of: {', '.join(names)}")
    parser.add_argument("--against", metavar="COMMIT", help="time the same on it too")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(names):
        parser.error(f"there is no section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        if options.against:
            archive = subprocess.check_output(["git", "archive", options.against], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        for name in options.sections or names:
            SECTIONS[names.index(name)](options.against and folder)
