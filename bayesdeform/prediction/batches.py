"""Cut long work into pieces that fit in memory, and share them among the cores."""

from collections.abc import Callable, Iterator, Sequence
from itertools import batched

from ..native.threads import side_by_side
from ..progress import progress

_AT_ONCE = 8


def runs(total: int, length: int) -> list[slice]:
    """Cut ``range(total)`` into slices of at most this length, or of one."""
    return [slice(start, start + max(length, 1)) for start in range(0, total, max(length, 1))]


def each[T, R](
    function: Callable[[T], R], items: Sequence[T], doing: str = "", show: bool = False
) -> Iterator[tuple[T, R]]:
    """Every item with its result, in order. Only a few results are held at a time."""
    groups = list(batched(items, _AT_ONCE))
    for group in progress(groups, doing, show=show and len(groups) > 1):
        yield from zip(group, side_by_side(function, group), strict=True)
