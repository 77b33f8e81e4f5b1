"""The parts of the CF conventions that xarray leaves to its user."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError
from .flags import means_bad
from .grids import grid_mapping, to_crs_units
from .limits import check_cells
from .options import ReadOptions

# What NetCDF leaves in cells that were never written. Bytes have none that may be assumed.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
_UNWRITTEN_FLOAT = 9.9e36
_SINCE = re.compile(r"(?i)^\s*(\w+)\s+(?:since|after|from|ref|@)\s+(?=-?\d+-\d|\d{4})")
_LENGTHS = {1: "metre", 1000: "kilometre", 0.3048: "foot"}
_PACKING = {"scale_factor": 1.0, "add_offset": 0.0}
_TEXTS = (
    "standard_name",
    "axis",
    "bounds",
    "coordinates",
    "sample_dimension",
    "instance_dimension",
)


def check_attributes(dataset: xr.Dataset, source: str) -> None:
    """Refuse an attribute that is read here, and is not of the type that CF gives it."""
    for name, variable in dataset.variables.items():
        for key, value in (variable.encoding | variable.attrs).items():
            if key in _TEXTS and not isinstance(value, str | None):
                kind = "text"
            elif key in _PACKING and (
                np.size(value) != 1 or np.ravel(value).dtype.kind not in "iuf"
            ):
                kind = "one number"
            else:
                continue
            raise InputError(f"The {key} of {name} in {source} must be {kind}, not {value!r}.")


def valid_values(variable: xr.Variable) -> NDArray[np.float64]:
    """Return floats, with NaN for what is outside the valid range or unwritten (CF 2.5.1)."""
    attrs, encoding = variable.attrs, variable.encoding
    values = np.array(variable.values, dtype=float)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale, offset = (np.ravel(encoding.get(k, v))[0] for k, v in _PACKING.items())
    packed = bool(set(_PACKING) & set(encoding))
    # Unpacked integers lie a step apart, so half a step absorbs their rounding.
    slack = abs(scale) / 2 if stored.kind in "iu" else 0.0

    invalid = np.isfinite(values) & (np.abs(values) > _UNWRITTEN_FLOAT)
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    if fill is not None and encoding.get("_FillValue") is None and "_Unsigned" not in encoding:
        invalid |= np.abs(values - (float(fill) * float(scale) + float(offset))) < slack
    if isinstance(code := encoding.get("missing_value"), str):  # xarray applies only numbers
        invalid |= np.isin(values, _numbers(code).astype(variable.dtype) * scale + offset)
    for side, limit in _limits(attrs):
        if str(encoding.get("_Unsigned")).lower() == "true" and limit < 0:
            limit = limit.astype(stored).view(f"u{stored.itemsize}")
        # Limits are in the packed type, though some producers give them unpacked, as floats.
        if packed and (limit.dtype.kind in "iu" or stored.kind == "f"):
            limit, side = limit * float(scale) + float(offset), side * np.sign(scale)
        elif stored == np.float32:
            limit = np.clip(limit.astype(float), -3e38, 3e38).astype(np.float32)
        invalid |= side * (values - float(limit)) > slack
    return np.where(invalid, np.nan, values)


def _limits(attrs: dict[Any, Any]) -> list[tuple[int, Any]]:
    """Each limit, after -1 if it is a lower one and 1 if it is an upper one."""
    both = _numbers(attrs.get("valid_range", []))
    low, high = (
        both if len(both) == 2 else (attrs.get(f"valid_{end}", []) for end in ("min", "max"))
    )
    found = [(side, _numbers(limit)) for side, limit in [(-1, low), (1, high)]]
    return [(side, limit[0]) for side, limit in found if limit.size and limit.dtype.kind in "iuf"]


def _numbers(attribute: Any) -> NDArray[Any]:
    """An attribute's numbers, which some producers write as text."""
    if isinstance(attribute, str):
        with suppress(ValueError):
            return np.array(attribute.replace(",", " ").split(), dtype=float)
        return np.array([])
    return np.ravel(attribute)


def decoded(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """Decode what is still raw. Times are masked first, as the unused ones are no dates."""
    check_attributes(dataset, source)
    raw = {"_FillValue", "missing_value", *_PACKING}
    if any(raw & set(variable.attrs) for variable in dataset.variables.values()):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    bounds = {str(variable.attrs.get("bounds")) for variable in dataset.variables.values()}
    for name, variable in dict(dataset.variables).items():
        counted = _SINCE.match(str(variable.attrs.get("units"))) and variable.dtype.kind in "iuf"
        if counted and name not in bounds:
            check_cells(source, variable.size, 1)
            dataset = dataset.assign({name: _dates(variable, f"{name} in {source}")})
    dataset = _ungathered(dataset, source).copy()
    dataset.encoding["source"] = source
    return dataset


def _dates(variable: xr.Variable, what: str) -> xr.Variable:
    if "month_lengths" in variable.attrs:
        raise InputError(f"{what} has a calendar of its own. Give it one of CF's named calendars.")
    unused = np.isnan(valid_values(variable))
    numbers = np.where(unused, 0 if unused.all() else variable.values[~unused][0], variable.values)
    attrs = {k: v for k, v in variable.attrs.items() if not k.startswith("valid_")}
    attrs["units"] = _SINCE.sub(lambda match: f"{match[1].lower()} since ", attrs["units"])
    counts = xr.Dataset({"counts": (variable.dims, numbers, attrs)})
    # Both kinds of dates are welcome, so xarray need not warn that it falls back on cftime.
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            dates = xr.decode_cf(counts, decode_timedelta=False)["counts"].variable.load()
        except (ValueError, OverflowError, KeyError, AttributeError):
            raise InputError(
                f"{what} cannot be read as dates: its units are {attrs['units']!r}, in the "
                f"calendar {attrs.get('calendar', 'standard')!r}. Open it with xarray's "
                "decode_times=False, give it dates, and pass the dataset."
            ) from None
    blank: Any = np.datetime64("NaT", "ns") if dates.dtype.kind == "M" else None
    return dates.copy(data=np.where(unused, blank, dates.values)) if unused.any() else dates


def _ungathered(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """Give coordinates to the cells, often those on land, that were kept from a grid (CF 8.2)."""
    for name, variable in dict(dataset.variables).items():
        axes = str(variable.attrs.get("compress", "")).split()
        if axes and set(axes) <= set(dataset.indexes):
            try:
                cells = np.unravel_index(variable.values, [dataset.sizes[axis] for axis in axes])
            except (TypeError, ValueError):
                raise InputError(f"{name} in {source} points outside its grid.") from None
            picks = {a: xr.Variable(variable.dims, c) for a, c in zip(axes, cells, strict=True)}
            dataset = dataset.isel(picks)
    return dataset


def failed_checks(dataset: xr.Dataset, array: xr.DataArray) -> NDArray[np.bool_]:
    """Mark the values whose ancillary flag has a meaning such as "bad" or "suspect" (CF 3.5)."""
    failed = xr.zeros_like(array.variable, dtype=bool)
    for name in str(array.attrs.get("ancillary_variables", "")).split():
        flag = dataset.variables.get(name)
        if flag is None or "flag_meanings" not in flag.attrs or set(flag.dims) - set(array.dims):
            continue
        values, masks = (flag.attrs.get(key) for key in ("flag_values", "flag_masks"))
        codes = flag.fillna(-1).astype(np.int64)
        for i, meaning in enumerate(str(flag.attrs["flag_meanings"]).split()):
            if means_bad(meaning):
                bits = codes if masks is None else codes & _entry(masks, i, name)
                hit = bits != 0 if values is None else bits == _entry(values, i, name)
                failed = failed | (hit & flag.notnull())
    return np.asarray(failed.transpose(*array.dims))


def _entry(codes: Any, position: int, name: str) -> int:
    try:
        listed = codes.replace(",", " ").split() if isinstance(codes, str) else np.ravel(codes)
        return int(listed[position])
    except (IndexError, ValueError):
        raise InputError(f"{name} does not have a code for each of its flag_meanings.") from None


def system(dataset: xr.Dataset, x: xr.DataArray, options: ReadOptions) -> pyproj.CRS | None:
    """Return the grid mapping, or else the user's system, in the unit of the axes."""
    try:
        crs = grid_mapping(dataset)[0] or options.crs
    except InputError as error:
        if (crs := options.crs) is None:
            options.tell(f"{error}. The axes are taken as a plane; name theirs with crs= (--crs).")
    if crs is None or (factor := to_crs_units(x.variable, crs)) == 1:
        return crs
    metres = factor * crs.axis_info[0].unit_conversion_factor
    described = (crs.source_crs if crs.is_bound and crs.source_crs else crs).to_json_dict()
    described.pop("id", None)
    for axis in described.get("coordinate_system", {}).get("axis", []):
        name = _LENGTHS.get(round(metres, 4), f"{metres:g} m")
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return pyproj.CRS(pyproj.CRS(described).to_wkt())
