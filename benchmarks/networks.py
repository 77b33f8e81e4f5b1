"""Rebuild the real networks from their public sources. Point BAYESDEFORM_DATA at the result.

Each becomes a folder of CSV files. NOAA's are downloaded by the ids in networks.toml, and
the examples by bd.open_example. NOAA revises its records, so scores on a rebuilt network can differ
a little from those in docs/benchmarks.md. The rest have a source, and no recipe.
"""

import argparse
import sys
import tomllib
from pathlib import Path

import bayesdeform as bd

HERE = Path(__file__).parent
NOAA = tomllib.loads((HERE / "networks.toml").read_text(encoding="utf-8"))
EXAMPLES = [
    "airports_61",
    "irish_wind",
    "colorado_monthly_tmax",
    "colorado_daily_prcp",
    "pacific_sst",
]
NO_RECIPE = {
    "bc_solar": "`solar` of the R package deform",
    "sic97": "`sic97` of the R package gstat",
    "heaton_satellite": "Data/ in github.com/finnlindgren/heatoncomparison",
    "croatia_tmean": "temp_croatia/ in github.com/AleksandarSekulic/RFSI",
    "catalonia_prcp": "prcp_catalonia/ in github.com/AleksandarSekulic/RFSI",
    "beijing_aqi36": "github.com/LMZZML/PriSTI",
    "gulfstream": "github.com/quanvu17/deepspat_multivar, with its authors' folds",
    "fourcorners": "github.com/quanvu17/deepspat_multivar",
    "germany_rain_hour": "github.com/OpenSenseAction/mergeplg",
    "global_temperature": "contrasts of four runs in github.com/NCAR/geocat-datafiles",
    "uk_era5": "github.com/pydata/xarray-data",
}


def write(folder, data):
    folder.mkdir(parents=True, exist_ok=True)
    places = data.coords.to_pandas().join(data.covariates).assign(name=data.names)
    places.to_csv(folder / "stations.csv")
    data.values.to_pandas().to_csv(
        folder / "observations.csv", index_label="date", float_format="%g"
    )


def from_noaa(folder, mirror, *, start, end, stations):
    ids = stations.split()
    data = bd.fetch_ghcn("TMAX", start=start, end=end, stations=ids, max_missing=1, source=mirror)
    if lost := [station for station in ids if station not in data.stations]:
        print(f"{folder.name} lacks {', '.join(lost)}, so its folds and scores will differ.")
    # The protocol deals stations into folds by their order.
    write(folder, data.select(stations=[station for station in ids if station not in lost]))


def from_example(folder):
    write(folder, bd.open_example(folder.name))
    if folder.name.startswith("colorado"):
        heights = bd.open_example(f"{folder.name}_elevation").T.to_dataframe()
        heights.to_csv(folder / "elevation_grid.csv")


def main(arguments=None):
    sources = dict.fromkeys(NOAA, "NOAA's GHCN-Daily") | dict.fromkeys(EXAMPLES, "bd.open_example")
    sources |= {name: f"no recipe: {source}" for name, source in NO_RECIPE.items()}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:<23}{source}" for name, source in sources.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", choices=sources, metavar="NAME", help="see below")
    parser.add_argument("--out", type=Path, required=True, help="the folder of networks")
    parser.add_argument("--source", help="a mirror of GHCN-Daily, or a folder, in place of NOAA")
    options = parser.parse_args(arguments)
    for name in options.names:
        if name in NO_RECIPE:
            sys.exit(f"{name} has no recipe. It comes from {NO_RECIPE[name]}.")
        try:
            if name in EXAMPLES:
                from_example(options.out / name)
            else:
                from_noaa(options.out / name, options.source, **NOAA[name])
        except (bd.InputError, OSError) as error:
            sys.exit(f"{name}: {error}")
        print(f"Wrote {options.out / name}")


if __name__ == "__main__":
    main()
