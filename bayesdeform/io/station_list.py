"""Where the stations are, and which row of a station list each id means."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import NDArray

from ..data.columns import key, role
from ..data.covariates import GAP_CODES
from ..data.projection import check_lonlat
from ..data.text import listing, option
from ..errors import InputError
from .numbers import blank_codes, has_numbers, read_angle, read_numbers
from .options import ReadOptions
from .table import Table

Floats = NDArray[np.float64]

# A header such as "Longitude (°W)" counts westward; "Longitude (E/W)" does not.
_REVERSED = re.compile(
    r"(?!.*/).*((\W|_|deg|lon|long|itude)(w|west|south)|(\W|_|deg)s)[)\]]?", re.I
)


def bare(id_: str) -> str:
    """Remove the prefix that older Climate Data Online exports put on ids."""
    return id_.removeprefix("GHCND:")


def loose(id_: str) -> str:
    """Reduce an id to what survives spreadsheets and R: no case, leading zeros, X or ``.0``."""
    number = re.fullmatch(r"X?0*(\d+)(\.0+)?", id_)
    return number[1] if number else " ".join(id_.casefold().split())


def coordinate_columns(table: Table, options: ReadOptions) -> tuple[int, int] | None:
    """Find the two coordinate columns. Projected ones win if the options speak of a plane."""
    if options.coord_columns:
        first, second = map(table.named, options.coord_columns)
        return None if first is None or second is None else (first, second)
    planar = options.lonlat is False or (options.crs is not None and not options.crs.is_geographic)
    for a, b in [("lon", "lat"), ("x", "y")][:: -1 if planar else 1]:
        first, second = table.find(a), table.find(b)
        if first is not None and second is not None:
            return first, second
    return None


@dataclass(frozen=True, eq=False)
class StationList:
    """A table of stations. Only the rows that are needed get parsed, so others may be faulty."""

    table: Table
    ids: list[str]
    axes: tuple[int, int]
    options: ReadOptions
    extras: tuple[int, ...] = ()  # the columns that may be covariates

    @classmethod
    def from_table(cls, table: Table, options: ReadOptions) -> Self:
        """Find the ids and coordinates in a station list."""
        if (axes := coordinate_columns(table, options)) is None:
            wanted = listing(options.coord_columns) or "coordinates (lon and lat, or x and y)"
            raise InputError(
                f"{table.source} has no columns for {wanted}. It has {table.names()}. "
                f"Name them with {option('coord_columns')}."
            )
        column = table.named(options.id_column)
        if column is None:
            column = table.find("id")
        if column is None:
            column = _likely_ids(table, axes)
        ids = map(str, range(len(table))) if column is None else table.cells(column)
        extras = tuple(i for i in range(len(table.header)) if i not in (column, *axes))
        return cls(table, [bare(id_) for id_ in ids], axes, options, extras)

    @cached_property
    def names(self) -> list[str]:
        """Each row's name, or an empty one."""
        column = self.table.find("name")
        return [""] * len(self.ids) if column is None else self.table.cells(column)

    @cached_property
    def rows(self) -> dict[str, list[int]]:
        """The rows that each id has."""
        rows = defaultdict(list)
        for row, id_ in enumerate(self.ids):
            rows[id_].append(row)
        return {id_: found for id_, found in rows.items() if id_}

    @cached_property
    def _spellings(self) -> tuple[dict[str, set[str]], ...]:
        by_id, by_name = defaultdict(set), defaultdict(set)
        for id_, rows in self.rows.items():
            by_id[loose(id_)].add(id_)
            by_name[loose(self.names[rows[0]])].add(id_)
        return by_id, by_name

    def match(self, label: str) -> str | None:
        """Return the listed id that a label means: itself, a looser spelling, or a name."""
        if label in self.rows or not label:
            return label or None
        for spellings in self._spellings:
            if len(found := spellings.get(loose(label), ())) > 1:
                raise InputError(
                    f"Station {label} could be {listing(sorted(found), last='or')} of "
                    f"{self.table.source}. Spell it the same way in both."
                )
            if found:
                return next(iter(found))
        return None

    @cached_property
    def crs(self) -> pyproj.CRS | None:
        """The coordinate system, if the table or the user gave one."""
        own, given = self.table.crs, self.options.crs
        if own and given and not _same_but_for_units(own, given):
            raise InputError(f"{self.table.source} is in {own.name}, not {given.name}. Omit crs.")
        return own or given

    @cached_property
    def lonlat(self) -> bool:
        """Whether the coordinates are longitude and latitude."""
        said = self.options.lonlat
        if self.crs is not None:
            if said not in (None, self.crs.is_geographic):
                raise InputError(
                    f"lonlat={said} contradicts the CRS of {self.table.source}, {self.crs.name}."
                )
            return self.crs.is_geographic
        if said is None and self.table.find("lon", self.axes[:1]) is None:
            if self.table.find("lat", self.axes[:1]) is not None:
                raise InputError(f"{option('coord_columns')} takes longitude first.")
            if self.table.find("x", self.axes[:1]) is None:
                raise InputError(
                    f"Are {self.table.names(self.axes)} degrees? Say so with "
                    f"{option('lonlat', True)}, or lonlat=False (--planar)."
                )
            return False
        return said is not False

    def coordinates(self, rows: NDArray[np.intp]) -> Floats:
        """Parse the coordinates in some rows; NaN where there are none."""
        table = self.table.take(rows)
        if not self.lonlat:
            return read_numbers(table, self.axes, self.options)
        lon, lat = self.axes
        points = np.column_stack([_angles(table, lon, "EW"), _angles(table, lat, "NS")])
        try:
            check_lonlat(points)
        except InputError as error:
            raise InputError(f"{table.source}: {error}") from None
        return points

    def locate(self, ids: list[str]) -> Floats:
        """Return the one place of each listed id."""
        rows = [self.rows[id_] for id_ in ids]
        points = pd.DataFrame(self.coordinates(np.concatenate(rows)))
        groups = points.groupby(np.repeat(np.arange(len(ids)), [len(r) for r in rows]))
        low, high = groups.min().to_numpy(), groups.max().to_numpy()
        if (absent := np.isnan(low).any(axis=1)).any():
            raise InputError(
                f"{self.table.source} has no coordinates for {listing(np.array(ids)[absent])}. "
                "Fill them in, or drop those stations."
            )
        if (moved := (low != high).any(axis=1)).any():
            raise InputError(
                f"{self.table.source} puts {listing(np.array(ids)[moved])} in more than one "
                f"place. Give a list with one row for each station as {option('stations')}."
            )
        return low

    def covariates(self, ids: list[str]) -> pd.DataFrame:
        """Return the other columns that hold one number for each of these ids."""
        rows = [self.rows[id_] for id_ in ids]
        table = self.table.take(np.concatenate(rows))
        owner = np.repeat(np.arange(len(ids)), list(map(len, rows)))
        quiet = replace(self.options)  # its counts are not of observations
        found = {}
        for column in self.extras:
            name = table.header[column]
            if not name or role(name) in ("id", "name") or not has_numbers(table, column):
                continue
            try:
                values = read_numbers(table, [column], quiet)[:, 0]
            except InputError as error:
                self.options.note(f"{name} is not a covariate. {error}")
                continue
            blank_codes(values, quiet)
            groups = pd.Series(values).groupby(owner, sort=False)
            if not np.isnan(values).all() and groups.nunique().max() == 1:
                found[name] = groups.first().to_numpy()
        return pd.DataFrame(found, pd.RangeIndex(len(ids)))


def _same_but_for_units(a: pyproj.CRS, b: pyproj.CRS) -> bool:
    method = a.coordinate_operation
    alike = method is not None and method == b.coordinate_operation and a.datum == b.datum
    return alike or a.equals(b, ignore_axis_order=True)


def _likely_ids(table: Table, axes: tuple[int, int]) -> int | None:
    """Where no name is usual for ids: the first column, else the names, else row numbers."""
    numbered = not table.header[0] and table.cells(0)[:2] in (["0", "1"], ["1", "2"])
    first = int(numbered)
    if first not in axes and role(table.header[first]) is None:
        return first
    name = table.find("name")
    return 0 if name is None and numbered else name


def _angles(table: Table, column: int, hemispheres: str) -> Floats:
    cells = _whole_angles(table, column, hemispheres)
    if (angles := _decimal_degrees(cells)) is None:
        parsed: dict[str, float] = {}
        for row, cell in enumerate(cells):
            try:
                parsed[cell] = parsed[cell] if cell in parsed else read_angle(cell, hemispheres)
            except ValueError as problem:
                raise table.fault(row, column, str(problem)) from None
        angles = np.array([parsed[cell] for cell in cells])
    if _REVERSED.fullmatch(table.header[column]) and not any(c[-1:].isalpha() for c in cells):
        if (angles < 0).any():
            row = int((angles < 0).argmax())
            raise table.fault(row, column, "has a sign, but so has the header. Keep one.")
        return -angles
    return angles


def _decimal_degrees(cells: list[str]) -> Floats | None:
    """Read plain numbers at once, as a snapshot may have a million; None if any is not one."""
    with suppress(ValueError):
        if re.fullmatch(r"[-0-9.]*", "".join(cells)):
            angles = np.array(cells, dtype=float)
            return np.where(np.isin(angles, GAP_CODES), np.nan, angles)
    return None


def _whole_angles(table: Table, column: int, hemispheres: str) -> list[str]:
    """Rejoin angles whose minutes, seconds or hemisphere have columns of their own."""
    cells, last = table.cells(column), column
    names = [key(name) for name in table.header]
    if names[column].endswith("deg"):
        for part in (names[column][:-3] + unit for unit in ("min", "sec")):
            if part in names:
                last = names.index(part)
                cells = [f"{a} {b}".strip() for a, b in zip(cells, table.cells(last), strict=True)]
    sides = (hemispheres.lower(), hemispheres.lower()[::-1], "hem", "hemisphere", "dir")
    if last + 1 < len(names) and names[last + 1].endswith(sides):
        letters = table.cells(last + 1)
        if set("".join(letters).upper()) <= set(hemispheres):
            cells = [a and f"{a} {b}".strip() for a, b in zip(cells, letters, strict=True)]
    return cells
