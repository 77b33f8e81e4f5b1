"""What each covariate does: to the mean, to a day's departure from it, and to correlation."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..arrays import Array
from ..errors import InputError
from ..prediction.fitted import Fitted
from ..prediction.kriging import PatchKriging

_COLUMNS = ["estimate", "sd", "lower", "upper"]
_PATCHES = 30


def table(fitted: Fitted, summary: Callable[..., pd.DataFrame], ci_prob: float) -> pd.DataFrame:
    """The table of :meth:`Fit.covariate_effects`, given :meth:`Fit.summary`."""
    problem, data = fitted.problem, fitted.problem.data
    if not (names := problem.spec.covariates):
        raise InputError('This model has no covariates. Fit one with covariates=["elevation"].')
    value = (data.units or "units") if problem.spec.transform == "none" else "transformed units"
    found: dict[str, tuple[Array, str]] = {}
    if fitted.level is not None:
        found["slope"] = _slopes(fitted, ci_prob), value
    for effect, name, units in [
        ("slope", "drift", value),
        ("slope_sd", "slope_sd", value),
        ("distance", "covariate_scale", data.projection.units or "coordinate units"),
    ]:
        if name in problem.vector.parameters:
            rows = summary(name, ci_prob=ci_prob)[_COLUMNS].to_numpy()
            # A snapshot's drift is on standardised covariates, which come last.
            per = problem.covariates.std(axis=0)[:, None] if name == "drift" else 1.0
            found[effect] = rows[-len(names) :] / per, units
    entries = {
        (name, effect): [*rows[k], f"{units} per unit of {name}"]
        for k, name in enumerate(names)
        for effect, (rows, units) in found.items()
    }
    index = pd.MultiIndex.from_tuples(entries, names=["covariate", "effect"])
    return pd.DataFrame(list(entries.values()), index, [*_COLUMNS, "units"])


def _slopes(fitted: Fitted, ci_prob: float) -> Array:
    """The drift of the stations' means. Patches overlap, so their sds do not average down."""
    level, span, drifts = fitted.level, np.ptp(fitted.problem.covariates, axis=0), []
    assert level is not None
    for stations in fitted.network.sample(_PATCHES):
        kriging = PatchKriging(level.processes[0], stations)
        variance = level.climate.variance[0] * np.diag(kriging.drift_covariance)
        drifts.append([level.coefficients[0, stations] @ kriging.drift_weights, variance])
    slopes, variances = np.moveaxis(np.array(drifts)[..., -len(span) :], 1, 0)
    slope = np.average(slopes, axis=0, weights=1 / variances) / span
    sd = np.mean(1 / variances, axis=0) ** -0.5 / span
    reach = ndtri((1 + ci_prob) / 2) * sd
    return np.column_stack([slope, sd, slope - reach, slope + reach])
