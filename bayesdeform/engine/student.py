"""Student t days: each day's covariance is the model's times an inverse-gamma scale of mean 1.

A day's density needs only its number of values, its log determinant and its squared Mahalanobis
distance. Its gradient is the Gaussian one, with the day weighted by its expected inverse scale.

So EM's surrogate is a Gaussian likelihood of a weighted scatter. But that takes the days' scales as
known, and overstates what the data say of the covariance's overall size, about ``n / dof`` times.
Here the days' distances are taken to grow in proportion to the weighted scatter's instead, which
is exact in the size and in the degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..native.elementary import log
from ..native.jit import compiled, inner


class Distances(NamedTuple):
    """The days, as they were where a surrogate was made."""

    at: int  # where the parameter vector has log(dof - 2); -1 for Gaussian days
    squares: Array  # each day's squared Mahalanobis distance
    counts: Array  # each day's number of values
    tally: Array  # (distinct count, 2): that count, and the days that have it
    total: float  # the weighted scatter's squared distance
    filled: float  # the number of gaps that the scatter fills


GAUSSIAN = Distances(-1, np.empty(0), np.empty(0), np.empty((0, 2)), 0.0, 0.0)


@inner
def _digamma(x: float) -> float:
    """Numba has none. The asymptotic series is good to 1e-13 once ``x`` is raised past 10."""
    below = 0.0
    while x < 10.0:
        below, x = below + 1.0 / x, x + 1.0
    s = 1.0 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return math.log(x) - 0.5 / x - series - below


@compiled
def correction(theta: Array, days: Distances, total: float) -> tuple[float, float, float]:
    """From the Gaussian likelihood of a weighted scatter, at distance ``total``, to the surrogate.

    Returns what to add to the value, up to a constant; the factor by which to multiply the scatter
    in the gradient; and the gradient by log(dof - 2).
    """
    if days.at < 0:
        return 0.0, 1.0, 0.0
    excess, ratio = math.exp(theta[days.at]), total / days.total
    dof, logs, penalty, pull = excess + 2.0, 0.0, 0.0, 0.0
    for t in range(len(days.squares)):
        relative = ratio / excess * days.squares[t]
        term = log(1.0 + relative)
        logs += term
        penalty += (dof + days.counts[t]) * term
        pull += (dof + days.counts[t]) * relative / (1.0 + relative)
    value = 0.5 * (total - penalty - days.filled * math.log(ratio))
    d_dof = 0.5 * (pull - excess * logs)
    for k in range(len(days.tally)):
        half, times = 0.5 * days.tally[k, 0], days.tally[k, 1]
        value += times * (math.lgamma(0.5 * dof + half) - math.lgamma(0.5 * dof))
        value -= times * half * theta[days.at]
        d_dof += times * (0.5 * excess * (_digamma(0.5 * dof + half) - _digamma(0.5 * dof)) - half)
    return value, (pull + days.filled) / total, d_dof
