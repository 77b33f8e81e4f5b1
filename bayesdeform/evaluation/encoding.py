"""Numbers, arrays and tables as JSON, and back.

Checkpoints hold this encoding and must open in later releases, so it may only grow. Every JSON
object in it has one key, which says what the object stands for.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError


def encode(value: Any) -> Any:
    """Turn a task's result into what ``json.dumps`` takes."""
    match value:
        case np.bool_() | np.integer() | np.floating() | np.str_():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [encode(item) for item in value]
        case tuple():
            return {"tuple": encode(list(value))}
        case Mapping():
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
        case np.ndarray() if value.dtype.kind in "biufUOMm" and not np.ma.isMaskedArray(value):
            items = value.astype("int64") if value.dtype.kind in "Mm" else value
            return {"array": [value.dtype.str, list(value.shape), encode(items.ravel().tolist())]}
        case pd.Index():
            levels = [value.get_level_values(i).to_numpy() for i in range(value.nlevels)]
            return {"index": encode([levels, list(value.names)])}
        case pd.Series():
            return {"series": encode([value.to_numpy(), value.index, value.name])}
        case pd.DataFrame():
            columns = [column.to_numpy() for _, column in value.items()]
            return {"table": encode([columns, value.index, value.columns])}
    raise InputError(
        f"A task cannot return {type(value).__name__}. Return numbers, text, arrays, pandas "
        "tables, or lists and dicts of them. To keep a fit, save it from within the task."
    )


def decode(value: Any) -> Any:
    """Undo :func:`encode`."""
    match value:
        case list():
            return [decode(item) for item in value]
        case {"tuple": items}:
            return tuple(decode(items))
        case {"dict": pairs}:
            return dict(decode(pairs))
        case {"array": [dtype, shape, items]}:
            return np.fromiter(decode(items), dtype).reshape(shape)
        case {"index": parts}:
            levels, names = decode(parts)
            index = pd.MultiIndex.from_arrays(levels, names=names)
            return index if len(levels) > 1 else pd.Index(levels[0], name=names[0])
        case {"series": parts}:
            items, index, name = decode(parts)
            return pd.Series(items, index, name=name)
        case {"table": parts}:
            columns, index, labels = decode(parts)
            return pd.DataFrame(dict(enumerate(columns)), index).set_axis(labels, axis=1)
    return value
