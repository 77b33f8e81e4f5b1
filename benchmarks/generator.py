"""Free-running series at the stations, beside the record that they were fitted to."""

import argparse

import numpy as np
import pandas as pd
from common import available, show

import bayesdeform as bd

RAIN = ["catalonia_prcp", "colorado_daily_prcp"]
WEATHER = ["airports_61", "midwest_51", "west_131", "irish_wind"]
DAYS = 20_000  # that are simulated, at least


def statistics(table, rain):
    """Of a (time, station) DataFrame. It shares no code with the checks of diagnose()."""
    table = table.asfreq("D")
    found = {f"lag {k}": table.corrwith(table.shift(k)).mean() for k in (1, 2, 5)}
    if not rain:
        monthly = table.resample("MS").mean()
        return found | {"sd": table.std().mean(), "monthly sd": monthly.std().mean()}
    today, tomorrow = table.to_numpy()[:-1], table.to_numpy()[1:]
    both = np.isfinite(today + tomorrow)
    today, tomorrow = today[both] > 0, tomorrow[both] > 0
    spells = {"wet spell": 1 / (~tomorrow[today]).mean(), "dry spell": 1 / tomorrow[~today].mean()}
    return margins(table.to_numpy()) | spells | found


def margins(values):
    area, values = np.nanmean(values[np.isfinite(values).any(axis=1)], 1), values[values >= 0]
    found = {"mean": values.mean(), "99.9%": np.quantile(values, 0.999), "wet": np.mean(values > 0)}
    return found | {"99% of area": np.quantile(area, 0.99)}


def compare(name, folder):
    rain = name in RAIN
    data = bd.read_stations(folder / "observations.csv", folder / "stations.csv")
    options = {"transform": "power", "covariates": ["elevation"]} if rain else {}
    fit = bd.DeformationModel(data if rain else data.anomalies(), **options).fit_map()
    record = fit.data.values.to_pandas()
    options = {"nugget": True, "restore": rain, "random_seed": 0}
    series = fit.simulate(dates=record.index, draws=max(DAYS // len(record), 10), **options)
    each = [statistics(record * 0 + one, rain) for one in series.to_numpy()]
    rows = {"record": statistics(record, rain), "series": pd.DataFrame(each).mean().to_dict()}
    if rain:
        rows["single days"] = margins(fit.simulate(draws=DAYS, **options).to_numpy())
    show(name, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", choices=RAIN + WEATHER)
    for name, folder in available(parser.parse_args().networks or RAIN + WEATHER).items():
        compare(name, folder)
