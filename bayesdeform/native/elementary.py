"""``exp`` and ``log`` as plain arithmetic, which the compiler can apply to several values at once.

A call to the C library's would keep a loop from vectorising, and such calls would take a third of
a gradient's time. The relative error is a few times that of rounding the argument.
"""

import math

import numpy as np

from .jit import inlined

_LN2, _ROOT_HALF_BITS = math.log(2), int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))


@inlined
def exp(x: float) -> float:
    """``2^k exp(r)`` with ``r`` small. Results that would be subnormal are zero."""
    k = np.floor(x * (1 / _LN2) + 0.5) if -708.0 < x < 709.0 else 0.0
    r, total = x - k * _LN2, 0.0
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    result = total * np.int64((np.int32(k) + 1023) << 52).view(np.float64)
    return 0.0 if x <= -708.0 else np.inf if x >= 709.0 else result


@inlined
def log(x: float) -> float:
    """``k log 2 + 2 atanh(s)`` with ``s`` small, for a finite ``x`` of at least 1e-300."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (k << 52)).view(np.float64)
    s, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (s * s) + coefficient
    return np.int32(k) * _LN2 + s * total
