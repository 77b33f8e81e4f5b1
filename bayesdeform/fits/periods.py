"""The arguments ``freq`` and ``how``: cut a record into periods, and label them as CF asks."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arguments import require_choice
from ..data import StationData
from ..data.calendars import calendar_of, elapsed, is_dated
from ..data.text import count, spell_time
from ..errors import DataWarning, InputError, warn
from ..prediction.days import Days
from ..prediction.periods import Periods
from ..prediction.persistence import time_step


def cut(
    days: Days, training: StationData, freq: str | None, how: str
) -> tuple[Periods | None, dict[str, Any]]:
    """The periods, if there are any, and the coordinates of an answer's rows."""
    times = days.times
    require_choice("how", how, ("mean", "sum"))
    if freq is None:
        if how != "mean":
            raise InputError('how="sum" adds up periods, so give freq= too, such as "MS".')
        return None, {"time": times.to_numpy()}
    if not is_dated(times):
        raise InputError("freq= needs dates, and these times are numbers. Give the data dates.")
    labels, bounds = _calendar(times, freq)
    edges = np.searchsorted(elapsed(times), elapsed(bounds))
    (kept,) = np.diff(edges).nonzero()
    step = time_step(times if len(times) > 1 else training.values.indexes["time"])
    # Months differ in length, hence the tenth of a step.
    steps = np.floor(np.diff(elapsed(bounds))[kept] / step + 0.1)
    if steps.min() < 1:
        raise InputError(f"freq={freq!r} is shorter than the data's own step. Give a longer one.")
    complete = np.add.reduceat(np.isfinite(days.recorded).any(axis=1), edges[kept]) >= steps
    if how == "sum" and not complete.all():
        warn(
            f"The record covers only part of {count(len(kept[~complete]), 'period')}, the first at "
            f"{spell_time(labels[kept[~complete][0]])}. Each is summed over the times that it has. "
            'To keep the whole ones, use result.where(result["complete"]).',
            DataWarning,
        )
    ends = np.column_stack([bounds.to_numpy()[kept], bounds.to_numpy()[kept + 1]])
    return Periods(times, np.r_[edges[kept], len(times)], how), {
        "time": ("time", labels.to_numpy()[kept], {"bounds": "time_bounds"}),
        "time_bounds": (("time", "bounds"), ends),
        "complete": ("time", complete, {"long_name": "whether every time has a value"}),
    }


def _calendar(times: pd.Index, freq: str) -> tuple[pd.Index, pd.Index]:
    """The periods' labels, as ``resample`` gives them, and the times at which they meet."""
    try:
        ends = xr.DataArray(np.arange(2.0), {"time": times[[0, -1]]}).drop_duplicates("time")
        labels = ends.resample(time=freq).count().indexes["time"]
        at_the_end = pd.Grouper(freq=freq).label == "right"
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f'freq must be a frequency such as "MS", "QS-DEC" or "YS", not {freq!r}: {error}'
        ) from None
    options: dict[str, Any] = {"periods": len(labels) + 1, "freq": freq}
    if not isinstance(times, pd.DatetimeIndex):
        options |= {"calendar": calendar_of(times) or "standard", "use_cftime": True}
    if at_the_end:
        return labels, xr.date_range(end=labels[-1], **options) + timedelta(days=1)
    return labels, xr.date_range(labels[0], **options)
