"""Finding the times that a user asks for."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError
from .calendars import Timeline, is_dated, month_numbers
from .text import listing, spell_time


def time_positions(times: pd.Index, wanted: Any) -> NDArray[np.intp]:
    """Find the sorted positions that dates, a slice of labels, a mask or positions pick."""
    try:
        picked = _sliced(times, wanted) if isinstance(wanted, slice) else _listed(times, wanted)
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"times must be dates, a slice of labels, a mask of length {len(times)}, or positions: "
            f"{error}"
        ) from None
    if picked.size == 0:
        raise InputError(f"The selection has no times. {_extent(times)}")
    return np.unique(picked)


def in_months(times: pd.Index, months: Any) -> NDArray[np.bool_]:
    """Mark the times that fall in some months of the year."""
    if not is_dated(times):
        raise InputError("The times are not dates, so they have no months. Choose with times=.")
    return np.isin(times.month, month_numbers(months))


def _extent(times: pd.Index) -> str:
    return f"They run from {spell_time(times[0])} to {spell_time(times[-1])}."


def _sliced(times: pd.Index, wanted: slice) -> NDArray[np.intp]:
    rows = pd.Series(np.arange(len(times)), times)
    if not is_dated(times):
        return rows.loc[wanted].to_numpy()
    # pandas knows more spellings, but no other calendar, and no zone beside times without one.
    if isinstance(times, pd.DatetimeIndex):
        with suppress(TypeError, ValueError):
            return rows.loc[wanted].to_numpy()
    return np.flatnonzero(Timeline(times).between(wanted.start, wanted.stop))[:: wanted.step]


def _listed(times: pd.Index, wanted: Any) -> NDArray[np.intp]:
    rows, labels = np.arange(len(times)), np.atleast_1d(wanted)
    if labels.dtype.kind not in "MOU" or labels.size == 0:
        return rows[labels] if labels.size else rows[:0]
    if not is_dated(times):
        raise InputError("the data's times are plain numbers, not dates.")
    timeline = Timeline(times)
    first, last = np.transpose([timeline.span(label) for label in labels])
    starts, stops = timeline.order.searchsorted(first), timeline.order.searchsorted(last, "right")
    if (absent := starts == stops).any():
        missed = listing(map(spell_time, labels[absent]), 3, "or")
        raise InputError(f"there is no time at {missed}. {_extent(times)}")
    return np.concatenate([rows[start:stop] for start, stop in zip(starts, stops, strict=True)])
