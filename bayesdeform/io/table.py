"""A table whose cells have not been interpreted yet."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data import columns
from ..data.labelling import as_label
from ..data.snapshot import has_geometry, without_geometry
from ..data.text import listing, printable
from ..errors import InputError


def clean(cell: object) -> str:
    """Spell a cell without padding or invisible characters; a missing one is empty."""
    if type(cell) is str and cell.isascii():
        return cell.strip()
    if not isinstance(cell, str) and pd.isna(cell) is True:
        return ""
    text = as_label(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").strip()
        # Between digits, a no-break space marks thousands.
        text = re.sub(r"(?<!\d)\xa0|\xa0(?!\d)", " ", text)
    return text


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under a header. Columns go by position, since names can repeat.

    Attributes
    ----------
    source
        What messages call it.
    header
        The columns' names.
    frame
        The cells, indexed by the line or row where the user will find them.
    decimal
        The decimal mark, if the top of the file showed it.
    crs
        The coordinate system, if the source carried one.
    titles
        The lines above the header.
    """

    source: str
    header: list[str]
    frame: pd.DataFrame
    row_word: str = "line"
    decimal: str | None = None
    crs: Any = None
    titles: tuple[str, ...] = ()

    @classmethod
    def from_frame(cls, frame: Any, source: str) -> Self:
        """Take a DataFrame or GeoDataFrame. An index that means something becomes a column."""
        crs = None
        if isinstance(frame, pd.Series):
            frame = frame.to_frame(frame.name if frame.name is not None else "value")
        if has_geometry(frame):
            frame, crs = without_geometry(frame, source)
        if frame.columns.nlevels > 1:
            raise InputError(f"{source} has several levels of columns. Select one variable first.")
        header = [clean(name) for name in frame.columns]
        if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
            levels = frame.index.set_names(range(frame.index.nlevels)).to_frame(index=False)
            kept = [
                i
                for i, name in enumerate(frame.index.names)
                if name is None or clean(name) not in header
            ]
            header = [*(clean(frame.index.names[i]) for i in kept), *header]
            frame = pd.concat([levels.iloc[:, kept], frame.reset_index(drop=True)], axis=1)
        frame = frame.set_axis(range(len(header)), axis=1).reset_index(drop=True)
        return cls(source, header, frame, "row", crs=crs)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: NDArray[Any]) -> Self:
        """Keep the rows that a mask or positions pick."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, frame=self.frame.iloc[rows])

    def text(self, column: int) -> tuple[NDArray[np.intp], list[str]]:
        """Return a code for each row, and the distinct cells, so that each is parsed once."""
        codes, cells = pd.factorize(self.frame[column], use_na_sentinel=False)
        merged, distinct = pd.factorize(np.array([clean(c) for c in cells.tolist()], dtype=object))
        return merged[codes], distinct.tolist()

    def cells(self, column: int) -> list[str]:
        """Return a column as text."""
        codes, distinct = self.text(column)
        return [distinct[code] for code in codes]

    def find(self, role: str, among: Iterable[int] | None = None) -> int | None:
        """Find the column whose name is usual for a role."""
        names = self.header if among is None else [self.header[i] for i in among]
        try:
            return self._position(columns.find(names, role))
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    def named(self, name: str | None) -> int | None:
        """Find the column that the user named."""
        return None if name is None else self._position(columns.named(self.header, name))

    def variable(self, name: str | None) -> int | None:
        """Find the column of a variable. Where variables are stacked, its name picks rows."""
        stacked = name is not None and {"element", "value"} <= set(map(columns.role, self.header))
        return None if stacked else self.named(name)

    def require(self, name: str) -> int:
        """Find the column that the user named, which must be there."""
        if (column := self.named(name)) is None:
            raise InputError(f"{self.source} has no column {name!r}. It has {self.names()}.")
        return column

    def names(self, among: Iterable[int] | None = None) -> str:
        """List columns for a message."""
        names = self.header if among is None else [self.header[i] for i in among]
        return listing(filter(None, names), 20) or "no names"

    def fault(self, row: int, column: int, problem: str) -> InputError:
        """Make an error that points at a cell."""
        cell = printable(clean(self.frame[column].iloc[row]))[:60]
        where = f"{self.row_word} {self.frame.index[row]}"
        name = printable(self.header[column]) or column + 1
        return InputError(f"{self.source}, {where}, column {name}: {cell!r} {problem}")

    def _position(self, name: Any) -> int | None:
        if name is None:
            return None
        first, *others = (i for i, other in enumerate(self.header) if other == name)
        if any(self.cells(first) != self.cells(other) for other in others):
            raise InputError(f"{self.source} has two different columns named {name}. Rename one.")
        return first
