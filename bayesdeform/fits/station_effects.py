"""The table of each station's timing and noise."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..model.problem import Problem

_ENDS = ["estimate", "lower", "upper"]


def table(problem: Problem, summary: Callable[..., pd.DataFrame], ci_prob: float) -> pd.DataFrame:
    """What :meth:`Fit.station_effects` returns. ``summary`` is the fit's."""
    effects, reach = problem.effects, ndtri((1 + ci_prob) / 2) * np.array([[0], [-1], [1]])
    timing = effects.timing + reach * effects.timing_sd
    log_noise = effects.log_noise + reach * effects.log_noise_sd
    if "nugget_offset" in problem.vector:
        log_noise = summary("nugget_offset", ci_prob=ci_prob)[_ENDS].to_numpy().T
    names = [name + end for name in ("timing", "noise") for end in ("", "_lower", "_upper")]
    stations = pd.Index(problem.data.stations, name="station")
    return pd.DataFrame(np.vstack([timing, np.exp(log_noise)]).T, stations, names)
