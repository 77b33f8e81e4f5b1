"""The package needs none of its extras, and says which to install when one is wanted."""

import ast
import io
import re
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.io.polygons import read_shapes

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
MAP = xr.Dataset({"estimate": (("y", "x"), [[1.0, 2], [3, 4]])}, {"y": [1, 0], "x": [0, 1]})


def names(requirements):
    return {re.split(r"[\[>=<]", line)[0].lower().replace("_", "-") for line in requirements}


def test_what_a_module_imports_on_loading_is_a_dependency():
    imported = set()
    for path in (ROOT / "bayesdeform").rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert names(imported - sys.stdlib_module_names) <= names(PROJECT["dependencies"])


def workbook():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return file.getvalue()


USES = {
    ("pyarrow.parquet", "parquet"): lambda s: s.read(b"PAR1\0"),
    ("openpyxl", "excel"): lambda s: s.read(workbook()),
    ("xlrd", "excel"): lambda s: s.read(b"\xd0\xcf\x11\xe0"),
    ("netCDF4", "netcdf"): lambda s: s.read(b"CDF\x05"),
    ("geopandas", "geo"): lambda s: s.read(stations=s.write("list.geojson", "{}")),
    ("shapely", "geo"): lambda s: read_shapes("region.geojson", "mask", None),
    ("rasterio", "geo"): lambda s: bd.write_prediction(MAP, s.folder / "map.tif"),
    ("zarr", "dask"): lambda s: bd.write_prediction(MAP, s.folder / "map.zarr"),
}


@pytest.mark.parametrize(("module", "extra"), USES)
def test_a_missing_extra_says_what_to_install(small, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(bd.InputError, match=re.escape(f'pip install ".[{extra}]"')):
        USES[module, extra](small)
    assert extra in PROJECT["optional-dependencies"]
