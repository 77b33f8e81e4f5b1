"""The columns of a table that say when. A name only proposes a column: its cells must agree."""

import datetime as dt
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.calendars import elapsed, is_dated
from ..data.columns import key, role
from ..data.labelling import as_times
from ..data.text import listing, option
from ..errors import InputError
from .dates import BadTime, full_year, is_date, looks_like_date, parse_times, read_clock
from .months import MONTH_NUMBERS, in_english
from .options import ReadOptions
from .table import Table

type Clock = dict[str, int]  # the column of each part of the time

# Under these names, large numbers may simply count time steps.
_COUNTERS = ("", "time", "times", "t", "day", "doy", "hour", "step", "timestep")
_RANGES = {"year": (0, 9999), "month": (1, 12), "day": (1, 366), "doy": (1, 366), "minute": (0, 59)}
# Names that mean a part of the date only beside the other parts.
_SHORT = {
    "year": ("y", "aa", "an", "jj", "jjjj"),
    "month": ("m", "mm", "mn"),
    "day": ("d", "da", "j", "jj", "tt"),
}
_OWNERS = ("id", "name", "lon", "lat", "x", "y", "element")
_WHOLE = re.compile(r"(\d{1,9})(\.0*)?")
_YEAR_MONTH = re.compile(r"\d{4}\W?\d\d|\d\d?\W\d{4}|\d{4}\W\d|[a-z]{3}\W+\d{4}|\d{4}\W+[a-z]{3}")


@dataclass(frozen=True)
class Times:
    """Distinct times, and which of them each row has."""

    codes: NDArray[np.intp]
    index: pd.Index


def time_columns(table: Table, among: list[int], options: ReadOptions) -> Clock:
    """Find among some columns those that make up a time, from the largest part down."""
    return _Search(table, among, options).clock()


class _Search:
    """Judges columns by a sample of their cells. Most must fit: a typing mistake is told later."""

    def __init__(self, table: Table, among: list[int], options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.sample = table.take(np.unique(np.linspace(0, len(table) - 1, 60).astype(int)))
        wanted = {table.variable(options.variable), table.named(options.id_column)}
        self.roles = {i: role(table.header[i]) for i in among if i not in wanted}
        self.keys = {i: key(table.header[i]) for i in self.roles}

    def clock(self) -> Clock:
        """Return the date, or its parts, and then the time of day."""
        clock = self._calendar()
        if clock and (hour := self._hour(clock)) is not None:
            clock["hour"] = hour
        if clock and (minute := self._minute(clock)) is not None:
            clock["minute"] = minute
        return clock

    def _minute(self, clock: Clock) -> int | None:
        if "hour" in clock and any(":" in cell for cell in self.sample.cells(clock["hour"])):
            return None  # the hours have their minutes with them
        # "min" is more often a minimum, and "mm" millimetres, unless they tick like a clock.
        for column in (
            self._next(clock["hour"], ("mm", "mi", "mn", "min")) if "hour" in clock else ()
        ):
            found = {_whole(cell) for cell in self.sample.cells(column)}
            regular = len(found) == 1 or math.gcd(*found) in (5, 6, 10, 15, 20, 30)
            if regular and self._fits(column, "minute") and self._belongs(column, clock):
                return column
        return self._part("minute", None, ())

    def _calendar(self) -> Clock:
        if self.options.time_column is not None:
            chosen = self.table.require(self.options.time_column)
            self.roles[chosen] = "date"
            if role(self.table.header[chosen]) == "year" and self._fits(chosen, "year"):
                return self._parts(chosen)
            return self._with_day(chosen)
        named = self._named("date")
        if dated := [i for i in named if self._mostly(i, looks_like_date)]:
            return self._with_day(self._finest(dated))
        year = self._part("year", None, ())
        parts = {} if year is None else self._parts(year)
        if len(parts) < 3:
            parts = self._side_by_side(year) or parts
        if len(parts) > 1 or (parts and not named):
            return parts
        # With a name as plain as "date", cells that are not dates are a fault to be pointed at.
        plain = [i for i in named if self.keys[i] not in (*_COUNTERS, "data", "zeit")]
        if not plain and (unnamed := self._unnamed_dates()) is not None:
            return self._with_day(unnamed)
        counters = plain or [i for i in named if self._counts(i)]
        if counters:
            return {"date": self._best(counters)}
        if parts:
            return parts
        alone = (i for part in ("day", "doy", "month", "hour") for i in self._named(part))
        return next(({"date": i} for i in alone if self._counts(i)), {})

    def _parts(self, year: int) -> Clock:
        month = self._part("month", year, _SHORT["month"])
        day = None if month is None else self._day({"year": year, "month": month})
        if month is not None and day is not None:
            return {"year": year, "month": month, "day": day}
        if (doy := self._part("doy", None, ())) is None and month is None:
            doy = self._part("day", None, ())
        if doy is not None:
            return {"year": year, "doy": doy}
        return {"year": year} if month is None else {"year": year, "month": month}

    def _side_by_side(self, year: int | None) -> Clock:
        """Three neighbours, in any order, whose short names explain each other: DD, MM, YYYY."""
        could = {
            part: {*self._named(part), *(i for i, name in self.keys.items() if name in short)}
            for part, short in _SHORT.items()
        }
        if year is not None or self._named("x"):
            could["year"] &= {year}
        for first in sorted(set().union(*could.values())):
            for columns in permutations(range(first, first + 3)):
                clock = dict(zip(_SHORT, columns, strict=True))
                named = all(i in could[part] for part, i in clock.items())
                fit = named and all(self._fits(i, part) for part, i in clock.items())
                if fit and self._belongs(columns[2], {"year": columns[0], "month": columns[1]}):
                    return clock
        return {}

    def _belongs(self, column: int, larger: Clock) -> bool:
        """Say whether a column whose name may be a quantity's, such as HR, is part of the time."""
        names = [self.keys.get(i, "") for i in (column, [*larger.values()][-1])]
        alike = all(len(set(name)) == 1 for name in names)  # as in hh mm, or M D
        plain = self.roles[column] == "day"
        return alike or plain or len(self.table.text(column)[1]) == 1 or self._needs(column, larger)

    def _needs(self, column: int, larger: Clock) -> bool:
        """Say whether a column tells apart rows of one station that the larger parts do not."""
        frame, first = self.table.frame, self.sample.frame.iloc[0]
        owners = {
            i
            for i, name in enumerate(self.table.header)
            if role(name) in _OWNERS or (isinstance(first[i], str) and first[i][:1].isalpha())
        } | {self.table.named(self.options.id_column)}
        known = [i for i in frame if i in (*owners, *larger.values()) and i != column]
        return frame.duplicated([*known, column]).sum() < frame.duplicated(known).sum()

    def _day(self, larger: Clock) -> int | None:
        """The day of the month; DD may instead be the wind's direction."""
        days = sorted(self._named("day"), key=lambda i: self.keys[i] == "dd")
        short = self._next([*larger.values()][-1], _SHORT["day"])
        named = [*days, *self._named("date"), *(i for i in short if self._belongs(i, larger))]
        plain = (i for i in named if self.keys.get(i) != "t")
        return next((i for i in plain if self._mostly(i, lambda c: 1 <= _whole(c) <= 31)), None)

    def _with_day(self, date: int) -> Clock:
        months = self._mostly(date, lambda cell: bool(_YEAR_MONTH.fullmatch(in_english(cell))))
        day = self._day({"date": date}) if months else None
        return {"date": date} if day is None else {"date": date, "day": day}

    def _finest(self, dated: list[int]) -> int:
        """The best-named column, unless another spells its date and adds the time of day."""
        best = self._best(dated)
        days = self.sample.cells(best)
        for other in dated:
            pairs = zip(self.sample.cells(other), days, strict=True)
            if all(cell.startswith(day) and cell != day for cell, day in pairs):
                return other
        return best

    def _best(self, columns: list[int]) -> int:
        best = self.table.find("date", columns)
        return columns[0] if best is None else best

    def _unnamed_dates(self) -> int | None:
        """Dates under any name come first, or are spelled so that they can be nothing else."""
        if 0 in self.roles and not self.roles[0] and self._mostly(0, looks_like_date):
            return 0
        near = (i for i, part in self.roles.items() if i < 20 and part in (None, "day", "month"))
        found = [i for i in near if self._mostly(i, is_date)]
        if len(found) == 1:
            return found[0]
        return 0 if 0 in self.roles and not self.table.header[0] else None

    def _counts(self, column: int) -> bool:
        """Say whether a column counts time. T is more often a temperature, and data the values."""
        if self.keys[column] == "data":
            return False
        if self.keys[column] != "t" or column == 0:
            return True
        steps = pd.to_numeric(self.table.frame[column], errors="coerce")
        shared = steps.nunique() <= 0.75 * len(steps)
        return bool(steps.notna().all() and (shared or steps.is_monotonic_increasing))

    def _hour(self, clock: Clock) -> int | None:
        names = ("time", "zeit", "timeofday", "tijd")
        times = [i for i in self._named("date") if self.keys[i].startswith(names)]
        named, after = [*times, *self._named("hour")], max(clock.values()) + 1
        if after in self.roles and re.search(r"(?i)\b(utc|gmt)\b", self.table.header[after]):
            named += [after] * self._mostly(after, lambda cell: ":" in cell)
        for column in [*named, after]:
            if column in clock.values() or column not in self.roles:
                continue
            name, cells = self.keys[column], self.sample.cells(column)
            minutes = read_clock(cells)[0] / 60
            if np.isfinite(minutes).mean() <= 0.5:
                continue
            if name in ("hr", "h"):
                # HR is also relative humidity, in which 56 is not four minutes to one.
                ticks = not ("".join(cells).isdigit() and (minutes % 5 > 0).any())
                if ticks and self._belongs(column, clock):
                    return column
            elif column in named or (
                (name.startswith("hour") or re.search("(?i):|utc", cells[0]))
                and self._needs(column, clock)
            ):
                return column
        return None

    def _part(self, part: str, after: int | None, short: tuple[str, ...]) -> int | None:
        """A column named for a part, or with a short name that only its place explains."""
        columns = [*self._named(part), *([] if after is None else self._next(after, short))]
        return next((i for i in columns if self._fits(i, part)), None)

    def _fits(self, column: int, part: str) -> bool:
        low, high = _RANGES[part]
        names = MONTH_NUMBERS if part == "month" else ()
        return self._mostly(column, lambda c: low <= _whole(c) <= high or in_english(c) in names)

    def _named(self, part: str) -> list[int]:
        return [i for i, found in self.roles.items() if found == part]

    def _next(self, after: int, names: tuple[str, ...]) -> list[int]:
        return [after + 1] if after + 1 in self.roles and self.keys.get(after + 1) in names else []

    def _mostly(self, column: int, fits: Callable[[str], bool]) -> bool:
        # Rows of coordinates may head a wide table.
        cells = [cell for cell in self.sample.cells(column) if cell and not _labels_a_row(cell)]
        return bool(cells) and 2 * sum(map(fits, cells)) >= len(cells)


def _labels_a_row(cell: str) -> bool:
    return cell[0].isalpha() and role(cell) in ("lon", "lat", "x", "y", "name", "about")


def _whole(cell: str) -> int:
    return int(match[1]) if (match := _WHOLE.fullmatch(cell)) else -1


def read_times(table: Table, clock: Clock, options: ReadOptions) -> tuple[Times, NDArray[np.bool_]]:
    """Read the times within the period that was asked for, and mark the rows that have them."""
    if clock:
        times = _parse(table, clock, options)
    else:
        options.note("no dates, so rows are numbered from 0.", table.source)
        times = Times(np.arange(len(table)), pd.RangeIndex(len(table)))
    _check_zones(table, times.index, options)
    wanted = options.within(times.index)
    rows = wanted[times.codes]
    return Times((wanted.cumsum() - 1)[times.codes[rows]], times.index[wanted]), rows


def _check_zones(table: Table, times: pd.Index, options: ReadOptions) -> None:
    """Zones in a column of their own are not applied: CST alone has three meanings."""
    for column, name in enumerate(table.header):
        if key(name) in ("tz", "tzcd", "timezone") and is_dated(times) and times.hour.any():
            zones = sorted(filter(None, table.text(column)[1]))
            if len(zones) > 1:
                options.tell(
                    f"The times are in several zones ({listing(zones)}), and were read as they "
                    "stand. Convert them to one, or write each with its offset, such as -05:00."
                )


def _parse(table: Table, clock: Clock, options: ReadOptions) -> Times:
    # A pattern with an hour in it is for the date and the time of day together.
    joined = re.search("%[HI]", options.date_format or "") and "hour" in clock
    later = () if joined else [part for part in ("hour", "minute") if part in clock]
    times = _days(table, {p: i for p, i in clock.items() if p not in later}, options)
    if not later or not len(table):
        return times
    if not isinstance(times.index, pd.DatetimeIndex):
        if is_dated(times.index) or "hour" not in clock:
            return times
        raise InputError(
            f"{table.source} has hours in {table.names([clock['hour']])}, but no dates for them. "
            f"Give the pattern of its days as {option('date_format')}, or drop that column."
        )
    seconds = np.round(elapsed(times.index) * 86_400)
    # What the date's own column already says is not added twice.
    timed = bool((seconds % 86_400).any())
    offset, exact = np.zeros(len(table)), bool((seconds % 3600).any())
    if "hour" in clock and not timed:
        offset, exact = _hours(table, clock["hour"], options)
    if "minute" in clock and not exact:
        codes, cells = table.text(clock["minute"])
        minutes = np.array([_whole(cell) for cell in cells])[codes]
        if (wrong := (minutes < 0) | (minutes > 59)).any():
            raise table.fault(int(wrong.argmax()), clock["minute"], "is not a minute.")
        offset = offset + 60 * minutes
    codes, stamps = pd.factorize(times.index.asi8[times.codes] + (offset * 1e9).astype(np.int64))
    return Times(codes, pd.DatetimeIndex(stamps.astype("datetime64[ns]")))


def _hours(table: Table, column: int, options: ReadOptions) -> tuple[NDArray[np.float64], bool]:
    """Return each row's seconds from midnight, in UTC, and whether the cells state minutes."""
    codes, cells = table.text(column)
    seconds, zones = read_clock(cells)
    if (wrong := np.isnan(seconds)[codes]).any():
        problem = "is not a time of day. Write it like 6, 0600 or 06:00."
        raise table.fault(int(wrong.argmax()), column, problem)
    if zones.any() and seconds.any():
        options.note("times converted to UTC.", table.source)
        return (seconds - zones)[codes], bool((seconds % 3600).any())
    return seconds[codes], bool((seconds % 3600).any())


def _days(table: Table, clock: Clock, options: ReadOptions) -> Times:
    (largest, first), *smaller = clock.items()
    column = table.frame[first]
    typed = column.dtype.kind == "M" or (len(column) and hasattr(column.iloc[0], "calendar"))
    if typed and not smaller:
        codes, stamps = pd.factorize(column)
        if (codes < 0).any():
            raise table.fault(int(codes.argmin()), first, "is not a date.")
        index = as_times(stamps)
        if getattr(stamps, "tz", None) and not index.equals(stamps.tz_localize(None)):
            options.note("times converted to UTC.", table.source)
        return Times(codes, index)

    codes, cells = table.text(first)
    if largest == "year" and smaller:
        cells = _years(cells, table.source, options)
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


def _years(cells: list[str], source: str, options: ReadOptions) -> list[str]:
    years = [_whole(cell) for cell in cells]
    if years and all(0 <= year < 100 for year in years):
        years = [full_year(year) for year in years]
        options.note(f"two-digit years read as {min(years)} to {max(years)}.", source)
    return [f"{year:04}" if year >= 0 else cell for year, cell in zip(years, cells, strict=True)]


def _join(stamp: str, part: str, piece: str) -> str:
    """Add a smaller part to a time. Whatever makes no sense is left for the parser to refuse."""
    if part in ("hour", "minute"):
        return f"{stamp}{' :'[part == 'minute']}{piece}"
    piece = str(_whole(piece)) if _whole(piece) >= 0 else piece or "?"
    if part == "doy":
        try:
            day = dt.datetime.strptime(f"{stamp} {piece}", "%Y %j").date()
        except ValueError:
            day = None
        return str(day) if day and day.year == int(stamp) else f"{stamp}, day {piece}"
    if part == "day":  # the year goes first, however the month was spelled
        stamp = re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", in_english(stamp))
        stamp = re.sub(r"^(\w{1,3})\W+(\d{4})$", r"\2-\1", stamp)
    return f"{stamp}-{piece}"
