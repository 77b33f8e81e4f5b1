"""Compare the local ranges of two fits."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from .base import Fit

_RATIOS = {"range": "ratio", "major_range": "major_ratio", "minor_range": "minor_ratio"}


def contrast(a: Fit, b: Fit, points: Any = None, *, ci_prob: float = 0.9) -> xr.Dataset:
    """Say where correlation reaches farther under one fit than under another, with intervals.

    The two are taken as independent, as fits to winter and to summer are. If they share days, the
    intervals are too wide. Each side of an interval adds, in quadrature, the matching sides of the
    two fits' intervals for the log range, so that any skew is kept.

    Parameters
    ----------
    a, b
        Fits of either kind, with the same kernel and coordinate system. Their stations may differ.
    points
        Places, as for :meth:`Fit.local_geometry`. The default is the stations of ``a``.
    ci_prob
        The intervals' probability.

    Returns
    -------
    xarray.Dataset
        Over ``statistic`` (estimate, lower, upper) and the points. ``ratio`` is the local range of
        ``a`` over that of ``b``. ``major_ratio`` and ``minor_ratio`` are those of the longest and
        of the shortest range.
    """
    _require_comparable(a, b)
    first = a.local_geometry(points, ci_prob=ci_prob)
    second = b.local_geometry(a.data if points is None else points, ci_prob=ci_prob)
    found = xr.Dataset(attrs={"ci_prob": ci_prob})
    for name, label in _RATIOS.items():
        (top, top_low, top_high), (base, base_low, base_high) = (
            np.log(each[name].to_numpy()) for each in (first, second)
        )
        below = np.hypot(np.maximum(top - top_low, 0), np.maximum(base_high - base, 0))
        above = np.hypot(np.maximum(top_high - top, 0), np.maximum(base - base_low, 0))
        found[label] = first[name].copy(data=np.exp(top - base + [0 * top, -below, above]))
        found[label].attrs = {"long_name": f"ratio of the local {name.replace('_', ' ')}"}
    return found


def _require_comparable(a: Fit, b: Fit) -> None:
    if odd := [each for each in (a, b) if not isinstance(each, Fit)]:
        raise InputError(
            f"contrast takes two fits, not {type(odd[0]).__name__}. Make them with "
            "model.fit_map() or model.sample()."
        )
    if a.spec.kernel != b.spec.kernel:
        raise InputError(
            f"A range means one thing under the {a.spec.kernel} kernel and another under the "
            f"{b.spec.kernel}. Give both models the same kernel=."
        )
    one, other = a.data, b.data
    if one.lonlat != other.lonlat or (not one.lonlat and one.crs != other.crs):
        raise InputError(
            "The two fits' stations are in different coordinate systems. Read both in the same one."
        )
