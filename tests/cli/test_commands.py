import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from support import weather

import bayesdeform as bd
from bayesdeform.cli import main

PAPER = Path(__file__).parents[2] / "models" / "paper.toml"


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("commands"), weather()
    data.values.to_pandas().to_csv(folder / "observations.csv")
    data.coords.to_pandas().to_csv(folder / "stations.csv")
    (folder / "points.csv").write_text("name,lat,lon\n=1+1,40,-92\nfarm,42,-90\n")
    assert run(*fit_command(folder), "--out", folder / "fit").exit_code == 0
    return folder


def fit_command(folder):
    return "fit", folder / "observations.csv", "--stations", folder / "stations.csv", "--anomalies"


@pytest.mark.parametrize("method", ["map", "alternating", "nuts"])
def test_fit_writes_the_fit_its_summary_and_figures(folder, tmp_path, method):
    result = run(
        *fit_command(folder), "--model", PAPER, "--method", method, "--draws", 50, "--out", tmp_path
    )
    assert result.exit_code == 0
    fit = bd.load(tmp_path / "fit.nc")
    assert (fit.method, fit.spec.warp) == (method, bd.AdditiveWarp())
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "summary.csv")["estimate"], fit.summary()["estimate"]
    )
    assert {path.name for path in tmp_path.glob("*.png")} == {"deformation.png", "correlation.png"}


@pytest.mark.slow
@pytest.mark.filterwarnings("always::bayesdeform.errors.FitWarning")
def test_the_papers_model_converges_on_real_airports(networks, tmp_path):
    result = run(
        *fit_command(networks / "airports_61"),
        "--model",
        PAPER,
        "--method",
        "nuts",
        "--seed",
        0,
        "--out",
        tmp_path,
    )
    diagnosis = bd.load(tmp_path / "fit.nc").diagnose()
    assert [diagnosis[name].status for name in ("r_hat", "ess", "divergences")] == ["ok"] * 3
    assert "Warning: Lag-1 correlation" in result.stderr


def test_predict_writes_csv_with_names_as_text(folder, tmp_path):
    result = run(
        "predict",
        folder / "fit/fit.nc",
        "--points",
        folder / "points.csv",
        "--start",
        "2002-05",
        "--end",
        "2002-05",
        "--out",
        tmp_path / "out.csv",
    )
    assert result.exit_code == 0
    table = pd.read_csv(tmp_path / "out.csv")
    expected = bd.load(folder / "fit/fit.nc").predict(
        [[-92, 40], [-90, 42]], times=slice("2002-05", "2002-05")
    )
    assert list(table.columns) == ["time", "point", "lon", "lat", "estimate", "sd"]
    assert list(table["point"][:2]) == ["'=1+1", "farm"]
    np.testing.assert_allclose(table["estimate"], expected["estimate"].to_numpy().ravel())


def test_predict_writes_a_cf_grid_from_new_data(folder, tmp_path):
    (tmp_path / "new.csv").write_text("date,S03,S01\n2010-07-01,31.5,28\n")
    result = run(
        "predict",
        folder / "fit/fit.nc",
        "--grid",
        5,
        "--data",
        tmp_path / "new.csv",
        "--out",
        tmp_path / "out.nc",
    )
    assert result.exit_code == 0
    grid = xr.load_dataset(tmp_path / "out.nc")
    assert dict(grid["sd"].sizes) == {"time": 1, "lat": 5, "lon": 5}
    assert grid["time"].values[0] == np.datetime64("2010-07-01")
    assert grid["lat"].attrs["units"] == "degrees_north"
    assert grid.attrs["Conventions"].startswith("CF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv --out out", "absent.csv"),
        (
            "fit observations.csv --stations stations.csv --model absent.toml --out out",
            "no model spec",
        ),
        ("fit observations.csv --stations stations.csv --model points.csv --out out", "not TOML"),
        (
            "fit observations.csv --stations stations.csv --method best --out out",
            "'best' is not one of",
        ),
        (
            "fit observations.csv --stations stations.csv --anomalies --out points.csv/x",
            "Not a directory",
        ),
        ("fit observations.csv --method nuts --no-prior --out out", "NUTS needs the prior"),
        ("predict stations.csv --grid 5 --out out.nc", "not a bayesdeform fit"),
        ("predict fit/fit.nc --out out.nc", "either --points"),
        ("predict fit/fit.nc --grid 5 --out out.txt", ".csv or .nc"),
        ("predict fit/fit.nc --grid 5 --out absent/out.nc", "no folder"),
        ("predict fit/fit.nc --grid 5 --start 1950 --end 1951 --out out.nc", "run from 2001"),
        ("predict fit/fit.nc --grid 100000 --out out.nc", "fewer points"),
    ],
)
def test_an_error_is_a_line_or_two(folder, monkeypatch, arguments, message):
    monkeypatch.chdir(folder)
    result = run(*arguments.split())
    assert result.exit_code != 0
    assert message in result.stderr
    assert len(result.stderr.splitlines()) <= 2


@pytest.mark.slow
def test_the_demo_prints_estimates_beside_the_truth(tmp_path):
    result = run("demo", "--out", tmp_path)
    (row,) = [line.split()[1:4] for line in result.stdout.splitlines() if line.startswith("range")]
    true, mode, mean = map(float, row)
    assert mode == pytest.approx(true, rel=0.05)
    assert mean == pytest.approx(true, rel=0.05)
    assert len(list(tmp_path.glob("*/*.png"))) == 4


def test_help_needs_none_of_the_scientific_stack():
    script = "import sys, bayesdeform.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
