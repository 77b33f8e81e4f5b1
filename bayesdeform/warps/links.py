"""From a layer's four wavelet expansions to its four slopes, and back for the gradient."""

import math

from ..arrays import Array
from ..native.elementary import exp
from ..native.jit import inner, switch


@inner
def _positive(omega: Array, bound: float, slopes: Array) -> None:
    for f in range(4):
        for k in range(omega.shape[1]):
            slopes[f, k] = exp(omega[f, k])


@inner
def _pull_back_positive(omega: Array, bound: float, slopes: Array, gradient: Array) -> None:
    for f in range(4):
        for k in range(omega.shape[1]):
            gradient[f, k] *= slopes[f, k]


@inner
def _limit(value: float, bound: float) -> tuple[float, float]:
    """Squeeze a value smoothly into ``(-bound, bound)``; return the derivative too."""
    shrink = 1.0 / math.sqrt(1.0 + (value / bound) * (value / bound))
    return value * shrink, shrink * shrink * shrink


@inner
def _dominant(expansions: Array, bound: float, slopes: Array) -> None:
    for r, s in ((0, 2), (3, 1)):
        for k in range(expansions.shape[1]):
            slopes[r, k] = exp(_limit(expansions[r, k], bound)[0])
        for k in range(expansions.shape[1]):
            tanh = 1.0 - 2.0 / (1.0 + exp(2.0 * _limit(expansions[s, k], bound)[0]))
            slopes[s, k] = slopes[r, k] * tanh


@inner
def _pull_back_dominant(expansions: Array, bound: float, slopes: Array, gradient: Array) -> None:
    for r, s in ((0, 2), (3, 1)):
        for k in range(expansions.shape[1]):
            along, across = slopes[r, k], slopes[s, k]
            d_r = gradient[r, k] * along + gradient[s, k] * across
            d_s = gradient[s, k] * (along - across * across / along)
            gradient[r, k] = d_r * _limit(expansions[r, k], bound)[1]
            gradient[s, k] = d_s * _limit(expansions[s, k], bound)[1]


LINKS = {
    "additive": (_positive, _pull_back_positive),
    "layered": (_dominant, _pull_back_dominant),
}
link, pull_back_link = (switch(*functions) for functions in zip(*LINKS.values(), strict=True))
