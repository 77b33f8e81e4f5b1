"""A lazy prediction is the eager one, wherever its chunks are computed."""

import numpy as np
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.prediction.predictor import Predictor

dask = pytest.importorskip("dask")
shapely = pytest.importorskip("shapely")

ASKED = {
    "times": slice("2002-05-01", "2002-05-05"),
    "quantiles": [0.1, 0.9],
    "above": 20,
    "draws": 3,
}


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr("bayesdeform.fits.lazy._DAYS", 3)
    monkeypatch.setattr("bayesdeform.fits.lazy._SIDE", 8)


def both(fit, form="grid"):
    grid = fit.data.grid(20)
    points = (
        grid if form == "grid" else np.stack(np.meshgrid(grid.lon, grid.lat), -1).reshape(-1, 2)
    )
    # The mask leaves some chunks whole, some in part and some empty.
    mask = shapely.Point(-93, 40).buffer(3)
    return (fit.predict(points, mask=mask, lazy=lazy, **ASKED) for lazy in (True, False))


@pytest.mark.parametrize("form", ["grid", "list"])
def test_lazy_equals_eager(weather_map, form):
    lazy, eager = both(weather_map, form)
    assert lazy["estimate"].data.npartitions > 10
    assert 0.2 < eager["sd"].isnull().mean() < 0.8
    xr.testing.assert_allclose(lazy.compute(), eager)
    assert lazy["probability"].attrs == eager["probability"].attrs


def test_a_chunk_is_kriged_once_and_only_when_it_is_needed(weather_map, monkeypatch):
    calls, block = [], Predictor.block
    monkeypatch.setattr(Predictor, "block", lambda *given: calls.append(given) or block(*given))
    lazy = weather_map.predict(weather_map.data.grid(20), lazy=True, **ASKED)
    assert not calls
    lazy.isel(time=0, lon=slice(8)).compute()
    assert len(calls) == 3


def test_what_is_too_large_to_hold_can_be_had_lazily(weather_map, monkeypatch):
    monkeypatch.undo()
    grid = weather_map.data.grid(700)
    with pytest.raises(bd.InputError, match="lazy=True"):
        weather_map.predict(grid)
    assert weather_map.predict(grid, lazy=True, draws=1)["estimate"].nbytes > 4e9


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_cluster_reduces_and_writes_it(weather_map, processes, tmp_path):
    distributed = pytest.importorskip("distributed")
    lazy, eager = both(weather_map)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            local_directory=tmp_path,
            **loopback,
        ) as cluster,
        distributed.Client(cluster),
        distributed.get_task_stream() as stream,
    ):
        xr.testing.assert_allclose(lazy.mean("time").compute(), eager.mean("time"))
        lazy.to_zarr(tmp_path / "by_xarray.zarr", zarr_format=2)
        for name in ("out.zarr", "out.nc"):
            bd.write_prediction(lazy, tmp_path / name)
    assert len({task["worker"] for task in stream.data}) == 2
    for name in ("by_xarray.zarr", "out.zarr", "out.nc"):
        back = xr.load_dataset(tmp_path / name, engine="zarr" if name.endswith("zarr") else None)
        back = back.drop_vars("spatial_ref", errors="ignore")
        xr.testing.assert_allclose(back, eager, check_dim_order=False)
