import numpy as np
import pyproj
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform import DataWarning, InputError


@pytest.fixture
def about(small):
    """The stations, under names that only their CF attributes explain."""
    return {
        "u": ("n", small.coords[:, 0], {"standard_name": "longitude"}),
        "v": ("n", small.coords[:, 1], {"units": "degrees_north"}),
        "k": ("n", np.array(small.ids, dtype="S"), {"cf_role": "timeseries_id"}),
    }


@pytest.fixture
def orthogonal(small, about):
    tas = (("n", "time"), small.values.T, {"units": "K"})
    return xr.Dataset({"tas": tas}, {"time": small.times, **about})


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_time_series_at_stations(small, orthogonal, engine):
    orthogonal.to_netcdf(small.folder / "tas.nc", engine=engine)
    for source in (small.folder / "tas.nc", orthogonal, orthogonal["tas"].T):
        data = bd.read_stations(source)
        assert small.matches(data)
        assert (data.variable, data.units) == ("tas", "K")


def test_one_dataset_for_each_station(small, orthogonal):
    assert small.matches(bd.read_stations([orthogonal.isel(n=i) for i in range(3)]))


def test_a_dataset_with_a_station_list_or_as_one(small, orthogonal):
    assert small.matches(small.read(xr.DataArray(small.wide)))
    assert small.matches(small.read(stations=orthogonal))


def test_ragged_and_padded_layouts(small, about):
    station, row = np.nonzero(~np.isnan(small.values.T))
    flat = xr.Dataset(
        {"tas": ("obs", small.values[row, station])}, {"time": ("obs", small.times[row]), **about}
    )
    contiguous = flat.assign(size=("n", np.bincount(station), {"sample_dimension": "obs"}))
    indexed = flat.assign(index=("obs", station, {"instance_dimension": "n"}))
    times = np.where(np.isnan(small.values.T), np.datetime64("NaT", "ns"), small.times.values)
    padded = xr.Dataset(
        {"tas": (("n", "obs"), small.values.T)}, {"time": (("n", "obs"), times), **about}
    )
    for dataset in (contiguous, indexed.isel(obs=slice(None, None, -1)), padded):
        assert small.matches(bd.read_stations(dataset))


def test_each_cell_of_a_grid_is_a_station(small):
    values = np.arange(18.0).reshape(3, 2, 3)
    values[:, 0, 0] = np.nan
    grid = xr.DataArray(values, {"time": small.times, "latitude": [5, 6], "longitude": [1, 2, 3]})
    with pytest.warns(DataWarning, match="no value: 1_5"):
        data = bd.read_stations(grid, start="2020-01-02")
    assert data.coords.sel(station="3_6").values.tolist() == [3, 6]
    np.testing.assert_array_equal(data.values.sel(station="3_6"), values[1:, 1, 2])


def test_a_projected_grid_keeps_its_mapping(small):
    grid = xr.DataArray(np.ones((3, 1, 2)), {"time": small.times, "y": [5e6], "x": [4e5, 5e5]})
    data = bd.read_stations(grid.assign_coords(crs=((), 0, pyproj.CRS(32633).to_cf())))
    assert (data.lonlat, data.crs) == (False, "EPSG:32633")


def test_other_variables_and_dimensions_must_be_chosen_from(small, orthogonal):
    both = orthogonal.assign(pr=orthogonal["tas"] * 0)
    with pytest.raises(InputError, match=r"tas and pr.*--variable"):
        bd.read_stations(both)
    assert small.matches(bd.read_stations(both, variable="tas"))
    with pytest.raises(InputError, match="also varies along level"):
        bd.read_stations(orthogonal.expand_dims(level=2))


def test_saved_station_data_is_read_back(small):
    small.read().to_dataset().to_netcdf(small.folder / "saved.nc", engine="h5netcdf")
    assert small.matches(bd.read_stations(small.folder / "saved.nc"))
