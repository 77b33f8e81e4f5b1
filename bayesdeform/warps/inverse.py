"""Invert a smooth map at many points at once."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_ROUNDING = 1e-15
_ACCEPTED = 1e-9


def solve_map(
    apply: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    y: Array,
    start: Array,
    size: float = 1.0,
) -> Array:
    """Find ``x`` with ``apply(x) = y`` by Newton's method; NaN where there is none to be found.

    Each point's step is halved until it gains. ``size`` is the map's own length, for tolerances.
    """
    x, scale = np.array(start, dtype=float), size + np.abs(y).max(axis=1)
    residual = y - apply(x)
    reach = np.ones(len(x))
    for _ in range(200):
        miss = np.linalg.norm(residual, axis=1)
        (active,) = np.nonzero((miss > _ROUNDING * scale) & (reach > 1e-9))
        if not active.size:
            break
        step = np.linalg.solve(jacobian(x[active]), residual[active, :, None])[..., 0]
        trial = x[active] + reach[active, None] * step
        left = y[active] - apply(trial)
        gained = np.linalg.norm(left, axis=1) <= (1 - reach[active] / 4) * miss[active]
        x[active[gained]], residual[active[gained]] = trial[gained], left[gained]
        reach[active] = np.where(gained, np.minimum(2 * reach[active], 1), reach[active] / 2)
    x[~(np.linalg.norm(residual, axis=1) <= _ACCEPTED * scale)] = np.nan
    return x


def solve_layer(apply: Callable[[Array], Array], axes: Array, y: Array) -> Array:
    """Do the same by nested bracketing, which is slower but cannot stall.

    The Jacobian must be a P-matrix along the orthonormal rows of ``axes``. Then the second output
    rises with the second input; and while that output is held, the first rises with the first.
    """

    def miss(t1: Array, t2: Array, axis: int, wanted: Array) -> Array:
        t = np.stack(np.broadcast_arrays(t1, t2), axis=-1)
        return (apply(t.reshape(-1, 2) @ axes) @ axes[axis]).reshape(t.shape[:-1]) - wanted

    def second(t1: Array, u2: Array) -> Array:
        return _root(lambda t2, t1, u2: miss(t1, t2, 1, u2), t1, u2)

    u1, u2 = axes @ y.T
    t1 = _root(lambda t1, u1, u2: miss(t1, second(t1, u2), 0, u1), u1, u2)
    return np.column_stack([t1, second(t1, u2)]) @ axes


def _root(function: Callable[..., Array], *args: Array) -> Array:
    from scipy.optimize import elementwise  # slow to import, and seldom needed

    bracket = elementwise.bracket_root(function, -1.0, 1.0, args=args).bracket
    return elementwise.find_root(function, bracket, args=args, tolerances={"xatol": _ROUNDING}).x
