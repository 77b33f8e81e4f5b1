"""Keep a small weight on the likelihood from widening every prediction.

The weight spreads the draws of the parameters, to allow for a misfit in the covariance's shape.
That also raises the mean of their kriging variances, which are near log-normal, though the record
knows the size of its errors well. The mean of the precisions has no such drift: for a normal
sample's variance, it is the same under any weight.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..model.field import Field

_STATIONS = 80
# Each parameter that sets the covariance's size, and the power of that size that it carries.
_SIZES = {"variance": 1.0, "nugget": 1.0, "slope_sd": 0.5}


def resized(mode: Field, draws: Sequence[Field], weight: float) -> list[Field]:
    """Laplace draws about a mode, with one factor on all their covariances.

    It takes the mean variance of a station given the others to the harmonic mean, so far as the
    weight is what parted the two. Kriging weights, and so the estimates, do not change.
    """
    problem, some = mode.problem, np.arange(len(mode.problem.unit))
    if len(some) > _STATIONS:
        some = np.hypot(*(problem.unit - problem.unit.mean(axis=0)).T).argsort()[:_STATIONS]
    each = [field.covariance(field.stations.take(some), nugget=True) for field in draws]
    precisions = np.einsum("kii->ki", np.linalg.inv(each))
    ratio = np.mean(1 / precisions.mean(axis=0) / (1 / precisions).mean(axis=0))
    shift: Array = np.zeros(len(mode.theta))
    for name, power in _SIZES.items():
        shift[problem.vector.span(name)] = power * max(1 - weight, 0) * np.log(ratio)
    return [Field(problem, field.theta + shift, about=mode.theta) for field in draws]
