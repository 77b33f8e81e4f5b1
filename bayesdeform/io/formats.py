"""Opening any source as a `Table`, a dataset, or GHCN's fixed-width text."""

import csv
import datetime as dt
import importlib
import io
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
import xarray as xr

from ..data.columns import named, role
from ..data.text import listing, option
from ..errors import InputError
from . import ghcn_daily, sources
from .layout import read_text
from .limits import check_bytes, check_cells
from .options import ReadOptions
from .table import Table

GEO_SUFFIXES = (".geojson", ".gpkg", ".shp")
_MARKUP = re.compile(rb'\s*(<(!doctype|html|\?xml)|[{\[]\s*["{])', re.IGNORECASE)

type Opened = Table | xr.Dataset | ghcn_daily.Dly


def open_source(source: Any, options: ReadOptions, *, station_list: bool = False) -> Opened:
    """Open a file by its content, whatever its name, or wrap an object in memory."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return Table.from_frame(source, "the station table" if station_list else "the table")
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name="value" if source.name is None else source.name)
    if isinstance(source, xr.Dataset):
        return source
    if not sources.is_path(source) and not hasattr(source, "read"):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a file, a DataFrame or an xarray "
            "object; for plain arrays, use StationData.from_arrays."
        )

    name = sources.name_of(source)
    data = sources.read_bytes(source)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    try:
        if sources.is_path(source) and name.lower().endswith(GEO_SUFFIXES):
            frame = _extra("geopandas", "geo", name).read_file(Path(source).expanduser())
            return Table.from_frame(frame, name)
        if data.startswith(b"PK\x03\x04"):
            return _read_workbook(data, name, options, station_list)
        if data.startswith(b"PAR1") and b"\0" in data:
            return _read_parquet(data, name)
        if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
            return _read_netcdf(data, name)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Each library has its own errors for a damaged file, with no common base.
        raise InputError(f"{name} cannot be read: {str(error)[:300]}") from error
    text = sources.as_utf8(data, name, options)
    if _MARKUP.match(text):
        raise InputError(f"{name} is a web page, XML or JSON, not a table. Did a download fail?")
    return ghcn_daily.recognise(text, name, options) or read_text(text, name, options)


def _extra(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'Reading {name} needs {module.partition(".")[0]}: pip install "bayesdeform[{extra}]"'
        ) from None


def _read_netcdf(data: bytes, name: str) -> xr.Dataset:
    engine = "scipy" if data.startswith(b"CDF") else "h5netcdf"
    # Indexes are loaded on opening, and a tiny file can declare an axis of any length.
    lazily: dict[str, Any] = {"decode_cf": False, "create_default_indexes": False}
    with xr.open_dataset(io.BytesIO(data), engine=engine, **lazily) as outline:
        check_cells(name, max(outline.sizes.values(), default=0), 1)
    dataset = xr.open_dataset(io.BytesIO(data), engine=engine, decode_timedelta=False)
    dataset.encoding["source"] = name
    return dataset


def _read_parquet(data: bytes, name: str) -> Table:
    file = _extra("pyarrow.parquet", "parquet", name).ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_bytes(name, about.num_rows * about.num_columns * 8)
    check_bytes(name, sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
    if b"geo" in (about.metadata or {}):
        return Table.from_frame(
            _extra("geopandas", "geo", name).read_parquet(io.BytesIO(data)), name
        )
    return Table.from_frame(file.read().to_pandas(strings_to_categorical=True), name)


def _read_workbook(data: bytes, name: str, options: ReadOptions, station_list: bool) -> Table:
    openpyxl = _extra("openpyxl", "excel", name)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    titles = [sheet.title for sheet in book.worksheets]
    chosen = named(titles, options.sheet) if options.sheet else None
    if options.sheet and not station_list:
        if chosen is None:
            raise InputError(f"{name} has no sheet {options.sheet!r}. It has {listing(titles)}.")
        titles = [chosen]
    if len(titles) == 1:
        return read_text(_as_text(book[titles[0]], name), name, options)

    texts = {title: _as_text(book[title], name) for title in titles}
    ranks = {title: _suitability(text, station_list) for title, text in texts.items()}
    best = [title for title in titles if ranks[title] == max(ranks.values())]
    if len(best) > 1 and chosen not in best:
        raise InputError(f"{name} has the sheets {listing(best)}. Choose with {option('sheet')}.")
    title = chosen if chosen in best else best[0]
    options.note(f"read the sheet {title}, of {len(titles)}.", name)
    return read_text(texts[title], name, options)


def _suitability(text: bytes, station_list: bool) -> tuple[bool, ...]:
    """Rank a sheet by whether it is a table, and has the columns that are sought."""
    try:
        roles = set(map(role, read_text(text, "", ReadOptions()).header))
    except InputError:
        return ()
    placed, timed = bool(roles & {"lon", "x"}), bool(roles & {"date", "year"})
    return (placed, not timed) if station_list else (timed or not placed, timed)


def _as_text(sheet: Any, name: str) -> bytes:
    """Write a sheet as text, so that it gets the same care over titles and headers."""
    sheet.reset_dimensions()
    rows, width = [], 1
    for row in sheet.iter_rows(values_only=True):
        rows.append([_spell(cell) for cell in row] if any(c is not None for c in row) else [])
        width = max(width, len(rows[-1]))
        check_cells(name, len(rows), width)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode() or b"\n"


def _spell(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from being taken for a thousand.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell)).removesuffix(".0")
    if isinstance(cell, dt.datetime):
        # Excel's times are fractions of a day, and come back a few milliseconds off.
        return str((cell + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    return "" if cell is None else str(cell).replace("\n", " ")
