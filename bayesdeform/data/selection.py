"""Finding the times that a user asks for."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError
from .calendars import Timeline, is_dated, month_numbers
from .labelling import as_times
from .text import listing, spell_time


def time_positions(times: pd.Index, wanted: Any) -> NDArray[np.intp]:
    """Find the sorted positions that dates, a slice of labels, a mask or positions pick."""
    if isinstance(wanted, pd.Series | xr.DataArray) and wanted.dtype == bool and wanted.ndim == 1:
        wanted = _in_order(times, wanted if isinstance(wanted, pd.Series) else wanted.to_series())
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


def _in_order(times: pd.Index, mask: pd.Series) -> NDArray[np.bool_]:
    """Match a mask by its labels, if they are times. One over row numbers goes by position."""
    labels = mask.index
    if isinstance(labels, pd.DatetimeIndex | xr.CFTimeIndex) and is_dated(times):
        labels = as_times(labels)
    elif not times.isin(labels).all():
        return mask.to_numpy()
    if labels.has_duplicates or not times.isin(labels).all():
        raise InputError(f"The mask must be labelled once with each time. {_extent(times)}")
    return mask.to_numpy()[labels.get_indexer(times)]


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
