"""Telling the shapes of a table of observations apart, and reading each."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.columns import is_elevation, key, role
from ..data.text import listing, option
from ..errors import InputError
from . import ghcn_daily
from .dates import BadTime, looks_like_date, parse_times
from .numbers import blank_codes, has_numbers, read_numbers
from .options import ReadOptions
from .records import Records
from .station_list import StationList, bare, coordinate_columns, loose
from .table import Table
from .times import read_times, time_columns

_ABOUT_STATIONS = ("lon", "lat", "x", "y", "name", "about")


@dataclass(frozen=True, eq=False)
class Covariance:
    """A square table with the same ids down its side as along its top."""

    source: str
    ids: list[str]
    matrix: NDArray[np.float64]


def read_table(
    table: Table, listed: StationList | None, options: ReadOptions
) -> Records | Covariance:
    """Read a wide, long, transposed or single-station table, or a covariance matrix."""
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    # A station may be called DAY or VAL, so a listed id is a station before it is anything else.
    known = {i for i, name in enumerate(table.header) if listed and listed.match(bare(name))}
    free = [i for i in range(len(table.header)) if i not in known]
    clock = time_columns(table, free, options)
    if not clock and (covariance := _as_covariance(table, options)):
        return covariance

    id_column = _id_column(table, free, listed, options)
    dated = [i for i in free if looks_like_date(table.header[i].removeprefix("X"))]
    if not clock and dated and not known:
        return _transposed(table, id_column or 0, dated, options)
    if not clock and 0 in free and _first_column_is_time(table):
        clock, id_column = {"date": 0}, id_column or None
    if id_column is None and not known:
        id_column = _unnamed_ids(table, [i for i in free if i not in clock.values()], listed)

    if id_column is not None:
        codes, ids = table.text(id_column)
        if "" in ids:
            raise table.fault(int((codes == ids.index("")).argmax()), id_column, "is not an id.")
        return _long(table, codes, [bare(id_) for id_ in ids], clock, {id_column}, options)
    if listed is None and (axes := coordinate_columns(table, options)):
        return _long(table, *_ids_from_places(table, axes), clock, set(), options)
    if listed and not known and (id_ := _id_from_file_name(table, listed, options)):
        return _long(table, np.zeros(len(table), dtype=np.intp), [id_], clock, set(), options)
    return _wide(table, clock, known, options)


def _id_column(
    table: Table, free: list[int], listed: StationList | None, options: ReadOptions
) -> int | None:
    if options.id_column is not None:
        # The name may have been meant for the station list alone.
        in_list = listed is not None and listed.table.named(options.id_column) is not None
        if not in_list or table.named(options.id_column) is not None:
            return table.require(options.id_column)
    # Beside a column for each of several stations, "id" can only number the rows.
    wide = len(table.header) - len(free) > 1 and options.variable is None
    return None if wide else table.find("id", free)


def _first_column_is_time(table: Table) -> bool:
    cells = table.take(np.arange(min(len(table), 9))).cells(0)
    return not table.header[0] or any(map(looks_like_date, cells))


def _unnamed_ids(table: Table, candidates: list[int], listed: StationList | None) -> int | None:
    """Find ids under an unusual name: the column of words that are most often listed stations."""
    if listed is None:
        return table.find("name", candidates)
    hits = {
        i: sum(any(map(str.isalpha, c)) and bool(listed.match(bare(c))) for c in table.text(i)[1])
        for i in candidates
        if table.frame[i].dtype.kind == "O"
    }
    return max(hits, key=hits.__getitem__) if any(hits.values()) else None


def _stem(table: Table) -> str:
    return re.sub(r"(\.[A-Za-z]\w{0,6})+$", "", table.source)


def _ids_from_places(table: Table, axes: tuple[int, int]) -> tuple[NDArray[np.intp], list[str]]:
    """With no ids, each place is a station, and a file's only station is named after it."""
    (i, xs), (j, ys) = map(table.text, axes)
    codes, pairs = pd.factorize(i * len(ys) + j)
    ids = [f"{xs[pair // len(ys)]}_{ys[pair % len(ys)]}" for pair in pairs]
    return codes, [_stem(table)] if len(ids) == 1 and table.row_word == "line" else ids


def _id_from_file_name(table: Table, listed: StationList, options: ReadOptions) -> str | None:
    """Return the station that a file is about, or None if it seems to be about several."""
    stem = _stem(table)
    if listed.match(stem):
        return stem
    words = [word for word in re.split(r"[\W_]+", stem) if listed.match(word)]
    if len(words) == 1:
        return words[0]
    has_variable = "value" in map(role, table.header) or table.named(options.variable) is not None
    return stem if has_variable else None


def _as_covariance(table: Table, options: ReadOptions) -> Covariance | None:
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
    matrix = read_numbers(table, range(1, len(ids) + 1), options)
    return Covariance(table.source, ids, matrix[pd.Index(rows).get_indexer(labels)])


def _wide(table: Table, clock: dict[str, int], known: set[int], options: ReadOptions) -> Records:
    """A row for each time and a column for each station."""
    stations: list[int] = []
    ignored: list[int] = []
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
        options.note(f"not stations, so left out: {table.names(ignored)}.", table.source)
    ids = [bare(table.header[i]) for i in stations]

    table, places = _rows_about_stations(table, clock.get("date"), stations, options)
    times, rows = read_times(table, clock, options)
    values = read_numbers(table.take(rows), stations, options)
    blank_codes(values, options)
    columns = np.arange(len(ids))[None]
    return Records(
        table.source, times.index, ids, times.codes[:, None], columns, values, places=places
    )


def _rows_about_stations(
    table: Table, label_column: int | None, stations: list[int], options: ReadOptions
) -> tuple[Table, StationList | None]:
    """Split off the rows labelled lon, lat and so on that may head a wide table."""
    top = table.take(np.arange(min(len(table), 9)))
    labels = [] if label_column is None else top.cells(label_column)
    about = [row for row, label in enumerate(labels) if role(label) in _ABOUT_STATIONS]
    if not about:
        return table, None
    frame = pd.DataFrame(
        top.frame.iloc[about][stations].to_numpy(dtype=object).T,
        pd.Index([table.header[i] for i in stations], name="station"),
        [labels[row] for row in about],
    )
    listed = Table.from_frame(frame, table.source)
    places = (
        StationList.from_table(listed, options) if coordinate_columns(listed, options) else None
    )
    return table.take(np.delete(np.arange(len(table)), about)), places


def _transposed(table: Table, id_column: int, dated: list[int], options: ReadOptions) -> Records:
    """A row for each station and a column for each time."""
    axes = coordinate_columns(table, options)
    others = [i for i, name in enumerate(table.header) if name and not role(name)]
    if ignored := sorted(set(others) - {id_column, *dated, *(axes or ())}):
        options.note(f"not dates, so left out: {table.names(ignored)}.", table.source)
    labels = [table.header[i].removeprefix("X") for i in dated]
    try:
        times = parse_times(labels, options, table.source)
    except BadTime as bad:
        raise InputError(f"{table.source}, header: {labels[bad.position]!r} {bad}") from None
    wanted = options.within(times)
    values = read_numbers(table, np.array(dated)[wanted].tolist(), options)
    blank_codes(values, options)
    ids = [bare(id_) for id_ in table.cells(id_column)]
    rows, columns = np.arange(wanted.sum())[None], np.arange(len(ids))[:, None]
    extras = tuple(sorted(set(range(len(table.header))) - {id_column, *dated, *(axes or ())}))
    places = axes and StationList(table, ids, axes, options, extras)
    return Records(table.source, times[wanted], ids, rows, columns, values, places=places)


def _long(
    table: Table,
    codes: NDArray[np.intp],
    ids: list[str],
    clock: dict[str, int],
    taken: set[int],
    options: ReadOptions,
) -> Records:
    """A row for each station and time, and perhaps for each variable."""
    if not clock:
        raise InputError(
            f"{table.source} has no column of dates among {table.names()}. Name it with "
            f"{option('time_column')}. If this is the station list, give it as "
            f"{option('stations')}."
        )
    axes = coordinate_columns(table, options)
    places, names = _stations_within(table, codes, ids, axes, options)
    column, variable, chosen = _variable(table, {*taken, *clock.values(), *(axes or ())}, options)
    table, codes = table.take(chosen), codes[chosen]
    times, rows = read_times(table, clock, options)
    table, codes = table.take(rows), codes[rows]
    values = read_numbers(table, [column], options)[:, 0]
    blank_codes(values, options)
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
    if all(re.fullmatch(ghcn_daily.ID, id_) for id_ in ids):
        return _as_ghcn(records, table, column, options)
    return records


def _stations_within(
    table: Table,
    codes: NDArray[np.intp],
    ids: list[str],
    axes: tuple[int, int] | None,
    options: ReadOptions,
) -> tuple[StationList | None, dict[str, str] | None]:
    """Take the stations' places and names from a long table that repeats them."""
    name = table.find("name")
    if axes is None and name is None:
        return None, None
    heights = tuple(i for i, label in enumerate(table.header) if is_elevation(label))
    distinct = ~table.frame[[*(axes or ()), *heights]].assign(station=codes).duplicated().to_numpy()
    short, labels = table.take(distinct), [ids[code] for code in codes[distinct]]
    names = None if name is None else dict(zip(labels, short.cells(name), strict=True))
    return axes and StationList(short, labels, axes, options, heights), names


def _variable(
    table: Table, taken: set[int], options: ReadOptions
) -> tuple[int, str | None, NDArray[np.bool_]]:
    """Choose the column of values, and the rows too if variables are stacked."""
    free = [i for i, name in enumerate(table.header) if name and i not in taken]
    value, element = table.find("value", free), table.find("element", free)
    every = np.ones(len(table), dtype=bool)
    if value is not None and element is not None:
        codes, elements = table.text(element)
        chosen = ghcn_daily.choose_element(elements, table.source, options)
        return value, chosen, ~every if chosen is None else codes == elements.index(chosen)

    if (column := table.named(options.variable)) is not None:
        return column, table.header[column], every
    free = [i for i in free if not ghcn_daily.is_flag(table.header[i])]
    plain = [i for i in free if _may_be_values(table.header[i]) and has_numbers(table, i)]
    if plain == [value] and value is not None:
        return value, options.variable, every
    if len(plain) == 1 and options.variable is None:
        return plain[0], table.header[plain[0]], every
    problem = "several variables" if plain else "no column of numbers"
    if options.variable is not None:
        problem = f"no variable {options.variable!r}"
    raise InputError(
        f"{table.source} has {problem}. Choose from {table.names(plain or None)} "
        f"with {option('variable')}."
    )


def _may_be_values(name: str) -> bool:
    # With the time and the coordinates already found, these are free to mean a variable.
    return role(name) in (None, "value") or key(name) in ("t", "data", "x", "y", "height")


def _units(table: Table) -> str | None:
    for column, name in enumerate(table.header):
        if name.lower() in ("unit", "units"):
            if len(units := list(filter(None, table.text(column)[1]))) > 1:
                raise InputError(f"{table.source} mixes {listing(units)}. Convert to one unit.")
            return next(iter(units), None)
    return None


def _as_ghcn(records: Records, table: Table, column: int, options: ReadOptions) -> Records:
    """Apply NOAA's quality flags and units to a long table of its stations."""
    if not options.keep_flagged:
        flagged = ghcn_daily.failed_checks(table, column) & ~np.isnan(records.values)
        options.tally(ghcn_daily.FLAGGED, flagged.sum())
        records.values[flagged] = np.nan
    if table.header == ghcn_daily.CSV_HEADER or "DATA_VALUE" in table.header:
        if isinstance(records.times, pd.DatetimeIndex):
            times, positions = ghcn_daily.every_day(records.times)
            records = replace(records, times=times, rows=positions[records.rows])
        return replace(records, units=ghcn_daily.UNITS.get(records.variable or ""))
    if records.variable in ghcn_daily.UNITS and records.units is None:
        options.note(
            "the unit is not stated, so values are as they stand in the file.", table.source
        )
    return records
