"""Telling the shapes of a table of observations apart, and reading each."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ..columns import key, role
from ..text import listing, option
from . import ghcn
from .dates import BadTime, Times, looks_like_date, parse_times, read_times
from .job import Job
from .numbers import blank_codes, has_numbers, read_numbers
from .places import Places, bare, coordinate_columns, loose
from .records import Records
from .table import Table

_ABOUT_STATIONS = ("lon", "lat", "x", "y", "name", "about")


@dataclass(frozen=True, eq=False)
class Covariance:
    """A square table with the same ids down its side as along its top."""

    source: str
    ids: list[str]
    matrix: NDArray[np.float64]


def read_table(table: Table, listed: Places | None, job: Job) -> Records | Covariance:
    """Read a wide, long, transposed or single-station table, or a covariance matrix."""
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    # A station may be called DAY or VAL, so a listed id is a station before it is anything else.
    known = {i for i, name in enumerate(table.header) if listed and listed.match(bare(name))}
    free = [i for i in range(len(table.header)) if i not in known]
    clock = _time_columns(table, free, job)
    if not clock and (covariance := _as_covariance(table, job)):
        return covariance

    id_column = table.named(job.id_column)
    if id_column is None:
        id_column = table.find("id", free)
    dated = [i for i in free if looks_like_date(table.header[i].removeprefix("X"))]
    if not clock and dated and not known:
        return _transposed(table, id_column or 0, dated, job)
    if not clock and 0 in free and _first_column_is_time(table):
        clock = {"date": 0}
        id_column = id_column or None
    if id_column is None and not known:
        id_column = _unnamed_ids(table, [i for i in free if i not in clock.values()], listed)

    single = id_column is None and not known
    if single and (id_ := _id_from_file_name(table, listed, job)):
        return _long(table, np.zeros(len(table), dtype=np.intp), [id_], clock, set(), job)
    if id_column is None:
        return _wide(table, clock, known, job)
    codes, ids = table.text(id_column)
    if "" in ids:
        raise table.fault(int((codes == ids.index("")).argmax()), id_column, "is not a station id.")
    return _long(table, codes, [bare(id_) for id_ in ids], clock, {id_column}, job)


def _time_columns(table: Table, free: list[int], job: Job) -> dict[str, int]:
    """Find the columns that make up a time, from the largest part to the smallest."""
    if job.time_column is not None:
        return {"date": table.require(job.time_column)}
    parts = ("date", "year", "month", "day", "hour", "minute")
    found = {part: i for part in parts if (i := table.find(part, free)) is not None}

    # A column called "time" beside a date is the time of day.
    time = next((i for i in free if key(table.header[i]) in ("time", "timeutc", "zeit")), None)
    if time is not None and ("day" in found or found["date"] != time):
        if re.fullmatch(r"\d\d?:\d\d.*|\d{1,4}", table.take(np.arange(1)).cells(time)[0]):
            found["hour"] = time
            found = {part: i for part, i in found.items() if (part, i) != ("date", time)}
    # "data" is a date in Portuguese and Italian, and the values in English.
    if "date" in found and key(table.header[found["date"]]) == "data":
        if not looks_like_date(table.take(np.arange(1)).cells(found["date"])[0]):
            del found["date"]
    if "year" not in found and "date" not in found:
        found |= {"date": found[part] for part in ("hour", "month", "day") if part in found}
        if found.get("date") == found.get("hour"):
            found.pop("hour", None)
    order = ("date", "hour", "minute") if "date" in found else parts[1:]
    return {part: found[part] for part in takewhile(found.__contains__, order)}


def _first_column_is_time(table: Table) -> bool:
    cells = table.take(np.arange(min(len(table), 9))).cells(0)
    return not table.header[0] or any(map(looks_like_date, cells))


def _unnamed_ids(table: Table, candidates: list[int], listed: Places | None) -> int | None:
    """Find ids under an unusual name: the text column that is most often a listed station."""
    if listed is not None:
        text = [i for i in candidates if not has_numbers(table, i)]
        hits = {i: sum(bool(listed.match(cell)) for cell in table.text(i)[1]) for i in text}
        if any(hits.values()):
            return max(hits, key=hits.__getitem__)
        return None
    return table.find("name", candidates)


def _id_from_file_name(table: Table, listed: Places | None, job: Job) -> str | None:
    stem = re.sub(r"(\.[A-Za-z]\w{0,6})+$", "", table.source)
    if listed is None:
        return stem if coordinate_columns(table, job) else None
    if listed.match(stem):
        return stem
    words = [word for word in re.split(r"[\W_]+", stem) if listed.match(word)]
    if len(words) == 1:
        return words[0]
    values = [name for name in table.header if role(name) == "value"]
    return stem if values or table.named(job.variable) is not None else None


def _as_covariance(table: Table, job: Job) -> Covariance | None:
    ids = table.header[1:]
    if len(table) != len(ids):
        return None
    rows = table.cells(0)
    if set(rows) != set(ids):
        rows, labels = list(map(loose, rows)), list(map(loose, ids))
    else:
        labels = ids
    if set(rows) != set(labels) or len(set(rows)) != len(rows):
        return None
    matrix = read_numbers(table, range(1, len(ids) + 1), job)
    return Covariance(table.source, ids, matrix[pd.Index(rows).get_indexer(labels)])


def _times(table: Table, clock: dict[str, int], job: Job) -> tuple[Times, NDArray[np.bool_]]:
    """Read the times within the period that was asked for, and mark the rows that have them."""
    if clock:
        times = read_times(table, clock, job)
    else:
        job.note("no dates, so rows are numbered from 0.", table.source)
        times = Times(np.arange(len(table)), pd.RangeIndex(len(table)))
    wanted = job.within(times.index)
    rows = wanted[times.codes]
    return Times((wanted.cumsum() - 1)[times.codes[rows]], times.index[wanted]), rows


def _wide(table: Table, clock: dict[str, int], known: set[int], job: Job) -> Records:
    """A row for each time and a column for each station."""
    stations, ignored = [], []
    for i, name in enumerate(table.header):
        if i in clock.values():
            continue
        if i in known or (name and role(name) is None and has_numbers(table, i)):
            stations.append(i)
        elif name:
            (ignored if known or not has_numbers(table, i) else stations).append(i)
        elif i > 0 and any(table.text(i)[1]):
            raise InputError(f"Column {i + 1} of {table.source} has values but no name.")
    if not stations:
        raise InputError(f"{table.source} has no column of values. It has {table.names()}.")
    if ignored:
        job.note(f"not stations, so left out: {table.names(ignored)}.", table.source)
    ids = [bare(table.header[i]) for i in stations]

    places = None
    if "date" in clock and table.frame[clock["date"]].dtype.kind != "M":
        top = table.take(np.arange(min(len(table), 9)))
        labels = top.cells(clock["date"])
        if about := [row for row, label in enumerate(labels) if role(label) in _ABOUT_STATIONS]:
            frame = top.frame.iloc[about][stations].astype(object).T
            frame = frame.set_axis([labels[row] for row in about], axis=1).set_axis(ids)
            rows_above = Table.from_frame(frame.rename_axis("station"), table.source)
            if coordinate_columns(rows_above, job):
                places = Places.from_table(rows_above, job)
            table = table.take(np.delete(np.arange(len(table)), about))

    times, rows = _times(table, clock, job)
    values = read_numbers(table.take(rows), stations, job)
    blank_codes(values, job)
    columns = np.arange(len(ids))[None]
    return Records(
        table.source, times.index, ids, times.codes[:, None], columns, values, places=places
    )


def _transposed(table: Table, id_column: int, dated: list[int], job: Job) -> Records:
    """A row for each station and a column for each time."""
    axes = coordinate_columns(table, job)
    others = [i for i, name in enumerate(table.header) if name and not role(name)]
    if ignored := sorted(set(others) - {id_column, *dated, *(axes or ())}):
        job.note(f"not dates, so left out: {table.names(ignored)}.", table.source)
    labels = [table.header[i].removeprefix("X") for i in dated]
    try:
        times = parse_times(labels, job, table.source)
    except BadTime as bad:
        raise InputError(f"{table.source}, header: {labels[bad.position]!r} {bad}") from None
    wanted = job.within(times)
    values = read_numbers(table, np.array(dated)[wanted].tolist(), job)
    blank_codes(values, job)
    ids = [bare(id_) for id_ in table.cells(id_column)]
    rows, columns = np.arange(wanted.sum())[None], np.arange(len(ids))[:, None]
    places = axes and Places(table, ids, axes, job)
    return Records(table.source, times[wanted], ids, rows, columns, values, places=places)


def _long(
    table: Table,
    codes: NDArray[np.intp],
    ids: list[str],
    clock: dict[str, int],
    taken: set[int],
    job: Job,
) -> Records:
    """A row for each station and time, and perhaps for each variable."""
    if not clock:
        raise InputError(
            f"{table.source} has no column of dates among {table.names()}. Name it with "
            f"{option('time_column')}. If this is the station list, give it as "
            f"{option('stations')}."
        )
    axes = coordinate_columns(table, job)
    places, names = _stations_within(table, codes, ids, axes, job)
    column, variable, chosen = _variable(table, {*taken, *clock.values(), *(axes or ())}, job)
    table, codes = table.take(chosen), codes[chosen]
    times, rows = _times(table, clock, job)
    table, codes = table.take(rows), codes[rows]
    values = read_numbers(table, [column], job)[:, 0]
    blank_codes(values, job)
    records = Records(
        table.source,
        times.index,
        ids,
        times.codes,
        codes,
        values,
        variable,
        _units(table),
        places,
        names,
    )
    if all(re.fullmatch(ghcn.ID, id_) for id_ in ids):
        return _as_ghcn(records, table, column, job)
    return records


def _stations_within(
    table: Table, codes: NDArray[np.intp], ids: list[str], axes: tuple[int, int] | None, job: Job
) -> tuple[Places | None, dict[str, str] | None]:
    """Take the stations' places and names from a long table that repeats them."""
    name = table.find("name")
    if axes is None and name is None:
        return None, None
    distinct = ~table.frame[list(axes or ())].assign(station=codes).duplicated().to_numpy()
    short, labels = table.take(distinct), [ids[code] for code in codes[distinct]]
    names = None if name is None else dict(zip(labels, short.cells(name), strict=True))
    return axes and Places(short, labels, axes, job), names


def _variable(table: Table, taken: set[int], job: Job) -> tuple[int, str | None, NDArray[np.bool_]]:
    """Choose the column of values, and the rows too if variables are stacked."""
    free = [i for i, name in enumerate(table.header) if name and i not in taken]
    value, element = table.find("value", free), table.find("element", free)
    every = np.ones(len(table), dtype=bool)
    if value is not None and element is not None:
        codes, elements = table.text(element)
        chosen = ghcn.choose_element(elements, table.source, job)
        return value, chosen, ~every if chosen is None else codes == elements.index(chosen)

    if (column := table.named(job.variable)) is not None:
        return column, table.header[column], every
    free = [i for i in free if not ghcn.is_flag(table.header[i])]
    plain = [i for i in free if role(table.header[i]) in (None, "value") and has_numbers(table, i)]
    if plain == [value] and value is not None:
        return value, job.variable, every
    if len(plain) == 1 and job.variable is None:
        return plain[0], table.header[plain[0]], every
    problem = "several variables" if plain else "no column of numbers"
    if job.variable is not None:
        problem = f"no variable {job.variable!r}"
    raise InputError(
        f"{table.source} has {problem}. Choose from {table.names(plain or None)} "
        f"with {option('variable')}."
    )


def _units(table: Table) -> str | None:
    for column, name in enumerate(table.header):
        if name.lower() in ("unit", "units"):
            if len(units := list(filter(None, table.text(column)[1]))) > 1:
                raise InputError(f"{table.source} mixes {listing(units)}. Convert to one unit.")
            return next(iter(units), None)
    return None


def _as_ghcn(records: Records, table: Table, column: int, job: Job) -> Records:
    """Apply NOAA's quality flags and units to a long table of its stations."""
    if not job.keep_flagged:
        flagged = ghcn.failed_checks(table, column) & ~np.isnan(records.values)
        job.tally(ghcn.FLAGGED, flagged.sum())
        records.values[flagged] = np.nan
    if table.header == ghcn.CSV_HEADER or "DATA_VALUE" in table.header:
        if isinstance(records.times, pd.DatetimeIndex):
            times, positions = ghcn.every_day(records.times)
            records = replace(records, times=times, rows=positions[records.rows])
        return replace(records, units=ghcn.UNITS.get(records.variable or ""))
    if records.variable in ghcn.UNITS and records.units is None:
        job.note("the unit is not stated, so values are as they stand in the file.", table.source)
    return records
