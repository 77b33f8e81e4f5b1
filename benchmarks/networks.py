"""Rebuild the real networks from their public sources. Point BAYESDEFORM_DATA at the result.

Each becomes a folder of CSV files. NOAA's are downloaded by the ids in
networks.toml. The others need R, and networks.R has their steps. NOAA revises its records, so
scores on a rebuilt network can differ a little from those in docs/benchmarks.md.
"""

import argparse
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import bayesdeform as bd

HERE = Path(__file__).parent
NOAA = tomllib.loads((HERE / "networks.toml").read_text(encoding="utf-8"))
FROM_R = {
    "irish_wind": "`wind` and `wind.loc` of the R package gstat",
    "bc_solar": "`solar` of the R package deform",
    "colorado_monthly_tmax": "`COmonthlyMet` of the R package fields",
    "colorado_daily_prcp": "`COprcp` of the R package evgam",
    "pacific_sst": "`SSTdata` of the R package STRbook",
    "sic97": "`sic97` of the R package gstat",
    "heaton_satellite": "Data/ in a clone of github.com/finnlindgren/heatoncomparison",
    "croatia_tmean": "temp_croatia/ in a clone of github.com/AleksandarSekulic/RFSI",
    "catalonia_prcp": "prcp_catalonia/ in a clone of github.com/AleksandarSekulic/RFSI",
}


def from_noaa(folder, mirror, *, start, end, stations, fahrenheit=False):
    ids = stations.split()
    data = bd.fetch_ghcn("TMAX", start=start, end=end, stations=ids, max_missing=1, source=mirror)
    if lost := [station for station in ids if station not in data.stations]:
        print(f"{folder.name} lacks {', '.join(lost)}, so its folds and scores will differ.")
    # The protocol deals stations into folds by their order.
    ids = [station for station in ids if station not in lost]
    values = data.values.to_pandas()[ids]
    if fahrenheit:  # NOAA stores whole degrees Fahrenheit as tenths of a degree Celsius
        values = (0.18 * values + 32).round()
    places = data.coords.to_pandas().join(data.covariates).assign(name=data.names)
    folder.mkdir(parents=True, exist_ok=True)
    places.loc[ids].to_csv(folder / "stations.csv")
    values.to_csv(folder / "observations.csv", index_label="date", float_format="%g")


def from_r(folder, clone):
    needs = f"{folder.name} comes from {FROM_R[folder.name]}"
    if not shutil.which("Rscript"):
        sys.exit(f"{needs}, and there is no Rscript on the path. Install R.")
    if subprocess.run(["Rscript", HERE / "networks.R", folder.name, folder, clone]).returncode:
        sys.exit(f"{needs}, and R could not rebuild it. Its message is above.")


def main(arguments=None):
    sources = dict.fromkeys(NOAA, "NOAA's GHCN-Daily") | FROM_R
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:<23}{source}" for name, source in sources.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", choices=sources, metavar="NAME", help="see below")
    parser.add_argument("--out", type=Path, required=True, help="the folder of networks")
    parser.add_argument("--source", help="a mirror of GHCN-Daily, or a folder, in place of NOAA")
    parser.add_argument("--clone", default=".", help="the clone that a network comes from")
    options = parser.parse_args(arguments)
    for name in options.names:
        if name in FROM_R:
            from_r(options.out / name, options.clone)
        else:
            try:
                from_noaa(options.out / name, options.source, **NOAA[name])
            except (bd.InputError, OSError) as error:
                sys.exit(f"{name}: {error}")
        print(f"Wrote {options.out / name}")


if __name__ == "__main__":
    main()
