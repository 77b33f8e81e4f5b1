"""Points that carry covariates and a coordinate system."""

import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from bayesdeform import DataWarning, InputError, StationData, read_stations, write_prediction
from bayesdeform.fits.places import Places
from bayesdeform.io.points import as_points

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


def in_format(raster, folder, name):
    import rasterio.shutil

    source = written(raster.fillna(-9999).rio.write_nodata(-9999).rio.to_raster, folder / "a.tif")
    drivers = {".asc": "AAIGrid", ".txt": "AAIGrid", ".img": "HFA", ".vrt": "VRT", ".bil": "EHdr"}
    path = folder / name.replace(".zip", ".asc")
    rasterio.shutil.copy(source, path, driver=drivers.get(path.suffix, "GPKG"))
    if name.endswith(".zip"):
        with zipfile.ZipFile(folder / name, "w") as archive:
            for part in ("dem.prj", "dem.asc"):
                archive.write(folder / part, part)
    return folder / name


@pytest.mark.parametrize("ending", ["asc", "txt", "img", "vrt", "bil", "gpkg", "zip"])
def test_whatever_gdal_reads_is_read(ending, raster, tmp_path):
    path = in_format(raster.astype("float32"), tmp_path, f"dem.{ending}")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        places, data = Places.of(path, DATA, WANTED), read_stations(path)
    np.testing.assert_allclose(places.coords, CELLS.reshape(-1, 2)[LIVE])
    np.testing.assert_array_equal(places.covariates[:, 0], HEIGHTS.ravel()[LIVE])
    np.testing.assert_array_equal(data.to_grid()[0], HEIGHTS)


def test_a_zipped_srtm_tile(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "N45E014.hgt.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("N45E014.hgt", np.full((1201, 1201), 300, ">i2").tobytes())
    points = as_points(path, DATA, WANTED)
    assert (points.coords[0].tolist(), points.covariates["elevation"][0]) == ([14, 46], 300)


def with_bands(path, bands, **profile):
    import rasterio

    transform = rasterio.Affine(20e3, 0, 440e3, 0, -20e3, 5160e3)
    shape = {"width": 4, "height": 3, "count": bands, "dtype": "float32"} | profile
    return rasterio.open(path, "w", "GTiff", crs=32633, transform=transform, **shape)


@pytest.mark.parametrize("wanted", [WANTED, []])
def test_an_alpha_band_blanks_cells(wanted, tmp_path):
    with with_bands(tmp_path / "dem.tif", 2, alpha="YES") as file:
        file.write(np.stack([np.nan_to_num(HEIGHTS), 255 * np.isfinite(HEIGHTS)]))
    assert (
        Places.of(tmp_path / "dem.tif", DATA, wanted).live.tolist() == np.flatnonzero(LIVE).tolist()
    )


@pytest.mark.parametrize("days", [1, 3])
def test_a_geotiff_made_from_a_netcdf_series(days, raster, tmp_path):
    import rasterio.shutil

    series = raster.fillna(1).expand_dims(time=pd.date_range("2001-01-05", periods=days))
    series = Places.of(raster.fillna(1), DATA).wrap({"orog": series.values}, time=series["time"])
    write_prediction(series, tmp_path / "a.nc")
    rasterio.shutil.copy(tmp_path / "a.nc", path := tmp_path / "a.tif", driver="GTiff")
    assert len(Places.of(path, DATA, WANTED * (days == 1)).live) == 12
    times = read_stations(path).values.indexes["time"]
    assert times.equals(series.indexes["time"]) if days > 1 else len(times) == 1


@pytest.mark.parametrize(("bands", "side"), [(2000, 1000), (1, 30_000)])
def test_a_vast_raster_is_refused_from_its_header(bands, side, tmp_path):
    size = {"width": side, "height": side, "sparse_ok": True, "tiled": True}
    with_bands(tmp_path / "vast.tif", bands, **size).close()
    for read in (read_stations, lambda path: as_points(path, DATA)):
        with pytest.raises(InputError, match="past the limit"):
            read(tmp_path / "vast.tif")


def test_a_vast_grid_is_refused_from_its_shape():
    vast = (("j", "i"), np.broadcast_to(15.0, (30_000, 30_000)))
    for make in (lambda: xr.Dataset({"lon": vast, "lat": vast}), lambda: DATA.grid(10**9)):
        with pytest.raises(InputError, match="past the limit"):
            as_points(make(), DATA)


def stations_with(**covariates):
    return StationData.from_arrays(np.eye(4), LONLAT, True, covariates=covariates)


@pytest.mark.parametrize("name", ["elevation_ft", "Elevation (feet)", "altFt", "elevation"])
def test_a_length_is_put_in_the_stations_unit(name, raster, tmp_path):
    feet = xr.DataArray(CARRIED["elevation"].to_numpy() / 0.3048)
    data = stations_with(**{name: feet.assign_attrs(units="ft") if name == "elevation" else feet})
    data = StationData.from_dataset(data.to_dataset())
    table = pd.DataFrame({"lon": [15], "lat": [46], "elevation_m": [100]})
    with with_bands(tmp_path / "dem.tif", 1) as file:
        file.write(HEIGHTS[None])
        file.units = ["metre"]
    for points in (
        table,
        written(table.to_csv, tmp_path / "points.csv"),
        (raster / 1000).assign_attrs(units="km"),
        {"elevation_m": raster},
        tmp_path / "dem.tif",
        {name: tmp_path / "dem.tif"},
    ):
        assert Places.of(points, data, [name]).covariates[0] == pytest.approx(100 / 0.3048)


def test_a_unit_in_doubt_is_never_taken_silently(raster):
    with pytest.warns(DataWarning, match="points give elevation in ft, and the stations name no"):
        as_points(raster.assign_attrs(units="ft"), DATA, WANTED)
    with pytest.warns(DataWarning, match="stations give elev_ft in ft, and the points name no"):
        as_points(raster, stations_with(elev_ft=[1, 2, 3, 4]), ["elev_ft"])
    data = stations_with(**{"slope (%)": [1, 2, 3, 4]})
    with pytest.raises(InputError, match="in '%', but the points' is in 'deg'"):
        as_points(TABLE.rename(columns={"slope": "slope (deg)"}), data, ["slope (%)"])


@pytest.mark.parametrize("code", [9999, -32768, -999.9, -99])
def test_a_code_for_a_gap_in_a_covariate_is_named(code):
    with pytest.warns(DataWarning, match="at station 2, which looks like a code"):
        stations_with(elevation=[5, 900, code, 1200])
    with pytest.warns(DataWarning, match="code for a"):
        Places.of([[15, 46, code]], DATA, WANTED)
    stations_with(elevation=[5, 900, 999, 950], west=[-95, -98, -99, -90])
