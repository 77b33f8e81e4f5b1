"""Write a prediction to NetCDF, Zarr, GeoTIFF or CSV, a chunk at a time, whole or not at all."""

import os
import shutil
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import batched, pairwise, product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ..data.text import csv_safe, listing
from ..errors import InputError
from ..extras import require_extra
from ..files import replacing
from ..progress import progress
from .grids import GRID_MAPPING, grid_mapping
from .rasters import Window, geotiff_writer, layers_of, north_up

SUFFIXES = (".csv", ".nc", ".tif", ".tiff", ".zarr")
_SMALL = 200e6  # bytes of a table that is computed whole, so that its rows go in order of time
_ROWS = 500_000

type Store = Callable[[Window, xr.Dataset], None]


def write_prediction(
    prediction: xr.Dataset, path: str | os.PathLike[str], *, progressbar: bool = True
) -> None:
    """Write a prediction to a file that appears only when it is complete.

    A lazy prediction is computed as it is written, a few chunks at a time, by Dask's present
    scheduler or cluster. If the work fails or is interrupted, whatever was at ``path`` stays.

    Parameters
    ----------
    prediction
        What :meth:`Fit.predict` or :meth:`Fit.average` returned, or a selection or reduction of it.
    path
        Its ending chooses the format: ``.nc`` (CF NetCDF), ``.zarr``, ``.csv``, or ``.tif``
        (GeoTIFF, for an evenly spaced grid). A GeoTIFF has a band for each time of ``estimate``,
        then those of ``sd`` and of any other variable, each with a description.
    progressbar
        Show progress, if there are several chunks.
    """
    if isinstance(prediction, xr.DataArray):
        prediction = prediction.to_dataset(name=prediction.name or "value")
    if not isinstance(prediction, xr.Dataset) or not prediction.data_vars:
        raise InputError("prediction must be a Dataset, such as fit.predict returns.")
    path = Path(path).expanduser()
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path.name} must end in {listing(SUFFIXES, last='or')}.")
    dataset = _described(prediction).unify_chunks()
    if "quantile" in dataset.chunks:
        dataset = dataset.chunk(quantile=-1)
    opener: Any = {".csv": _csv, ".nc": _netcdf, ".zarr": _zarr}.get(suffix, geotiff_writer)
    if opener is geotiff_writer:
        dataset = north_up(dataset)
    with (_replacing_store if suffix == ".zarr" else replacing)(path) as scratch:
        _require_disk(scratch.parent, dataset.nbytes // (2 if opener is geotiff_writer else 1))
        if suffix == ".csv" and dataset.nbytes < _SMALL:
            dataset = dataset.compute()
        with opener(dataset, scratch) as store:
            windows = _windows(dataset)
            show = progressbar and len(windows) > 1
            chunks = _computed(dataset, windows)
            for window, chunk in progress(chunks, "Writing", total=len(windows), show=show):
                store(window, chunk)


def _described(prediction: xr.Dataset) -> xr.Dataset:
    """Add what CF asks of a file, and a dataset in memory can do without."""
    dataset = prediction.copy()
    if {"lon", "lat"} <= set(dataset.dims) and grid_mapping(dataset)[0] is None:
        dataset.coords[GRID_MAPPING] = ((), np.int32(0), pyproj.CRS("EPSG:4326").to_cf())
    if "point" in dataset.indexes and "time" in dataset.dims:
        dataset.attrs["featureType"] = "timeSeries"
        dataset["point"].attrs["cf_role"] = "timeseries_id"
    if "time" in dataset.coords and dataset["time"].dtype.kind in "MO":
        dataset["time"].attrs["standard_name"] = "time"
    return dataset


def _require_disk(folder: Path, size: int) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"That makes {size / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB free. "
            "Choose fewer times or points, or another disk."
        )


def _windows(dataset: xr.Dataset) -> list[Window]:
    """The dataset's own chunks, or one window over all of it."""
    spans = {
        dim: [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        for dim, sizes in (
            {d: (n,) for d, n in dataset.sizes.items()} | dict(dataset.chunks)
        ).items()
    }
    # Time goes last, and so changes fastest: a tile's bands are then finished together.
    dims = sorted(spans, key=lambda dim: dim == "time")
    return [dict(zip(dims, window, strict=True)) for window in product(*map(spans.get, dims))]  # type: ignore[arg-type]


def _computed(dataset: xr.Dataset, windows: list[Window]) -> Iterable[tuple[Window, xr.Dataset]]:
    if not dataset.chunks:
        yield windows[0], dataset
        return
    import dask

    # Enough at once to keep every thread busy, and few enough to hold in memory here.
    chunk = max(prod(max(sizes) for sizes in dataset.chunks.values()) * 8 * len(dataset), 1)
    for batch in batched(windows, int(np.clip(2e9 // chunk, 1, _threads()))):
        yield from zip(batch, dask.compute(*(dataset.isel(w) for w in batch)), strict=True)


def _threads() -> int:
    """The threads of the open cluster, or else of this machine."""
    from dask.system import CPU_COUNT

    if "distributed" in sys.modules:
        with suppress(ValueError):  # there is no client
            return max(sum(sys.modules["distributed"].get_client().nthreads().values()), 1)
    return CPU_COUNT


def _attributes(dataset: xr.Dataset, name: Hashable) -> dict[str, Any]:
    """A variable's own attributes, and those that tie it to its coordinates."""
    variable = dataset[name]
    attributes = dict(variable.attrs)
    if others := [str(other) for other in variable.coords if other not in variable.dims]:
        attributes["coordinates"] = " ".join(others)
    if GRID_MAPPING in others:
        attributes["grid_mapping"] = GRID_MAPPING
    return attributes


def _without_chunked(dataset: xr.Dataset) -> tuple[xr.Dataset, list[Hashable]]:
    """What xarray can write at once, and the names of the variables that are left to stream."""
    streamed = [name for name, variable in dataset.data_vars.items() if variable.chunks]
    small = dataset.reset_coords().drop_vars(streamed).drop_encoding().compute()
    for name in small.variables:
        if name in dataset.coords:
            small[name].encoding["_FillValue"] = None  # CF allows a coordinate no gaps
        else:
            small[name].attrs = _attributes(dataset, name)
    return small, streamed


def _filling(arrays: dict[Hashable, Any]) -> Store:
    def store(window: Window, chunk: xr.Dataset) -> None:
        for name, array in arrays.items():
            array[tuple(window[dim] for dim in chunk[name].dims)] = chunk[name].to_numpy()

    return store


@contextmanager
def _netcdf(dataset: xr.Dataset, path: Path) -> Iterator[Store]:
    import h5netcdf

    small, streamed = _without_chunked(dataset)
    small.to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        for dim, size in dataset.sizes.items():
            if dim not in file.dimensions:
                file.dimensions[dim] = size
        arrays = {}
        for name in streamed:
            variable = dataset[name]
            # A map is read a time at a time, so a grid's chunks on disk are one time deep.
            sizes = zip(variable.dims, variable.data.chunksize, strict=True)
            chunks = [1 if d == "time" and variable.ndim > 2 else n for d, n in sizes]
            floats = variable.dtype.kind == "f"
            arrays[name] = file.create_variable(
                name,
                variable.dims,
                variable.dtype if floats else "i8",
                fillvalue=np.nan if floats else None,
                chunks=tuple(chunks) or None,
            )
            arrays[name].attrs.update(_attributes(dataset, name))
        yield _filling(arrays)


@contextmanager
def _zarr(dataset: xr.Dataset, path: Path) -> Iterator[Store]:
    zarr = require_extra("zarr", "dask", "Writing Zarr")
    require_extra("dask", "dask", "Writing Zarr")
    small, streamed = _without_chunked(dataset)
    # Format 3 has no settled way to hold text or consolidated metadata, and GDAL reads format 2.
    whole = small.assign({n: dataset[n].variable.drop_encoding() for n in streamed})
    for name in streamed:
        whole[name] = whole[name].chunk(
            dict(zip(whole[name].dims, whole[name].data.chunksize, strict=True))
        )
        whole[name].attrs = _attributes(dataset, name)
    # Given a name, Zarr reads it as a URL, and would clear the folder before a "#" or "?".
    folder = zarr.storage.LocalStore(path)
    # Zarr writes on threads of its own, which an interruption would leave running, to remake the
    # folder after it was removed. Leaving this pool waits for the write in hand.
    with ThreadPoolExecutor(1) as pool:
        # This writes all but the Dask arrays.
        pool.submit(lambda: whole.to_zarr(folder, mode="w", compute=False, zarr_format=2)).result()
        fill = _filling({n: zarr.open_array(folder, path=str(n), mode="r+") for n in streamed})
        yield lambda window, chunk: pool.submit(fill, window, chunk).result()


@contextmanager
def _csv(dataset: xr.Dataset, path: Path) -> Iterator[Store]:
    def store(_: Window, chunk: xr.Dataset) -> None:
        table = xr.Dataset(layers_of(chunk)).drop_vars(GRID_MAPPING, errors="ignore")
        for name, labels in table.indexes.items():
            if labels.inferred_type == "string":
                table[name] = [csv_safe(label) for label in labels]
        order = max((v.dims for v in table.values()), key=len)
        step = max(1, _ROWS * table.sizes[order[0]] // prod(table.sizes.values()))
        for start in range(0, table.sizes[order[0]], step):
            rows = table.isel({order[0]: slice(start, start + step)}).to_dataframe(order)
            columns = [*rows.columns.drop(list(table)), *table]
            rows[columns].to_csv(file, header=file.tell() == 0)

    if not set(dataset.dims) - {"quantile"}:
        raise InputError("A table needs rows, but this prediction has no dimension left.")
    with path.open("w", encoding="utf-8", newline="") as file:
        yield store


@contextmanager
def _replacing_store(path: Path) -> Iterator[Path]:
    """As :func:`replacing`, for Zarr's folder."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent} to write {target.name} in. Make it.")
    if target.exists() and not any((target / f).is_file() for f in ("zarr.json", ".zgroup")):
        raise InputError(f"{path} exists and is not a Zarr store, so it is left alone.")
    stem = f".{target.name}.{os.urandom(4).hex()}"
    scratch, former = target.with_name(f"{stem}.part"), target.with_name(f"{stem}.old")
    try:
        yield scratch
        if target.exists():
            target.rename(former)
        scratch.rename(target)
    finally:
        if former.exists() and not target.exists():
            former.rename(target)
        for folder in (scratch, former):
            shutil.rmtree(folder, ignore_errors=True)
