"""Dates in the real calendar and in those of climate models, and the periods that name them."""

import datetime as dt
import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError

# The years that nanosecond times, and so NetCDF through xarray, can hold.
FIRST_YEAR, LAST_YEAR = 1678, 2261
# The real calendar is "".
YEAR_LENGTHS = {"": 365.2425, "julian": 365.25, "noleap": 365, "all_leap": 366, "360_day": 360}

type Fields = tuple[int, ...]  # year, month, day, hour, minute, second, microsecond

_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_LOWEST, _HIGHEST = (0, 1, 1, 0, 0, 0, 0), (9999, 12, 31, 23, 59, 59, 999_999)
_ISO = re.compile(
    r"(\d{4})(?:[-/. ]?(\d\d?)(?:[-/. ]?(\d\d?)"
    r"(?:[T ](\d\d?)(?::?(\d\d)(?::?(\d\d)(?:\.(\d+))?)?)?\s*(Z|UTC|[-+]\d\d(?::?\d\d)?)?)?)?)?"
)
_INITIALS = "JFMAMJJASOND"


def is_dated(times: pd.Index) -> bool:
    """Say whether times are dates, in any calendar, and not plain numbers."""
    return isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex)


def calendar_of(times: pd.Index) -> str:
    """Name a model's calendar; that of real dates, or of numbers, is ``""``."""
    name = times.calendar if isinstance(times, xr.CFTimeIndex) else ""
    return name if name in YEAR_LENGTHS else ""


def from_cftime(dates: Any) -> pd.Index:
    """Index cftime's dates. Those that are ordinary dates become a `pandas.DatetimeIndex`."""
    try:
        index = xr.CFTimeIndex(np.asarray(dates), name="time")
    except TypeError:
        raise InputError("The times are in several calendars. Convert them to one.") from None
    if calendar_of(index) or index.year.min() < FIRST_YEAR or index.year.max() > LAST_YEAR:
        return index
    return index.to_datetimeindex(unsafe=True, time_unit="ns").rename("time")


def dates_in(times: Any, calendar: str) -> list[cftime.datetime]:
    """Read dates, or text such as 2001-02-30, as the dates with those labels in a calendar."""
    dates = []
    kind: Any = type(cftime.num2date(0, "days since 2000-01-01", calendar or "standard"))
    for time in times if isinstance(times, pd.Index) else np.atleast_1d(times):
        fields = _parse(time)[0]
        try:
            full = (*fields, *_LOWEST[len(fields) :])
            dates.append(kind(*full))
        except ValueError:
            raise InputError(
                f"There is no {time} in the data's calendar ({calendar or 'standard'}). "
                "Change calendars with xarray's convert_calendar."
            ) from None
    return dates


def elapsed(times: pd.Index) -> NDArray[np.float64]:
    """Return days since 1970 for dates, and other times as they are."""
    if isinstance(times, pd.DatetimeIndex):
        return times.as_unit("us").asi8 / 86_400e6
    if isinstance(times, xr.CFTimeIndex):
        return times.asi8 / 86_400e6
    return times.to_numpy(dtype=float)


def _parse(when: Any) -> tuple[Fields, str | None]:
    """The fields that a year, month, day or instant states, and its time zone."""
    text = when.isoformat() if isinstance(when, dt.date | cftime.datetime) else str(when).strip()
    if match := _ISO.fullmatch(text):
        *parts, fraction, zone = match.groups()
        parts.append(fraction and fraction[:6].ljust(6, "0"))
        fields = tuple(int(part) for part in parts if part)
        if all(low <= n <= high for low, n, high in zip(_LOWEST, fields, _HIGHEST, strict=False)):
            return fields, zone
    raise InputError(f"Write dates like 1980, 1980-06 or 1980-06-30, not {when!r}.")


def _order(fields: Any) -> Any:
    """A number that sorts as dates do, in every calendar."""
    total: Any = 0
    for field, highest in zip(fields, _HIGHEST, strict=True):
        total = total * (highest + 1) + np.asarray(field, dtype=np.int64)
    return total


class Timeline:
    """Finds where years, months, days and instants lie among some dates."""

    def __init__(self, times: pd.Index) -> None:
        fields = [getattr(times, name) for name in _FIELDS]
        self.order, self._whole_days = _order(fields), not np.any(fields[3:])
        self._real = not calendar_of(times)

    def span(self, when: Any) -> tuple[int, int]:
        """Return the first and last moment of a period, on the scale of `order`."""
        fields, zone = _parse(when)
        first, last = ((*fields, *ends[len(fields) :]) for ends in (_LOWEST, _HIGHEST))
        try:
            if self._real:
                dt.date(*first[:3])
            # As in a file, a local midnight among whole days names a day.
            if zone and not (self._whole_days and not any(fields[3:])):
                shift = pd.Timestamp(f"2000-01-01T00:00{zone.replace('UTC', 'Z')}").utcoffset()
                moments = (dt.datetime(*end) - shift for end in (first, last))  # type: ignore[arg-type]
                first, last = (tuple(getattr(m, name) for name in _FIELDS) for m in moments)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{when!r} is not a date: {error}.") from None
        return _order(first), _order(last)

    def between(self, start: Any, end: Any) -> NDArray[np.bool_]:
        """Mark the dates from one period to another, both included. Either may be None."""
        keep = np.ones(len(self.order), dtype=bool)
        if start is not None:
            keep &= self.order >= self.span(start)[0]
        if end is not None:
            keep &= self.order <= self.span(end)[1]
        return keep


def month_numbers(months: Any) -> list[int]:
    """Read a month's number, several, or a run of initials such as ``"DJF"``."""
    if isinstance(months, str):
        run = months.upper()
        starts = [i for i in range(12) if (2 * _INITIALS).startswith(run, i)]
        if len(starts) == 1 and len(run) <= 12:
            return [(starts[0] + i) % 12 + 1 for i in range(len(run))]
    else:
        numbers = np.ravel(list(months) if np.iterable(months) else months)
        if numbers.size and numbers.dtype.kind in "iu" and np.isin(numbers, range(1, 13)).all():
            return numbers.tolist()
    raise InputError(f'months takes numbers from 1 to 12, or a season like "DJF", not {months!r}.')
