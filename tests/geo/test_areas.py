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


@pytest.mark.parametrize("west", [0, -180, -360, 100])
@pytest.mark.parametrize("seam", [0, 180])
@pytest.mark.parametrize("form", ["projected", "degrees"])
def test_no_meridian_is_a_seam(west, seam, form):
    data = StationData.from_arrays(np.eye(4), CORNERS + np.array([seam - 5, 45]), True)
    crs = pyproj.CRS(f"+proj=laea +lat_0=50 +lon_0={seam + 1} +datum=WGS84")
    ring = shapely.Point(0, 0).buffer(3e5) - shapely.Point(0, 0).buffer(1e5)
    region = geopandas.GeoSeries([ring], crs=crs)
    region = region if form == "projected" else region.to_crs(4326)
    grid = {"lon": np.arange(0.25, 360, 0.5)[: 520 if west == 100 else None] + west}
    grid["lat"] = np.arange(40.25, 60, 0.5)
    for points in (None, grid) if (west, seam) != (100, 0) else (None,):
        areas = Areas.of(region, points, data)
        east = (areas.places.coords[:, 0] - seam + 180) % 360 - 180
        np.testing.assert_allclose(areas.weights @ east, 1, atol=0.01)
        np.testing.assert_allclose(areas.weights @ east**2, 1 + 25e9 / 71_696**2, rtol=0.02)
        np.testing.assert_allclose(areas.coverage, 1, atol=1e-3)


@pytest.mark.parametrize("points", [None, {"lon": np.arange(360.0), "lat": np.arange(60.0, 91)}])
def test_a_cap_round_the_pole(points):
    data = StationData.from_arrays(np.eye(4), [[0, 70], [90, 75], [180, 70], [-90, 75]], True)
    crs = "+proj=laea +lat_0=90 +R=6371000"
    cap = geopandas.GeoSeries([shapely.Point(0, 0).buffer(2 * 6371e3 * np.sin(0.1), 64)], crs=crs)
    areas = Areas.of(cap, points, data)
    height = areas.weights @ np.sin(np.radians(areas.places.coords[:, 1]))
    np.testing.assert_allclose(height, (1 + np.cos(0.2)) / 2, atol=2e-4)


def test_invalid_polygons_keep_all_their_ground():
    parts = [shapely.box(0, 0, 4, 2), shapely.box(1, 0, 6, 2)]
    bowtie = shapely.Polygon([(0, 0), (6, 2), (6, 0), (0, 2)])
    regions = [shapely.MultiPolygon(parts), shapely.GeometryCollection(parts), bowtie]
    areas = Areas.of(regions, UNIT, PLANE)
    np.testing.assert_allclose(areas.weights @ areas.places.coords, [[3, 1]] * 3)
    np.testing.assert_allclose(areas.weights[[0, 1]].data, 1 / 12)


def test_any_index_names_the_regions():
    boxes = [shapely.box(6, 45, 9, 50), shapely.box(8, 45, 12, 50)]
    table = geopandas.GeoDataFrame({"state": "a", "county": [1, 2]}, geometry=boxes, crs=4326)
    for regions, names in [
        (table.dissolve(["state", "county"]), ["a, 1", "a, 2"]),
        (table.set_axis(pd.interval_range(0, 2)), ["(0, 1]", "(1, 2]"]),
        (table.set_axis(["x", 3]), ["x", "3"]),
        (table.set_index("county"), [1, 2]),
    ]:
        assert Areas.of(regions, DEGREES, NORTH).names == names


def test_too_many_cells_are_refused_before_they_are_cut():
    with pytest.raises(InputError, match="past the limit of 5,000,000"):
        Areas.of(shapely.box(0, 0, 10, 10), PLANE.grid(2300), PLANE)


def test_a_sample_stands_for_very_many_cells(monkeypatch):
    monkeypatch.setattr("bayesdeform.fits.areas._MOST_KRIGED", 2000)
    areas = Areas.of(shapely.Polygon([(0, 0), (9, 0), (0, 9)]), PLANE.grid(200), PLANE)
    assert len(areas.places.live) <= 2000
    np.testing.assert_allclose(areas.weights @ areas.places.coords, [[3, 3]], atol=0.06)
