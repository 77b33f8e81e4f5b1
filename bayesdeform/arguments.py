"""Checks on arguments that many functions take."""

import difflib
from collections.abc import Collection
from numbers import Integral, Real

from .errors import InputError


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices, and name the nearest one."""
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} The choices are {', '.join(choices)}.")


def require_count(name: str, value: object, least: int = 1) -> int:
    """Refuse anything but a whole number from ``least`` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def require_probability(name: str, value: object) -> float:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)
