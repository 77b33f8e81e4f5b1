"""Invert a smooth map of the plane at many points at once."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_ROUNDING = 1e-14
_ACCEPTED = 1e-9


def solve_map(
    apply: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    y: Array,
    start: Array,
    size: float = 1.0,
) -> Array:
    """Find ``x`` with ``apply(x) = y`` by Newton's method; NaN where there is none to be found.

    Each point's step is halved until it gains, so the method converges from any start when the
    Jacobian's determinant stays away from zero. ``size`` is the map's own length, for tolerances.
    """
    x, scale = np.array(start, dtype=float), size + np.abs(y).max(axis=1)
    residual = y - apply(x)
    reach = np.ones(len(x))
    for _ in range(2000):
        miss = np.hypot(*residual.T)
        (active,) = np.nonzero((miss > _ROUNDING * scale) & (reach > 1e-9))
        if not active.size:
            break
        step = np.linalg.solve(jacobian(x[active]), residual[active, :, None])[..., 0]
        trial = x[active] + reach[active, None] * step
        left = y[active] - apply(trial)
        gained = np.hypot(*left.T) <= (1 - reach[active] / 4) * miss[active]
        x[active[gained]], residual[active[gained]] = trial[gained], left[gained]
        reach[active] = np.where(gained, np.minimum(2 * reach[active], 1), reach[active] / 2)
    x[~(np.hypot(*residual.T) <= _ACCEPTED * scale)] = np.nan
    return x
