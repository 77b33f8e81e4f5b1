"""Time and peak memory of read_stations on midwest_352, and on ten times as many stations.

    BAYESDEFORM_DATA=path/to/networks python benchmarks/reading.py

Each file is read in a new process. Peak memory includes the imports. The largest scratch file is
about 700 MB.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import bayesdeform as bd


def write(form, copies, folder):
    """Write the network with each station repeated under new ids, and return the two paths."""
    network = Path(os.environ["BAYESDEFORM_DATA"], "midwest_352")
    wide = pd.read_csv(network / "observations.csv", index_col="date", dtype=str)
    places = pd.read_csv(network / "stations.csv", index_col="station")
    ids = [{id_: f"{id_[:3]}{copy}{id_[4:]}" for id_ in wide} for copy in range(copies)]
    paths = folder / "observations.csv", folder / "stations.csv"
    pd.concat(places.rename(index=names) for names in ids).to_csv(paths[1])
    if form == "wide":
        pd.concat((wide.rename(columns=names) for names in ids), axis=1).to_csv(paths[0])
        return paths
    with paths[0].open("w") as file:
        file.write("station,date,tmax\n")
        for id_, series in wide.items():
            rows = [f",{date},{value}\n" for date, value in series.dropna().items()]
            for names in ids:
                file.write(names[id_] + names[id_].join(rows))
    return paths


def read(paths):
    read_stations = bd.read_stations
    start = time.perf_counter()
    data = read_stations(*paths)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return data.n_stations, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    print("| Form | Stations | File, MB | Seconds | Peak memory, MB |\n|---|--:|--:|--:|--:|")
    for form in ("wide", "long"):
        for copies in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                paths = apart(write, form, copies, Path(folder))
                stations, seconds, peak = apart(read, paths)
                size = paths[0].stat().st_size / 1e6
            print(
                f"| {form} | {stations:,} | {size:.0f} | {seconds:.1f} | {peak:,.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
