"""What the fits of earlier releases meant, in today's terms. Nothing else knows of them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..prediction.climate import AsWeather, Climate, drift_terms
from ..prediction.days import level_coefficients
from ..prediction.fitted import Fitted
from ..prediction.kriging import Kriging


def migrate(idata: xr.DataTree) -> xr.DataTree:
    """Results with a second stage, which for format 1 and the paper's model learned nothing."""
    if "layers" not in idata.children:
        idata["layers"] = xr.Dataset({"day_dof": np.inf, "residual_share": 0.0})
    return idata


def meaning(fitted: Fitted) -> Fitted:
    """Supply what an earlier release did without saving it."""
    data = fitted.problem.data
    if fitted.link() is not None:  # format 2 saved tails that it never used
        return replace(fitted, day_scale=replace(fitted.day_scale, tail_dof=np.inf))
    if fitted.level is not None or data.is_snapshot or not data.has_series:
        return fitted
    # The level was a plane plus one more day of weather, at a scale that the stations showed.
    design = drift_terms(fitted.problem, fitted.network.stations)
    kriging = Kriging(fitted.centre.station_covariance, design)
    values = level_coefficients(fitted.problem)
    scales = values @ kriging.precision @ values.T / (len(design) - design.shape[1])
    (sizes, axes), one = np.linalg.eigh(scales), np.ones(len(scales))
    old = AsWeather(
        axes * np.sqrt(sizes.clip(0)), values - values @ kriging.drift_weights @ design.T
    )
    return fitted.with_climate(Climate(one, one, one, one, 0 * one, 0 * values, old))
