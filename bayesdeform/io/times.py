"""The columns of a table that say when."""

import datetime as dt
import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.columns import key
from ..data.labelling import as_times
from .dates import BadTime, looks_like_date, parse_times
from .options import ReadOptions
from .table import Table

_PARTS = ("date", "year", "month", "day", "doy", "hour", "minute")
# Under these names, large numbers may simply count time steps.
_COUNTERS = ("", "time", "times", "t", "day", "doy", "hour", "step", "timestep")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*|\d{1,4}")


@dataclass(frozen=True)
class Times:
    """Distinct times, and which of them each row has."""

    codes: NDArray[np.intp]
    index: pd.Index


def time_columns(table: Table, free: list[int], options: ReadOptions) -> dict[str, int]:
    """Find among ``free`` the columns that make up a time, from the largest part down."""
    if options.time_column is not None:
        return {"date": table.require(options.time_column)}
    found = {part: i for part in _PARTS if (i := table.find(part, free)) is not None}
    names, top = {key(table.header[i]): i for i in free}, table.take(np.arange(1))

    # "data" is a date in Portuguese and Italian, but the values in English.
    if "date" in found and found["date"] == names.get("data"):
        found = found if looks_like_date(top.cells(names["data"])[0]) else _but(found, "date")
    # Beside a date, "time" is the time of day.
    time = names.get("time", names.get("timeutc", names.get("zeit")))
    beside = time is not None and ("day" in found or found.get("date") != time)
    if time is not None and beside and _TIME_OF_DAY.fullmatch(top.cells(time)[0]):
        found = (_but(found, "date") if found.get("date") == time else found) | {"hour": time}

    if "date" in found:
        order = ["date"]
    elif "year" in found and "month" in found:
        order = ["year", "month", "day"]
    elif "year" in found:
        order, found = ["year", "doy"], found | {"doy": found["day"]} if "day" in found else found
    elif alone := [part for part in ("day", "doy", "month", "hour") if part in found]:
        order, found = ["date"], _but(found, alone[0]) | {"date": found[alone[0]]}
    else:
        return {}
    return {p: found[p] for p in takewhile(found.__contains__, [*order, "hour", "minute"])}


def _but(found: dict[str, int], part: str) -> dict[str, int]:
    return {other: column for other, column in found.items() if other != part}


def read_times(
    table: Table, columns: dict[str, int], options: ReadOptions
) -> tuple[Times, NDArray[np.bool_]]:
    """Read the times within the period that was asked for, and mark the rows that have them."""
    if columns:
        times = _parse(table, columns, options)
    else:
        options.note("no dates, so rows are numbered from 0.", table.source)
        times = Times(np.arange(len(table)), pd.RangeIndex(len(table)))
    wanted = options.within(times.index)
    rows = wanted[times.codes]
    return Times((wanted.cumsum() - 1)[times.codes[rows]], times.index[wanted]), rows


def _parse(table: Table, columns: dict[str, int], options: ReadOptions) -> Times:
    (_, first), *smaller = columns.items()
    if table.frame[first].dtype.kind == "M" and not smaller:
        codes, stamps = pd.factorize(table.frame[first])
        if (codes < 0).any():
            raise table.fault(int(codes.argmin()), first, "is not a date.")
        index = as_times(stamps)
        if not index.equals(stamps.tz_localize(None)):
            options.note("times converted to UTC.", table.source)
        return Times(codes, index)

    codes, cells = table.text(first)
    for part, column in smaller:
        more, pieces = table.text(column)
        codes, pairs = pd.factorize(codes * len(pieces) + more)
        cells = [_join(cells[p // len(pieces)], part, pieces[p % len(pieces)]) for p in pairs]
    try:
        must_be_dates = key(table.header[first]) not in _COUNTERS
        return Times(codes, parse_times(cells, options, table.source, must_be_dates))
    except BadTime as bad:
        problem = f"(in {cells[bad.position]!r}) {bad}" if smaller else str(bad)
        raise table.fault(int((codes == bad.position).argmax()), first, problem) from None


def _join(stamp: str, part: str, piece: str) -> str:
    """Add a smaller part to a time. Whatever makes no sense is left for the parser to refuse."""
    if part in ("month", "day"):
        return f"{stamp}-{piece or '?'}"
    if part == "doy":
        try:
            day = dt.datetime.strptime(f"{stamp} {piece}", "%Y %j").date()
        except ValueError:
            day = None
        return str(day) if day and day.year == int(stamp) else f"{stamp}, day {piece}"
    if part == "minute":
        return f"{stamp[:-3]}:{piece.zfill(2)}" if re.search(r" \d+:00$", stamp) else stamp
    stamp = stamp.removesuffix(" 00:00:00").removesuffix("T00:00:00")
    if ":" in stamp:
        return stamp
    if military := re.fullmatch(r"(\d{1,2})(\d\d)( UTC)?", piece):
        return f"{stamp} {military[1]}:{military[2]}"
    return f"{stamp} {piece}:00" if piece.isdigit() else f"{stamp} {piece or '?'}"
