"""A call touches only the path that it was given, whatever characters a folder's name holds."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.fits.places import Places
from bayesdeform.io.polygons import read_shapes

pytest.importorskip("dask")
geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows forbids these names")

DATA = bd.StationData.from_arrays(np.eye(3), [[14, 45], [16, 45], [15, 47]], True)
MAP = Places.of(DATA.grid(3), DATA).label({"v": np.arange(9.0)})
NAMES = [
    *(f"run{mark}2" for mark in ("#", "?", "%", "%2F", "::", "*", " ", "!", ";", "=", "{", "\\")),
    *("run[2]", "run/#maps", "zip:run", "file:", "~run", "run.zip"),
]


def contents(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


@pytest.fixture(params=NAMES)
def folder(request, tmp_path, monkeypatch):
    """A relative path, among the folders that a library could take it for."""
    monkeypatch.chdir(tmp_path)
    for name in ("run", "run2", "run/2", "2", request.param):
        Path(name).mkdir(exist_ok=True)
        for file in ("notes.txt", "obs.csv", "out.tif.txt", "out.csv.aux.xml"):
            Path(name, file).write_text("keep")
    return Path(request.param)


def test_writing_and_reading_back(folder, tmp_path):
    before = contents(tmp_path)
    outputs = [folder / f"out{suffix}" for suffix in (".nc", ".zarr", ".tif", ".csv")]
    for path in [*outputs, *outputs]:
        bd.write_prediction(MAP, str(path))
    after = contents(tmp_path)
    assert after.items() >= before.items()
    for path in after.keys() - before.keys():
        assert any(path.is_relative_to(tmp_path / output) for output in outputs)
    for path in (outputs[0], *outputs[2:]):
        assert sorted(bd.read_stations(str(path)).values.values[0]) == list(range(9))


def test_patterns_and_shapes(folder):
    with (folder / "obs.csv").open("w") as file:
        pd.DataFrame({"x": [0, 1], "y": [0, 1], "value": [3, 4]}).to_csv(file, index=False)
    assert bd.read_stations(f"{folder}/ob*.csv").values.values.tolist() == [[3, 4]]
    boxes = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 2, 3)], crs=32633)
    for name in ("b.gpkg", "b.shp", "b.geojson", "b.parquet"):
        boxes.to_parquet(name) if name == "b.parquet" else boxes.to_file(name)
        for made in Path().glob("b.*"):
            made.rename(folder / made.name)
        shapes = read_shapes(str(folder / name), "mask", None)
        assert (shapes.geometries[0].area, shapes.crs.to_epsg()) == (6, 32633)


def test_a_store_that_holds_other_files_is_left_alone(tmp_path):
    bd.write_prediction(MAP, path := tmp_path / "out.zarr")
    (path / "notes.txt").write_text("keep")
    with pytest.raises(bd.InputError, match=r"holds notes\.txt"):
        bd.write_prediction(MAP + 1, path)
    assert xr.load_dataset(path)["v"].max() == 8
