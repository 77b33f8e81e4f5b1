import dataclasses
import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from matplotlib.text import Text

from bayesdeform import DataWarning, InputError, StationData
from bayesdeform.data.text import csv_safe, plain_label

COORDS = np.array([[-3.0, 50], [1, 52], [4, 49], [0, 47]])


def noise(T=40, n=4):
    return np.random.default_rng(0).normal(size=(T, n))


def network(values=None, coords=COORDS, **labels):
    values = noise() if values is None else values
    times = pd.date_range("2001-01-01", periods=len(values))
    return StationData.from_arrays(values, coords, True, times=times, stations="abcd", **labels)


def test_arrays_are_copied_and_frozen():
    values = noise()
    data = StationData.from_arrays(values, COORDS)
    values[0, 0] = 99
    assert data.values[0, 0] == noise()[0, 0]
    assert data.stations == data.names == ["0", "1", "2", "3"]
    assert list(data.coords["axis"]) == ["x", "y"]
    with pytest.raises(ValueError, match=r"read-only|view"):
        data.values[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.units = "K"


def test_masked_values_are_gaps_and_times_are_sorted():
    values = np.ma.masked_equal([[1.0], [-1], [3]], -1)
    data = StationData.from_arrays(values, [[0, 0]], times=[5, 3, 4])
    np.testing.assert_array_equal(data.values[:, 0], [np.nan, 3, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": noise().T}, r"shape \(40, 2\)"),
        ({"values": noise()[0]}, "a row for each time"),
        ({"values": noise() * np.inf}, "infinite"),
        ({"values": [["a"] * 4]}, "numbers"),
        ({"coords": COORDS * [1, np.nan]}, "coordinates of 0, 1, 2 and 3 are missing"),
        ({"coords": [[8084396, 12073405]] * 4, "lonlat": True}, "looks like projected metres"),
        ({"coords": [[40, -100]] * 4, "lonlat": True}, "swapped"),
        ({"times": [1] * 40}, "Times must differ"),
        ({"times": ["01/02/2024"] * 40}, "like 2024-12-31"),
        ({"stations": "aabc"}, "a repeated"),
        ({"names": ["one"]}, "1 names for 4"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        StationData.from_arrays(**{"values": noise(), "coords": COORDS} | change)


def test_labelled_tables_are_matched_by_id():
    ids = list("abcd")
    cov = pd.DataFrame(np.cov(noise().T), ids, ids)
    places = pd.DataFrame({"Latitude": COORDS[:, 1], "ID": ids, "Longitude": COORDS[:, 0]})[::-1]
    for data in (
        StationData.from_arrays(pd.DataFrame(noise(), columns=ids), places, True),
        StationData.from_arrays(noise(), places, True, stations=ids),
        StationData.from_covariance(cov[::-1], places, 40, True),
    ):
        assert data.stations == ids
        np.testing.assert_array_equal(data.coords, COORDS)
        np.testing.assert_allclose(data.sample_correlation(), np.corrcoef(noise().T))


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "positive semi"),
        ([[1, 0]], "square"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused(cov, message):
    with pytest.raises(InputError, match=message):
        StationData.from_covariance(cov, COORDS[:2], 10)


def test_a_singular_covariance_is_accepted_but_has_no_series():
    data = StationData.from_covariance(np.cov(noise(T=2).T), COORDS, 2)
    assert not data.has_series
    assert data.seasonal_share() == 0
    with pytest.raises(InputError, match="covariance matrix only"):
        data.anomalies()


@pytest.mark.parametrize("anomalies", [False, True])
def test_empty_and_constant_stations_are_named_and_left_out(anomalies):
    values = noise(800)
    values[:, 1], values[:, 2] = np.nan, 273.15
    data = network(values).anomalies() if anomalies else network(values)
    with pytest.warns(DataWarning, match="no value: b|constant value: c") as caught:
        usable = data.usable()
    assert usable.stations == ["a", "d"]
    assert usable.notes == tuple(str(warning.message) for warning in caught)
    assert usable.usable() is usable


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (10, 0), (1, 273.15), (1e-9, 1e-6)])
def test_correlation_is_pandas_pairwise_one_in_any_unit(scale, shift):
    values = np.where(noise(80)[40:] > 0.5, np.nan, noise())
    values[2:, 3] = np.nan
    expected = pd.DataFrame(values).corr(min_periods=3)
    np.testing.assert_allclose(network(values * scale + shift).sample_correlation(), expected)


def test_planar_distances_are_geodesic_km():
    planar = network().projection.forward(COORDS)
    metres = pyproj.Geod(ellps="WGS84").inv(*COORDS[0], *COORDS[2])[2]
    assert np.linalg.norm(planar[0] - planar[2]) == pytest.approx(metres / 1000, rel=1e-3)


@pytest.mark.parametrize("lon", [[177, -179, -176, 180], [177, 181, 184, 180], [357, 1, 4, 0]])
def test_longitude_conventions_give_the_same_plane_and_grid(lon):
    moved = network(coords=np.column_stack([lon, COORDS[:, 1]]))
    planar = moved.projection.forward(moved.coords)
    np.testing.assert_allclose(planar, network().projection.forward(COORDS), atol=1e-8)
    np.testing.assert_allclose(moved.projection.inverse(planar)[:3], moved.coords[:3], atol=1e-8)
    np.testing.assert_allclose(np.diff(moved.grid(8)["lon"]), 1)


def test_selection_by_id_label_mask_and_position():
    data = network()
    expected = data.values.sel(station=["c", "a"])[31:]
    for times in (slice("2001-02", None), np.arange(40) > 30, np.arange(39, 30, -1)):
        subset = data.select(stations=["c", "a"], times=times)
        xr.testing.assert_equal(subset.values, expected)
        assert subset.n_times == 9
    with pytest.raises(InputError, match="no station z"):
        data.select(stations=["z"])
    with pytest.raises(InputError, match="no times"):
        data.select(times=slice("2005", "2006"))


@pytest.mark.parametrize("kind", ["series", "numbered", "covariance"])
def test_netcdf_and_pickle_keep_everything(kind):
    labels = {"names": ["Zürich", "b", "東京", None], "units": "°C"}
    data = {
        "series": lambda: network(noise(800), **labels).anomalies(trend=True),
        "numbered": lambda: StationData.from_arrays(noise(), COORDS).anomalies(harmonics=0),
        "covariance": lambda: StationData.from_covariance(np.eye(4), COORDS, 9, **labels),
    }[kind]()
    data = dataclasses.replace(data, crs="EPSG:4326", notes=("one", "two\nlines"))
    saved = io.BytesIO(data.to_dataset().to_netcdf(engine="h5netcdf"))
    loaded = StationData.from_dataset(xr.load_dataset(saved, engine="h5netcdf"))
    for copy in (loaded, pickle.loads(pickle.dumps(data))):
        xr.testing.assert_identical(copy.to_dataset(), data.to_dataset())
        xr.testing.assert_identical(copy.restored().to_dataset(), data.restored().to_dataset())
        assert (copy.names, copy.notes, repr(copy)) == (data.names, data.notes, repr(data))


def test_what_was_read_is_shown():
    values = noise()
    values[:4, 1] = np.nan
    data = dataclasses.replace(network(values), notes=("Left out z.",))
    for shown in (repr(data), data._repr_html_()):
        for fact in ("4 stations × 40 days", "4 (2.50%); most at b", "degrees", "Left out z."):
            assert fact in shown


def test_names_stay_text():
    hostile = ["<script>x</script>", "$\\frac$", "=1+1", "\x1b[2J"]
    data = StationData.from_arrays(noise(), COORDS, stations=hostile, names=hostile, units="<i>")
    assert "<script>" not in data._repr_html_()
    assert "<i>" not in data._repr_html_()
    assert "\x1b" not in repr(data)
    assert Text()._preprocess_math(plain_label(hostile[1])) == (hostile[1], False)
    assert [csv_safe(s) for s in ("=1+1", "\t@x", "-5", "A-1")] == ["'=1+1", "' @x", "-5", "A-1"]


def test_optional_and_heavy_libraries_are_not_imported_with_the_readers():
    code = "import sys, bayesdeform.data; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"requests", "openpyxl", "geopandas", "pymc"} & set(modules)


def test_a_labelled_mask_is_matched_by_time():
    days = pd.date_range("2001-01-01", periods=3)
    data = StationData.from_arrays(np.eye(3), [[0, 0], [1, 0], [0, 1]], times=days)
    mask = pd.Series([True, False, False], days[::-1])
    for labelled in (mask, mask.to_xarray()):
        assert data.select(times=labelled).values.indexes["time"].equals(days[2:])
    assert data.select(times=mask.reset_index(drop=True)).values.indexes["time"].equals(days[:1])
    with pytest.raises(InputError, match="labelled once with each time"):
        data.select(times=mask.shift(1, freq="D"))
