"""Values from any source, and their assembly into one table of times by stations."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..data.calendars import calendar_of, dates_in, is_dated
from ..data.text import listing, option, spell_time
from ..errors import InputError
from .limits import check_cells
from .options import ReadOptions
from .station_list import StationList

CHUNK = 1_000_000


@dataclass(frozen=True, eq=False)
class Records:
    """The values in one source.

    ``values`` was seen at ``times[rows]`` and ``ids[columns]``. The three broadcast together, so
    a wide table needs no index for each cell. ``times`` and ``ids`` may have repeats.
    """

    source: str
    times: pd.Index
    ids: list[str]
    rows: NDArray[np.integer]
    columns: NDArray[np.integer]
    values: NDArray[np.float64]
    variable: str | None = None
    units: str | None = None
    places: StationList | None = None
    names: dict[str, str] | None = None
    grid: xr.DataArray | None = None

    def observed(self) -> set[str]:
        """Return the ids that have a value."""
        has_value = np.zeros(len(self.ids), dtype=bool)
        for _, columns, _ in self.chunks():
            has_value[columns] = True
        return {id_ for id_, has in zip(self.ids, has_value, strict=True) if has}

    def chunks(self) -> Iterator[tuple[NDArray[Any], NDArray[Any], NDArray[np.float64]]]:
        """Yield the rows, columns and values of what is not a gap, a piece at a time."""
        arrays = np.broadcast_arrays(self.rows, self.columns, self.values)
        step = 1 + CHUNK * len(self.values) // max(self.values.size, 1)
        for i in range(0, len(self.values), step):
            rows, columns, values = (array[i : i + step] for array in arrays)
            seen = ~np.isnan(values)
            yield rows[seen], columns[seen], values[seen]


def assemble(
    sources: list[Records], columns: dict[str, int], stations: list[str], options: ReadOptions
) -> tuple[NDArray[np.float64], pd.Index]:
    """Lay out the values. ``columns`` gives the position in ``stations`` of each id to keep."""
    sources = [records for records in sources if len(records.times)]
    if len({is_dated(records.times) for records in sources}) > 1:
        raise InputError("Some files have dates and others plain numbers for their times.")
    if len(calendars := {calendar_of(records.times) or "standard" for records in sources}) > 1:
        raise InputError(f"The files' calendars differ: {listing(sorted(calendars))}.")
    indexes = [records.times for records in sources]
    if len(set(map(type, indexes))) > 1 and is_dated(indexes[0]):
        # A long run of a model can pass the last year that pandas holds.
        indexes = [xr.CFTimeIndex(dates_in(index, "")) for index in indexes]
    times = pd.Index(np.unique(np.concatenate(indexes)))
    check_cells("The observations", len(times), len(stations))
    table = np.full(len(times) * len(stations), np.nan)

    def cells() -> Iterator[tuple[str, NDArray[np.intp], NDArray[np.float64]]]:
        for records, index in zip(sources, indexes, strict=True):
            start = times.get_indexer(index) * len(stations)
            offset = np.array([columns.get(id_, -1) for id_ in records.ids], dtype=np.intp)
            for rows, ids, values in records.chunks():
                kept = offset[ids] >= 0
                yield records.source, start[rows[kept]] + offset[ids[kept]], values[kept]

    total = 0
    for _, at, values in cells():
        table[at] = values
        total += len(at)
    if repeats := total - np.count_nonzero(~np.isnan(table)):
        if options.duplicates == "error":
            _check_agreement(table, cells, times, stations)
            options.tally("Ignored {} that repeated another exactly.", repeats)
        else:
            _resolve(table, cells(), options.duplicates)
            options.tally(
                f"Merged {{}} with another for the same time, by the {options.duplicates}.", repeats
            )
    return table.reshape(len(times), len(stations)), times


def _check_agreement(
    table: NDArray[np.float64], cells: Any, times: pd.Index, ids: list[str]
) -> None:
    for _, at, values in cells():
        if (differs := table[at] != values).any():
            cell, value = at[differs][0], values[differs][0]
            row, column = divmod(cell, len(ids))
            where = dict.fromkeys(source for source, others, _ in cells() if cell in others)
            raise InputError(
                f"There are two values for station {ids[column]} at {spell_time(times[row])} in "
                f"{listing(where)}: {value:g} and {table[cell]:g}. Correct them, or choose with "
                f"{option('duplicates')}: mean, first or last."
            )


def _resolve(table: NDArray[np.float64], cells: Iterator[Any], rule: str) -> None:
    total, counts = np.zeros_like(table), np.zeros(len(table), dtype=np.int32)
    for _, at, values in cells:
        if rule == "mean":
            np.add.at(total, at, values)
            np.add.at(counts, at, 1)
        else:
            keep = ~pd.Index(at).duplicated(rule) & ((counts[at] == 0) | (rule == "last"))
            total[at[keep]], counts[at[keep]] = values[keep], 1
    np.divide(total, counts, out=table, where=counts > 0)
