"""Read a GeoTIFF as a grid of places, with a layer for each band."""

import warnings
from os import PathLike
from pathlib import Path

import xarray as xr

from ..errors import InputError
from ..extras import require_extra

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_tiff(path: str | PathLike[str]) -> bool:
    """Whether a file begins as a TIFF or BigTIFF does, whatever its name."""
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(4) in _SIGNATURES
    except (OSError, ValueError):
        return False


def open_geotiff(path: str | PathLike[str]) -> xr.Dataset:
    """Open the bands without reading them, scaled, with NaN for nodata, under their own names."""
    name = Path(path).name
    rioxarray = require_extra("rioxarray", "geo", f"Reading {name}")
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", NotGeoreferencedWarning)
            bands = rioxarray.open_rasterio(
                Path(path).expanduser(), mask_and_scale=True, driver="GTiff"
            )
    except NotGeoreferencedWarning:
        raise InputError(f"{name} is a plain TIFF: it does not say where its cells are.") from None
    except RasterioError as error:
        raise InputError(f"{name} cannot be read: {error}") from None
    if not bands.rio.transform().is_rectilinear or "x" not in bands.indexes:
        bands.close()
        raise InputError(f"{name} is rotated or sheared. Make it north-up with gdalwarp.")
    described = bands.attrs.get("long_name", ())
    described = [described] if isinstance(described, str) else list(described)
    if len(set(described)) != len(bands) or not all(described):
        described = [f"band{number}" for number in bands["band"].values]
    dataset = xr.Dataset({n: bands.isel(band=i, drop=True) for i, n in enumerate(described)})
    dataset.set_close(bands.close)
    return dataset
