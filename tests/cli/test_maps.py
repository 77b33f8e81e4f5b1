"""From a station list with heights to rasters and regional means, on the command line."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner
from support import weather

import bayesdeform as bd
from bayesdeform.cli import main

rioxarray = pytest.importorskip("rioxarray")
geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

DAY = "--start 2002-07-15 --end 2002-07-15 --draws 3"


def run(command):
    return CliRunner().invoke(main, command.split(), catch_exceptions=False)


def height(lon, lat):
    return 800 + 600 * np.sin(5 * lon) * np.cos(7 * lat)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("maps"), weather(n=20, years=2)
    stations = data.coords.to_pandas().assign(elevation=lambda t: height(t.lon, t.lat))
    stations.to_csv(folder / "stations.csv")
    values = data.values.to_pandas() - 0.02 * stations["elevation"]
    values.to_csv(folder / "observations.csv")
    stations.assign(value=values.bfill().iloc[0]).to_csv(folder / "snapshot.csv")
    x, y = np.arange(500e3, 800e3, 15e3), np.arange(4700e3, 4400e3, -15e3)
    lonlat = pyproj.Transformer.from_crs(32615, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    raster = xr.DataArray(height(*lonlat), {"y": y, "x": x}).rio.write_crs(32615)
    raster.rio.to_raster(folder / "dem.tif")
    boxes = [shapely.box(-92.5, 40, -91, 42), shapely.box(-91, 40, -90, 42)]
    regions = geopandas.GeoDataFrame({"name": ["west", "east"]}, geometry=boxes, crs=4326)
    regions.to_file(folder / "regions.geojson")
    (folder / "model.toml").write_text('likelihood = "vecchia"\n[warp]\nlayers = 0\n')
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        options = (
            "--model model.toml --covariate elevation --likelihood exact --anomalies --out fit"
        )
        options += " --geometry plane --no-station-effects"
        assert run(f"fit observations.csv --stations stations.csv {options}").exit_code == 0
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_flags_override_the_model_file():
    spec = bd.load("fit/fit.nc").spec
    assert (spec.covariates, spec.likelihood, spec.warp.n_layers) == (("elevation",), "exact", 0)
    assert (spec.geometry, spec.station_effects, spec.persistence) == ("plane", False, True)


@pytest.mark.parametrize("command", ["predict", "average --regions regions.geojson"])
def test_monthly_totals(command, tmp_path):
    out, period = tmp_path / "out.nc", "--start 2002-06 --end 2002-07 --draws 2"
    found = []
    for how in ("", "--freq MS --how sum"):
        assert (
            run(f"{command} fit/fit.nc --points dem.tif {period} {how} --out {out}").exit_code == 0
        )
        found.append(xr.load_dataset(out))
    days, months = found
    np.testing.assert_allclose(months["estimate"], days["estimate"].resample(time="MS").sum(), 1e-3)
    assert months["estimate"].attrs["cell_methods"] == "time: sum"
    assert months["time_bounds"][-1, 1] == np.datetime64("2002-08-01")


def test_no_file_of_the_users_is_removed_or_overwritten(tmp_path):
    (out := tmp_path / "run::2").mkdir()
    (out / "covariates.csv").write_text("keep")
    (tmp_path / "model.toml").write_text("[warp]\nlayers = 0\n")
    assert run(f"fit snapshot.csv --model {tmp_path}/model.toml --out {out}").exit_code == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        assert bd.load("run::2/fit.nc").data.is_snapshot
        result = run(
            "predict run::2/fit.nc --points run::2/covariates.csv --out run::2/covariates.csv"
        )
    assert "is an input" in result.output
    assert (out / "covariates.csv").read_text() == "keep"


@pytest.mark.parametrize("points", ["dem.tif", "elevation=dem.tif"])
def test_a_masked_geotiff_shows_the_terrain(points, tmp_path):
    out, asked = tmp_path / "july.tif", "--mask regions.geojson --quantile 0.9 --above 10"
    assert run(f"predict fit/fit.nc --points {points} {asked} {DAY} --out {out}").exit_code == 0
    bands, dem = (rioxarray.open_rasterio(path).load() for path in (out, "dem.tif"))
    assert [name.split()[0] for name in bands.long_name] == [
        "estimate",
        "sd",
        "q0.9",
        "probability",
    ]
    assert (bands.rio.transform(), bands.rio.crs) == (dem.rio.transform(), dem.rio.crs)
    inside = dem.rio.clip([shapely.box(-92.5, 40, -90, 42).segmentize(0.05)], 4326, drop=False)
    kept = bands[0].notnull().to_numpy()
    np.testing.assert_array_equal(kept, inside[0].fillna(0) > 0)
    slope = np.polyfit(dem.values[0, kept], bands.values[0, kept], 1)[0]
    assert slope == pytest.approx(-0.02, rel=0.2)


def test_without_dask_the_answer_is_the_same(tmp_path, monkeypatch):
    run(f"predict fit/fit.nc --points dem.tif {DAY} --out {tmp_path}/lazy.nc")
    monkeypatch.setattr(sys.modules["bayesdeform.cli.predict"], "find_spec", lambda _: None)
    run(f"predict fit/fit.nc --points dem.tif {DAY} --out {tmp_path}/eager.nc")
    xr.testing.assert_allclose(*(xr.load_dataset(path) for path in tmp_path.iterdir()))


def test_regional_means_go_in_a_table(tmp_path):
    asked = "--regions regions.geojson --points dem.tif --above 10"
    run(f"average fit/fit.nc {asked} {DAY} --out {tmp_path}/m.csv")
    table = pd.read_csv(tmp_path / "m.csv")
    expected = bd.load("fit/fit.nc").average(
        "regions.geojson", points="dem.tif", times="2002-07-15", above=10, draws=3
    )
    assert list(table["region"]) == ["west", "east"]
    for name in ("estimate", "sd", "probability"):
        np.testing.assert_allclose(table[name], expected[name][0])


def test_a_snapshot_is_fitted_and_mapped(tmp_path):
    options = "--variable value --covariate elevation --model model.toml --likelihood exact"
    assert run(f"fit snapshot.csv {options} --out {tmp_path}").exit_code == 0
    assert run(f"predict {tmp_path}/fit.nc --points dem.tif --out {tmp_path}/m.tif").exit_code == 0
    bands, dem = (rioxarray.open_rasterio(p).load() for p in (tmp_path / "m.tif", "dem.tif"))
    assert np.polyfit(dem.values.ravel(), bands.values[0].ravel(), 1)[0] == pytest.approx(
        -0.02, rel=0.2
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict fit/fit.nc --grid 5 --out x.tif", "uses elevation, which the points lack"),
        ("predict fit/fit.nc --points stations.csv --out x.tif", "needs a grid"),
        ("predict fit/fit.nc --points a.tif --points b.tif --out x.tif", "NAME=FILE"),
        ("predict fit/fit.nc --points dem.tif --mask stations.csv --out x.tif", "no geometry"),
        ("predict fit/fit.nc --points dem.tif --quantile 95 --out x.tif", "0<x<1"),
        ("average fit/fit.nc --regions regions.geojson --out x.csv", "needs points"),
        ("fit observations.csv --transform log --anomalies --out x", "Drop --anomalies"),
        ("fit observations.csv --stations stations.csv --covariate depth --out x", "depth"),
    ],
)
def test_an_error_gives_the_way_out(command, message):
    result = run(command)
    assert result.exit_code != 0
    assert message in result.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("how", "name"), [("SIGTERM", "out.zarr"), ("SIGKILL", "out.nc")])
def test_a_stream_that_is_stopped_leaves_no_result(how, name, tmp_path):
    fine = rioxarray.open_rasterio("dem.tif").rio.reproject(32615, resolution=1000)
    fine.rio.to_raster(tmp_path / "fine.tif")
    command = f"predict fit/fit.nc --points {tmp_path}/fine.tif --out {tmp_path / name}".split()
    script = "from bayesdeform.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", script, *command]) as process:
        while process.poll() is None and not any(tmp_path.glob(".*.part")):
            time.sleep(0.02)
        process.send_signal(getattr(signal, how))
    assert process.returncode != 0
    assert not (tmp_path / name).exists()
    assert any(tmp_path.glob(".*.part")) == (how == "SIGKILL")
