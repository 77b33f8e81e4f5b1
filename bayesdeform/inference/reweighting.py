"""Sample gaps and t days at the cost of complete Gaussian days, and then correct the draws.

NUTS runs on an EM surrogate. The exact density is evaluated once for each draw, where NUTS would
need it some tens of times, and the draws are resampled by the ratio of the two. That is
used only if a trial shows the ratio to be nearly even.
"""

import numpy as np
import xarray as xr
from scipy.special import softmax

from ..arrays import Array
from ..model.objective import Objective
from ..native.threads import side_by_side
from .laplace import laplace_draws

EFFICIENCY = "resampling_efficiency"
_TRIAL_DRAWS = 24
# The largest sd of the log ratio. It costs about a fifth of the effective draws.
_UNEVEN = 0.5


def surrogate_for(objective: Objective, mode: Array, rng: np.random.Generator) -> Objective:
    """The density to run NUTS on: an EM surrogate if one is worth it and will do."""
    if objective.likelihood.day_work < 0.5:
        return objective
    # Small steps, as a normal draw of full size can bend the map far from the data.
    trial = mode + (laplace_draws(objective, mode, rng)[: 2 * _TRIAL_DRAWS : 2] - mode) / 8
    whole = objective.about(mode)
    peak, exact, complete = whole(mode)[0], _values(objective, trial), _values(whole, trial)
    prior = _values(objective.about(mode, share=0.0), trial) - peak
    falls, overstated = exact - peak - prior, complete - peak - prior
    share = float(np.clip(falls @ overstated / (overstated @ overstated), 0.0, 1.0))
    spread = 64 * np.std(falls - share * overstated)
    return objective.about(mode, share) if spread < _UNEVEN else objective


def resample(
    objective: Objective, x: Array, statistics: xr.Dataset, rng: np.random.Generator
) -> tuple[Array, xr.Dataset]:
    """Turn an EM surrogate's (chain, draw, parameter) draws into the objective's.

    Systematic resampling keeps each chain in its order, so R-hat and the effective sample size
    still hold, and count the repeats. The sampler's own statistics stay where they were.
    """
    exact = _values(objective, x.reshape(-1, x.shape[-1])).reshape(x.shape[:2])
    weights, length = softmax(exact - statistics["lp"].to_numpy(), axis=1), x.shape[1]
    marks = [(rng.random() + np.arange(length)) / length for _ in weights]
    chosen = np.array(
        [np.searchsorted(w.cumsum()[:-1], m) for w, m in zip(weights, marks, strict=True)]
    )
    statistics = statistics.assign(lp=(("chain", "draw"), np.take_along_axis(exact, chosen, 1)))
    efficiency = float(1 / (length * (weights**2).sum(axis=1).mean()))
    return np.take_along_axis(x, chosen[..., None], 1), statistics.assign_attrs(
        {EFFICIENCY: efficiency}
    )


def _values(objective: Objective, x: Array) -> Array:
    return np.array(side_by_side(objective.value, list(x)))
