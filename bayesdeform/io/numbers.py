"""Numbers and angles as people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.covariates import GAP_CODES
from ..data.statistics import fill_values
from ..data.text import option
from .options import ReadOptions
from .table import Table, clean

_GAP_WORDS = "na n/a #n/a <na> nan null none missing m mq - -- --- ---- ."
GAP_WORDS = frozenset(["", *_GAP_WORDS.split()])

_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_MINUS = str.maketrans("−–—", "---")
# A plain space is not a thousands mark here: it may be two columns run together.
_THOUSANDS = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_WITH_MARK = {
    ".": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+|(?=,\d))(,\d*)?([eE][-+]?\d+)?"),
}
# Signs that a value is estimated, provisional or from another instrument. It is still a value.
_MARKED = re.compile(r"(?<=\d) ?([*#$†‡]{1,3}|[eEP]|[(\[][eEpP][)\]]|(?i:estimated|provisional))$")
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([-+]?)\s*{_PART}"
    rf"(?:\s*(?:[°º˚:\s-]|DEG|D)\s*(?:{_PART}"
    rf"(?:\s*['′’‘´M:\s-]\s*(?:{_PART}\s*(?:[\"″”“]|['′’]{{2}})?)?)?)?)?\s*([NSEW]?)"
)


def _plain(cell: str) -> str:
    if cell.isascii() and "'" not in cell:
        return cell
    return unicodedata.normalize("NFKC", _THOUSANDS.sub("", cell)).translate(_MINUS)


def _marks(cell: str) -> str:
    """The decimal marks with which a cell is a number: one, both or neither."""
    return "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(cell))


def decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell proves: ``1,5`` does, but not ``1,500``."""
    marks = _marks(_plain(cell))
    return marks if len(marks) == 1 else None


def has_numbers(table: Table, column: int) -> bool:
    """Say whether a column could be values: it has a number, or nothing but gaps."""
    if table.frame[column].dtype.kind in "iuf":
        return True
    cells = [cell for cell in table.text(column)[1] if cell.casefold() not in GAP_WORDS]
    return not cells or any(_marks(_MARKED.sub("", _plain(cell))) for cell in cells)


def read_numbers(table: Table, columns: Sequence[int], options: ReadOptions) -> NDArray[np.float64]:
    """Read columns as floats, with NaN for an empty cell or a word that marks a gap."""
    values = np.empty((len(columns), len(table)))
    gaps = GAP_WORDS | {word.casefold() for word in options.missing}
    proven = {table.decimal} - {None}
    texts = {}
    for i, column in enumerate(columns):
        cells = table.frame[column]
        if cells.dtype.kind in "iuf":
            values[i] = cells.to_numpy(dtype=float, na_value=np.nan)
            continue
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        spelled = ["" if c.casefold() in gaps else c for c in map(_spell, distinct.tolist())]
        unmarked = [c if c[-1:].isdigit() else _MARKED.sub("", c) for c in spelled]
        if unmarked != spelled:
            marked = np.not_equal(unmarked, spelled)[codes].sum()
            options.tally("Kept {} with a mark after the number, such as * or E.", marked)
        texts[i] = codes.astype(np.int32), unmarked

    marks = {cell: _marks(cell) for _, distinct in texts.values() for cell in distinct if cell}
    proven |= {m for cell, m in marks.items() if len(m) == 1 and "e" not in cell}
    for i, (codes, distinct) in texts.items():
        parsed = np.full(len(distinct), np.nan)
        for code, cell in enumerate(distinct):
            try:
                parsed[code] = _number(cell, marks[cell], proven, options) if cell else np.nan
            except ValueError as problem:
                raise table.fault(int((codes == code).argmax()), columns[i], str(problem)) from None
        values[i] = parsed[codes]
    if np.isinf(values).any():
        i, row = np.argwhere(np.isinf(values))[0]
        raise table.fault(row, columns[i], "is infinite. Correct it, or leave the cell empty.")
    return values.T


def _spell(cell: object) -> str:
    # An exponent keeps a true float such as 1.234 from being taken for a thousand.
    exact = isinstance(cell, float) and math.isfinite(cell)
    return f"{cell:.17e}" if exact else _plain(clean(cell))


def _number(cell: str, marks: str, proven: set[str | None], options: ReadOptions) -> float:
    if not marks:
        raise ValueError(f"is not a number. If it marks a gap, pass it as {option('missing')}.")
    mark = marks[0]
    if len(marks) == 2 and not cell.lstrip("+-").isdigit():
        if options.decimal or len(proven) == 1:
            mark = options.decimal or str(next(iter(proven)))
        elif proven or "," in cell:
            raise ValueError(
                f"could have a decimal mark or a thousands mark. "
                f"Say which is the decimal mark with {option('decimal', ',')} or '.'."
            )
    return float(cell.replace("," if mark == "." else ".", "").replace(",", "."))


def blank_codes(values: NDArray[np.float64], options: ReadOptions) -> None:
    """Turn -9999 and its kin into NaN, in place, and count them."""
    chosen = [float(_plain(w).replace(",", ".")) for w in options.missing if _is_simple(_plain(w))]
    for code in dict.fromkeys([*GAP_CODES, *chosen, *fill_values(values)]):
        # Single-precision files hold -999.9 only roughly.
        coded = (values == code) | (values == float(np.float32(np.clip(code, -1e38, 1e38))))
        options.tally(f"Read {{}} of {code:g} as gaps.", coded.sum())
        values[coded] = np.nan


def _is_simple(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", word))


def read_angle(cell: str, hemispheres: str) -> float:
    """Read decimal degrees or degrees, minutes and seconds. ``hemispheres`` is NS or EW."""
    text = cell.translate(_MINUS | _FULL_WIDTH).replace(",", ".")
    if text.casefold() in GAP_WORDS:
        return math.nan
    if _is_simple(text):
        return math.nan if float(text) in GAP_CODES else float(text)
    # In 12d30m15s the last letter is seconds, not south.
    text = re.sub(r"(m\s*[\d.]+)s", r'\1"', text).upper()
    text = re.sub(r"(?<=DEG)REES?_?|(?<=[NS])O[RU]TH|(?<=E)AST|(?<=W)EST", "", text)
    if text.endswith("-") or not (match := _ANGLE.fullmatch(text)):
        raise ValueError("is not an angle. Write it like -12.5 or 12°30'00\"W.")
    before, sign, *parts, after = match.groups()
    letter = before + after
    if letter not in ("", *hemispheres):
        raise ValueError(f"should be {' or '.join(hemispheres)}. Are the columns swapped?")
    if letter and sign == "-":
        raise ValueError("has both a minus sign and a hemisphere. Keep one.")
    given = [float(part) for part in parts if part]
    if max(given[1:], default=0) > 60 or any(part % 1 for part in given[:-1]):
        raise ValueError("is not in degrees, minutes and seconds: check the minutes.")
    degrees = sum(part / 60**i for i, part in enumerate(given))
    return -degrees if sign == "-" or letter in ("S", "W") else degrees
