"""The files of NOAA's Global Historical Climatology Network, Daily (Menne et al. 2012)."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.calendars import FIRST_YEAR, LAST_YEAR
from ..data.columns import named
from ..data.text import listing, option
from ..errors import InputError
from .assembly import Records
from .flags import blank
from .layout import Layout, read_text
from .options import ReadOptions
from .table import Table

# A country, a network, and that network's own id, which may have small letters.
ID = r"[A-Z]{2}[A-Z0-9][A-Za-z0-9_-]{8}"
_UNITS = {
    "0.1 °C": r"TMAX|TMIN|TAVG|TAXN|TOBS|ADPT|AWBT|MDT[NX]|M[NX]PN|S[NX]\d\d",
    "0.1 mm": "PRCP|EVAP|WES[DF]|MDEV|MDPR|THIC",
    "mm": "SNOW|SNWD",
    "cm": "FRG[BT]|FRTH|GAHT",
    "km": "MDWM|WDMV",
    "0.1 m/s": "AWND|WSF[125GIM]",
    "degrees": "AWDR|WDF[125GIM]",
    "%": "AC[MS][CH]|PSUN",
    "minutes": "TSUN",
    "days": "DA(EV|PR|SF|TN|TX|WM)|DWPR",
}
CSV_HEADER = ["id", "date", "element", "value", "mflag", "qflag", "sflag", "obstime"]

_PLACE = rf"({ID}) ([ \d.-]{{8}}) ([ \d.-]{{9}}) "
_INVENTORY = re.compile(_PLACE + r"([A-Z][A-Z\d*]{3}) (\d{4}) (\d{4})\s*$")
_STATION = re.compile(_PLACE + r"([ \d.-]{6})(?: (.{0,2}) ?(.{0,30}).*)?$")
_DLY = re.compile(rf"{ID}\d{{6}}[A-Z][A-Z\d*]{{3}}[ \d-]{{5}}")
_CSV = re.compile(rf'"?{ID}"?([,;\t])"?\d{{8}}"?\1"?[A-Z][A-Z\d*]{{3}}"?\1')
_DAY = np.dtype([("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")])
_MONTH = np.dtype(
    [("id", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4"), ("days", _DAY, 31)]
)


def units(element: str | None) -> str | None:
    """Return the unit in which NOAA's own files give an element."""
    return next((u for u, codes in _UNITS.items() if re.fullmatch(codes, element or "")), None)


def recognise(text: bytes, source: str, options: ReadOptions) -> "Table | Dly | None":
    """Open any of NOAA's forms that have no header, or return None for other text."""
    first = text[:1000].lstrip().partition(b"\n")[0].decode(errors="replace")
    if _DLY.match(first):
        return Dly.parse(text, source)
    if match := _CSV.match(first):
        return read_text(text, source, options, Layout(match[1], CSV_HEADER, 0))
    if _INVENTORY.match(first):
        return Table.from_frame(read_inventory(text, source), source)
    if _STATION.match(first):
        return Table.from_frame(read_station_list(text, source), source)
    return None


def _fields(text: bytes, source: str, pattern: re.Pattern[str], names: list[str]) -> pd.DataFrame:
    rows = []
    for number, line in enumerate(text.decode(errors="replace").split("\n"), 1):
        if match := pattern.match(line):
            rows.append(match.groups(""))
        elif line.strip():
            raise InputError(f"{source}, line {number}, is not in GHCN-Daily's fixed-width form.")
    return pd.DataFrame(rows, columns=names)


def read_station_list(text: bytes, source: str) -> pd.DataFrame:
    """Read ``ghcnd-stations.txt``."""
    return _fields(text, source, _STATION, ["station", "lat", "lon", "elevation", "state", "name"])


def read_inventory(text: bytes, source: str) -> pd.DataFrame:
    """Read ``ghcnd-inventory.txt``."""
    names = ["station", "lat", "lon", "element", "first", "last"]
    return _fields(text, source, _INVENTORY, names).astype({"first": int, "last": int})


def choose_element(elements: list[str], source: str, options: ReadOptions) -> str | None:
    """Return the element to read, or None if the one that was asked for is not among these."""
    if options.variable is not None:
        found = named(elements, options.variable)
        return None if found is None else str(found)
    if len(elements) > 1:
        raise InputError(
            f"{source} has several variables: {listing(elements, 20)}. "
            f"Choose with {option('variable')}."
        )
    return elements[0]


@dataclass(frozen=True, eq=False)
class Dly:
    """A ``.dly`` file: a line for each station, month and element."""

    source: str
    months: NDArray[np.void]

    @classmethod
    def parse(cls, text: bytes, source: str) -> "Dly":
        """Split the lines, each of which must be whole."""
        lines = []
        for number, line in enumerate(text.split(b"\n"), 1):
            # Editors trim the last day's three flags when they are blank.
            if _MONTH.itemsize - 3 <= len(line := line.rstrip()) <= _MONTH.itemsize:
                lines.append(line.ljust(_MONTH.itemsize))
            elif line:
                raise InputError(
                    f"{source}, line {number}, has {len(line)} characters, but a .dly line has "
                    f"{_MONTH.itemsize}. Is the file cut short?"
                )
        return cls(source, np.frombuffer(b"".join(lines), _MONTH))

    def records(self, options: ReadOptions) -> Records:
        """Read one element, on every day from its first value to its last."""
        elements = [e.decode(errors="replace") for e in dict.fromkeys(self.months["element"])]
        element = choose_element(elements, self.source, options)
        months = self.months[self.months["element"] == (element or "").encode()]
        ids = np.unique(self.months["id"])
        try:
            year, month = months["year"].astype(int), months["month"].astype(int)
            values = months["days"]["value"].astype(float)
        except ValueError as error:
            raise InputError(f"{self.source} is not a well-formed .dly file: {error}") from None
        if (wrong := (year < FIRST_YEAR) | (year > LAST_YEAR) | (month < 1) | (month > 12)).any():
            raise InputError(
                f"{self.source} has the month {year[wrong][0]}-{month[wrong][0]:02}. "
                f"Dates must lie from {FIRST_YEAR} to {LAST_YEAR}."
            )

        starts = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")[:, None]
        days = starts.astype("datetime64[D]") + np.arange(31).astype("timedelta64[D]")
        keep = (days.astype("datetime64[M]") == starts) & (values != -9999)
        keep[keep] = options.within(pd.DatetimeIndex(days[keep]))
        values[~keep] = np.nan
        blank(values, months["days"]["quality"] != b" ", options)
        times, rows = every_day(pd.DatetimeIndex(days[keep]))
        columns = np.broadcast_to(ids.searchsorted(months["id"])[:, None], keep.shape)[keep]
        return Records(
            self.source,
            times,
            [id_.decode(errors="replace") for id_ in ids],
            rows,
            columns.astype(np.int32),
            values[keep],
            element,
            units(element),
        )


def every_day(days: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, NDArray[np.int32]]:
    """Return the calendar that spans ``days``, and the position of each in it."""
    numbers = days.to_numpy().astype("datetime64[D]").astype(np.int64)
    first, last = (numbers.min(), numbers.max()) if len(days) else (0, -1)
    calendar = np.arange(first, last + 1).astype("datetime64[D]").astype("datetime64[ns]")
    return pd.DatetimeIndex(calendar), (numbers - first).astype(np.int32)
