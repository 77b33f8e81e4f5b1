"""The grid that data were read from: an array of its cells' ids, with the source's coordinates.

Cells are found by id, so a selection of stations needs no change to it.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from .labelling import as_label
from .text import listing

MAX_GRID = 25_000_000
_PREFIX = "grid_"
# These describe the source's own numbers, or point to variables that are not kept.
_PASSING = re.compile(
    "valid_.*|actual_range|_FillValue|missing_value|scale_factor|add_offset|bounds|coordinates"
    "|grid_mapping|ancillary_variables|cell_measures"
)


def check_grid(source: str, *sizes: int) -> None:
    """Refuse a grid by its shape, before any of it is read or made."""
    if math.prod(sizes) > MAX_GRID:
        raise InputError(
            f"{source}: a grid of {' × '.join(f'{size:,}' for size in sizes)} is past the limit of "
            f"{MAX_GRID:,} points. Use fewer points, or take the map in tiles."
        )


def lasting(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that stay true of other values on the same grid."""
    return {name: value for name, value in attrs.items() if not _PASSING.fullmatch(str(name))}


def shared_grid(grids: list[xr.DataArray | None]) -> xr.DataArray | None:
    """The grid of several files, if they all have the same cells."""
    first = grids[0]
    same = first is not None and all(g is not None and g.variable.equals(first) for g in grids[1:])
    return first if same else None


def to_grid(grid: xr.DataArray | None, answer: Any, stations: list[str]) -> Any:
    """Gather an answer's values into the cells that bear their ids."""
    if grid is None:
        raise InputError(
            "These data were not read from one grid, so there is none to go back to. For a map, "
            "use fit.predict(data.grid(100))."
        )
    answer = _labelled(answer, stations)
    dim = "station" if "station" in answer.indexes else "point"
    if dim not in answer.indexes:
        raise InputError(
            f"The answer is over {listing(answer.dims) or 'nothing'}, and to_grid needs station or "
            "point, as from fit.predict() with no points, or fit.predict(data)."
        )
    ids = pd.Index([as_label(label) for label in answer.indexes[dim]])
    if ids.has_duplicates:
        raise InputError(f"The answer has {listing(ids[ids.duplicated()])} more than once.")
    where = ids.get_indexer(grid.to_numpy().ravel()).reshape(grid.shape)
    if len(strangers := np.setdiff1d(np.arange(len(ids)), where)):
        raise InputError(
            f"The grid has no cell {listing(ids[strangers], 4, 'or')}. Predict at these data's own "
            "cells, with fit.predict(data)."
        )
    replaced = [n for n, c in answer.coords.items() if dim in c.dims or n in grid.coords]
    replaced += ["spatial_ref"] * ("spatial_ref" in answer.coords)
    found = answer.drop_vars(replaced).transpose(..., dim)
    mapping = next((n for n, c in grid.coords.items() if _is_mapping(c)), None)

    def gathered(array: xr.DataArray) -> xr.DataArray:
        if dim not in array.dims:
            return array
        cells = array.isel({dim: xr.Variable(grid.dims, where.clip(0))})
        if (where < 0).any():
            cells = cells.where(
                xr.Variable(grid.dims, where >= 0), *[False] * (array.dtype == bool)
            )
        cells = cells.assign_coords(grid.coords)
        if array.name is None and "time" in array.coords and not array.attrs:
            cells = cells.rename(grid.name).assign_attrs(grid.attrs)
        cells.attrs = (grid.attrs if array.name == "estimate" else {}) | cells.attrs | array.attrs
        cells.encoding = {} if mapping is None else {"grid_mapping": mapping}
        return cells

    if isinstance(found, xr.DataArray):
        return gathered(found)
    return found.assign({name: gathered(array) for name, array in found.data_vars.items()})


def _is_mapping(coordinate: xr.DataArray) -> bool:
    return bool({"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(coordinate.attrs))


def _labelled(answer: Any, stations: list[str]) -> Any:
    if isinstance(answer, xr.DataArray | xr.Dataset):
        return answer
    if hasattr(answer, "has_series"):
        return answer.values
    if isinstance(answer, pd.DataFrame) and set(answer.columns) & set(stations):
        return xr.DataArray(answer.rename_axis(answer.index.name or "time", columns="station"))
    if isinstance(answer, pd.DataFrame | pd.Series):
        return answer.rename_axis("station").to_xarray()
    values = np.asarray(answer)
    if values.shape[-1:] != (len(stations),):
        raise InputError(
            f"The array's last axis must run over the {len(stations):,} stations, but its shape "
            f"is {values.shape}."
        )
    dims = [*(f"dim_{i}" for i in range(values.ndim - 1)), "station"]
    return xr.DataArray(values, {"station": stations}, dims)


def with_grid(dataset: xr.Dataset, grid: xr.DataArray) -> xr.Dataset:
    """Add a grid to saved data, under names and in an attribute that clash with nothing there."""
    parts = [grid, *grid.coords.values()]
    described = [
        {"name": str(p.name), "dims": list(map(str, p.dims)), "attrs": p.attrs} for p in parts
    ]
    variables = {
        f"{_PREFIX}{i}": ([f"{_PREFIX}axis_{grid.dims.index(d)}" for d in p.dims], p.to_numpy())
        for i, p in enumerate(parts)
    }
    text = json.dumps(described, default=_plain)
    return dataset.assign(variables).assign_attrs(grid=text)


def _plain(value: Any) -> Any:
    """Attributes are NumPy's numbers and arrays; a few libraries put a CRS there too."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def saved_grid(dataset: xr.Dataset) -> xr.DataArray | None:
    """Undo `with_grid`."""
    if "grid" not in dataset.attrs:
        return None
    (name, ids), *coords = (
        (part["name"], xr.Variable(part["dims"], dataset[f"{_PREFIX}{i}"].values, part["attrs"]))
        for i, part in enumerate(json.loads(dataset.attrs["grid"]))
    )
    return xr.DataArray(ids.astype(str), dict(coords), name=name, attrs=ids.attrs)
