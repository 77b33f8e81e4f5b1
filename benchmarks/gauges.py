"""Rebuild a gridded field from a few of its cells, with a covariance learned from earlier times.

The data are uk_era5. The first half of its hours is the grid that is learned from. In the second
half, 5% of its cells stand in for gauges, as they are and with noise added, and all others are
scored. The gauges come under ids of their own, so the fit takes them for another network.
"""

import numpy as np
import xarray as xr
from common import available, show

import bayesdeform as bd

QUIET = {"progressbar": False}


def eofs(grid, gauges, seen, mean):
    """Regression on the leading EOFs, as many as best rebuild the grid's last fifth."""

    def rebuild(training, count, values):
        patterns = np.linalg.svd(training, full_matrices=False)[2][:count]
        return np.linalg.lstsq(patterns[:, gauges].T, values.T)[0].T @ patterns

    early, late = np.split(grid, [4 * len(grid) // 5])
    counts = range(2, len(gauges) // 2, 2)
    count = min(counts, key=lambda k: np.std(rebuild(early, k, late[:, gauges]) - late))
    return mean + rebuild(grid, count, seen - mean[:, gauges])


def scores(truth, estimate, sd=np.nan):
    error = np.asarray(estimate) - truth
    covered = np.mean(np.abs(error) < 1.645 * np.asarray(sd)) if np.ndim(sd) else np.nan
    return {"rmse": np.sqrt(np.mean(error**2)), "coverage_90": covered}


def main(folder):
    data, rng = bd.read_stations(xr.load_dataset(folder / "field.nc")), np.random.default_rng(0)
    half, coords, times = data.n_times // 2, data.coords.to_numpy(), data.values.indexes["time"]
    early, truth = data.select(times=np.arange(half)).anomalies(), data.values.to_numpy()[half:]
    gauges, held = np.split(rng.permutation(data.n_stations), [data.n_stations // 20])
    fit, rows = bd.DeformationModel(early).fit_map(**QUIET), {}
    for noise in (0.0, 0.5):
        seen = truth[:, gauges] + rng.normal(0, noise, (len(truth), len(gauges)))
        ids = [f"gauge {k}" for k in range(len(gauges))]
        given = bd.StationData.from_arrays(
            seen, coords[gauges], True, times=times[half:], stations=ids
        )
        alone = bd.DeformationModel(given.anomalies()).fit_map(**QUIET)
        for name, out in {
            "learned from the grid": fit.predict(coords[held], data=given, nugget=True, **QUIET),
            "the same, smooth": fit.predict(coords[held], data=given, nugget=True, residual=False),
            "fitted to the gauges": alone.predict(coords[held], nugget=not noise, **QUIET),
        }.items():
            found = scores(truth[:, held], out["estimate"], out["sd"])
            rows[f"noise {noise}: {name}"] = found | {"noise": out.attrs.get("noise", np.nan)}
        rebuilt = eofs(early.values.to_numpy(), gauges, seen, early.climatology.at(times[half:]))
        rows[f"noise {noise}: EOFs"] = scores(truth[:, held], rebuilt[:, held])
    show(f"{len(held)} cells from {len(gauges)}, in °C", rows)


if __name__ == "__main__":
    for found in available(["uk_era5"]).values():
        main(found)
