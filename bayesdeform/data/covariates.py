"""A covariate's unit, and the codes for a gap that could pass for its values."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import DataWarning, InputError, warn
from .text import listing

# Lengths in metres, by the patterns of their names in lower case and without spaces.
LENGTHS = {
    "m|met(re|er)s?": 1.0,
    "km|kilomet(re|er)s?": 1000.0,
    "dm|decimet(re|er)s?": 0.1,
    "cm|centimet(re|er)s?": 0.01,
    "mm|millimet(re|er)s?": 0.001,
    "(international)?(ft|foot|feet)": 0.3048,
    "us(survey)?(ft|foot|feet)": 1200 / 3937,
    "mi|miles?": 1609.344,
}
_SYNONYMS = {"percent": "%", "0-1": "1", "fraction": "1"} | dict.fromkeys(
    ("deg", "degree", "degrees"), "°"
)
_NINES = (-9.99, -99, -99.9, -99.99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999)
LIKELY_CODES = (*_NINES, -32768, -32767, 32767, 65535)
GAP_CODES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)


def _metres(unit: str) -> float | None:
    spelled = re.sub(r"[\s_.]", "", str(unit).lower())
    spelled = re.sub(r"(?<=.)(am?sl|msl|above(mean)?sealevel|ü[a-z]+|överhavet|snm)$", "", spelled)
    return next((size for name, size in LENGTHS.items() if re.fullmatch(name, spelled)), None)


def _spelled(unit: str) -> str:
    """A unit without what its spellings differ in: ``m s**-1`` is ``m s-1``."""
    spelled = re.sub(r"[\s*^()_.]", "", str(unit).lower())
    return _SYNONYMS.get(spelled, spelled)


def split_unit(name: Hashable) -> tuple[str, str | None]:
    """Part a name from its unit: ``slope (%)``, ``elevation_ft`` or ``elevFt``."""
    text = str(name).strip()
    if match := re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", text):
        return match[1], match[2]
    match = re.fullmatch(r"(.+)(?:[\W_]|(?<=[a-z])(?=[A-Z]))([A-Za-z]+)", text)
    match = match or re.fullmatch(r"(.+)(ft|feet)", text, re.IGNORECASE)
    return (match[1], match[2]) if match and _metres(match[2]) else (text, None)


def conversion(name: str, fitted: str | None, given: str | None) -> float:
    """The factor that takes a covariate from the points' unit to the stations'.

    A length with no unit is presumed to be in metres, and any doubt of that is warned of.
    """
    ours, theirs = (_metres(unit) if unit else None for unit in (fitted, given))
    if ours and theirs:
        return theirs / ours
    if fitted and given and _spelled(fitted) != _spelled(given):
        raise InputError(
            f"The stations' {name} is in {fitted!r}, but the points' is in {given!r}. Convert "
            f"the points' values, and name them {name!r} with that unit."
        )
    if (ours or theirs or 1) != 1:
        known, unknown = ("stations", "points") if ours else ("points", "stations")
        warn(
            f"The {known} give {name} in {fitted or given}, and the {unknown} name no unit, so "
            "theirs is taken to be the same. If it is not, put it in the column's name, as in "
            "elevation_m, or in the raster's units.",
            DataWarning,
        )
    return 1.0


def warn_of_codes(
    name: str,
    values: NDArray[np.float64],
    labels: Sequence[object] | NDArray[np.intp],
    what: str,
    known: Sequence[float] = (),
) -> None:
    """Warn of usual codes for a gap that lie outside the other values and the ``known`` ones."""
    codes = np.array([*LIKELY_CODES, *GAP_CODES])
    coded = np.isin(values, [*codes, *codes.astype(np.float32)])
    if not coded.any() or not (rest := np.r_[values[~coded & ~np.isnan(values)], known]).size:
        return
    low, high = rest.min(), rest.max()
    margin = (high - low) / 2
    # Among heights, -99 is near the others and is still no height.
    below = values < max(low - margin, min(2 * low, 0))
    if (odd := coded & (below | (values > high + margin))).any():
        warn(
            f"{name} is {listing((f'{v:g}' for v in np.unique(values[odd])), last='or')} at {what} "
            f"{listing(np.asarray(labels)[odd])}, which looks like a code for a gap and was kept. "
            "If it is one, make it NaN, or name it with missing= (--missing).",
            DataWarning,
        )
