"""Keeping text that came from a file inert, and messages short."""

import re
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")


def printable(text: object) -> str:
    """Return ``text`` on one line, without the control characters that a terminal would obey."""
    return _CONTROL.sub(" ", str(text))


def plain_label(text: object) -> str:
    """Return ``text`` so that Matplotlib draws it as it is, and never as mathtext."""
    return printable(text).replace("$", r"\$")


def csv_safe(text: object) -> str:
    """Return ``text`` so that a spreadsheet shows it, and never runs it as a formula."""
    text = printable(text)
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if runs else text


def listing(items: Iterable[object], limit: int = 8, last: str = "and") -> str:
    """Join items as a sentence would: ``a, b and c``, or ``a, b and 40 more``."""
    words = [printable(item)[:60] for item in items]
    if len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def count(n: int, noun: str) -> str:
    """Spell a count: ``1 station``, ``1,200 stations``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def option(name: str, value: object = ...) -> str:
    """Spell an argument of `read_stations` both ways: ``dayfirst=True (--dayfirst)``."""
    flag = f"--{name.replace('_', '-')}"
    if value is ...:
        return f"{name}= ({flag})"
    return f"{name}={value!r} ({flag if value is True else f'{flag} {value}'})"


def spell_time(time: object) -> str:
    """Spell a time as briefly as it can be: a midnight is its date."""
    return str(time).removesuffix(" 00:00:00")
