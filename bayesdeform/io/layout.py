"""Finding the table in a text file: its separator, its header, and which lines are data."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from ..data.columns import is_elevation, key, role
from ..data.text import count, listing
from ..errors import InputError
from .aligned import to_tabs
from .dates import looks_like_date
from .limits import MAX_COLUMNS, check_bytes
from .numbers import decimal_mark
from .options import ReadOptions
from .table import Table, clean

SAMPLE_LINES = 300
# Commas come late, because they may be decimal marks. A space stands for any run of blanks.
SEPARATORS = "\t;|, "
_DIGIT = re.compile(r"\d")
_UNIT_OR_TYPE = re.compile(
    r"\d+[sdn]|(u?int|float|real|datetime|(var)?char|decimal|numeric|str|utf)\W?\d.*|[(\[].*[)\]]"
    r"|(0[.,]0?1|1/10) ?[a-zA-Z°%][^\d]*|(\D*[ /*.])?([kcm]?m|s|k?g|h|d|ft)(\^|\*\*)?-?[123](\D.*)?"
)
_SMALL_WORDS = frozenset(["a", "and", "are", "by", "for", "from", "in", "is", "of", "the", "with"])
_NUMERIC = re.compile(r"[-+−]?\.?\d")


@dataclass(frozen=True)
class Layout:
    """A separator, the header, and the number of rows down to and including it."""

    separator: str
    header: list[str]
    top: int


def read_text(
    data: bytes, source: str, options: ReadOptions, layout: Layout | None = None
) -> Table:
    """Read UTF-8 text as a table. Nothing is padded, shifted or dropped unannounced."""
    try:
        layout = layout or _find_layout(data, source)
        above = list(islice(_rows(data, layout.separator), max(layout.top - 1, 0)))
        titles = tuple(layout.separator.join(row) for row in above if any(row))
        if titles:
            options.note(f"skipped {count(len(titles), 'line')} above the header.", source)
        if layout.separator == " ":
            data = to_tabs(data, layout.top, layout.header, source, options)
            layout = Layout("\t", layout.header, layout.top)
        return replace(_parse(data, layout, source, options), titles=titles)
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"{source} is not a table ({error}). Is a quote left open?") from None


def _rows(data: bytes, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace", newline="")
    spaced = (line.expandtabs().strip() for line in lines)
    return csv.reader(
        spaced if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )


def _find_layout(data: bytes, source: str) -> Layout:
    found = []
    for separator in SEPARATORS:
        try:
            rows = list(islice(_rows(data[:20_000_000], separator), SAMPLE_LINES))
        except csv.Error:
            continue
        if max(map(len, rows)) > MAX_COLUMNS:
            raise InputError(f"{source} has more than the limit of {MAX_COLUMNS:,} columns.")
        if layout := _find_header(rows, separator):
            found.append(layout)
    if not found:
        raise InputError(
            f"{source} has no header that names its columns, such as date,A,B or "
            "station,date,value or station,lon,lat, with rows of data below it."
        )
    return next((layout for layout in found if any(_evidence(layout.header))), found[0])


def _evidence(names: list[str]) -> tuple[int, bool]:
    """Score a row as a header: the roles it names, then whether time is one."""
    roles = set() if names[0].endswith(":") else set(map(role, names))
    timed = bool(roles & {"date", "year"})
    return timed + ("id" in roles) + ({"lon", "lat"} <= roles or {"x", "y"} <= roles), timed


def _find_header(rows: list[list[str]], separator: str) -> Layout | None:
    """Take the row with the most usual names or, failing that, the first full row of names."""
    # Titles are at the top and footnotes are few, so the last rows show the table's width.
    widths = Counter(map(len, [row for row in rows if len(row) > 1 or _is_numeric(row)][-9:]))
    width = max(widths, key=lambda w: (widths[w], w), default=0)
    if width < 2:
        return None
    best: Layout | None = None
    score = (-1, False)
    for number, row in enumerate(rows, 1):
        if len(row) < 2 or (best and _is_numeric(row) and _NUMERIC.match(row[-1])):
            continue
        names = [clean(cell) for cell in row[row[0] == "#" and separator == " " :]]
        if _is_prose(names, separator):
            continue
        evidence = _evidence(names)
        # A row of data may have a station called T or ID, but a header has no date beside its time.
        below = best is not None and len(names) == len(best.header) == width
        if below and evidence[1] and any(map(looks_like_date, names[:20])):
            continue
        if any(evidence):
            if sum(map(bool, names)) < 2:
                continue
        elif not _is_full(names, width):
            continue
        elif _is_numeric(names) and len(names) == width:
            # The data have begun, so only a row with usual names can still be the header.
            score = max(score, evidence)
        # A row of keys about the station, over their values, may come before the table.
        keys = (
            best is not None
            and not score[1]
            and len(best.header) != width
            and number > best.top + 1
        )
        if evidence > score or (keys and evidence[1] and len(names) == width):
            best, score = Layout(separator, names, number), evidence
    if best and len(best.header) == width - 1 and _has_row_names(best, rows):
        return Layout(separator, ["", *best.header], best.top)
    return best


def _is_prose(names: list[str], separator: str) -> bool:
    """A title can have a header's words in it: "Missing data is ...", or "Lat 51.5 Lon -0.4"."""
    if len(names) > 100:
        return False
    valued = {role(name) for name, after in pairwise(names) if _NUMERIC.match(after)}
    sentence = separator == " " and len(_SMALL_WORDS.intersection(names)) > 1
    return sentence or {"lon", "lat"} <= valued


def _is_numeric(row: list[str]) -> bool:
    return bool(row and _NUMERIC.match(row[0]))


def _is_full(names: list[str], width: int) -> bool:
    """Say whether a row spans the table, and is neither a comment nor a ``key: value`` line."""
    spans = len(names) in (width - 1, width) and sum(map(bool, names)) > 0.7 * (width - 1)
    return spans and not names[0].startswith("#") and not names[0].endswith(":")


def _has_row_names(layout: Layout, rows: list[list[str]]) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    body = [row for row in rows[layout.top :] if row]
    if not any(row[-1] for row in body) or {len(row) for row in body} != {len(layout.header) + 1}:
        return False
    if role(layout.header[0]) not in ("id", "date", "year"):
        return True
    # Stations 1, 2, 3 under a header that lacks its last name would look the same.
    numbered = [row[0] for row in body] == [str(i + 1) for i in range(len(body))]
    return numbered and (looks_like_date(body[0][1]) or not _NUMERIC.match(body[0][1]))


def _describes_columns(row: list[str]) -> bool:
    """Say whether a row gives units or types: it has no digit but those of m3/s or float64."""
    return all(_UNIT_OR_TYPE.fullmatch(cell.strip()[:80]) for cell in row if _DIGIT.search(cell))


def _survey(
    data: bytes, layout: Layout, source: str, options: ReadOptions
) -> tuple[list[int], int, int]:
    """Return the rows that are not data, the number of rows, and the length of the longest.

    Every row's length is checked here, since pandas would pad a short one.
    """
    width = widest = len(layout.header)
    named = max(i for i, name in enumerate(layout.header) if name) + 1
    # Past a column with no name are notes in the margin, which only some rows have.
    margin = next((i for i, name in enumerate(layout.header) if i > 1 and not name), None)
    skip, words = list(range(layout.top)), []
    header, footer, started, number = None, None, False, -1
    for number, row in enumerate(_rows(data, layout.separator)):
        if number < layout.top:
            header = row
            continue
        if started and not footer and len(row) == width and row[0][:1].isalnum() and row != header:
            continue
        text = "".join(row).strip()
        fits = (len(row) >= named or len(row) == margin) and not "".join(row[width:]).strip()
        comment = text.startswith("#") and (not fits or row[0].startswith("# "))
        units = not started and _describes_columns(row) and role(text and row[0]) != "name"
        footnote = started and len(row) == 1 and not _NUMERIC.match(text)
        if row == header or not text.strip("-=_|:`+ "):
            skip.append(number)
        elif comment or units or footnote:
            skip.append(number)
            words.append(number + 1)
            footer = footer or (None if comment or units else (number, row))
        elif footer or not fits:
            # What had seemed a footnote, with data below it, was a broken row.
            number, row = footer or (number, row)
            raise InputError(
                f"{source}, line {number + 1}, has {count(len(row), 'field')} but the header has "
                f"{width}. Look for a missing or extra separator, or a file cut short. If rows may "
                f"end early, read it with pandas.read_csv(path, sep={layout.separator!r}, "
                f"skiprows={max(layout.top - 1, 0)}), and pass that table."
            )
        else:
            started, widest = True, max(widest, len(row))
    if not started:
        raise InputError(f"{source} has a header but no rows of data.")
    if words:
        options.note(f"skipped the text on line {listing(words, 5)}.", source)
    return skip, number + 1, widest


def _parse(data: bytes, layout: Layout, source: str, options: ReadOptions) -> Table:
    skip, n_rows, widest = _survey(data, layout, source, options)
    check_bytes(source, (n_rows - len(skip)) * widest)
    sample = islice(_rows(data, layout.separator), layout.top, layout.top + SAMPLE_LINES)
    commas = any(decimal_mark(c.strip()) == "," for row in sample for c in row if "," in c)
    decimal = options.decimal or ("," if commas else None)

    # Ids and dates stay text, to keep their zeros. The rest takes pandas' fast path where it can.
    chosen = {
        key(name)
        for name in (options.id_column, options.time_column, *options.coord_columns)
        if name
    }
    positions = range(len(layout.header))
    text = {0} | {
        i
        for i, name in enumerate(layout.header)
        if (role(name) not in (None, "value") and not is_elevation(name)) or key(name) in chosen
    }
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=layout.separator,
            header=None,
            names=range(widest),
            index_col=False,
            skiprows=skip,
            skip_blank_lines=False,
            skipinitialspace=True,
            dtype=dict.fromkeys(text, object),
            keep_default_na=False,
            na_values={i: ["", "NA"] for i in positions if i not in text},
            decimal=decimal or ".",
        )
    lines = np.delete(np.arange(1, n_rows + 1, dtype=np.int32), skip)
    if len(lines) != len(frame):
        raise InputError(f"{source} has a quote that is left open or out of place.")
    return Table(
        source, layout.header, frame.iloc[:, : len(positions)].set_axis(lines), decimal=decimal
    )
