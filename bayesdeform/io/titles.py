"""What the lines above a table say about the one station that it holds."""

import re
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from ..data.columns import is_elevation, role
from .numbers import read_angle
from .options import ReadOptions
from .station_list import StationList
from .table import Table

_PAIR = re.compile(r"([^:=;,\t|]{1,60})[:=;,\t|][\s:=;,|]*(.*)")
# All that may belong to an angle is taken, so that one which cannot be read is not read in part.
_ANGLE = (
    r"(?:[NSEW] ?)?[-+−]?\d+(?:[ °º:'′-]{1,2}\d\d?){0,2}(?:[.,]\d+)?(?!\d| ?m\b)[ °º'′″]*"
    r"(?:deg(?:rees?)?[ _]*)?(?:\(?(?:[NSEWO]|north|south|east|west|s[uü][drl]|o[uv]?este?)\b)?"
)
_INLINE = re.compile(rf"\b(lat|latitude|lon|long|longitude)\b\.?[\s:=]+({_ANGLE})", re.I)
_HEIGHT = re.compile(r"(?<![\d.])(-?\d+(?:\.\d+)?) ?(?:m|metres|meters) (?:amsl|a\.?s\.?l)", re.I)
_METRES = re.compile(r"(-?\d+(?:[.,]\d+)?) ?(m|metres|meters)?")


@dataclass
class Titles:
    """The ids or names that the titles give, likeliest id first, and the place, as text."""

    labels: list[str] = field(default_factory=list)
    name: str = ""
    place: dict[str, str] = field(default_factory=dict)
    several: bool = False

    @classmethod
    def of(cls, table: Table) -> Self:
        """Read ``key: value`` lines, a row of keys over a row of values, and ``Lat 51.5``."""
        lines = [line.strip('#;,| \t"')[:1000].replace('"', "") for line in table.titles]
        facts: dict[str, list[str]] = {}
        for label, value in _pairs([line for line in lines if line]):
            kind = "elevation" if is_elevation(label) else role(label)
            if kind in ("lon", "lat"):
                value = _angle(label, value, "EW" if kind == "lon" else "NS")
            elif kind == "elevation":
                height = None if re.search(r"f(ee)?t", label.lower()) else _METRES.fullmatch(value)
                value = height[1].replace(",", ".") if height else ""
            if kind and value and value not in facts.setdefault(kind, []):
                facts[kind].append(value)
        # A code is the id, and a word beside it the name, whichever of them is called "station".
        labels = sorted(facts.get("id", []), key=lambda label: not re.search(r"\d", label))
        names = [*facts.get("name", []), *labels[1:]]
        if lines and not re.search(r"[\d:=;\t]", lines[0]):
            names.append(lines[0])
        # Several places are a region's corners, other stations, or this one's history.
        place = {k: v[0] for k in ("lon", "lat", "elevation") if len(v := facts.get(k, [])) == 1}
        place = place if {"lon", "lat"} <= set(place) else {}
        several = not place and all(facts.get(axis) for axis in ("lon", "lat"))
        return cls(labels, next(iter(names), ""), place, several)

    def station_list(self, id_: str, source: str, options: ReadOptions) -> StationList | None:
        """Return a list of this one station, if the titles say where it is."""
        if not self.place:
            return None
        frame = pd.DataFrame([{"name": self.name} | self.place])
        extras = tuple(range(3, frame.shape[1]))
        return StationList(Table.from_frame(frame, source), [id_], (1, 2), options, extras)


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    pairs = []
    for number, line in enumerate(lines):
        separator = max(",;\t", key=line.count)
        keys = line.split(separator)
        below = (other.split(separator) for other in lines[number + 1 :])
        placed = {"lon", "lat"} <= set(map(role, keys))
        # A station that has moved has a row for each of its places.
        if placed and (rows := [row for row in below if len(row) == len(keys)]):
            pairs += [(k, cell.strip()) for row in rows for k, cell in zip(keys, row, strict=True)]
        elif len(inline := _INLINE.findall(line)) > 1 or not (pair := _PAIR.fullmatch(line)):
            pairs += inline
        else:
            pairs += [(pair[1], pair[2])] if role(pair[1]) else inline
        pairs += re.findall(r"\((\w+): ?(\w+)\)", line)
        pairs += [("elevation", height) for height in _HEIGHT.findall(line)]
    return pairs


def _angle(label: str, value: str, hemispheres: str) -> str:
    """Spell an angle in signed degrees; nothing, if it is not plainly one."""
    backward = re.search(r"[\s(°](w|west|s|south)\)?\s*$", label, re.I) and "/" not in label
    side = hemispheres[1] if backward else ""
    try:
        degrees = read_angle(re.sub(r"[()]", "", value).strip() + side, hemispheres)
    except ValueError:
        return ""
    return "" if pd.isna(degrees) else f"{degrees:.10f}"
