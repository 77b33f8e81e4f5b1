"""GeoTIFF: read as a grid of places with a layer for each band, and written a window at a time."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from ..data.text import spell_time
from ..errors import InputError
from ..extras import require_extra
from .grids import grid_axes, grid_mapping, true_geotransform

type Window = dict[Hashable, slice]

_MOST_BANDS = 65_535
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


def layers_of(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables, with each quantile as one of its own, such as ``q0.05``."""
    layers = {}
    for name, variable in dataset.data_vars.items():
        if "quantile" not in variable.dims:
            layers[str(name)] = variable
            continue
        for i, level in enumerate(variable["quantile"].values):
            layers[f"q{level:g}"] = variable.isel(quantile=i, drop=True)
    return layers


def north_up(dataset: xr.Dataset) -> xr.Dataset:
    """Order a grid as rasters are, unless it came from a raster and has that one's order."""
    if (axes := grid_axes(dataset)) is None:
        raise InputError(
            "A GeoTIFF needs a grid, and these places are not one. Predict on a raster or a grid "
            "(--grid), or write .nc or .csv."
        )
    x, y = (dataset[axis].to_numpy() for axis in axes)
    if true_geotransform(grid_mapping(dataset)[1], x, y):
        return dataset
    backwards = zip(axes, (x[0] > x[-1], y[0] < y[-1]), strict=True)
    return dataset.isel({axis: slice(None, None, -1) for axis, wrong in backwards if wrong})


@contextmanager
def geotiff_writer(
    dataset: xr.Dataset, path: Path
) -> Iterator[Callable[[Window, xr.Dataset], None]]:
    """Yield a function that writes a window of ``dataset``: a band for each layer and time."""
    rasterio = require_extra("rasterio", "geo", "Writing a GeoTIFF")
    x, y = grid_axes(dataset) or ("x", "y")
    layers = layers_of(dataset)
    others = {dim for layer in layers.values() for dim in layer.dims} - {x, y}
    if len(others) > 1 or any(set(v.dims) != {x, y, *others} for v in layers.values()):
        raise InputError("A GeoTIFF holds maps over one other dimension, such as time. Write .nc.")
    along = next(iter(others), None)
    steps = [""] if along is None else [_spell(along, s) for s in dataset.get_index(along)]
    if len(layers) * len(steps) > _MOST_BANDS:
        raise InputError(
            f"That makes {len(layers) * len(steps):,} bands, and a GeoTIFF holds {_MOST_BANDS:,}. "
            "Choose fewer times, or write .nc or .zarr."
        )
    crs = grid_mapping(dataset)[0]
    profile = {
        "driver": "GTiff",
        "width": dataset.sizes[x],
        "height": dataset.sizes[y],
        "count": len(layers) * len(steps),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs and crs.to_wkt(),
        "transform": rasterio.Affine.from_gdal(*_geotransform(dataset, x, y)),
        "interleave": "band",
        "bigtiff": "if_safer",
    }

    def store(window: Window, chunk: xr.Dataset) -> None:
        cells = rasterio.windows.Window.from_slices(window[y], window[x])
        for i, layer in enumerate(layers_of(chunk).values()):
            maps = layer.transpose(..., y, x).to_numpy().astype("float32")
            maps = maps.reshape(-1, *maps.shape[-2:])
            first = 1 + i * len(steps) + (0 if along is None else window[along].start)
            file.write(maps, list(range(first, first + len(maps))), window=cells)

    # GDAL's default cache is a share of the machine's memory, and a stream would fill it.
    with (
        rasterio.Env(GDAL_CACHEMAX=2**27),
        rasterio.open(path, "w", **profile, **_tiles(dataset, x, y)) as file,
    ):
        file.descriptions = [f"{name} {step}".strip() for name in layers for step in steps]
        file.units = [layer.attrs.get("units", "") for layer in layers.values() for _ in steps]
        file.update_tags(**{name: v.attrs.get("long_name", name) for name, v in layers.items()})
        yield store


def _spell(dim: Hashable, label: object) -> str:
    return spell_time(label) if hasattr(label, "year") else f"{dim} {label}"


def _geotransform(dataset: xr.Dataset, x: str, y: str) -> list[float]:
    across, down = dataset[x].to_numpy(), dataset[y].to_numpy()
    found = true_geotransform(grid_mapping(dataset)[1], across, down)
    if found is None and min(len(across), len(down)) > 1:
        width, height = (float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (across, down))
        numbers = (across[0] - width / 2, width, 0, down[0] - height / 2, 0, height)
        found = true_geotransform(" ".join(map(str, numbers)), across, down)
    if found is None:
        raise InputError("A GeoTIFF needs evenly spaced cells, and these are not. Write .nc.")
    return [float(number) for number in found.split()]


def _tiles(dataset: xr.Dataset, x: str, y: str) -> dict[str, object]:
    """Tiles that the chunks fill exactly are compressed. Others may be written twice."""
    sizes = {size for axis in (x, y) for size in dataset.chunks.get(axis, ())[:-1]}
    snug = 16 * -(-max(dataset.sizes[x], dataset.sizes[y]) // 16)
    side = int(np.gcd.reduce([256, *sizes])) if sizes else min(256, snug)
    if side % 16:
        return {"tiled": True, "blockxsize": 64, "blockysize": 64}
    packing = {"compress": "deflate", "predictor": 3, "zlevel": 1}
    return {"tiled": True, "blockxsize": side, "blockysize": side, **packing}
