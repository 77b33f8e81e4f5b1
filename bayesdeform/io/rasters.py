"""Read whatever raster GDAL reads, as a dataset with a variable for each band."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ..data.gridded import check_grid
from ..errors import InputError
from ..extras import require_extra
from ..files import local
from .grids import GRID_MAPPING, mapping_of
from .limits import MAX_CELLS

type Choice = Callable[[list[str]], list[str]]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Under these names a file that GDAL cannot open is a damaged raster, and not a table.
_RASTERS = re.compile(r".*\.(tiff?|img|vrt|hgt|bil|jp2|grib2?|grb2?)(\.zip|\.gz)?", re.IGNORECASE)
_TABLES = re.compile(r".*\.([ct]sv|dly|xlsx?|parquet|nc4?|shp|geojson)(\.\w+)?", re.IGNORECASE)
# Tables and NetCDF have readers of their own, and a file must not send for its cells.
_NOT_DRIVERS = re.compile(
    "XYZ|netCDF|HDF5.*|HTTP|W[CM]S|WMTS|OGCAPI|STAC.*|DAAS|EEDAI|PLMOSAIC|PLSCENES|NGW|GDALG"
)


def open_raster(path: str | PathLike[str], choose: Choice = list) -> xr.Dataset | None:
    """Read the bands that ``choose`` picks by name, scaled and with NaN for blank cells.

    Returns None if the file is no raster.
    """
    file = local(path)
    if not file.exists():
        return None
    sure = bool(_RASTERS.fullmatch(file.name))
    if file.is_file():  # a pipe can be read only once
        with file.open("rb") as head:
            sure |= head.read(4) in _TIFF
    if not sure and (file.is_fifo() or _TABLES.fullmatch(file.name) or not find_spec("rasterio")):
        return None
    rasterio = require_extra("rasterio", "geo", f"Reading {file.name}")
    # No name is empty, so this lets a virtual raster fetch nothing.
    with (
        rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="", GDAL_CACHEMAX=2**27) as env,
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
    ):
        drivers = [name for name in env.drivers() if not _NOT_DRIVERS.fullmatch(name)]
        for name in _names(file):
            opened = None
            try:
                with rasterio.DatasetReader(name, driver=drivers) as opened:
                    return _read(opened, file.name, choose)
            except rasterio.errors.RasterioError as error:
                cause, sure = error.__cause__ or error, sure or opened is not None
    if sure:
        raise InputError(f"{file.name} cannot be read as a raster: {cause}")
    return None


def _names(file: Path) -> Iterator[str]:
    """What GDAL could call the file, or the one raster that is packed in it."""
    yield str(file)
    if file.suffix.lower() == ".gz":
        yield f"/vsigzip/{file}"
    elif file.suffix.lower() == ".zip":
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            members = sorted((m for m in archive.namelist() if "__MACOSX" not in m), key=len)
            # Side files, such as dem.prj, share the raster's stem.
            if len({member.partition(".")[0] for member in members if member[-1] != "/"}) == 1:
                yield from (f"/vsizip/{file}/{m}" for m in members if not _TABLES.fullmatch(m))


def _read(file: Any, source: str, choose: Choice) -> xr.Dataset:
    transform = file.transform
    if not file.count:
        raise InputError(f"{source} holds several rasters. Take one out with gdal_translate.")
    if transform.is_identity:
        raise InputError(f"{source} is a plain image: it does not say where its cells are.")
    if transform.b or transform.d:
        raise InputError(f"{source} is rotated or sheared. Make it north-up with gdalwarp.")
    for part in file.files:
        if "://" in part:
            raise InputError(f"{source} takes its cells from {part}. Download that first.")
    check_grid(source, file.width, file.height)

    alphas = [i for i, kind in enumerate(file.colorinterp, 1) if kind.name == "alpha"]
    bands = [i for i in file.indexes if i not in alphas]
    tags = {i: file.tags(i) for i in bands}
    names = [file.descriptions[i - 1] or tags[i].get("NETCDF_VARNAME") for i in bands]
    times = _times(file, list(tags.values()))
    if times is None:
        if len(set(names)) != len(bands) or not all(names):
            names = [f"band{i}" for i in bands]
        by_name = dict(zip(names, bands, strict=True))
        names = list(dict.fromkeys(choose(names)))
        bands = [by_name[name] for name in names]
    if len(bands) * file.width * file.height > MAX_CELLS:
        raise InputError(
            f"{source} has {len(bands):,} bands of {file.width:,} × {file.height:,}, past the "
            f"limit of {MAX_CELLS:,} values. Take the ones you need with gdal_translate -b."
        )

    stored = file.read(bands, masked=True)
    values = stored.astype(np.result_type(stored.dtype, np.float32)).filled(np.nan)
    for alpha in alphas:
        values[:, file.read(alpha) == 0] = np.nan
    scales, offsets = (np.take(v, np.subtract(bands, 1)) for v in (file.scales, file.offsets))
    if (scales != 1).any() or offsets.any():
        values = values * scales[:, None, None] + offsets[:, None, None]
    units = [file.units[i - 1] or tags[i].get("units") for i in bands]
    attrs = [{"units": unit} if unit else {} for unit in units]

    coords: dict[str, Any] = {
        "y": transform.f + transform.e * (np.arange(file.height) + 0.5),
        "x": transform.c + transform.a * (np.arange(file.width) + 0.5),
    }
    if file.crs:
        geotransform = " ".join(map(str, transform.to_gdal()))
        coords[GRID_MAPPING] = mapping_of(pyproj.CRS(file.crs), geotransform)
    if times is None:
        layers = {n: (("y", "x"), v, a) for n, v, a in zip(names, values, attrs, strict=True)}
        dataset = xr.Dataset(layers, coords)
    else:
        series = (("time", "y", "x"), values, attrs[0])
        dataset = xr.Dataset({names[0] or "value": series}, coords | {"time": times})
    dataset.encoding["source"] = source
    return dataset


def _times(file: Any, tags: list[dict[str, str]]) -> xr.Variable | None:
    """The bands' times, in a raster that GDAL made from a NetCDF series."""
    about = file.tags()
    for dim in about.get("NETCDF_DIM_EXTRA", "").strip("{}").split(","):
        steps = [band.get(f"NETCDF_DIM_{dim}") for band in tags]
        if (
            " since " in about.get(f"{dim}#units", "")
            and len(set(steps) - {None}) == len(steps) > 1
        ):
            attrs = {k: about[f"{dim}#{k}"] for k in ("units", "calendar") if f"{dim}#{k}" in about}
            return xr.Variable("time", np.array(steps, float), attrs)
    return None
