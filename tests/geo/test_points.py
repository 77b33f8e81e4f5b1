import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesdeform import InputError, StationData
from bayesdeform.io.points import as_points

PLACES = np.array([[14.0, 50], [16, 51], [15, 52]])
IDS = ["a", "b", "007"]
DATA = StationData.from_arrays(np.eye(3), PLACES, True, stations=IDS)
TABLE = pd.DataFrame({"LAT": PLACES[:, 1], "Station": IDS, "Longitude": PLACES[:, 0]})


@pytest.mark.parametrize(
    ("points", "labels"),
    [
        (PLACES.tolist(), None),
        (pd.DataFrame(PLACES), None),
        (xr.DataArray(PLACES), None),
        (TABLE.drop(columns="Station"), None),
        (TABLE, IDS),
        (TABLE.set_index("Station"), IDS),
        (TABLE.set_index("Station").to_xarray(), IDS),
        (DATA, IDS),
        (DATA.coords, IDS),
        (DATA.coords.T[::-1], IDS),
    ],
)
def test_lists_of_places(points, labels):
    found = as_points(points, DATA)
    np.testing.assert_array_equal(found.coords, PLACES)
    assert (found.labels, found.grid) == (labels, None)


@pytest.mark.parametrize("point", [(14, 50), TABLE.iloc[0], DATA.coords[0], DATA.coords[0, ::-1]])
def test_one_place(point):
    assert as_points(point, DATA).coords.tolist() == [[14, 50]]


def test_a_file_of_places(tmp_path):
    TABLE.to_csv(tmp_path / "points.csv", sep=";", decimal=",", index=False)
    found = as_points(tmp_path / "points.csv", DATA)
    np.testing.assert_array_equal(found.coords, PLACES)
    assert found.labels == IDS


def test_geometry_is_converted_to_the_datas_system():
    geopandas = pytest.importorskip("geopandas")
    projected = geopandas.GeoSeries.from_xy(*PLACES.T, crs=4326).to_crs(32633)
    for points in (projected, geopandas.GeoDataFrame({"x": [0, 0, 0]}, geometry=projected)):
        np.testing.assert_allclose(as_points(points, DATA).coords, PLACES)
    with pytest.raises(InputError, match="must hold points"):
        as_points(projected.buffer(1), DATA)


AXES = {"lat": [50, 51, 52], "lon": [14, 15]}
LONG = xr.Dataset(coords=AXES).rename(lon="longitude", lat="latitude")


@pytest.mark.parametrize(
    "grid",
    [
        AXES,
        xr.Dataset(coords=AXES),
        xr.DataArray(np.zeros((3, 2)), AXES),
        {"lat": LONG.latitude, "lon": LONG.longitude},
    ],
)
def test_a_grid_runs_along_its_first_axis_fastest(grid):
    found = as_points(grid, DATA)
    assert [found.grid.x.tolist(), found.grid.y.tolist()] == [AXES["lon"], AXES["lat"]]
    assert found.coords.reshape(3, 2, 2)[2, 0].tolist() == [14, 52]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (PLACES.T, r"shape \(m, 2\)"),
        ([], r"shape \(m, 2\)"),
        ([[1, 2], [3, np.nan]], "missing or infinite at point 1"),
        (pd.DataFrame({"x": [1], "y": [2]}), "x and y, but the stations have lon and lat"),
        (pd.DataFrame({"u": [1], "v": [2]}), "need lon and lat, but have u and v"),
        ([[500000, 5500000]], "projected metres"),
        ({"lon": PLACES, "lat": PLACES}, "two 1-D axes"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        as_points(points, DATA)


def test_a_filtered_table_keeps_its_row_labels():
    from bayesdeform.fits.places import Places

    data = StationData.from_arrays(np.eye(3), [[0, 0], [9, 0], [0, 9]])
    table = pd.DataFrame({"x": np.arange(9.0), "y": 1.0}).query("x > 4")[::-1]
    places = Places.of(table, data).take([0, 2])
    np.testing.assert_array_equal(table.loc[places.labels], places.coords)
