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
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.labelling import as_label
from ..data.text import csv_safe, listing
from ..errors import InputError
from ..extras import require_extra
from ..files import local, replacing, replacing_folder
from ..progress import progress
from .describing import described, for_cf, layers_of, periods_apart
from .geotiff import Window, geotiff_writer, north_up
from .grids import mapping_names

SUFFIXES = (".csv", ".nc", ".tif", ".tiff", ".zarr")
# GDAL keeps overviews, masks and statistics in these, and would show them for the new file.
_SIDE_FILES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".OVR", ".MSK")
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
        unnamed = prediction.name is None or prediction.name in prediction.coords
        prediction = prediction.to_dataset(name="value" if unnamed else prediction.name)
    if not isinstance(prediction, xr.Dataset) or not prediction.data_vars:
        raise InputError("prediction must be a Dataset, such as fit.predict returns.")
    path = local(path)
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path.name} must end in {listing(SUFFIXES, last='or')}.")
    dataset = described(prediction).unify_chunks()
    if "quantile" in dataset.chunks:
        dataset = dataset.chunk(quantile=-1)
    opener: Any = {".csv": _csv, ".nc": _netcdf, ".zarr": _zarr}.get(suffix, geotiff_writer)
    if opener is geotiff_writer:
        dataset = north_up(dataset)
    elif suffix != ".csv":
        dataset = for_cf(dataset, netcdf=suffix == ".nc")
    if suffix == ".zarr":
        _require_store(path)
    sides = () if suffix == ".csv" else _SIDE_FILES
    with replacing_folder(path) if suffix == ".zarr" else replacing(path, sides) as scratch:
        _require_disk(scratch.parent, dataset.nbytes // (2 if opener is geotiff_writer else 1))
        if suffix == ".csv" and dataset.nbytes < _SMALL:
            dataset = dataset.compute()
        with opener(dataset, scratch) as store:
            windows = _windows(dataset)
            show = progressbar and len(windows) > 1
            chunks = _computed(dataset, windows)
            for window, chunk in progress(chunks, "Writing", total=len(windows), show=show):
                store(window, chunk)


def write_table(table: pd.DataFrame, path: str | os.PathLike[str], **options: Any) -> None:
    """Write a CSV file whole, in which no text can pass for a spreadsheet's formula."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        _append(table, file, **options)


def _append(table: pd.DataFrame, file: IO[str], **options: Any) -> None:
    names = [*table.index.names, *table.columns]
    flat = table.reset_index(allow_duplicates=True).set_axis(range(len(names)), axis=1)
    for i in flat.columns[[dtype.kind in "OUS" for dtype in flat.dtypes]]:
        codes, cells = pd.factorize(flat[i], use_na_sentinel=False)
        safe = [csv_safe(as_label(c)) if isinstance(c, str | bytes) else c for c in cells]
        flat[i] = pd.Series(safe, dtype=object).to_numpy()[codes]
    header = ["" if name is None else csv_safe(name) for name in names]
    flat.to_csv(file, header=header if file.tell() == 0 else False, index=False, **options)


def _require_store(path: Path) -> None:
    """Refuse to replace a folder that holds anything but a Zarr store."""

    def is_node(folder: Path) -> bool:
        return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))

    if not path.exists():
        return
    if not is_node(path):
        raise InputError(f"{path} exists and is not a Zarr store, so it is left alone.")
    own = {"zarr.json", ".zgroup", ".zattrs", ".zmetadata", "pam.aux.xml", ".DS_Store"}
    if others := [p.name for p in path.iterdir() if p.name not in own and not is_node(p)]:
        raise InputError(
            f"{path} holds {listing(sorted(others), 4)}, which is not a Zarr store's, so it is "
            "left alone. Move that out, or choose another name."
        )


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


def _without_chunked(dataset: xr.Dataset) -> tuple[xr.Dataset, list[Hashable]]:
    """What xarray can write at once, and the names of the numbers that are left to stream."""
    streamed = [n for n, v in dataset.data_vars.items() if v.chunks and v.dtype.kind in "fiub"]
    return dataset.reset_coords().drop_vars(streamed).compute(), streamed


@contextmanager
def _refusals(kind: str) -> Iterator[None]:
    """Pass on xarray's reason why a name, an attribute or a value has no place in a format."""
    try:
        yield
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"This cannot be written as {kind}: {error}") from error


def _filling(arrays: dict[Hashable, Any]) -> Store:
    def store(window: Window, chunk: xr.Dataset) -> None:
        for name, array in arrays.items():
            array[tuple(window[dim] for dim in chunk[name].dims)] = chunk[name].to_numpy()

    return store


@contextmanager
def _netcdf(dataset: xr.Dataset, path: Path) -> Iterator[Store]:
    import h5netcdf

    small, streamed = _without_chunked(dataset)
    with _refusals("NetCDF"):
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
            kind = variable.dtype.kind
            arrays[name] = file.create_variable(
                name,
                variable.dims,
                "i1" if kind == "b" else variable.dtype,
                fillvalue=np.nan if kind == "f" else None,
                chunks=tuple(chunks) or None,
            )
            arrays[name].attrs.update(variable.attrs | ({"dtype": "bool"} if kind == "b" else {}))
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
    # Given a name, Zarr reads it as a URL, and would clear the folder before a "#" or "?".
    folder = zarr.storage.LocalStore(path)
    # Zarr writes on threads of its own, which an interruption would leave running, to remake the
    # folder after it was removed. Leaving this pool waits for the write in hand.
    with ThreadPoolExecutor(1) as pool:
        # This writes all but the Dask arrays.
        with _refusals("Zarr"):
            pool.submit(whole.to_zarr, folder, mode="w-", compute=False, zarr_format=2).result()
        fill = _filling({n: zarr.open_array(folder, path=str(n), mode="r+") for n in streamed})
        yield lambda window, chunk: pool.submit(fill, window, chunk).result()


@contextmanager
def _csv(dataset: xr.Dataset, path: Path) -> Iterator[Store]:
    def store(_: Window, chunk: xr.Dataset) -> None:
        chunk = periods_apart(chunk.drop_vars(mapping_names(chunk)))
        table = xr.Dataset(layers_of(chunk))
        widest = sorted(table.values(), key=lambda layer: -layer.ndim)
        order = list(dict.fromkeys(dim for layer in widest for dim in layer.dims))
        step = max(1, _ROWS * table.sizes[order[0]] // prod(table.sizes.values()))
        for start in range(0, table.sizes[order[0]], step):
            rows = table.isel({order[0]: slice(start, start + step)}).to_dataframe(order)
            columns = [*rows.columns.drop(list(table)), *table]
            _append(rows[columns], file)

    if not any(layer.dims for layer in layers_of(dataset).values()):
        raise InputError("A table needs rows, but this prediction has no dimension left.")
    with path.open("w", encoding="utf-8", newline="") as file:
        yield store
