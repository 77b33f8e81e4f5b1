import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesdeform import DataWarning, InputError, StationData

VALUES = pd.DataFrame(
    np.random.default_rng(0).normal(size=(800, 3)),
    pd.date_range("2000-01-01", periods=800),
    ["a", "b", "c"],
)
LISTED = pd.DataFrame(
    {"station": ["c", "a", "b"], "x": [3, 1, 2], "y": [0, 5, 1], "elevation": [30, 10, np.nan]}
)
HEIGHTS = [10, np.nan, 30]
SITES = pd.DataFrame(
    {"lon": [7, 8, 9], "lat": [46, 47, 45], "rain": [5, 5, np.nan], "z": [1, 2, 3], "kind": "a"}
)


@pytest.mark.parametrize(
    "covariates",
    [
        None,
        {"elevation": HEIGHTS},
        LISTED[["station", "elevation"]],
        LISTED.set_index("station")["elevation"],
        LISTED.set_index("station")["elevation"].to_xarray(),
    ],
)
def test_covariates_are_matched_by_id_or_else_by_position(covariates):
    for data in (
        StationData.from_arrays(VALUES, LISTED, covariates=covariates),
        StationData.from_covariance(VALUES.cov(), LISTED, 800, covariates=covariates),
    ):
        assert list(data.covariates) == ["elevation"]
        np.testing.assert_array_equal(data.covariates.loc[["a", "b", "c"], "elevation"], HEIGHTS)


def test_covariates_follow_their_stations_through_every_change(tmp_path):
    data = StationData.from_arrays(VALUES.assign(b=1.0), LISTED)
    with pytest.warns(DataWarning, match="constant"):
        data = data.select(stations=["c", "b", "a"]).usable().anomalies()
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    data = StationData.from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    copy = data.covariates
    copy.iloc[0, 0] = 0
    assert data.covariates["elevation"].to_dict() == {"c": 30, "a": 10}
    assert "elevation (10 to 30)" in repr(data)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (np.ones((3, 1)), "need names"),
        ({"z": [1, 2]}, "2 rows for 3"),
        ({"z": ["low", "mid", "high"]}, "covariate z"),
        ({"z": [1, 2, np.inf]}, "infinite"),
        (pd.DataFrame({"z": [1, 2]}, ["a", "b"]), "no row for c"),
    ],
)
def test_unusable_covariates_are_refused(covariates, message):
    with pytest.raises(InputError, match=message):
        StationData.from_arrays(VALUES, LISTED, covariates=covariates)


def test_a_snapshot_has_one_value_for_each_site():
    data = StationData.from_snapshot(SITES, "rain")
    assert (data.is_snapshot, data.lonlat, data.variable) == (True, True, "rain")
    assert "a snapshot at 3 sites" in repr(data)
    with pytest.warns(DataWarning, match="no value"):
        data = StationData.from_dataset(data.usable().to_dataset())
    assert data.values.to_numpy().tolist() == [[5, 5]]
    assert data.covariates.to_dict("list") == {"z": [1, 2]}
    with pytest.raises(InputError, match="snapshot has one value"):
        data.anomalies()
    with pytest.raises(InputError, match=r"no column 'value'.*rain"):
        StationData.from_snapshot(SITES)


def test_a_snapshot_takes_its_system_from_a_geodataframe():
    gpd = pytest.importorskip("geopandas")
    frame = gpd.GeoDataFrame(SITES, geometry=gpd.points_from_xy(SITES.lon, SITES.lat), crs=4326)
    frame = frame.to_crs(2056)
    data = StationData.from_snapshot(frame, "rain")
    assert (data.crs, data.lonlat, list(data.covariates)) == ("EPSG:2056", False, ["z"])
    np.testing.assert_array_equal(data.coords, frame.get_coordinates())


def test_whatever_has_labels_is_matched_by_them():
    values = pd.DataFrame(np.eye(3), columns=["a", "b", "c"])
    heights = xr.DataArray([30, 10, 20], {"station": ["c", "a", "b"]}, name="z")
    coords = xr.DataArray([[3, 1, 2], [30, 10, 20]], {"axis": ["y", "x"], "station": list("cab")})
    for covariates in ({"z": heights}, heights.expand_dims(covariate=["z"]), heights.to_dataset()):
        data = StationData.from_arrays(
            values, coords, covariates=covariates, names=heights.astype(str).to_series()
        )
        assert data.covariates["z"].tolist() == [10, 20, 30]
        assert data.names == ["10", "20", "30"]
        assert data.coords.values.tolist() == [[10, 1], [20, 2], [30, 3]]
    with pytest.raises(InputError, match="but not slope"):
        StationData.from_arrays(values, coords, covariates={"z": heights, "slope": [1, 2, 3]})
