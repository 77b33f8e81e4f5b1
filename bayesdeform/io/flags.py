"""Quality flags in a column beside their values."""

import re

import numpy as np
from numpy.typing import NDArray

from ..data.columns import key
from ..data.text import listing, option
from .options import ReadOptions
from .table import Table

FLAGGED = f"Left out {{}} that failed quality checks; {option('keep_flagged', True)} keeps them."

_WORDS = "qualityflag|qualitycode|quality|qual|qcflag|qccode|qflag|qc|qf|flags|flag"
_AFFIXED = re.compile(rf"(?:{_WORDS}|q)(.+)|(.+?)(?:{_WORDS}|status|code|cd|q)")
_NOAA = ("attributes", "measurementflag", "qualityflag", "sourceflag", "timeofobservation")
_BAD = re.compile(r"(?<!not[ _])(bad|suspect|fail|invalid|erroneous|reject|doubtful|questionable)")
_GOOD = re.compile(r"|na|0|ok|good|valid(ated)?|pass(ed)?|approved")


def means_bad(meaning: str) -> bool:
    """Say whether a flag's meaning, in words, is that the value should not be used."""
    return bool(_BAD.search(meaning.casefold()))


def is_noaa_flag(name: str) -> bool:
    """Say whether a column holds NOAA's flags for another."""
    return key(name).endswith(_NOAA)


def flag_columns(table: Table, among: list[int]) -> dict[int, int]:
    """Map each column of flags, such as ``Q_TX`` or ``flow_cd``, to the column that it is about."""
    keys = {i: key(name) for i, name in enumerate(table.header)}
    named = {name: i for i, name in keys.items() if name}
    found: dict[int, int] = {}
    for i in among:
        if re.fullmatch(_WORDS, keys[i]):
            about = found.get(i - 1, i - 1) if i else None
        else:
            match = _AFFIXED.fullmatch(keys[i])
            about = named.get(match[1] or match[2]) if match else None
        # QV may be a humidity beside the wind V, but then it is no short list of codes.
        if about is not None and _are_codes(table.text(i)[1]):
            found[i] = about
    return found


def _are_codes(cells: list[str]) -> bool:
    return len(cells) <= 30 and not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in cells)


def blank_flagged(
    values: NDArray[np.float64], table: Table, flag: int, options: ReadOptions
) -> None:
    """Turn into gaps, in place, the values whose flag is known to be bad. Tell of the others."""
    if options.keep_flagged:
        return
    name, (codes, cells) = table.header[flag], table.text(flag)
    cells = [cell.removesuffix(".0") for cell in cells]
    if options.bad_flags:
        chosen = {word.casefold() for word in options.bad_flags}
        bad = [cell.casefold() in chosen for cell in cells]
    elif _is_ecad(table, name, set(cells)):
        bad = [cell in ("1", "9") for cell in cells]  # ECA&D's valid, suspect and missing
    else:
        bad = [means_bad(cell) for cell in cells]
        # Agencies disagree: 1 is suspect to one, and validated to another.
        used = [cells[code] for code in np.unique(codes[~np.isnan(values)]) if not bad[code]]
        if unknown := sorted(cell for cell in used if not _GOOD.fullmatch(cell.casefold())):
            text = (
                f"Values with {listing(unknown, last='or')} in {listing([name])} were kept. "
                f"Name the flags that mean a bad value with {option('bad_flags')}."
            )
            (options.tell if len(used) > 1 else options.note)(text)
    blank(values, np.array(bad, dtype=bool)[codes], options)


def _is_ecad(table: Table, name: str, flags: set[str]) -> bool:
    """Where every flag is 1, it more likely means valid, unless the table is plainly ECA&D's."""
    plain = "0" in flags or "staid" in map(key, table.header)
    return plain and flags <= {"0", "1", "9", ""} and bool(re.match(r"[Qq][\W_]", name))


def blank(values: NDArray[np.float64], failed: NDArray[np.bool_], options: ReadOptions) -> None:
    """Leave out and count the values that failed, unless the user wants them."""
    if not options.keep_flagged:
        options.tally(FLAGGED, (failed & ~np.isnan(values)).sum())
        values[failed] = np.nan


def failed_noaa_checks(table: Table, column: int) -> NDArray[np.bool_] | None:
    """Mark the rows in which a column's quality flag is set, if it has one in NOAA's layouts."""
    names = [key(name) for name in table.header]
    if (attributes := f"{names[column]}attributes") in names:
        codes, cells = table.text(names.index(attributes))
        return np.array([bool([*c.split(","), ""][1].strip()) for c in cells], dtype=bool)[codes]
    for flag in range(column + 1, len(names)):
        if names[flag] in ("qflag", "qualityflag"):
            codes, cells = table.text(flag)
            return np.array([cell not in ("", "NA") for cell in cells], dtype=bool)[codes]
        if not is_noaa_flag(names[flag]) and names[flag] != "mflag":
            break
    return None
