"""Datasets that use what the CF conventions allow, written as their producers would store them."""

import contextlib
import random

import numpy as np
import pyproj
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform import InputError

DAYS = {"units": "days since 2001-02-28"}


def stored(values, attrs=(), time=DAYS):
    return xr.Dataset(
        {"v": (("time", "n"), values, dict(attrs)), "alt": ("n", [10.0, 20.0])},
        {
            "time": ("time", np.arange(len(values)), time),
            "lon": ("n", [3.0, 4.0]),
            "lat": ("n", [50.0, 51.0]),
        },
    )


def read(dataset, folder, **options):
    """Read from a file, and check that the dataset in memory, raw or decoded, gives the same."""
    dataset.to_netcdf(folder / "data.nc", engine="h5netcdf")
    data = bd.read_stations(folder / "data.nc", **options)
    for other in (dataset, xr.load_dataset(folder / "data.nc", engine="h5netcdf")):
        xr.testing.assert_allclose(bd.read_stations(other, **options).values, data.values)
    return data


PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(270)}


@pytest.mark.parametrize(
    ("dtype", "bad", "attrs"),
    [
        ("f4", 500, {"valid_range": [1, 3]}),
        ("f8", -5, {"valid_min": 1.0}),
        ("i2", 4, {"valid_max": 3}),
        ("i2", 4, {"valid_range": np.int16([1, 3]), **PACKED}),
        ("i2", 40, {"valid_range": np.float32([270.1, 270.3]), **PACKED}),
        ("i2", 0, {"valid_min": np.int16(1), "scale_factor": -2.0}),
        ("i2", -32767, {}),
        ("i2", -32767, PACKED),
        ("u2", 65535, {}),
        ("i4", -2147483647, {}),
        ("f4", 9.96921e36, {}),
    ],
)
def test_values_that_are_invalid_or_unwritten_are_gaps(tmp_path, dtype, bad, attrs):
    data = read(stored(np.array([[1, 2], [bad, 3]], dtype), attrs), tmp_path)
    expected = np.array([[1, 2], [np.nan, 3]]) * attrs.get("scale_factor", 1)
    np.testing.assert_allclose(data.values, expected + attrs.get("add_offset", 0), rtol=1e-6)
    assert "1 value outside the valid range" in data.notes[0]
    assert data.covariates["alt"].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("calendar", "second"), [("noleap", "03-01"), ("360_day", "02-29"), ("julian", "03-01")]
)
def test_model_calendars(tmp_path, calendar, second):
    dataset = stored(np.arange(8.0).reshape(4, 2), time=DAYS | {"calendar": calendar})
    data = read(dataset, tmp_path, start=f"2001-{second}", end="2001-12-31")
    assert str(data.values.indexes["time"][0]) == f"2001-{second} 00:00:00"
    assert data.values[0, 0] == 2
    parts = [dataset.isel(time=[2, 3]), dataset.isel(time=[0, 1])]
    assert bd.read_stations(parts).values[:, 0].values.tolist() == [0, 2, 4, 6]
    table = (
        xr.decode_cf(dataset).to_dataframe().drop(columns="alt").reset_index(level="n", drop=True)
    )
    assert bd.read_stations(table).values.indexes["time"].calendar == calendar
    with pytest.raises(InputError, match="calendars differ"):
        bd.read_stations([dataset, stored(np.ones((4, 2)))])


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_a_run_that_goes_on_past_2261():
    years = [stored(np.ones((2, 2)), time={"units": f"days since {y}-01-01"}) for y in (2100, 2300)]
    assert list(bd.read_stations(years).values.indexes["time"].year) == [2100, 2100, 2300, 2300]


@pytest.mark.parametrize("east", ["degree_east", "degree_E", "degrees_E", "degreeE", "degreesE"])
def test_every_spelling_of_degrees(tmp_path, east):
    dataset = stored(np.ones((2, 2))).rename(lon="a", lat="b")
    dataset["a"].attrs = {"units": east, "bounds": "edges"}
    dataset["b"].attrs = {"units": east.replace("east", "north").replace("E", "N")}
    dataset["edges"] = ("n", "side"), np.zeros((2, 2)), {"units": east}
    data = read(dataset, tmp_path)
    assert data.lonlat
    assert data.coords.values.tolist() == [[3, 50], [4, 51]]


@pytest.mark.parametrize(
    ("units", "size"), [("km", 1e3), ("kilometers", 1e3), ("m", 1), ("1000 m", 1e3), ("ft", 0.3048)]
)
def test_axes_in_another_unit_than_their_crs(tmp_path, units, size):
    dataset = stored(np.ones((2, 2))).drop_vars(["lon", "lat"])
    dataset["x"] = "n", np.array([5e5, 6e5]) / size, {"units": units}
    dataset["y"] = "n", np.array([0, 5e6]) / size, {"units": units}
    dataset["crs"] = (), 0, pyproj.CRS(32633).to_cf()
    data = read(dataset, tmp_path)
    assert data.projection.units == {1: "m", 1000: "km", 0.3048: "ft"}[size]
    to_degrees = pyproj.Transformer.from_crs(data.crs, 4326, always_xy=True)
    np.testing.assert_allclose(to_degrees.transform(*data.coords[0].values), [15, 0], atol=1e-9)


def test_a_rotated_pole():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    dataset = stored(np.ones((2, 2))).drop_vars(["lon", "lat"])
    dataset["rlon"] = "n", [0.0, 0.0], {"standard_name": "grid_longitude"}
    dataset["rlat"] = "n", [0.0, 1.0], {"standard_name": "grid_latitude"}
    dataset["pole"] = (), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"}
    np.testing.assert_allclose(bd.read_stations(dataset).coords, [[18, 50.75], [18, 51.75]])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_ragged_arrays_with_room_to_spare(tmp_path, calendar):
    unwritten = 9.969209968386869e36
    flat = stored(np.ones((1, 2))).drop_vars(["v", "time"])
    flat["time"] = "obs", [0, 1, 0, unwritten], DAYS | {"calendar": calendar}
    flat["v"] = "obs", [1, 2, 3, 77.0]
    for name, variable in {
        "size": ("n", [2, 1], {"sample_dimension": "obs"}),
        "index": ("obs", [0, 0, 1, -1], {"instance_dimension": "n", "_FillValue": -1}),
    }.items():
        flat.assign({name: variable}).to_netcdf(tmp_path / "ragged.nc", engine="h5netcdf")
        data = bd.read_stations(tmp_path / "ragged.nc")
        np.testing.assert_array_equal(data.values, [[1, 3], [2, np.nan]])
        assert list(data.covariates) == ["alt"]


@pytest.mark.parametrize("codes", [{"flag_values": [1, 4]}, {"flag_masks": [1, 4]}])
def test_ancillary_flags(tmp_path, codes):
    dataset = stored(np.ones((2, 2)), {"ancillary_variables": "qc error"})
    dataset["qc"] = ("n", "time"), [[1, 4], [1, 1]], codes | {"flag_meanings": "good bad_data"}
    dataset["error"] = dataset["v"].drop_attrs()
    np.testing.assert_array_equal(read(dataset, tmp_path).values, [[1, 1], [np.nan, 1]])


def test_cells_gathered_from_a_grid():
    dataset = stored(np.ones((2, 2))).drop_vars(["lon", "lat"])
    dataset = dataset.assign_coords(
        lat=[50, 51], lon=[3, 4, 5], n=("n", [1, 5], {"compress": "lat lon"})
    )
    assert bd.read_stations(dataset).coords.values.tolist() == [[4, 50], [5, 51]]


def test_a_grid_with_no_time_is_a_snapshot():
    grid = xr.Dataset(
        {"v": (("y", "x"), [[1, 2], [3, 4]]), "elevation": (("x", "y"), [[5, 7], [6, 8]])},
        {"x": [0, 1], "y": [0, 1]},
    )
    data = bd.read_stations(grid)
    assert data.values.to_numpy().tolist() == [[1, 2, 3, 4]]
    assert data.covariates["elevation"].tolist() == [5, 6, 7, 8]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_a_cdf5_file(tmp_path):
    pytest.importorskip("netCDF4")
    path = tmp_path / "data.nc"
    stored(np.eye(2)).to_netcdf(path, engine="netcdf4", format="NETCDF3_64BIT_DATA")
    assert path.read_bytes().startswith(b"CDF\x05")
    np.testing.assert_array_equal(bd.read_stations(path).values, np.eye(2))


@pytest.mark.parametrize("attrs", [{"valid_min": "0"}, {"valid_range": "0, 5"}])
def test_limits_written_as_text(tmp_path, attrs):
    data = read(stored(np.array([[1, 2], [-77, 3]], "f4"), attrs), tmp_path)
    np.testing.assert_array_equal(data.values, [[1, 2], [np.nan, 3]])


@pytest.mark.parametrize("units", ["Days Since 2001-02-28", "days after 2001-02-28"])
def test_other_words_for_since(units):
    data = bd.read_stations(stored(np.ones((2, 2)), time={"units": units}))
    assert str(data.values.indexes["time"][1]) == "2001-03-01 00:00:00"


def test_a_calendar_of_the_files_own_is_refused():
    with pytest.raises(InputError, match="calendar of its own"):
        bd.read_stations(stored(np.ones((2, 2)), time=DAYS | {"month_lengths": [30] * 12}))


@pytest.mark.parametrize(("units", "size"), [("radians", np.pi / 180), ("degrees_west", -1)])
def test_longitudes_in_other_units(units, size):
    dataset = stored(np.ones((2, 2)))
    lon = np.array([3, 4]) * np.sign(size)
    dataset["lon"] = "n", lon * size, {"units": units}
    np.testing.assert_allclose(bd.read_stations(dataset).coords[:, 0], lon)


def test_the_axes_unit_holds_beside_a_crs_that_the_user_gives():
    dataset = stored(np.ones((2, 2))).drop_vars(["lon", "lat"])
    dataset["x"] = "n", [500, 600], {"units": "km"}
    dataset["y"] = "n", [0, 5000], {"units": "km"}
    data = bd.read_stations(dataset, crs=32633)
    to_degrees = pyproj.Transformer.from_crs(data.crs, 4326, always_xy=True)
    assert to_degrees.transform(*data.coords.values[0]) == pytest.approx((15, 0))
    dataset["x"].attrs["units"] = "furlongs"
    with pytest.raises(InputError, match="axes are in 'furlongs'"):
        bd.read_stations(dataset, crs=32633)
    dataset["crs"] = (), 0, {"grid_mapping_name": "unheard_of"}
    with pytest.warns(bd.DataWarning, match="grid mapping cannot be read"):
        assert bd.read_stations(dataset).crs is None


ATTRIBUTES = (
    "units calendar valid_range valid_min missing_value _FillValue scale_factor add_offset axis "
    "standard_name bounds grid_mapping ancillary_variables flag_meanings flag_masks coordinates "
    "sample_dimension instance_dimension compress cf_role grid_mapping_name crs_wkt _Unsigned"
)
ODD = ["", "abc", "1, 2", 0, -1, 1e30, np.nan, [1, 2, 3], "km", "radians", "time", "n", "X", "true"]


@pytest.mark.filterwarnings("ignore")
def test_odd_attributes_are_read_or_refused_and_nothing_else():
    rng, n_read = random.Random(0), 0
    for _ in range(120):
        dataset = stored(np.arange(6, dtype=rng.choice(["i2", "f4"])).reshape(3, 2))
        for name in rng.choices(list(dataset.variables), k=2):
            dataset[name].attrs[rng.choice(ATTRIBUTES.split())] = rng.choice(ODD)
        with contextlib.suppress(InputError):
            n_read += bd.read_stations(dataset).n_stations > 0
    assert 60 < n_read < 120
