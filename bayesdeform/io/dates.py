"""Times as people write them. An order of day and month is proved, or asked for."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.calendars import FIRST_YEAR, LAST_YEAR
from ..data.text import option
from ..errors import InputError
from .months import MONTH_NUMBERS, in_english
from .options import ReadOptions

_CLOCK = (
    r"(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<a>\d+|[a-z]+)(?:st|nd|rd|th)?[-/.\s]+(?P<b>\d+|[a-z]+)(?:st|nd|rd|th)?"
    rf"(?:[-/.,\s]+(?P<c>\d+)\.?(?:(?:t|,?\s+){_CLOCK})?)?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?(?:[t _]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?z?)?")
_SHORT_YEAR = re.compile(r"(\d\d?\W+\w+|[a-z]+\W+\d\d?)\W+\d\d(?!\d)")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?")
_MONTH_DOT_YEAR = re.compile(r"\d\d?\.(18|19|20)\d\d")
_EPOCHS = {
    "excel": ("1899-12-30", 86_400),
    "unix": ("1970-01-01", 1),
    "unix-ms": ("1970-01-01", 0.001),
}
_TIME_OF_DAY = re.compile(
    r"(?:0 days |t)?(?P<hour>\d{1,6})(?:\.0)?"
    r"(?:(?::|\s?h\s?|\.(?=\d[05]))(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?|h|hrs?|uhr)?\s*\(?(?:z|utc|gmt|ut|lst|lt)?\)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
)
_LONGEST = 80
_SPELL_IT = f"Correct it, or give its pattern, such as %d%m%Y, as {option('date_format')}."


class BadTime(ValueError):
    """The cell at ``position`` cannot be read as a time."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def looks_like_date(cell: str) -> bool:
    """Say whether a cell is spelled as a date, valid or not."""
    if len(cell) > _LONGEST:
        return False
    cell = in_english(cell)
    if match := _STAMP.fullmatch(cell) or _STAMP.fullmatch(_parted(cell)):
        names = [part for part in match.group("a", "b") if part.isalpha()]
        return all(name in MONTH_NUMBERS for name in names) and not _NUMBER.fullmatch(cell)
    return bool(_COMPACT.fullmatch(cell)) and cell[:2] in ("18", "19", "20")


def is_date(cell: str) -> bool:
    """Say whether a cell is a day that exists, and could hardly be a number or a code."""
    if len(cell) < 8 or not looks_like_date(cell):
        return False
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            return FIRST_YEAR <= _stamp(in_english(cell), order).year <= LAST_YEAR
    return False


def full_year(year: int) -> int:
    """Place a year of two digits within the last hundred."""
    return year + (2000 if year + 2000 <= dt.date.today().year else 1900)


def read_clock(cells: list[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Read times of day as seconds from midnight, NaN if they are not, and their zones' offsets."""
    if all(re.fullmatch(r"[012]?\d([.,](0+|[27]5|50?))?", cell) for cell in cells):
        hours = np.array([float(cell.replace(",", ".")) for cell in cells])
        # 6.50 beside 6.00 is half past six. Beside 6.40 it would be ten to seven.
        if {0, 0.5} <= set(hours % 1) and hours.max() <= 24:
            return 3600 * hours, np.zeros(len(cells))
    found = [_TIME_OF_DAY.fullmatch(cell[:_LONGEST].lower()) for cell in cells]
    # Beside 100 and 2330, a bare 30 is half past midnight.
    width = max((len(m["hour"]) for m in found if m and not m["minute"]), default=0)
    seconds, zones = np.full(len(cells), np.nan), np.zeros(len(cells))
    for i, match in enumerate(found):
        if match is None:
            continue
        hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
        if width > 4 and not match["minute"]:
            hour, second = divmod(hour, 100)
        if width > 2 and not match["minute"]:
            hour, minute = divmod(hour, 100)
        if hour > (12 if match["half"] else 24) or max(minute, second) >= 60:
            continue
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "p")
        seconds[i] = 3600 * hour + 60 * minute + second
        if match["sign"]:
            ahead = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
            zones[i] = ahead if match["sign"] == "+" else -ahead
    return seconds, zones


def parse_times(
    cells: Sequence[str], options: ReadOptions, source: str, must_be_dates: bool = True
) -> pd.Index:
    """Read distinct cells as dates, or as plain numbers if that is all they are."""
    if "" in cells:
        raise BadTime(cells.index(""), "is not a date. Fill it in, or delete the row.")
    if options.date_format not in (None, "number", *_EPOCHS):
        pattern = str(options.date_format)
        stamps = _each(cells, lambda cell: _by_pattern(cell, pattern))
        return _index(stamps, options, source)

    cells = [in_english(cell[:_LONGEST]) for cell in cells]
    months = must_be_dates and all(map(_MONTH_DOT_YEAR.fullmatch, cells))
    if options.date_format or (all(map(_NUMBER.fullmatch, cells)) and not months):
        numbers = np.array(_each(cells, _plain_number))
        if options.date_format in _EPOCHS:
            origin, seconds = _EPOCHS[options.date_format]
            start = dt.datetime.fromisoformat(origin)
            stamps = _each(numbers, lambda x: start + dt.timedelta(seconds=round(x * seconds)))
            return _index(stamps, options, source)
        if options.date_format or not any(map(looks_like_date, cells)) or numbers.min() < 10_000:
            if not options.date_format and must_be_dates and numbers.max() >= 10_000:
                raise BadTime(
                    int(numbers.argmax()),
                    f"is a number, not a date. Say what it counts with {option('date_format')}: "
                    "excel, unix, unix-ms, number, or a pattern such as %d%m%Y.",
                )
            return pd.Index(numbers if (numbers % 1).any() else numbers.astype(np.int64))
    return _index(_spelled(cells, options, source), options, source)


def _each[A, B](cells: Sequence[A] | NDArray, read: Callable[[A], B]) -> list[B]:
    results = []
    for position, cell in enumerate(cells):
        try:
            results.append(read(cell))
        except (ValueError, OverflowError) as error:
            raise BadTime(position, f"is not a date ({error}). {_SPELL_IT}") from None
    return results


def _plain_number(cell: str) -> float:
    if not _NUMBER.fullmatch(cell) or abs(float(cell)) > 1e18:
        raise ValueError("nor a usable number")
    return float(cell)


def _by_pattern(cell: str, pattern: str) -> dt.datetime:
    try:
        with suppress(ValueError):
            return dt.datetime.strptime(cell, pattern)
        return dt.datetime.strptime(in_english(cell, None if "%B" in pattern else 3), pattern)
    except re.error as error:
        raise InputError(f"{pattern!r} is not a date pattern: {error}") from None


def _spelled(cells: list[str], options: ReadOptions, source: str) -> list[dt.datetime]:
    """Try each order of day, month and year, and accept the one that fits every cell."""
    readings: dict[str, list[dt.datetime]] = {}
    failures = []
    open_order = [i for i, cell in enumerate(cells) if re.match(r"\d\d?\W+\d\d?\W+\d", cell)]
    orders = {None: ("dmy", "mdy"), True: ("dmy",), False: ("mdy",)}[options.dayfirst]
    for order in orders if open_order else orders[:1]:
        try:
            readings[order] = _each(cells, lambda cell: _stamp(cell, order))  # noqa: B023
        except BadTime as bad:
            failures.append(bad)
    if not readings:
        raise max(failures, key=lambda bad: bad.position)

    stamps, *others = readings.values()
    if short := [i for i, cell in enumerate(cells) if _SHORT_YEAR.match(cell)]:
        _check_short_years(cells, short[0], list(readings.values()))
        options.note(f"two-digit years read as {min(stamps).year} to {max(stamps).year}.", source)
    if others and others[0] != stamps:
        raise BadTime(
            next(i for i in open_order if others[0][i] != stamps[i]),
            f"could have the day or the month first, and no other date settles it. "
            f"Pass {option('dayfirst', True)} or dayfirst=False (--monthfirst).",
        )
    return stamps


def _check_short_years(cells: list[str], example: int, readings: list[list[dt.datetime]]) -> None:
    """A wrong order scatters days over decades, so year-first is a rival if it is as compact."""
    try:
        rival = _each(cells, lambda cell: _stamp(cell, "ymd"))
    except BadTime:
        return
    if all(max(rival) - min(rival) <= max(stamps) - min(stamps) for stamps in readings):
        raise BadTime(
            example,
            f"could have its year first or last. Give its pattern, such as %y-%m-%d, "
            f"as {option('date_format')}.",
        )


def _parted(cell: str) -> str:
    """Put marks between the parts of 20210605 6:00 or of 2021-06-05 0600 UTC."""
    cell = re.sub(r"^(\d{4})(\d\d)(\d\d)(?=[t ])", r"\1-\2-\3", cell)
    return re.sub(r"^(.{8,}[t ]\d\d)(\d\d)(?=\s*(z|utc|gmt)?$)", r"\1:\2", cell)


def _stamp(cell: str, order: str) -> dt.datetime:
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, *clock = compact.groups()
        hour, minute, second = (int(part or 0) for part in clock)
        if hour > 24 or max(minute, second) > 59:
            raise ValueError("no such time of day")
        midnight = dt.datetime(int(year), int(month), int(day or 1))
        return midnight + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    if not (match := _STAMP.fullmatch(cell) or _STAMP.fullmatch(_parted(cell))):
        raise ValueError("unknown spelling")

    a, b, c = match.group("a", "b", "c")
    if c is None:
        order = "ym" if a.isdigit() and len(a) > 2 else "my"
    elif a.isalpha():
        order = "mdy"
    elif len(a) > 2:
        order = "ymd"
    elif b.isalpha() and order == "mdy":
        order = "dmy"
    parts = dict(zip(order, (a, b, c), strict=False))
    named = MONTH_NUMBERS.get(parts["m"])
    if not (parts["y"] + parts.get("d", "")).isdigit() or not (named or parts["m"].isdigit()):
        raise ValueError("unknown spelling")
    year = int(parts["y"])
    if len(parts["y"]) == 2 and c is not None:
        year = full_year(year)
    elif len(parts["y"]) < 3:
        raise ValueError("no full year")
    return _with_clock(dt.datetime(year, named or int(parts["m"]), int(parts.get("d", 1))), match)


def _with_clock(midnight: dt.datetime, match: re.Match[str]) -> dt.datetime:
    if match["hour"] is None:
        return midnight
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 24):
        raise ValueError("no such hour")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    minutes, seconds = int(match["minute"] or 0), float(match["second"] or 0)
    stamp = midnight + dt.timedelta(hours=hour, minutes=minutes, seconds=seconds)
    if (zone := match["zone"]) is None:
        return stamp
    return stamp.replace(
        tzinfo=dt.UTC if zone.isalpha() else dt.time.fromisoformat(f"00{zone}").tzinfo
    )


def _index(stamps: list[dt.datetime], options: ReadOptions, source: str) -> pd.DatetimeIndex:
    for position, stamp in enumerate(stamps):
        if not FIRST_YEAR <= stamp.year <= LAST_YEAR:
            raise BadTime(
                position,
                f"is in the year {stamp.year}, outside the limits of {FIRST_YEAR} to "
                f"{LAST_YEAR}. Is it a typing mistake?",
            )
        if (stamp.tzinfo is None) != (stamps[0].tzinfo is None):
            raise BadTime(position, "differs from the first time in having a time zone or not.")
    # Local midnights name days, which a shift to UTC would rename.
    if any(stamp.utcoffset() for stamp in stamps) and any(s.time() != dt.time() for s in stamps):
        options.note("times converted to UTC.", source)
        stamps = [stamp.astimezone(dt.UTC) for stamp in stamps]
    return pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps]).as_unit("ns")
