"""Opening any source as a `Table`, a dataset, or GHCN's fixed-width text."""

import csv
import datetime as dt
import io
import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import pandas as pd
import xarray as xr

from ..data.columns import named, role
from ..data.text import listing, option
from ..errors import InputError
from ..extras import require_extra
from . import ghcn_daily, sources
from .layout import read_text
from .limits import check_bytes, check_cells
from .options import ReadOptions
from .polygons import open_shapes
from .rasters import open_raster
from .table import Table

GEO_SUFFIXES = (".geojson", ".gpkg", ".shp")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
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
    if sources.is_path(source) and (raster := open_raster(source)) is not None:
        return raster
    data = sources.read_bytes(source)
    try:
        if sources.is_path(source) and name.lower().endswith(GEO_SUFFIXES):
            return Table.from_frame(open_shapes(source), name)
        if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
            return _read_workbook(data, name, options, station_list)
        if data.startswith(b"PAR1") and b"\0" in data:
            return _read_parquet(data, name)
        if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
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
    return require_extra(module, extra, f"Reading {name}")


def _read_netcdf(data: bytes, name: str) -> xr.Dataset:
    engine = "scipy" if data.startswith(b"CDF") else "h5netcdf"
    if data.startswith(b"CDF\x05"):
        _extra("netCDF4", "netcdf", f"{name}, which is in NetCDF's CDF-5 format,")
        engine = "netcdf4"

    def opened(**options: Any) -> xr.Dataset:
        content: Any = memoryview(data) if engine == "netcdf4" else io.BytesIO(data)
        return xr.open_dataset(content, engine=engine, **options)

    # Indexes are loaded on opening, and a tiny file can declare an axis of any length.
    with opened(decode_cf=False, create_default_indexes=False) as outline:
        check_cells(name, max(outline.sizes.values(), default=0), 1)
    # Times are decoded later, once the unused ones are masked.
    dataset = opened(decode_times=False, decode_timedelta=False)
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


def _sheets(data: bytes, name: str) -> dict[str, Iterator[Any]]:
    """The rows of each sheet, which are read only when they are asked for."""
    openpyxl = _extra("openpyxl", "excel", name)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _old_sheets(data: bytes, name: str) -> dict[str, Iterator[Any]]:
    xlrd = _extra("xlrd", "excel", name)
    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # damage shows as errors of every kind
        raise InputError(
            f"{name} is damaged or encrypted, or is no workbook. Save it as .xlsx or CSV."
        ) from error

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp if cell.value >= 1 else _spell(stamp)[-8:]
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return None if cell.value == "" else cell.value

    return {s.name: ([*map(value, row)] for row in s.get_rows()) for s in book.sheets()}


def _read_workbook(data: bytes, name: str, options: ReadOptions, station_list: bool) -> Table:
    book = _old_sheets(data, name) if data.startswith(_OLD_EXCEL) else _sheets(data, name)
    titles = list(book)
    chosen = named(titles, options.sheet) if options.sheet else None
    if options.sheet and not station_list:
        if chosen is None:
            raise InputError(f"{name} has no sheet {options.sheet!r}. It has {listing(titles)}.")
        titles = [str(chosen)]
    if len(titles) == 1:
        return read_text(_as_text(book[titles[0]], name), name, options)

    texts = {title: _as_text(book[title], name) for title in titles}
    ranks = {title: _suitability(text, station_list) for title, text in texts.items()}
    best = [title for title in titles if ranks[title] == max(ranks.values())]
    if len(best) > 1 and chosen not in best:
        raise InputError(f"{name} has the sheets {listing(best)}. Choose with {option('sheet')}.")
    title = str(chosen) if chosen in best else best[0]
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


def _as_text(sheet: Iterator[Any], name: str) -> bytes:
    """Write a sheet as text, so that it gets the same care over titles and headers."""
    rows, width = [], 1
    for row in sheet:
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
