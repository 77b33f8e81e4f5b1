"""Points that carry covariates and a coordinate system."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from bayesdeform import DataWarning, InputError, StationData
from bayesdeform.fits.places import Places

pytest.importorskip("rioxarray")
geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("error::bayesdeform.errors.DataWarning")

LONLAT = np.array([[14.0, 45], [16, 45], [14, 47], [16, 47]])
CARRIED = pd.DataFrame({"elevation": [100.0, 900, 400, 1200], "slope": [0.0, 1, 2, 3]})
DATA = StationData.from_arrays(np.eye(4), LONLAT, True, covariates=CARRIED)
TABLE = CARRIED.assign(lon=LONLAT[:, 0], lat=LONLAT[:, 1])
X, Y = 450e3 + 20e3 * np.arange(4), 5150e3 - 20e3 * np.arange(3)
HEIGHTS = np.array([[100.0, 200, 300, 400], [500, np.nan, 700, 800], [900, 1000, 1100, 1200]])
LIVE = ~np.isnan(HEIGHTS.ravel())
WANTED = ["elevation"]


def moved(x, y, source, target):
    return np.stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y), -1)


CELLS = moved(*np.meshgrid(X, Y), 32633, 4326)


@pytest.fixture
def raster():
    return xr.DataArray(HEIGHTS, {"y": Y, "x": X}).rio.write_crs(32633)


def written(write, path):
    write(path)
    return path


TABLES = {
    "frame": lambda _: TABLE,
    "other spelling": lambda _: TABLE.rename(columns={"elevation": "Altitude (m)"}),
    "an agency's": lambda _: TABLE.rename(columns={"elevation": "HGHT"}),
    "file": lambda folder: written(lambda p: TABLE.to_csv(p, sep=";", decimal=","), folder / "p"),
    "dataset": lambda _: TABLE.to_xarray(),
    "stations": lambda _: DATA,
    "none": lambda _: None,
    "array": lambda _: TABLE[["lon", "lat", "slope", "elevation"]].to_numpy(),
    "geometry": lambda _: geopandas.GeoDataFrame(
        CARRIED, geometry=shapely.points(LONLAT), crs=4326
    ).to_crs(3035),
}


@pytest.mark.parametrize("form", TABLES)
def test_lists_carry_covariates_in_the_order_asked(form, tmp_path):
    places = Places.of(TABLES[form](tmp_path), DATA, ["slope", "elevation"])
    np.testing.assert_allclose(places.coords, LONLAT)
    np.testing.assert_array_equal(places.covariates, CARRIED[["slope", "elevation"]])


def packed(raster):
    return (
        (raster * 2)
        .fillna(-9999)
        .astype("int16")
        .rio.write_nodata(-9999)
        .assign_attrs(scale_factor=0.5)
    )


def in_km(raster):
    axes = {a: (a, raster[a].values / 1000, {"units": "kilometers"}) for a in "xy"}
    return raster.assign_coords(axes)


def with_valid_range(raster):
    return raster.fillna(9000).assign_attrs(valid_range=[0, 8849])


def by_parameters(raster):
    mapping = {k: v for k, v in pyproj.CRS(32633).to_cf().items() if k != "crs_wkt"}
    layer = (("y", "x"), HEIGHTS, {"grid_mapping": "utm"})
    return xr.Dataset({"orog": layer, "utm": ((), 0, mapping)}, {"y": Y, "x": X})


def curvilinear(_):
    coords = {"lon": (("j", "i"), CELLS[..., 0]), "lat": (("j", "i"), CELLS[..., 1])}
    return xr.DataArray(HEIGHTS, coords, ("j", "i"))


RASTERS = {
    "array": lambda r, _: r,
    "transposed": lambda r, _: r.T,
    "valid range": lambda r, _: with_valid_range(r),
    "one band": lambda r, _: r.expand_dims("band"),
    "not decoded": lambda r, _: packed(r),
    "km": lambda r, _: in_km(r),
    "cf": lambda r, _: by_parameters(r),
    "curvilinear": lambda r, _: curvilinear(r),
    "by name": lambda r, _: {"elevation": r},
    "geotiff": lambda r, folder: written(r.rio.to_raster, folder / "dem.tif"),
    "packed geotiff": lambda r, folder: written(packed(r).rio.to_raster, folder / "dem.tif"),
    "netcdf": lambda r, folder: written(r.rename("Band1").to_netcdf, folder / "dem.nc"),
}


@pytest.mark.parametrize("form", RASTERS)
def test_a_raster_gives_places_and_covariate_and_gets_its_grid_back(form, raster, tmp_path):
    points = RASTERS[form](raster, tmp_path)
    places = Places.of(points, DATA, WANTED)
    np.testing.assert_allclose(places.coords, CELLS.reshape(-1, 2)[LIVE])
    answer = places.label({"v": places.covariates.T}, time=[0])["v"]
    np.testing.assert_array_equal(answer, [HEIGHTS])
    if form != "curvilinear":
        assert answer.rio.transform() == raster.rio.transform()
        np.testing.assert_allclose(moved(*np.meshgrid(X, Y), answer.rio.crs, 4326), CELLS)
    np.testing.assert_array_equal(Places.of(points, DATA).live, np.flatnonzero(LIVE))


def test_points_are_moved_to_projected_stations(raster):
    data = replace(
        StationData.from_arrays(np.eye(4), moved(*LONLAT.T, 4326, 3035)), crs="EPSG:3035"
    )
    expected = moved(*CELLS.reshape(-1, 2)[LIVE].T, 4326, 3035)
    for points in (raster, curvilinear(raster)):
        np.testing.assert_allclose(Places.of(points, data).coords, expected)
    for points in (TABLE, DATA):
        np.testing.assert_allclose(Places.of(points, data).coords, data.coords)


def test_a_rotated_pole():
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 44.0,
        "grid_north_pole_longitude": -165.0,
    }
    axes = {
        "rlon": ("rlon", [0.0, 0.5], {"standard_name": "grid_longitude"}),
        "rlat": ("rlat", [0.0, 0.5], {"standard_name": "grid_latitude"}),
    }
    places = Places.of(xr.Dataset({"pole": ((), 0, mapping)}, axes), DATA)
    np.testing.assert_allclose(places.coords[[0, 2]], [[15, 46], [15, 46.5]], atol=1e-6)


def test_bands_go_by_their_descriptions(raster, tmp_path):
    xr.Dataset({"slope": raster / 400, "elevation": raster}).rio.to_raster(tmp_path / "both.tif")
    for points in (tmp_path / "both.tif", {"slope": raster / 400, "elevation": raster}):
        places = Places.of(points, DATA, ["elevation", "slope"])
        np.testing.assert_allclose(places.covariates, HEIGHTS.reshape(-1, 1)[LIVE] / [1, 400])
    assert len(Places.of(tmp_path / "both.tif", DATA).live) == LIVE.sum()
    with pytest.raises(InputError, match="different grids"):
        Places.of({"slope": raster[:2], "elevation": raster}, DATA, ["elevation", "slope"])


def test_points_that_lack_a_covariate_are_refused_by_name(raster):
    for points in (LONLAT, TABLE.drop(columns="elevation"), DATA.grid(3), raster.rename("slope")):
        with pytest.raises(InputError, match="uses elevation, which the points lack"):
            Places.of(points, DATA, WANTED)
    with pytest.warns(DataWarning, match="'srtm_v4' is taken to hold elevation"):
        Places.of(raster.rename("srtm_v4"), DATA, WANTED)


def test_a_missing_value_gives_a_gap():
    places = Places.of(TABLE.assign(elevation=[100, None, 400, 500]), DATA, WANTED)
    np.testing.assert_array_equal(places.label({"v": np.arange(3)})["v"], [0, np.nan, 1, 2])


@pytest.mark.parametrize("crs", [4326, 3857, None])
def test_a_mask_in_any_system(crs, raster, tmp_path):
    box = geopandas.GeoSeries([shapely.box(460e3, 5120e3, 500e3, 5160e3)], crs=32633)
    masks = [box.to_crs(crs), written(box.to_crs(crs).to_file, tmp_path / "m.gpkg")] if crs else []
    for mask in masks or [box.to_crs(4326)[0], box[0]]:
        assert Places.of(raster, DATA, WANTED, mask=mask).covariates.T.tolist() == [[200, 300, 700]]
    with pytest.raises(InputError, match="holds none of the points"):
        Places.of(raster, DATA, mask=shapely.box(0, 0, 1, 1))


def test_a_mask_meets_longitudes_past_180():
    data = StationData.from_arrays(np.eye(4), LONLAT + np.array([240, 0]), True)
    mask = geopandas.GeoSeries([shapely.box(-107, 44, -105, 48)], crs=4326)
    assert Places.of(data.coords, data, mask=mask).live.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[46, 15, 500]], r"up to 4\d\d\d km from the nearest.*look swapped"),
        ([[15, 46, 500], [14, 57, 500]], "1 of 2 points lies far.*up to 1113 km.*Check their lon"),
        ([[15, 46, 4000]], "elevation is far outside the stations' 100 to 1200, and reaches 4000"),
    ],
)
def test_places_unlike_the_stations_are_warned_of(points, message):
    with pytest.warns(DataWarning, match=message):
        Places.of(points, DATA, WANTED)


def test_a_damaged_geotiff_is_named(raster, tmp_path):
    path = written(raster.rio.to_raster, tmp_path / "dem.tif")
    whole = path.read_bytes()
    for size in (20, len(whole) - 40):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"dem\.tif"):
            Places.of(path, DATA, WANTED)
