"""Tables with a row for each value: at a station and a time, or at a site of a snapshot."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.columns import is_elevation, key, role
from ..data.text import count, listing, option
from ..errors import InputError
from . import flags, ghcn_daily
from .assembly import Records
from .numbers import blank_codes, has_numbers, read_numbers
from .options import ReadOptions
from .station_list import StationList, coordinate_columns
from .table import Table
from .times import Clock, Times, read_times

# With the time and the coordinates already found, these are free to mean a variable.
_ALSO_VARIABLES = ("t", "data", "x", "y", "height", "hr", "dd")


@dataclass(frozen=True, eq=False)
class Rows:
    """Whose each row is: ``ids[codes]``. ``column`` holds the ids, if the table has them."""

    codes: NDArray[np.intp]
    ids: list[str]
    column: int | None = None

    @property
    def once(self) -> bool:
        """Whether there are several stations, and none has two rows."""
        return len(self.ids) == len(self.codes) > 1


def read_long(
    table: Table, rows: Rows, clock: Clock, listed: StationList | None, options: ReadOptions
) -> Records:
    """Read one variable. With no time, and a row for each site, the table is a snapshot."""
    axes = coordinate_columns(table, options)
    if not clock and not rows.once:
        raise _no_dates(table)
    taken = {rows.column, *clock.values(), *(axes or ())}
    free = [i for i, name in enumerate(table.header) if name and i not in taken]
    flagged = flags.flag_columns(table, free)
    try:
        column, variable, chosen = _variable(table, free, flagged, not clock, options)
    except InputError as error:
        raise InputError(f"{error}{_next_obstacle(rows, listed, options)}") from None
    others = [i for i in free if i != column and i not in flagged]
    places, names = _stations_within(table, rows, axes, others, options)

    table, codes = table.take(chosen), rows.codes[chosen]
    if clock:
        times, kept = read_times(table, clock, options)
        table, codes = table.take(kept), codes[kept]
    else:
        times = Times(np.zeros(len(table), dtype=np.intp), pd.RangeIndex(1))
    values = read_numbers(table, [column], options)[:, 0]
    blank_codes(values, options)

    noaa = any(re.fullmatch(ghcn_daily.ID, id_) for id_ in rows.ids)
    if noaa and (failed := flags.failed_noaa_checks(table, column)) is not None:
        flags.blank(values, failed, options)
    else:
        for flag in (flag for flag, about in flagged.items() if about == column):
            flags.blank_flagged(values, table, flag, options)
    about = variable, _units(table), places, names
    records = Records(table.source, times.index, rows.ids, times.codes, codes, values, *about)
    return _as_ghcn(records, table, options) if noaa else records


def _no_dates(table: Table) -> InputError:
    return InputError(
        f"{table.source} has no column of dates among {table.names()}. Name it with "
        f"{option('time_column')}. If this is the station list, give it as {option('stations')}."
    )


def _next_obstacle(rows: Rows, listed: StationList | None, options: ReadOptions) -> str:
    """Say now what the next attempt would stop at."""
    if listed is None or options.drop_unlisted:
        return ""
    unlisted = [id_ for id_ in rows.ids if not listed.match(id_)]
    if len(unlisted) in (0, len(rows.ids)):
        return ""
    return (
        f" Also pass {option('drop_unlisted', True)}, to leave out the "
        f"{count(len(unlisted), 'station')} that {listed.table.source} lacks."
    )


def _stations_within(
    table: Table, rows: Rows, axes: tuple[int, int] | None, others: list[int], options: ReadOptions
) -> tuple[StationList | None, dict[str, str] | None]:
    """Take the stations' places, names and covariates from a table that may repeat them."""
    name = table.find("name")
    if axes is None and name is None:
        return None, None
    # In a series, the other numbers are other variables.
    extras = tuple(i for i in others if rows.once or is_elevation(table.header[i]))
    described = table.frame[[*(axes or ()), *extras]].assign(station=rows.codes)
    distinct = ~described.duplicated().to_numpy()
    short, labels = table.take(distinct), [rows.ids[code] for code in rows.codes[distinct]]
    names = None if name is None else dict(zip(labels, short.cells(name), strict=True))
    return axes and StationList(short, labels, axes, options, extras), names


def _variable(
    table: Table, free: list[int], flagged: dict[int, int], snapshot: bool, options: ReadOptions
) -> tuple[int, str | None, NDArray[np.bool_]]:
    """Choose the column of values, and the rows too if variables are stacked."""
    value, element = table.find("value", free), table.find("element", free)
    every = np.ones(len(table), dtype=bool)
    if value is not None and element is not None:
        codes, elements = table.text(element)
        chosen = ghcn_daily.choose_element(elements, table.source, options)
        return value, chosen, ~every if chosen is None else codes == elements.index(chosen)

    if (column := table.named(options.variable)) is not None:
        return column, table.header[column], every
    free = [i for i in free if i not in flagged and not flags.is_noaa_flag(table.header[i])]
    plain = [i for i in free if _may_be_values(table.header[i]) and has_numbers(table, i)]
    beside_covariates = snapshot and options.variable is None
    if value is not None and (plain == [value] or beside_covariates):
        return value, options.variable, every
    if len(plain) == 1 and options.variable is None:
        return plain[0], table.header[plain[0]], every
    if snapshot and not plain and options.variable is None:
        raise _no_dates(table)
    problem = "several variables" if plain else "no column of numbers"
    if options.variable is not None:
        problem = f"no variable {options.variable!r}"
    raise InputError(
        f"{table.source} has {problem}. Choose from {table.names(plain or None)} "
        f"with {option('variable')}."
        + (f" If this is the station list, give it as {option('stations')}." if snapshot else "")
    )


def _may_be_values(name: str) -> bool:
    return role(name) in (None, "value") or key(name) in _ALSO_VARIABLES


def _units(table: Table) -> str | None:
    for column, name in enumerate(table.header):
        if name.lower() in ("unit", "units"):
            if len(units := list(filter(None, table.text(column)[1]))) > 1:
                raise InputError(f"{table.source} mixes {listing(units)}. Convert to one unit.")
            return next(iter(units), None)
    return None


def _as_ghcn(records: Records, table: Table, options: ReadOptions) -> Records:
    """Give NOAA's own files their units, and a row for every day."""
    if table.header == ghcn_daily.CSV_HEADER or "DATA_VALUE" in table.header:
        if isinstance(records.times, pd.DatetimeIndex):
            times, positions = ghcn_daily.every_day(records.times)
            records = replace(records, times=times, rows=positions[records.rows])
        return replace(records, units=ghcn_daily.units(records.variable))
    if ghcn_daily.units(records.variable) and records.units is None:
        note = "the unit is not stated, so values are as they stand in the file."
        options.note(note, table.source)
    return records
