"""What time adds: filled gaps beside linear interpolation, and the honesty of means over periods.

gaps     RMSE and 90% coverage for outages of 1 and 30 days, and for days with no station at all
periods  the share of monthly and annual means at unseen stations that lie in a 90% interval
aqi      mean absolute error on the AQI-36 benchmark of hourly PM2.5
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import protocol
from common import available, show

import bayesdeform as bd

NETWORKS = ["airports_61", "midwest_51", "west_131", "irish_wind"]
MODELS = {"default": {}, "persistence=False": {"persistence": False}}
INTERVAL = [0.05, 0.95]


def filled(data, options):
    fit = bd.DeformationModel(data, **options).fit_map()
    return fit.fill_gaps(progressbar=False)


def interpolated(values):
    return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()


def coverage(out, truth, hidden):
    lower, upper = out["lower"].to_numpy(), out["upper"].to_numpy()
    return np.mean(((lower <= truth) & (truth <= upper))[hidden & np.isfinite(truth)])


def gap_scores(options, coords, truth):
    scores = {}

    def fill(label, coords, values):
        out = filled(bd.StationData.from_arrays(values, coords), options)
        scores[f"coverage, {label}"] = coverage(out, truth, np.isnan(values))
        return out["estimate"].to_numpy()

    for run in (1, 30):
        scores[f"rmse, {run}"] = protocol.gap_error(partial(fill, run), coords, truth, run)
    empty = np.random.default_rng(0).random((len(truth), 1)) < 0.05
    fill("empty days", coords, np.where(empty, np.nan, truth))
    return scores


def gaps(names):
    for name, folder in available(names).items():
        data = protocol.load_anomalies(folder)
        rows = {label: gap_scores(options, *data) for label, options in MODELS.items()}
        rows["linear in time"] = {
            f"rmse, {run}": protocol.gap_error(lambda _, values: interpolated(values), *data, run)
            for run in (1, 30)
        }
        show(f"Gaps in the anomalies of {name}", rows)


def period_scores(coords, values):
    fits = {}

    def bounds(coords, table, points, freq):
        # Both frequencies ask for the same folds.
        if (key := coords.tobytes()) not in fits:
            data = bd.StationData.from_arrays(table.to_numpy(), coords, times=table.index)
            fits[key] = bd.DeformationModel(data).fit_map()
        out = fits[key].predict(
            points, freq=freq, quantiles=INTERVAL, nugget=True, progressbar=False
        )
        return out["quantiles"].to_numpy()

    periods = {"monthly": "MS", "annual": "YS"}
    return {k: protocol.period_coverage(bounds, coords, values, v) for k, v in periods.items()}


def periods(names):
    rows = {k: period_scores(*protocol.load_anomalies(v)) for k, v in available(names).items()}
    show("Coverage of 90% intervals for means over periods", rows)


def aqi(_):
    for folder in available(["beijing_aqi36"]).values():
        truth, hidden = (
            pd.read_csv(folder / name, index_col=0).to_numpy(float)
            for name in ("observations.csv", "test_mask.csv")
        )
        data = bd.read_stations(folder / "observations_masked.csv", folder / "stations.csv")
        hidden, rows = hidden == 1, {}
        for label, options in (MODELS | {'transform="power"': {"transform": "power"}}).items():
            out = filled(data, options)
            error = np.nanmean(np.abs(out["estimate"].to_numpy() - truth)[hidden])
            rows[label] = {"mae": error, "coverage_90": coverage(out, truth, hidden)}
        linear = interpolated(data.values.to_numpy())
        rows["linear in time"] = {"mae": np.nanmean(np.abs(linear - truth)[hidden])}
        show("Hidden values of AQI-36", rows)


def main(arguments=None):
    sections = {section.__name__: section for section in (gaps, periods, aqi)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", choices=sections, help="the default is all")
    parser.add_argument("--only", nargs="+", default=NETWORKS, metavar="NAME")
    options = parser.parse_args(arguments)
    for section in options.sections or sections:
        sections[section](options.only)


if __name__ == "__main__":
    main()
