import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from bayesdeform import DataWarning, InputError, StationData
from bayesdeform.fits.areas import Areas

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("error::bayesdeform.errors.DataWarning")

CORNERS = np.array([[0.0, 0], [10, 0], [0, 10], [10, 10]])
PLANE = StationData.from_arrays(np.eye(4), CORNERS)
NORTH = StationData.from_arrays(np.eye(4), CORNERS * (2, 3) + (5, 40), True)
UNIT = {"x": np.arange(10) + 0.5, "y": np.arange(10) + 0.5}
DEGREES = {"lon": np.arange(5.25, 25, 0.5), "lat": np.arange(69.75, 40, -0.5)}


def test_a_cell_counts_for_its_part_within_the_region():
    areas = Areas.of(shapely.box(0.5, 0, 2.25, 1), UNIT, PLANE)
    assert areas.places.coords.tolist() == [[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]]
    np.testing.assert_allclose(areas.weights.toarray(), [np.array([0.5, 1, 0.25]) / 1.75])


def test_a_region_smaller_than_a_cell_takes_that_cell():
    areas = Areas.of(shapely.box(3.1, 4.1, 3.2, 4.2), UNIT, PLANE)
    assert areas.places.coords.tolist() == [[3.5, 4.5]]


def as_list(axes):
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


def mercator():
    rioxarray = pytest.importorskip("rioxarray")  # noqa: F841
    axes = {"y": np.linspace(4.8e6, 11.2e6, 150), "x": np.linspace(5e5, 2.8e6, 60)}
    return xr.DataArray(np.zeros((150, 60)), axes).rio.write_crs(3857)


@pytest.mark.parametrize(
    "points", [lambda: DEGREES, lambda: as_list(DEGREES), mercator, type(None)]
)
@pytest.mark.parametrize("crs", [4326, 3035])
def test_weights_are_areas_on_the_ellipsoid(points, crs):
    def area(box):
        return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box.segmentize(0.1))[0]

    strips = [shapely.box(8, south, 20, south + 0.25) for south in np.arange(42, 68, 0.25)]
    mean_latitude = np.average([s.centroid.y for s in strips], weights=list(map(area, strips)))
    region = geopandas.GeoSeries([shapely.box(8, 42, 20, 68).segmentize(0.1)], crs=4326).to_crs(crs)
    areas = Areas.of(region, points(), NORTH)
    assert 55 - mean_latitude > 1
    np.testing.assert_allclose(
        areas.weights @ areas.places.coords, [[14, mean_latitude]], atol=0.01
    )
    np.testing.assert_allclose(areas.coverage, 1, atol=1e-3)


@pytest.mark.parametrize("lon", [np.arange(0.5, 360), np.arange(-179.5, 180)])
def test_a_region_across_the_date_line(lon):
    pacific = StationData.from_arrays(np.eye(4), CORNERS + np.array([175, 0]), True)
    halves = shapely.box(177, 2, 180, 8) | shapely.box(-180, 2, -178, 8)
    for region in (halves, shapely.box(177, 2, 182, 8)):
        areas = Areas.of(region, {"lon": lon, "lat": np.arange(0.5, 10)}, pacific)
        np.testing.assert_allclose(areas.weights @ (areas.places.coords[:, 0] % 360), 179.5)


def test_regions_keep_their_names():
    boxes = [shapely.box(6, 45, 9, 50), shapely.box(8, 45, 12, 50)]
    table = geopandas.GeoDataFrame(
        {"kind": "a", "NAME": ["west", "east"]}, geometry=boxes, crs=4326
    )
    for regions in (table, table.set_index("NAME"), dict(zip(table.NAME, boxes, strict=True))):
        assert Areas.of(regions, DEGREES, NORTH).names == ["west", "east"]


def test_ground_without_a_value_is_owned_up_to():
    values = np.where(UNIT["x"] < 5, np.ones((10, 1)), np.nan)
    raster = xr.DataArray(values, {"y": UNIT["y"], "x": UNIT["x"]})
    with pytest.warns(DataWarning, match="only 50% of middle"):
        areas = Areas.of({"middle": shapely.box(3, 3, 7, 7)}, raster, PLANE)
    np.testing.assert_allclose(areas.weights @ areas.places.coords, [[4, 5]])
    for points in (raster, as_list(UNIT)):
        with pytest.raises(InputError, match="No point with a value lies in region away"):
            Areas.of({"away": shapely.box(30, 3, 37, 7)}, points, PLANE)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (shapely.Point(1, 1), "must be polygons"),
        ([], "not empty"),
        (3, "must be a GeoDataFrame"),
        ("nowhere.geojson", "There is no file"),
        (geopandas.GeoSeries([shapely.box(1, 1, 2, 2)], crs=4326), "no known system"),
    ],
)
def test_bad_regions_are_refused(regions, message):
    with pytest.raises(InputError, match=message):
        Areas.of(regions, UNIT, PLANE)
