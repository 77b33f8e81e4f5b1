"""One act of reading: the user's choices, and what there is to tell them afterwards."""

import codecs
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, SupportsInt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.calendars import Timeline, is_dated
from ..data.snapshot import as_crs
from ..data.text import count, listing, option
from ..errors import DataWarning, InputError, warn

DUPLICATES = ("error", "mean", "first", "last")


@dataclass(kw_only=True)
class ReadOptions:
    """The options of `read_stations`, with the notes and counts gathered on the way."""

    variable: str | None = None
    start: Any = None
    end: Any = None
    id_column: str | None = None
    time_column: str | None = None
    coord_columns: tuple[str, ...] = ()
    lonlat: bool | None = None
    crs: Any = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    duplicates: str = "error"
    keep_flagged: bool = False
    bad_flags: tuple[str, ...] = ()
    drop_unlisted: bool = False
    n_times: int | None = None

    _sources: dict[str, list[str]] = field(default_factory=dict, init=False)
    units_of: dict[str, str] = field(default_factory=dict, init=False)  # by covariate
    counts: Counter[str] = field(default_factory=Counter, init=False)

    def __post_init__(self) -> None:
        if self.duplicates not in DUPLICATES:
            raise InputError(f"{option('duplicates')} takes {listing(DUPLICATES, last='or')}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} takes a point or a comma.")
        if len(self.coord_columns) not in (0, 2):
            raise InputError(f"{option('coord_columns')} takes two names, longitude or x first.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"There is no encoding {self.encoding!r}. Try cp1252.") from None
        self.crs = None if self.crs is None else as_crs(self.crs)

    def note(self, text: str, source: str = "") -> None:
        """Record something assumed or left out. Files with the same note share one line."""
        sources = self._sources.setdefault(text, [])
        if source and source not in sources:
            sources.append(source)

    def tell(self, text: str) -> None:
        """Record a note, and warn of it too."""
        if text not in self._sources:
            warn(text, DataWarning)
        self.note(text)

    def tally(self, template: str, n: SupportsInt) -> None:
        """Count values over all files. ``{}`` in the template stands for their number."""
        self.counts[template] += int(n)

    @property
    def notes(self) -> tuple[str, ...]:
        """Everything recorded so far."""
        told = [f"{listing(s, 3)}: {text}" if s else text for text, s in self._sources.items()]
        return (*told, *(text.format(count(n, "value")) for text, n in self.counts.items() if n))

    def within(self, times: pd.Index) -> NDArray[np.bool_]:
        """Mark the times from `start` to `end`."""
        if self.start is None and self.end is None:
            return np.ones(len(times), dtype=bool)
        if is_dated(times):
            return Timeline(times).between(self.start, self.end)
        first = -np.inf if self.start is None else _number(self.start)
        return (times >= first) & (times <= (np.inf if self.end is None else _number(self.end)))


def _number(when: Any) -> float:
    try:
        return float(when)
    except (TypeError, ValueError):
        raise InputError(f"The times are plain numbers, so {when} cannot bound them.") from None
