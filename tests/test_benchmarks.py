"""The scripts of benchmarks/, as someone with a bare clone would run them."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdeform as bd

FOLDER = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.delenv("BAYESDEFORM_DATA", raising=False)
    return importlib.import_module


def write_mirror(folder, ids, year):
    """GHCN-Daily's files for one January. Station i has 10 i + d tenths of a degree on day d."""
    (folder / "all").mkdir(parents=True)
    stations = inventory = ""
    for i, station in enumerate(ids):
        place = f"{station} {38 + i % 8:8.4f} {-95 + i // 8:9.4f}"
        stations += f"{place} {100 + i:6.1f} IL PLACE {i}\n"
        inventory += f"{place} TMAX {year} {year}\n"
        days = "".join(f"{10 * i + day:5d} {'G' if day == 5 else ' '} " for day in range(1, 32))
        (folder / "all" / f"{station}.dly").write_text(f"{station}{year}01TMAX{days}\n")
    (folder / "ghcnd-stations.txt").write_text(stations)
    (folder / "ghcnd-inventory.txt").write_text(inventory)


def test_a_network_is_rebuilt_from_a_mirror(script, tmp_path):
    name, year, days = "midwest_51", 1980, 7305
    ids = script("networks").NOAA[name]["stations"].split()
    write_mirror(tmp_path / "noaa", [*ids, "USC00000001"], year)
    script("networks").main([name, "--out", str(tmp_path), "--source", str(tmp_path / "noaa")])

    values = pd.read_csv(tmp_path / name / "observations.csv", index_col=0)
    stations = pd.read_csv(tmp_path / name / "stations.csv", index_col="station")
    assert list(values) == list(stations.index) == ids
    assert len(values) == days
    assert stations.iloc[9].tolist() == [-94, 39, 109, "PLACE 9"]
    np.testing.assert_array_equal(values.loc[f"{year}-01-03"], 10 * np.arange(len(ids)) + 3)
    assert values.loc[f"{year}-01-05"].isna().all()
    data = bd.read_stations(tmp_path / name / "observations.csv", tmp_path / name / "stations.csv")
    assert data.stations == ids


def test_a_station_that_noaa_no_longer_has_is_named(script, tmp_path, capsys):
    ids = script("networks").NOAA["midwest_51"]["stations"].split()
    write_mirror(tmp_path, ids, 1980)
    (tmp_path / "all" / f"{ids[3]}.dly").unlink()
    with pytest.warns(bd.DataWarning, match="no file"):
        script("networks").main(["midwest_51", "--out", str(tmp_path), "--source", str(tmp_path)])
    assert f"lacks {ids[3]}" in capsys.readouterr().out


def test_a_network_with_no_recipe_names_its_source(script, tmp_path):
    with pytest.raises(SystemExit, match=r"no recipe.*package gstat"):
        script("networks").main(["sic97", "--out", str(tmp_path)])


def test_a_network_is_rebuilt_from_an_example(networks, examples, script, tmp_path):
    script("networks").main([name := "colorado_monthly_tmax", "--out", str(tmp_path)])
    for file in ("observations.csv", "stations.csv", "elevation_grid.csv"):
        ours, theirs = (pd.read_csv(root / name / file) for root in (tmp_path, networks))
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, atol=0.051)


def test_every_scored_network_has_a_recipe_or_a_source(script):
    networks, accuracy = script("networks"), script("accuracy")
    listed = {*networks.NOAA, *networks.EXAMPLES, *networks.NO_RECIPE}
    assert {*accuracy.WEATHER, *accuracy.MAPS, *accuracy.LARGE} <= listed


def test_a_bare_clone_scores_a_simulation_and_names_the_networks_it_skips(script, capsys):
    script("accuracy").main(["--models", "stationary", "--only", "linear", "west_131"])
    printed = capsys.readouterr().out
    assert "Skipped west_131: BAYESDEFORM_DATA is not set" in printed
    # A linear deformation is stationary, so sampling error is all that is left.
    assert 0 < float(re.search(r"linear +(\S+)", printed)[1]) < 1e-5
