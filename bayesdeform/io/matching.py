"""Find the column or band that holds each of a fit's covariates, and put it in the fit's unit."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd

from ..arrays import Array
from ..data.columns import is_elevation, key, named
from ..data.covariates import conversion, split_unit
from ..data.labelling import as_floats
from ..data.station_data import StationData
from ..data.text import listing
from ..errors import DataWarning, warn

_TERRAIN = re.compile(r"dem|dtm|orog(raphy)?|topo(graphy)?")
# What GDAL, xarray and rioxarray call a layer that has no name.
_NAMELESS = re.compile(r"band\d*|banddata|layer|values?|data|z|xarraydataarrayvariable")


def _is_height(name: Hashable) -> bool:
    return is_elevation(name) or bool(_TERRAIN.fullmatch(key(split_unit(name)[0])))


def match_covariates(names: Iterable[Hashable], wanted: Sequence[str]) -> dict[str, Hashable]:
    """The column or layer that holds each covariate, for those that are there."""
    names, found = list(names), {}
    for covariate in wanted:
        column = named(names, covariate)
        if column is None:
            stems = [n for n in names if key(split_unit(n)[0]) == key(split_unit(covariate)[0])]
            column = stems[0] if len(stems) == 1 and stems[0] not in wanted else None
        if column is None and _is_height(covariate):
            heights = [n for n in names if _is_height(n) and n not in wanted]
            column = heights[0] if len(heights) == 1 else None
        if column is not None:
            found[covariate] = column
    return found


def lone_layer(
    layers: list[Hashable], wanted: Sequence[str], data: StationData, any_name: bool
) -> dict[str, Hashable]:
    """A raster's only layer is the fit's only covariate, unless its name says otherwise."""
    if len(layers) != 1 or len(wanted) != 1:
        return {}
    if not _NAMELESS.fullmatch(key(layers[0])):
        if not any_name or named(data.covariates.columns, str(layers[0])) is not None:
            return {}
        warn(f"The raster {listing(layers)!r} is taken to hold {wanted[0]}.", DataWarning)
    return {wanted[0]: layers[0]}


def unit_factor(covariate: str, column: Hashable, unit: Any, data: StationData) -> float:
    """What puts a column in the covariate's unit. Its own is ``unit``, or else is in its name."""
    return conversion(covariate, data._unit_of(covariate), unit or split_unit(column)[1])


def covariate_columns(
    table: pd.DataFrame, wanted: Sequence[str], data: StationData, units: Any = None
) -> dict[str, Array]:
    """The covariates that a table has. ``units`` gives those that its columns' names do not."""
    return {
        name: as_floats(table[column], name)
        * unit_factor(name, column, (units or {}).get(column), data)
        for name, column in match_covariates(table.columns, wanted).items()
    }
