"""Files are read back by other libraries than the one that wrote them, and by GDAL's tools."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.fits.places import Places

pytest.importorskip("rioxarray")
pytest.importorskip("dask")
rasterio = pytest.importorskip("rasterio")

DATA = bd.StationData.from_arrays(np.eye(3), [[14, 45], [16, 45], [15, 47]], True)
TIMES = pd.date_range("2001-07-01", periods=3)
GEOTRANSFORM = (450e3 + 1 / 3, 1000 / 3, 0.0, 5150e3, 0.0, -1000 / 3)
SUFFIXES = [".nc", ".zarr", ".tif", ".csv"]


def answer(points):
    places = Places.of(points, DATA)
    values = np.random.default_rng(0).random((4, 3, len(places.live)))
    variables = {"estimate": values[0], "sd": values[1], "quantiles": values[2:]}
    result = places.label(variables, quantile=[0.05, 0.95], time=TIMES)
    result["estimate"].attrs = {"units": "degC", "long_name": "kriged tmax"}
    return result


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    path, heights = tmp_path_factory.mktemp("raster") / "dem.tif", np.ones((1, 20, 37), "int16")
    heights[0, :5, :7] = -1
    transform = rasterio.Affine.from_gdal(*GEOTRANSFORM)
    with rasterio.open(path, "w", "GTiff", 37, 20, 1, "EPSG:32633", transform, "int16", -1) as file:
        file.write(heights)
    return answer(path)


def in_chunks(dataset):
    return dataset.chunk({dim: 2 if dim in ("time", "point") else 16 for dim in dataset.dims})


@pytest.mark.parametrize("form", [xr.Dataset.copy, in_chunks])
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_netcdf_and_zarr_hold_it_all(mapped, form, suffix, tmp_path):
    path = tmp_path / f"out{suffix}"
    for result in (answer(DATA), mapped):
        bd.write_prediction(form(result), path)
        back = xr.load_dataset(path, engine="zarr" if suffix == ".zarr" else None)
        xr.testing.assert_equal(back.transpose("quantile", ...), result)
    assert back["estimate"].attrs["units"] == "degC"
    assert (back["sd"].attrs["grid_mapping"], back.rio.crs.to_epsg()) == ("spatial_ref", 32633)
    assert [each.name for each in tmp_path.iterdir()] == [path.name]


@pytest.mark.parametrize("form", [xr.Dataset.copy, in_chunks])
def test_a_geotiff_is_on_the_inputs_very_grid(mapped, form, tmp_path):
    bd.write_prediction(form(mapped), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert (file.transform.to_gdal(), file.crs.to_epsg()) == (GEOTRANSFORM, 32633)
        assert file.descriptions[2::4] == (
            "estimate 2001-07-03",
            "q0.05 2001-07-01",
            "q0.95 2001-07-02",
        )
        assert file.units[0] == "degC"
        bands = file.read(masked=True)
    expected = np.concatenate([mapped["estimate"], mapped["sd"], *mapped["quantiles"]])
    np.testing.assert_allclose(bands.filled(np.nan), expected, rtol=1e-6)
    assert bands.mask.sum() == 12 * 35


@pytest.mark.parametrize("form", [xr.Dataset.copy, in_chunks])
def test_a_geotiff_puts_each_value_at_its_place(mapped, form, tmp_path):
    for result, (x, y) in [
        (answer(DATA.grid(20)), ("lon", "lat")),
        (mapped.isel(x=slice(9, 30, 2)), "xy"),
    ]:
        bd.write_prediction(form(result), tmp_path / "out.tif")
        cell = result["estimate"][0, 17, 3]
        with rasterio.open(tmp_path / "out.tif") as file:
            assert file.transform.e < 0 < file.transform.a
            assert file.crs.is_geographic == (x == "lon")
            assert next(file.sample([(cell[x], cell[y])]))[0] == pytest.approx(float(cell))


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's tools")
@pytest.mark.parametrize("source", ["{}.tif", "NETCDF:{}.nc:estimate"])
def test_gdal_agrees(mapped, source, tmp_path):
    for suffix in (".tif", ".nc"):
        bd.write_prediction(in_chunks(mapped), tmp_path / f"out{suffix}")
    source, cell = source.format(tmp_path / "out"), mapped["estimate"][1, 17, 3]
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", source]))
    np.testing.assert_allclose(info["geoTransform"], GEOTRANSFORM)
    assert "UTM zone 33N" in info["coordinateSystem"]["wkt"]
    assert info["bands"][0]["noDataValue"] == "NaN"
    place = [str(float(cell[axis])) for axis in "xy"]
    value = subprocess.check_output(
        ["gdallocationinfo", "-valonly", "-b", "2", "-geoloc", source, *place]
    )
    assert float(value) == pytest.approx(float(cell))


@pytest.mark.parametrize("small", [0, 1e9])
def test_a_table_has_a_row_for_each_time_and_place(small, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesdeform.io.export._SMALL", small)
    result = answer(DATA)
    bd.write_prediction(in_chunks(result), tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv").sort_values(["time", "point"])
    assert list(table) == ["time", "point", "lon", "lat", "estimate", "sd", "q0.05", "q0.95"]
    np.testing.assert_allclose(table["q0.95"], result["quantiles"][1].to_numpy().ravel())


def test_a_reduction_can_be_written(mapped, tmp_path):
    bd.write_prediction(in_chunks(mapped)["estimate"].mean("time"), tmp_path / "mean.tif")
    with rasterio.open(tmp_path / "mean.tif") as file:
        assert (file.descriptions, file.crs.to_epsg()) == (("estimate",), 32633)
        np.testing.assert_allclose(file.read(1), mapped["estimate"].mean("time"), rtol=1e-6)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_write_leaves_what_was_there(mapped, suffix, tmp_path, monkeypatch):
    import dask

    def interrupt(chunk, block_id):
        if block_id == (1, 1, 2):
            raise KeyboardInterrupt
        return chunk + 1

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    monkeypatch.setattr("bayesdeform.io.export._SMALL", 0)
    doomed = in_chunks(mapped[["sd"]])
    doomed["sd"].data = doomed["sd"].data.map_blocks(interrupt, meta=np.empty((0, 0, 0)))
    for existing in (False, True):
        if existing:
            bd.write_prediction(mapped, tmp_path / f"out{suffix}")
        before = contents()
        with dask.config.set(scheduler="sync"), pytest.raises(KeyboardInterrupt):
            bd.write_prediction(doomed, tmp_path / f"out{suffix}")
        assert contents() == before
        assert bool(before) == existing


def test_what_cannot_be_written_is_refused_at_once(mapped, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    vast = xr.Dataset({"v": (("a", "b"), np.broadcast_to(0.0, (10**8, 10**8)))})
    for result, name, message in [
        (mapped, "out.png", "must end in"),
        (mapped, "mine.zarr", "not a Zarr store"),
        (answer(DATA), "out.tif", "needs a grid"),
        (mapped.isel(x=[0, 1, 5]), "out.tif", "evenly spaced"),
        (vast, "out.nc", "GB free"),
        (3, "out.nc", "must be a Dataset"),
    ]:
        with pytest.raises(bd.InputError, match=message):
            bd.write_prediction(result, tmp_path / name)
    assert [each.name for each in tmp_path.iterdir()] == ["mine.zarr"]


@pytest.mark.parametrize("form", [xr.Dataset.copy, in_chunks])
@pytest.mark.parametrize("folder", ["run#2", "run?2", "run/#maps"])
def test_a_zarr_path_is_not_a_url(folder, form, tmp_path):
    from zarr.storage import LocalStore

    for name in ("run", folder):
        (tmp_path / name).mkdir(exist_ok=True)
    (tmp_path / "run" / "notes.txt").write_text("keep")
    path = tmp_path / folder / "out.zarr"
    bd.write_prediction(form(answer(DATA)), path)
    assert (tmp_path / "run" / "notes.txt").read_text() == "keep"
    xr.testing.assert_equal(xr.open_zarr(LocalStore(path)).load(), answer(DATA))
