"""Check that a table of values is one that a transform can take, and swap it for another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data import StationData
from ..data.text import spell_time
from ..errors import InputError


def with_values(data: StationData, values: Array) -> StationData:
    """A copy of the data that holds these (time, station) values."""
    return replace(data, _series=data.values.copy(data=values.copy()))


def require_recorded(data: StationData, transform: str) -> None:
    """Refuse data that are not values as they were recorded."""
    if not data.has_series:
        raise InputError(
            f'transform="{transform}" needs the values, and these data are a covariance matrix '
            "only. Give the series, or use no transform."
        )
    if data.climatology is not None:
        raise InputError(
            f'transform="{transform}" takes the data as recorded, and removes the seasons itself, '
            "but these are anomalies. Leave out .anomalies()."
        )


def require_in_range(values: Array, times: pd.Index, stations: list[str], transform: str) -> None:
    """Refuse a (time, station) table with a value out of range, and name the first."""

    def first(faulty: np.ndarray) -> str:
        row, column = np.unravel_index(faulty.argmax(), faulty.shape)
        dated = len(times) > 1 or isinstance(times, pd.DatetimeIndex)
        when = f" at time {spell_time(times[row])}" if dated else ""
        others = f" (the first of {total:,})" if (total := faulty.sum()) > 1 else ""
        return f"station {stations[column]} has {values[row, column]:g}{when}{others}"

    if (values < 0).any():
        raise InputError(
            f'transform="{transform}" cannot take a negative value, and {first(values < 0)}. If '
            "that is a code for a missing value, make it NaN. If the quantity can be negative, "
            "use no transform."
        )
    if transform == "log" and (values == 0).any():
        raise InputError(
            f'transform="log" cannot take a zero, and {first(values == 0)}. Use '
            'transform="power", which treats zeros as censored.'
        )
