import hashlib
import http.server
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import bayesdeform as bd
from bayesdeform.cli import main
from bayesdeform.io import examples as module

pytest.importorskip("pooch")
pytest.importorskip("rdata")


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stands in for the host, in every test here."""
    (root := tmp_path / "host").mkdir()
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=root)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(module, "HOST", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield running
        running.shutdown()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("airports_61", marks=pytest.mark.slow),
        pytest.param("colorado_daily_prcp", marks=pytest.mark.slow),
        "irish_wind",
        "colorado_monthly_tmax",
        "pacific_sst",
    ],
)
def test_a_network_equals_its_copy(name, examples, networks):
    data = bd.open_example(name)
    values = pd.read_csv(networks / name / "observations.csv", index_col=0, parse_dates=True)
    stations = pd.read_csv(networks / name / "stations.csv", index_col=0)
    assert data.stations == list(values)
    assert data.values.indexes["time"].equals(values.index)
    np.testing.assert_allclose(data.values, values, atol=5.1e-4)
    np.testing.assert_allclose(data.coords, stations[["lon", "lat"]], atol=1e-4)
    assert "(GPL)" in repr(data)
    if name.startswith("colorado"):
        np.testing.assert_allclose(data.covariates["elevation"], stations["elevation"])
        assert data.names == stations["name"].tolist()
        heights = bd.open_example(f"{name}_elevation").T.to_dataframe().reset_index()
        copy = pd.read_csv(networks / name / "elevation_grid.csv")
        np.testing.assert_allclose(heights[["lon", "lat"]], copy[["lon", "lat"]], atol=1e-4)
        np.testing.assert_allclose(heights["elevation"], copy["elevation"], atol=0.051)


def test_the_gulf_stream_equals_its_copy(examples, networks):
    data = bd.open_example("gulfstream")
    sites = pd.read_csv(networks / "gulfstream" / "sites.csv", index_col=0)
    assert (data.is_snapshot, data.stations) == (True, list(sites.index))
    ours = np.column_stack([data.coords, data.values[0], data.covariates["temp_318m"]])
    np.testing.assert_allclose(ours, sites.iloc[:, :4], atol=1e-5)
    assert data.to_grid().shape == (1, 40, 40)


def test_the_globe_is_one_run_of_those_behind_its_copy(examples, networks):
    field = bd.open_example("global_temperature").to_grid()
    mean = xr.load_dataset(networks / "global_temperature" / "field.nc")["mean"]
    assert field.sizes == {"time": 110, "lat": 64, "lon": 128}
    xr.testing.assert_allclose(field.mean("time"), mean.astype(float) + 273.15, atol=1)


def test_a_command_takes_an_example_by_name(examples):
    result = CliRunner().invoke(main, ["inspect", "irish_wind", "--end", "1961"])
    assert result.exit_code == 0
    assert "365" in result.output
    assert "Haslett" in result.output


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A made-up file in the place of the globe's, on the server alone."""
    (name,) = module.EXAMPLES["global_temperature"].files
    values = np.random.default_rng(0).random((110, 2, 3))
    field = xr.DataArray(values, {"time": range(110), "lat": [0, 9], "lon": [0, 9, 18]})
    field.rename("TREFHT").to_netcdf(path := tmp_path / "host" / name, engine="scipy")
    monkeypatch.setitem(module.FILES, name, (".", hashlib.sha256(path.read_bytes()).hexdigest()))
    monkeypatch.setenv("BAYESDEFORM_CACHE", str(tmp_path / "cache #1"))
    return path, tmp_path / "cache #1" / name, values


def test_a_file_is_fetched_once_and_again_if_it_is_damaged(published):
    served, cached, values = published
    for _ in range(2):
        np.testing.assert_array_equal(bd.open_example("global_temperature").to_grid(), values)
        cached.write_bytes(b"damaged")
    served.replace(cached)
    assert bd.open_example("global_temperature").n_stations == 6


def test_what_is_slow_to_parse_is_parsed_once(published, monkeypatch):
    example, parsed = module.EXAMPLES["global_temperature"], []
    counted = replace(example, make=lambda p: parsed.append(p) or example.make(p), slow=True)
    monkeypatch.setitem(module.EXAMPLES, "global_temperature", counted)
    first, second = (bd.open_example("global_temperature") for _ in range(2))
    xr.testing.assert_identical(first.to_dataset(), second.to_dataset())
    assert len(parsed) == 1
    next(published[1].parent.glob("global_temperature.*.nc")).write_bytes(b"damaged")
    assert (bd.open_example("global_temperature").n_stations, len(parsed)) == (6, 2)


@pytest.mark.parametrize("fault", ["wrong hash", "HTTPError", "ConnectionError"])
def test_a_failure_gives_the_address_and_where_to_put_the_file(fault, published, server):
    served, cached, _ = published
    served.write_bytes(b"other") if fault == "wrong hash" else served.unlink()
    if fault == "ConnectionError":
        server.shutdown()
        server.server_close()
    with pytest.raises(ConnectionError, match=fault) as caught:
        bd.open_example("global_temperature")
    assert f"{module.HOST}/./{served.name} and save it as {cached}" in str(caught.value)
    assert not any(cached.parent.iterdir())


def test_an_unknown_name_is_told_the_choices():
    with pytest.raises(bd.InputError, match="irish_wind"):
        bd.open_example("wind")
