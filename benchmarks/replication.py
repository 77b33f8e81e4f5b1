"""Do disjoint stations in disjoint decades find the same deformation?

A network's stations are split at random into two halves. One is fitted on the first half of the
days and the other on the second, so the two fits share no value, no station and no day. Their maps
of log area are compared on a grid, within the hull of both halves.

correlation  between the two maps
sd           of log area over the grid: how much there is to agree on
difference   the root mean square difference between the maps
agree        the share of the grid where that lies within its own 90% interval
"""

import argparse

import numpy as np
import protocol
from common import available, show
from scipy.spatial import Delaunay

import bayesdeform as bd

NETWORKS = ["midwest_352", "west_131"]
MODELS = {"default": {}, "no-station-effects": {"station_effects": False}}


def halves(coords, values, seed):
    groups = np.array_split(np.random.default_rng(seed).permutation(len(coords)), 2)
    for stations, days in zip(groups, np.array_split(values, 2), strict=True):
        stations = stations[np.isfinite(days[:, stations]).mean(axis=0) > 0.5]
        yield bd.StationData.from_arrays(days[:, stations], coords[stations])


def agreement(networks, options):
    grid = np.mgrid[0:1:40j, 0:1:40j].reshape(2, -1).T
    for data in networks:
        grid = grid[Delaunay(data.coords.to_numpy()).find_simplex(grid) >= 0]
    fits = [bd.DeformationModel(data, **options).fit_map(progressbar=False) for data in networks]
    found = [np.log(fit.local_geometry(grid)["area"].to_numpy()) for fit in fits]
    maps, lower, upper = np.swapaxes(found, 0, 1)
    # Each fit's gauge is set by its own stations, which shifts its map by a constant.
    first, second = maps - maps.mean(axis=1, keepdims=True)
    return {
        "effective days": np.mean([fit.weight * fit.data.n_times for fit in fits]),
        "correlation": np.corrcoef(first, second)[0, 1],
        "sd": np.std([first, second]),
        "difference": np.std(first - second),
        "agree": np.mean(np.abs(first - second) < np.hypot(*(upper - lower)) / 2),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=NETWORKS, default=NETWORKS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--splits", type=int, default=3, help="how many random splits to make")
    options = parser.parse_args(arguments)
    for name, folder in available(options.only).items():
        network, rows = protocol.load_anomalies(folder), {}
        for seed in range(options.splits):
            both = list(halves(*network, seed))
            rows |= {f"{m}, split {seed}": agreement(both, MODELS[m]) for m in options.models}
        show(f"Log area in two disjoint halves of {name}", rows)


if __name__ == "__main__":
    main()
