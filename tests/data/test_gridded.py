"""Grids in, grids out."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.io.reading import as_station_data

pytestmark = pytest.mark.filterwarnings("ignore:Left out .* with no value")

TIMES = pd.date_range("2001-01-01", periods=12, name="time")


def field(rows, columns, **coords):
    values = np.random.default_rng(0).normal(size=(12, 4, 6))
    values[:, 1, 2] = values[3, 2, 2] = np.nan
    attrs = {"units": "K", "standard_name": "air_temperature"}
    return xr.DataArray(values, {"time": TIMES} | coords, ("time", rows, columns), "tas", attrs)


def globe():
    return field(
        "latitude",
        "longitude",
        latitude=("latitude", np.float32([90, 30, -30, -90]), {"units": "degrees_north"}),
        longitude=("longitude", np.arange(0, 360, 60), {"units": "degrees_east"}),
    )


def projected():
    mapping = ((), 0, pyproj.CRS(32633).to_cf())
    return field("y", "x", y=5e6 - 1e4 * np.arange(4), x=5e5 + 1e4 * np.arange(6), crs=mapping)


def curvilinear():
    j, i = np.mgrid[:4, :6]
    return field("j", "i", lon=(("j", "i"), i + j / 4), lat=(("j", "i"), 50 + j - i / 4))


@pytest.mark.parametrize("make", [globe, projected, curvilinear])
def test_a_grid_comes_back_as_it_went_in(make, tmp_path):
    data = bd.read_stations(grid := make())
    assert data.n_stations == 23
    assert "23" in repr(data)
    data.anomalies(harmonics=0).to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    xr.testing.assert_identical(data.to_grid(), grid)
    back = bd.read_stations(tmp_path / "data.nc").restored().to_grid()
    xr.testing.assert_identical(back.round(9), grid.round(9))
    some = data.select(stations=data.stations[5:0:-2], times="2001-01-02")
    np.testing.assert_array_equal(some.to_grid()[0, 0, 1::2], grid[1, 0, 1::2])
    assert some.to_grid().count() == 3


def test_answers_are_matched_by_label():
    data = bd.read_stations(grid := projected())
    means, expected = data.values.mean("time"), grid.mean("time")
    for answer in (means[::-1], means.to_series()[::-1], means.to_numpy()):
        np.testing.assert_allclose(data.to_grid(answer), expected)
    np.testing.assert_array_equal(data.to_grid(data.values.to_pandas().iloc[:, ::-1]), grid)
    assert data.to_grid(means).encoding["grid_mapping"] == "crs"
    for answer, message in [
        (means.assign_coords(station=range(23)), "no cell 0, 1"),
        (means.mean(), "needs station"),
        ([1, 2], "the 23 stations"),
    ]:
        with pytest.raises(bd.InputError, match=message):
            data.to_grid(answer)
    with pytest.raises(bd.InputError, match="not read from one grid"):
        bd.StationData.from_arrays(np.eye(2), np.eye(2)).to_grid()


def test_dask_in_and_out():
    pytest.importorskip("dask")
    data = bd.read_stations(curvilinear().chunk(time=5, i=2))
    lazy = data.to_grid(data.values.chunk(time=5))
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), curvilinear())


def test_files_of_several_periods_share_their_grid():
    grid = globe()
    xr.testing.assert_identical(bd.read_stations([grid[6:], grid[:6]]).to_grid(), grid)


def test_a_static_field_is_a_covariate():
    grid = globe()
    land = (grid["latitude"] + grid["longitude"]).rename("land").assign_attrs(units="%")
    apart = land.T[::-1].expand_dims(time=TIMES[:1])
    for data in (
        bd.read_stations(xr.merge([grid, land])),
        bd.read_stations(grid.assign_coords(land=land)),
        bd.read_stations(grid, apart),
    ):
        np.testing.assert_array_equal(data.covariates["land"], data.coords.sum("axis"))
        assert data._unit_of("land") == "%"
        assert data.to_grid().shape == grid.shape


def test_a_saved_fit_keeps_its_grid(tmp_path):
    grid = projected()
    model = bd.DeformationModel(bd.read_stations(grid), warp=bd.LayeredWarp(J=1, layers=1))
    model.fit_map(progressbar=False).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    filled = fit.data.to_grid(fit.fill_gaps(draws=2))
    xr.testing.assert_allclose(filled["estimate"].where(~filled["filled"]), grid)
    again = fit.data.to_grid(fit.fill_gaps(grid.isel(y=slice(None, None, -1)).T, draws=2))
    xr.testing.assert_allclose(again, filled)
    assert filled["estimate"].count() == 12 * 23
    assert fit.data.to_grid(fit.predict(draws=2))["estimate"].attrs.items() >= grid.attrs.items()


def test_every_form_of_new_data():
    training = bd.read_stations(grid := curvilinear())
    values = training.values
    long = values.to_dataframe("tas").reset_index()
    for given in (
        grid.T,
        xr.merge([grid, grid.rename("other")]),
        grid.to_dataframe().reset_index().drop(columns=["i", "j"]).dropna(),
        long,
        values.T[::-1],
        values.to_dataset(name="tas"),
        values.to_pandas(),
        values.to_numpy(),
    ):
        found = as_station_data(given, training)
        order = np.lexsort(found.coords.values.T)[np.argsort(np.lexsort(training.coords.values.T))]
        np.testing.assert_array_equal(found.values[:, order], values)
    with pytest.raises(bd.InputError, match="no station far"):
        as_station_data(pd.DataFrame({"far": [1.0]}), training)
