"""The table of suspect values, for cleaning records."""

from numbers import Real

import numpy as np
import pandas as pd

from ..data import StationData
from ..errors import InputError
from .base import Fit
from .checks.records import LEAST_TIMES, Records
from .checks.suspects import Residuals


def suspect_values(source: Fit | StationData, *, threshold: float = 5.0) -> pd.DataFrame:
    """List the values that lie furthest from what the neighbouring stations suggest.

    Each value is kriged from that day's values at the ten nearest stations, with correlations
    taken from the records themselves, so that a fit which a wild value has spoilt does not hide
    it. Skewed amounts are compared as logarithms or square roots. Where the misses persist, as
    in hourly records, those just before and after a value correct its estimate.

    Parameters
    ----------
    source
        A fit, or data that have not been fitted. A snapshot, or a record of under 40 times, needs
        the fit's covariance.
    threshold
        The least absolute score to list. With 0, every value is listed.

    Returns
    -------
    pandas.DataFrame
        A row for each value, worst first: ``time``, ``station``, the ``value`` as recorded, its
        leave-one-out ``estimate``, and its ``score``, which is the miss in standard deviations
        for that station and day. Real weather has heavy tails, so most rows are real. ``wild``
        marks those that are far beyond the rest, of which :meth:`Fit.diagnose` warns.

    Examples
    --------
    >>> suspects = suspect_values(data)
    >>> suspects[suspects["wild"]]
    """
    if not isinstance(source, Fit | StationData):
        raise InputError(f"Expected a fit or StationData, not {type(source).__name__}.")
    if not isinstance(threshold, Real) or not threshold >= 0:
        raise InputError(f"threshold must be a score of 0 or more, such as 5, not {threshold!r}.")
    data = source.data if isinstance(source, Fit) else source.usable()
    if not data.has_series:
        raise InputError("A covariance matrix has no values to check. Give the series behind it.")
    if data.n_stations < 2:
        raise InputError("A value is checked against other stations, so give two or more.")
    if isinstance(source, Fit):
        fields = source._estimates(40)
        residuals = Residuals.of(Records(data, source.spec.transform), fields[len(fields) // 2])
    elif data.n_times >= LEAST_TIMES:
        residuals = Residuals.of(Records(data), None)
    else:
        raise InputError(
            f"Under {LEAST_TIMES} times cannot show how the stations vary together. Fit a model, "
            "and pass the fit."
        )
    return residuals.table(np.abs(residuals.score) >= threshold)
