"""Text whose columns are set apart by spaces."""

import csv
import io
import re
from itertools import pairwise

import numpy as np

from ..data.columns import role
from ..data.text import listing
from ..errors import InputError
from .limits import check_bytes
from .options import ReadOptions

Span = tuple[int, int]

_FIELD = re.compile(r'"[^"]*"(?!\S)|\S+')
_DIGIT = re.compile(r"\d")
_NUMBER_OR_GAP = re.compile(r"[-+.\d]+[^\w:]?|NA")
_NOT_DATA = re.compile(r"[-=_`\s]*$|\s*#")


def to_tabs(data: bytes, top: int, header: list[str], source: str, options: ReadOptions) -> bytes:
    """Rewrite the lines below the first ``top`` with tabs between their fields.

    Where names hold spaces or gaps are blank, the fields are found by their position.
    """
    lines = data.decode().expandtabs().split("\n")
    body = [line if not _NOT_DATA.match(line) else "" for line in lines[top:]]
    words = _set_words_aside(body, len(header))
    if remarks := _cut_remarks(body, header):
        options.note(f"kept the rows that end in {listing(sorted(remarks), 3, 'or')}.", source)
    if all(len(_split(line)) in (0, len(header)) for line in body):
        rows = (_split(line) for line in body)
    elif not any("  " in line.rstrip() for line in body):
        # Nothing is padded, so positions mean nothing.
        rows = (_with_whole_name(_split(line), header) for line in body)
    else:
        spans = _spans(lines[top - 1], [line for line in body if line], header, source)
        rows = ([line[a:b].strip() for a, b in spans] for line in body)
    text = io.StringIO("\n" * top)
    text.seek(top)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [words[i]] if i in words else row for i, row in enumerate(rows)
    )
    return text.getvalue().encode()


def _set_words_aside(body: list[str], width: int) -> dict[int, str]:
    """Take out the units above the numbers and the footnotes below, which do not line up."""
    numeric = [i for i, line in enumerate(body) if _DIGIT.search(line)] or [0, len(body)]
    around = [*range(numeric[0]), *range(numeric[-1] + 1, len(body))]
    words = {i: body[i].strip() for i in around if body[i] and len(body[i].split()) != width}
    for i in words:
        body[i] = ""
    return words


def _cut_remarks(body: list[str], header: list[str]) -> set[str]:
    """Cut off a word such as Provisional that follows a whole row of numbers."""
    if "name" in map(role, header):
        return set()
    remarks = set()
    for i, line in enumerate(body):
        if line.rstrip()[-4:].isalpha() and len(fields := line.split()) > len(header):
            row, rest = fields[: len(header)], fields[len(header) :]
            if "".join(rest).isalpha() and all(map(_NUMBER_OR_GAP.fullmatch, row[1:])):
                remarks.add(" ".join(rest))
                body[i] = line.rsplit(None, len(rest))[0]
    return remarks


def _split(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [field[1:-1] if field[0] == '"' else field for field in _FIELD.findall(line)]


def _with_whole_name(fields: list[str], header: list[str]) -> list[str]:
    """Give any surplus words to the station's name. Other odd rows are refused later."""
    roles, surplus = [role(name) for name in header], len(fields) - len(header)
    if surplus > 0 and "name" in roles:
        name = slice(roles.index("name"), roles.index("name") + surplus + 1)
        fields[name] = [" ".join(fields[name])]
    return fields


def _runs(lines: list[str]) -> list[Span]:
    """Find the stretches of positions at which some line has ink."""
    width = max(map(len, lines))
    ink = np.zeros(width, dtype=bool)
    step = 1 + 1_000_000 // width
    for i in range(0, len(lines), step):
        block = np.array(lines[i : i + step], dtype=f"U{width}").view(np.uint32)
        ink |= (block.reshape(-1, width) > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(ink, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _spans(heading: str, lines: list[str], header: list[str], source: str) -> list[Span]:
    check_bytes(source, len(lines) * max(map(len, lines)))
    heading = heading.replace("#", " ", heading.lstrip().startswith("#"))
    runs = _runs([heading, *lines])
    starts = [a for a, b in runs if heading[a:b].strip()]
    if len(starts) != len(header):
        # The header is out of line with the data, so only the order of its names counts.
        runs = _runs(lines)
        starts = [a for a, _ in runs]
        wordy = {(a, b) for a, b in runs if any(line[a:b].strip().isalpha() for line in lines)}
        for left, right in pairwise(runs):
            # Two runs of words with one space between them are one name.
            if len(starts) > len(header) and right[0] == left[1] + 1 and {left, right} <= wordy:
                starts.remove(right[0])
    if len(starts) != len(header):
        raise InputError(
            f"{source} names {len(header)} columns, but its rows do not all have that many "
            "fields, and do not line up. Mark gaps with NA, or separate fields by commas or tabs."
        )
    return list(zip([0, *starts[1:]], [*starts[1:], runs[-1][1]], strict=True))
