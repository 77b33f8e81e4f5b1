"""Write a GeoTIFF a window at a time."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.text import spell_time
from ..errors import InputError
from ..extras import require_extra
from .describing import layers_of, periods_apart
from .grids import geotransform_of, grid_axes, grid_mapping, true_geotransform

type Window = dict[Hashable, slice]

_MOST_BANDS = 65_535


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
    if odd := [name for name, layer in layers.items() if layer.dtype.kind not in "fiub"]:
        raise InputError(
            f"A GeoTIFF holds numbers, and {odd[0]} is dates or text. Write .nc, or take a number "
            "such as .dt.dayofyear."
        )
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
    if (geotransform := geotransform_of(dataset)) is None:
        raise InputError("A GeoTIFF needs evenly spaced cells, and these are not. Write .nc.")
    crs = grid_mapping(dataset)[0]
    # Single precision would round a large whole number, such as a date.
    whole = any(v.dtype.kind in "iu" and v.dtype.itemsize > 2 for v in layers.values())
    profile = {
        "driver": "GTiff",
        "width": dataset.sizes[x],
        "height": dataset.sizes[y],
        "count": len(layers) * len(steps),
        "dtype": "float64" if whole else "float32",
        "nodata": np.nan,
        "crs": crs and crs.to_wkt(),
        "transform": rasterio.Affine.from_gdal(*map(float, geotransform.split())),
        "interleave": "band",
        "bigtiff": "if_safer",
    }

    def store(window: Window, chunk: xr.Dataset) -> None:
        cells = rasterio.windows.Window.from_slices(window[y], window[x])
        for i, layer in enumerate(layers_of(chunk).values()):
            maps = layer.transpose(..., y, x).to_numpy().astype(profile["dtype"])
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
        facts = _facts(dataset, along)
        for i, layer in enumerate(layers.values()):
            methods = {k: v for k, v in layer.attrs.items() if k == "cell_methods"}
            for j, fact in enumerate(facts):
                file.update_tags(1 + i * len(steps) + j, **fact, **methods)
        yield store


def _spell(dim: Hashable, label: object) -> str:
    return spell_time(label) if hasattr(label, "year") else f"{dim} {label}"


def _facts(dataset: xr.Dataset, along: Hashable | None) -> list[dict[str, Any]]:
    """For each step, the coordinates that hold for a whole map, such as its period's ends."""
    coords = periods_apart(dataset).coords
    facts: list[dict[str, Any]] = [{} for _ in range(dataset.sizes.get(along, 1))]
    for name, coordinate in coords.items():
        if set(coordinate.dims) <= {along} and "crs_wkt" not in coordinate.attrs:
            labels = pd.Index(np.broadcast_to(coordinate.values, len(facts)))
            for fact, label in zip(facts, labels, strict=True):
                fact[str(name)] = spell_time(label)
    return facts


def _tiles(dataset: xr.Dataset, x: Hashable, y: Hashable) -> dict[str, object]:
    """Tiles that the chunks fill exactly are compressed. Others may be written twice."""
    sizes = {size for axis in (x, y) for size in dataset.chunks.get(axis, ())[:-1]}
    snug = 16 * -(-max(dataset.sizes[x], dataset.sizes[y]) // 16)
    side = int(np.gcd.reduce([256, *sizes])) if sizes else min(256, snug)
    if side % 16:
        return {"tiled": True, "blockxsize": 64, "blockysize": 64}
    packing = {"compress": "deflate", "predictor": 3, "zlevel": 1}
    return {"tiled": True, "blockxsize": side, "blockysize": side, **packing}
