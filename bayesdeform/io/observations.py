"""Telling the shapes of a table of observations apart, and reading each."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.columns import key, role
from ..data.text import option
from ..errors import InputError
from . import flags
from .assembly import Records
from .dates import BadTime, is_date, looks_like_date, parse_times
from .long import Rows, read_long
from .numbers import blank_codes, has_numbers, read_numbers
from .options import ReadOptions
from .station_list import StationList, bare, coordinate_columns, loose
from .table import Table
from .times import Clock, read_times, time_columns
from .titles import Titles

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
    """Read a wide, long, transposed or single-station table, a snapshot, or a covariance matrix."""
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    every = list(range(len(table.header)))
    # A station may be called DAY or VAL. Its name counts for a column only in a wide table.
    known = {i for i in every if listed and listed.match(bare(table.header[i]))}
    known -= {i for i in known if role(table.header[i]) == "date" and is_date(table.cells(i)[-1])}
    id_column = _id_column(table, known, listed, options)
    if id_column is not None or (listed and _is_one_stations(table, known, listed, options)):
        known = set()
    clock = _clock(table, [i for i in every if i != id_column], known, options)
    known -= set(clock.values())
    free = [i for i in every if i not in known]

    if not clock or not role(table.header[next(iter(clock.values()))]):
        if covariance := _as_covariance(table, options):
            return covariance
        dated = [i for i in free if looks_like_date(table.header[i].removeprefix("X"))]
        if dated and not known:
            return _transposed(table, id_column or 0, dated, options)
    if known:
        return _wide(table, clock, known, options)

    if id_column is None:
        id_column = _unnamed_ids(table, [i for i in free if i not in clock.values()], listed)
    titles = Titles.of(table)
    if (rows := _rows(table, id_column, clock, titles, listed, options)) is None:
        records = _wide(table, clock, known, options)
        if titles.several and listed is None and records.places is None:
            raise InputError(
                f"{table.source} has no coordinates but the several places in its titles, as when "
                f"a station has moved. Give the one you want as {option('stations')}, such as "
                f'pandas.DataFrame({{"id": ["{_stem(table)}"], "lon": [...], "lat": [...]}}).'
            )
        return records
    if rows.once and _is_doubtful(table, clock, options):
        clock = {}
    records = read_long(table, rows, clock, listed, options)
    if records.places is None and len(rows.ids) == 1:
        return replace(records, places=titles.station_list(rows.ids[0], table.source, options))
    return records


def _id_column(
    table: Table, known: set[int], listed: StationList | None, options: ReadOptions
) -> int | None:
    if options.id_column is not None:
        # The name may have been meant for the station list alone.
        in_list = listed is not None and listed.table.named(options.id_column) is not None
        if not in_list or table.named(options.id_column) is not None:
            return table.require(options.id_column)
    wanted = table.variable(options.variable)
    named = [i for i, name in enumerate(table.header) if role(name) == "id" and i != wanted]
    if listed and known and (proven := [i for i in named if _holds_ids(table, i, known, listed)]):
        return table.find("id", proven)
    # Beside a column for each of several stations, "id" can only number the rows.
    wide = len(known) > 1 and wanted is None
    return None if wide else table.find("id", [i for i in named if i not in known])


def _holds_ids(table: Table, column: int, known: set[int], listed: StationList) -> bool:
    """Tell ids from row numbers, and from the values of a station called ID, by their cells."""
    cells = table.text(column)[1]
    hits = [cell for cell in cells if listed.match(bare(cell))]
    if any(map(str.isalpha, "".join(hits))):
        return 2 * len(hits) > len(cells) or not has_numbers(table, column)
    return len(hits) == len(cells) and (len(cells) < len(table) or known == {column})


def _is_one_stations(
    table: Table, known: set[int], listed: StationList, options: ReadOptions
) -> bool:
    """Say whether a file is about a station that it is named after, and no column is."""
    plain = [i for i in known if role(table.header[i]) is None]
    if len(plain) > 1 and table.named(options.variable) is None:
        return False
    labels = [*Titles.of(table).labels, *[_stem(table)] * (table.row_word == "line")]
    if len(known) > 1 and any(map(listed.match, labels)):
        known = known - set(time_columns(table, list(range(len(table.header))), options).values())
    columns = {listed.match(bare(table.header[i])) for i in known}
    return any(listed.match(label) not in (None, *columns) for label in labels)


def _clock(table: Table, among: list[int], known: set[int], options: ReadOptions) -> Clock:
    """Find the time. A column with a station's name is part of it only if the rest needs it."""
    clock = time_columns(table, [i for i in among if i not in known], options)
    settled = {None, *clock, *(["date"] if clock else [])}
    if not (doubtful := {i for i in known if role(table.header[i]) not in settled}):
        return clock
    fuller = time_columns(table, [i for i in among if i in doubtful or i not in known], options)
    if not clock and any(key(table.header[i]) in ("t", "hr") for i in fuller.values()):
        return clock

    def repeats(parts: Clock) -> int:
        return table.frame[list(parts.values())].duplicated().sum() if parts else len(table) - 1

    # From the smallest part up, give back the columns that tell no more rows apart.
    while doubtful & set(fuller.values()):
        *larger, (_, smallest) = fuller.items()
        if smallest not in doubtful:
            return fuller if "year" in fuller or repeats(fuller) < repeats(clock) else clock
        if repeats(fuller) < min(repeats(dict(larger)), repeats(clock)):
            return clock if known <= set(fuller.values()) else fuller
        fuller = dict(larger)
    return clock


def _is_doubtful(table: Table, clock: Clock, options: ReadOptions) -> bool:
    """Say whether a time rests on so little that a row for each site outweighs it."""
    if len(clock) != 1 or options.time_column is not None:
        return False
    [column] = clock.values()
    name = table.header[column]
    return key(name) == "t" or (role(name) is None and len(table.text(column)[1]) > 1)


def _rows(
    table: Table,
    id_column: int | None,
    clock: Clock,
    titles: Titles,
    listed: StationList | None,
    options: ReadOptions,
) -> Rows | None:
    """Say whose each row is, or None if the stations must be the columns."""
    if id_column is not None:
        codes, ids = table.text(id_column)
        if "" in ids:
            raise table.fault(int((codes == ids.index("")).argmax()), id_column, "is not an id.")
        return Rows(codes, [bare(id_) for id_ in ids], id_column)
    if listed is None and (axes := coordinate_columns(table, options)):
        return _ids_from_places(table, axes, not clock or _is_doubtful(table, clock, options))
    if listed is not None:
        told = (label for label in [*titles.labels, titles.name] if listed.match(label))
        id_ = next(told, None) or _id_from_file_name(table, listed, options)
    else:
        id_ = next(iter(titles.labels), _stem(table)) if titles.place else None
    return None if id_ is None else Rows(np.zeros(len(table), dtype=np.intp), [id_])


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


def _ids_from_places(table: Table, axes: tuple[int, int], timeless: bool) -> Rows:
    """With no ids, each place is a station, and a file's only station is named after it."""
    (i, xs), (j, ys) = map(table.text, axes)
    codes, pairs = pd.factorize(i * len(ys) + j)
    # A survey may sample a few places twice; a series whose time was missed repeats most.
    if timeless and len(table) > 1 and len(pairs) >= 0.75 * len(table):
        return Rows(np.arange(len(table)), [str(row) for row in range(len(table))])
    ids = [f"{xs[pair // len(ys)]}_{ys[pair % len(ys)]}" for pair in pairs]
    return Rows(codes, [_stem(table)] if len(ids) == 1 and table.row_word == "line" else ids)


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


def _wide(table: Table, clock: Clock, known: set[int], options: ReadOptions) -> Records:
    """A row for each time and a column for each station."""
    stations: list[int] = []
    ignored: list[int] = []
    others = [i for i in range(len(table.header)) if i not in known and i not in clock.values()]
    flagged = flags.flag_columns(table, [i for i in others if known or _is_parted(table.header[i])])
    for i, name in enumerate(table.header):
        if i in clock.values() or i in flagged:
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
    table = table.take(rows)
    values = read_numbers(table, stations, options)
    blank_codes(values, options)
    position = {column: i for i, column in enumerate(stations)}
    for flag, about in flagged.items():
        if about in position:
            flags.blank_flagged(values[:, position[about]], table, flag, options)
    columns = np.arange(len(ids))[None]
    return Records(
        table.source, times.index, ids, times.codes[:, None], columns, values, places=places
    )


def _is_parted(name: str) -> bool:
    """Q_RA is a flag for the station RA, but QRA may be another station."""
    return bool(re.search(r"\w[\W_]\w", name))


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
