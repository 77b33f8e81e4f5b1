"""Checking the arrays that a `StationData` is made from, and labelling them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError
from .calendars import from_cftime
from .columns import coordinate_columns, id_column, role
from .covariates import warn_of_codes
from .projection import check_lonlat
from .text import listing


def as_floats(array: Any, what: str) -> NDArray[np.float64]:
    """Copy an array or table as floats, with NaN for whatever is masked or missing."""
    try:
        if isinstance(array, pd.DataFrame | pd.Series):
            return np.array(array.to_numpy(dtype=float, na_value=np.nan), order="C")
        if isinstance(array, xr.DataArray):
            array = array.to_numpy()
        return np.array(np.ma.asarray(array, dtype=float).filled(np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a rectangular array of numbers: {error}") from None


def as_label(label: object) -> str:
    """Spell an id as text. A whole number has no ``.0``, whichever type held it."""
    if type(label) is str:
        return label.strip()
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, float | np.floating) and label.is_integer():
        label = int(label)
    return str(label).strip()


def as_ids(stations: Iterable[object] | None, n: int) -> list[str]:
    """Check that there is one distinct id for each of ``n`` stations. The default is 0, 1, ..."""
    if isinstance(stations, xr.DataArray):
        stations = stations.to_numpy()
    ids = pd.Index([as_label(s) for s in (range(n) if stations is None else stations)])
    if len(ids) != n:
        raise InputError(f"There are {len(ids)} station ids for {n} stations.")
    if ids.has_duplicates:
        raise InputError(f"Station ids must differ: {listing(ids[ids.duplicated()])} repeated.")
    return list(ids)


def as_names(names: Any, ids: list[str], columns: list[str] | None = None) -> tuple[str, ...]:
    """Give each station its name, or its id where it has none."""
    if isinstance(names, xr.DataArray | Mapping):
        names = names.to_series() if isinstance(names, xr.DataArray) else pd.Series(names)
    if isinstance(names, pd.Series) and (rows := _row_ids(names.to_frame(0), columns or ids)):
        # Names are only for show, so an index that is no set of ids is passed over.
        for wanted in (columns, ids):
            if wanted and set(wanted) <= set(rows):
                names = names.iloc[_rows_for(wanted, rows, "names")]
                break
    given = list(ids if names is None else np.asarray(names, dtype=object))
    if len(given) != len(ids):
        raise InputError(f"There are {len(given)} names for {len(ids)} stations.")
    labels = ("" if pd.isna(name) else as_label(name) for name in given)
    return tuple(label or id_ for label, id_ in zip(labels, ids, strict=True))


def as_times(times: Any) -> pd.Index:
    """Turn dates into a naive `pandas.DatetimeIndex`, and leave numbers as numbers.

    Dates in the calendar of a climate model become an `xarray.CFTimeIndex`.
    """
    index = pd.Index(times if isinstance(times, pd.Index | pd.Series) else np.atleast_1d(times))
    if isinstance(index, pd.PeriodIndex) or index.inferred_type == "period":
        index = pd.PeriodIndex(index).to_timestamp()
    if index.hasnans:
        raise InputError(f"The time at position {index.isna().argmax()} is missing.")
    if len(index) and isinstance(index[0], cftime.datetime):
        return from_cftime(index)
    if index.dtype.kind in "iuf":
        return pd.Index(index.to_numpy(), name="time")
    try:
        dates = pd.to_datetime(index, format="ISO8601")
        if dates.tz is not None:
            # Local midnights name days, which a shift to UTC would rename.
            whole_days = (dates == dates.normalize()).all()
            dates = dates.tz_localize(None) if whole_days else dates.tz_convert(None)
        return pd.DatetimeIndex(dates.as_unit("ns"), freq=None, name="time")
    except (TypeError, ValueError):
        raise InputError(
            "Times must be numbers, or dates from 1678 to 2261 (as text, like 2024-12-31), "
            f"but these run from {index[0]} to {index[-1]}."
        ) from None


def labels_of(table: Any, axis: int) -> list[str] | None:
    """Return the labels along one axis of a table, unless they are only positions."""
    if isinstance(table, xr.DataArray) and table.ndim == 2:
        index = table.indexes.get(table.dims[axis])
    else:
        index = table.axes[axis] if isinstance(table, pd.DataFrame) else None
    if index is None or index.equals(pd.RangeIndex(len(index))):
        return None
    return [as_label(label) for label in index]


def _row_ids(table: Any, wanted: list[str] | None) -> list[str] | None:
    """The ids of a table with a row for each station, if it has any."""
    rows = labels_of(table, 0)
    if isinstance(table, pd.DataFrame):
        if (column := id_column(table.columns)) is not None:
            return [as_label(label) for label in table[column]]
        if table.index.name is None and table.index.dtype.kind == "i":
            # What is left of a filtered table's row numbers is not a set of ids.
            return rows if wanted and set(wanted) <= set(rows or ()) else None
    return rows


def _rows_for(wanted: list[str], rows: list[str], what: str) -> NDArray[np.intp]:
    positions = pd.Index(as_ids(rows, len(rows))).get_indexer(wanted)
    if (positions < 0).any():
        raise InputError(
            f"{what} has no row for {listing(np.array(wanted)[positions < 0], last='or')}. Label "
            "both tables with the same ids, or pass plain arrays to match them by position."
        )
    return positions


def other_numbers(table: pd.DataFrame, taken: Iterable[Hashable]) -> list[Hashable]:
    """Name the numeric columns that are neither ``taken``, nor ids, nor saved row numbers."""
    taken = set(taken)
    return [
        name
        for name, dtype in table.dtypes.items()
        if dtype.kind in "biuf"
        and name not in taken
        and role(name) not in ("id", "name")
        and not str(name).startswith("Unnamed: ")
    ]


def labelled_covariates(
    given: Any, coords: Any, lonlat: bool, columns: list[str] | None, ids: list[str]
) -> xr.DataArray | None:
    """Label the covariates ``(station, covariate)``. Rows are matched as those of ``coords``."""
    if given is None:
        if not isinstance(coords, pd.DataFrame):
            return None
        axes = coordinate_columns(coords.columns, lonlat)
        table, names = coords, other_numbers(coords, axes[:2]) if axes else []
    else:
        table = _covariate_table(given)
        names = list(table.columns.drop([id_column(table.columns)], errors="ignore"))
    if not names:
        return None
    if len({str(name) for name in names}) < len(names):
        raise InputError(f"The covariates' names must differ: {listing(names)}.")
    values = np.column_stack([as_floats(table[name], f"The covariate {name}") for name in names])
    if rows := _row_ids(table, columns or ids):
        # The ids given may rename those that the tables share.
        wanted = columns if columns and set(columns) <= set(rows) else ids
        if given is not None or set(wanted) <= set(rows):
            values = values[_rows_for(wanted, rows, "covariates")]
    if len(values) != len(ids):
        raise InputError(f"covariates has {len(values)} rows for {len(ids)} stations.")
    if np.isinf(values).any():
        name = names[np.isinf(values).any(axis=0).argmax()]
        raise InputError(f"The covariate {name} is infinite somewhere. Mark gaps with NaN.")
    for name, column in zip(names, values.T, strict=True):
        warn_of_codes(str(name), column, ids, "station")
    labels = {"station": ids, "covariate": [str(name) for name in names]}
    return xr.DataArray(values, labels, ("station", "covariate"))


def covariate_units(given: Any) -> dict[str, str]:
    """The units that covariates state in their attributes."""
    given = {given.name: given} if isinstance(given, xr.DataArray) else given
    columns = given.items() if isinstance(given, Mapping) else ()
    return {str(n): str(c.attrs["units"]) for n, c in columns if "units" in getattr(c, "attrs", ())}


def _covariate_table(given: Any) -> pd.DataFrame:
    if isinstance(given, xr.DataArray) and given.dims[1:] == ("station",):
        given = given.T
    if isinstance(given, xr.DataArray):
        given = given.to_pandas().rename(given.name) if given.ndim == 1 else given.to_pandas()
    if isinstance(given, xr.Dataset):
        given = given.reset_coords(drop=True).to_dataframe()
    named = isinstance(given, pd.Series) and given.name is not None
    if not (named or isinstance(given, pd.DataFrame | Mapping)):
        raise InputError('covariates need names. Give a DataFrame, or {"elevation": heights}.')
    if isinstance(given, Mapping):
        given = {
            name: column.to_series() if getattr(column, "indexes", None) else column
            for name, column in given.items()
        }
        indexes = [c.index for c in given.values() if isinstance(c, pd.Series)]
        labelled = any(not index.equals(pd.RangeIndex(len(index))) for index in indexes)
        if labelled and (plain := [n for n, c in given.items() if not hasattr(c, "keys")]):
            raise InputError(
                f"Some covariates are labelled by station, but not {listing(plain)}, whose order "
                "is then unclear. Label them all, or none."
            )
    try:
        return pd.DataFrame(given)
    except ValueError as error:
        raise InputError(f"covariates needs one value of each for each station: {error}") from None


def labelled_coords(
    coords: Any, lonlat: bool, stations: Any, columns: list[str] | None, n: int
) -> xr.DataArray:
    """Label ``(n, 2)`` coordinates. If they and the data's ``columns`` have ids, match those."""
    if isinstance(coords, xr.DataArray) and coords.ndim == 2:
        coords = (coords.T if coords.dims[0] == "axis" else coords).to_pandas()
        coords = coords.rename_axis(coords.index.name if labels_of(coords, 0) else None)
    rows = _row_ids(coords, columns)
    if isinstance(coords, pd.DataFrame) and (found := coordinate_columns(coords.columns, lonlat)):
        coords = coords[list(found[:2])]
    points = as_floats(coords, "coords")
    if stations is not None:
        stations = as_ids(stations, n)
        # The ids given may name the columns of a plain array, or rename those of a table.
        columns = columns or (stations if set(stations) <= set(rows or ()) else None)
    if rows and columns and points.ndim == 2:
        points = points[_rows_for(columns, rows, "coords")]
    if points.shape != (n, 2):
        raise InputError(
            f"The data have {n} stations (one a column), so coords must have shape ({n}, 2), "
            f"not {points.shape}."
        )
    ids = as_ids(stations if stations is not None else columns or rows, n)
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"The coordinates of {listing(np.array(ids)[~finite])} are missing.")
    if lonlat:
        check_lonlat(points)
    axes = ["lon", "lat"] if lonlat else ["x", "y"]
    return xr.DataArray(points, {"station": ids, "axis": axes}, ("station", "axis"))


def checked_values(values: Any, times: Any) -> tuple[NDArray[np.float64], pd.Index]:
    """Return ``(T, n)`` values and their times, in order of time."""
    if times is None and labels_of(values, 0) is not None:
        times = values.index if isinstance(values, pd.DataFrame) else values[values.dims[0]]
    table = as_floats(values, "values")
    if table.ndim != 2 or table.size == 0:
        raise InputError(
            f"values must have a row for each time and a column for each station, "
            f"but its shape is {table.shape}."
        )
    if np.isinf(table).any():
        row, column = np.argwhere(np.isinf(table))[0]
        raise InputError(f"values is infinite in row {row}, column {column}. Mark gaps with NaN.")
    index = as_times(np.arange(len(table)) if times is None else times)
    if len(index) != len(table):
        raise InputError(f"There are {len(index)} times for {len(table)} rows of values.")
    if index.has_duplicates:
        raise InputError(f"Times must differ: {listing(index[index.duplicated()], 3)} repeated.")
    if index.is_monotonic_increasing:
        return table, index
    order = index.argsort()
    return table[order], index[order]


def checked_covariance(cov: Any) -> NDArray[np.float64]:
    """Return a symmetric, positive semi-definite matrix, in the order of its columns."""
    matrix = as_floats(cov, "The covariance")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"The covariance must be a square matrix, not of shape {matrix.shape}.")
    rows, columns = labels_of(cov, 0), labels_of(cov, 1)
    if rows and columns:
        if odd := set(rows) ^ set(columns):
            raise InputError(f"The covariance has {listing(sorted(odd))} on only one of its axes.")
        matrix = matrix[pd.Index(as_ids(rows, len(rows))).get_indexer(columns)]
    if not np.isfinite(matrix).all():
        raise InputError("The covariance has missing entries. Drop the stations concerned.")
    # Judged as correlations, so that units do not matter; the slack is for printed figures.
    sd = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(sd + (sd == 0), sd + (sd == 0))
    if (skew := np.abs(scaled - scaled.T)).max() > 1e-5:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"The covariance is not symmetric: entry ({i}, {j}) is {matrix[i, j]:.6g} "
            f"but entry ({j}, {i}) is {matrix[j, i]:.6g}."
        )
    if (lowest := np.linalg.eigvalsh(scaled)[0]) < -1e-5:
        raise InputError(
            f"The covariance is not positive semi-definite (as correlations, it has eigenvalue "
            f"{lowest:.3g}). Rounding, or computing it pair by pair from series with gaps, does "
            "that: give more digits, or the series themselves."
        )
    return (matrix + matrix.T) / 2


def station_positions(ids: list[str], wanted: Iterable[object]) -> NDArray[np.intp]:
    """Find where the ``wanted`` ids lie among ``ids``."""
    if isinstance(wanted, xr.DataArray):
        wanted = np.atleast_1d(wanted.to_numpy())
    labels = [wanted] if isinstance(wanted, str) else list(wanted)
    chosen = as_ids(labels, len(labels))
    if not chosen:
        raise InputError("The selection has no stations.")
    positions = pd.Index(ids).get_indexer(chosen)
    if (positions < 0).any():
        absent = listing(np.array(chosen)[positions < 0], last="or")
        raise InputError(f"There is no station {absent}. The stations are {listing(ids)}.")
    return positions
