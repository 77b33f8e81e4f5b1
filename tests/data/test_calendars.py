import datetime as dt

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from bayesdeform import DataWarning, InputError, StationData

COORDS = [[0, 0], [1, 0], [0, 1]]


def on(times):
    values = np.arange(3.0 * len(times)).reshape(-1, 3)
    return StationData.from_arrays(values, COORDS, times=times)


@pytest.mark.parametrize(
    ("calendar", "year"), [("noleap", 365), ("360_day", 360), ("366_day", 366)]
)
def test_a_cycle_of_the_calendars_own_year_is_removed_whole(calendar, year, tmp_path):
    times = xr.date_range("0001", periods=12 * year, calendar=calendar)
    cycle = np.outer(np.cos(2 * np.pi * np.arange(len(times)) / year), [1, 2, 3])
    data = StationData.from_arrays(cycle, COORDS, times=times).anomalies()
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    data = StationData.from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    assert data.values.indexes["time"].equals(times)
    np.testing.assert_allclose(data.values, 0, atol=1e-8)
    for later in ("2250-01-01", pd.to_datetime(["2250-01-01"])):
        np.testing.assert_allclose(data.climatology.at(later), [[1, 2, 3]], atol=1e-8)
    assert f"{len(times):,} days" in repr(data)
    assert data.select(times=slice("0002", "0002-12-31")).n_times == year


def test_days_that_only_some_calendars_have():
    data = on(xr.date_range("2001", periods=400, calendar="360_day"))
    assert data.select(times="2001-02-30").values[0, 0] == 3 * 59
    assert data.select(months=2).n_times == 40
    assert data.anomalies().climatology.at("2003-02-30").shape == (1, 3)
    with pytest.raises(InputError, match="no 2003-01-31 in the data's calendar"):
        data.anomalies().climatology.at("2003-01-31")


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_times_are_selected_by_their_dates(calendar):
    data = on(xr.date_range("2001", periods=800, freq="12h", calendar=calendar))
    for wanted, rows in [
        ("2001-01-05", [8, 9]),
        (dt.date(2001, 1, 5), [8, 9]),
        (pd.Timestamp("2001-01-05 12:00"), [9]),
        ("2001-01-05T07:00-05:00", [9]),
        (["2001-01-03", "2001-01-01"], [0, 1, 4, 5]),
        (data.values["time"][[3, 7]], [3, 7]),
        (data.values.indexes["time"][:2], [0, 1]),
        (slice(None, "2001-01-02T01:00+02:00"), [0, 1]),
        ("2002-02", range(792, 800)),
    ]:
        np.testing.assert_array_equal(data.select(times=wanted).values, data.values[list(rows)])
    with pytest.raises(InputError, match="no time at 2005-01-01"):
        data.select(times=["2001-01-01", "2005-01-01"])
    with pytest.raises(InputError, match="like 1980"):
        data.select(times="01/02/2001")


def test_months_and_seasons():
    data = on(pd.date_range("2001", "2001-12-31"))
    assert [data.select(months=m).n_times for m in ("DJF", "jjas", 2, [1, 4])] == [90, 122, 28, 61]
    for wrong in ("J", "winter", 13, [], 1.5):
        with pytest.raises(InputError, match="months takes"):
            data.select(months=wrong)
    with pytest.raises(InputError, match="not dates"):
        on(range(3)).select(months=1)


def test_a_crs_that_stretches_distances_gives_true_ones():
    lon, lat = np.array([[10, 12, 11], [60, 60, 62.0]])
    metres = pyproj.Geod(ellps="WGS84").inv(lon, lat, np.roll(lon, 1), np.roll(lat, 1))[2]
    for crs in (3857, 32632):
        x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
        data = StationData.from_snapshot(pd.DataFrame({"x": x, "y": y, "value": 1}), crs=crs)
        data = StationData.from_dataset(data.to_dataset())
        planar = data.projection.forward(data.coords)
        np.testing.assert_allclose(np.hypot(*(planar - np.roll(planar, 1, 0)).T), metres, 1e-3)
        np.testing.assert_allclose(data.projection.inverse(planar), data.coords)
        assert (data.projection.units, len(data.notes)) == ("m", crs == 3857)
        assert data.grid()["x"][0] == x.min()


def test_fill_values_in_an_array_are_gaps_but_vast_measurements_are_not():
    with pytest.warns(DataWarning, match=r"1e\+20 as gaps"):
        data = StationData.from_arrays([[1, 2, 1e20], [2, 3, 4]], COORDS)
    assert np.isnan(data.values[0, 2])
    assert StationData.from_arrays([[5e19, 2e20, 1e20]], COORDS).values.notnull().all()
