"""``exp`` and ``log`` for arrays, for PyTensor variables, and for loops in compiled code.

In compiled code they are plain arithmetic, since a call to the C library would keep a loop from
vectorising. The relative error is a few times that of rounding the argument.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from .jit import OPTIONS

_LN2, _ROOT_HALF_BITS = math.log(2), int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))


def exp(x: Any) -> Any:
    """The exponential."""
    return np.exp(x)


def log(x: Any) -> Any:
    """The natural logarithm."""
    return np.log(x)


def _exp(x: float) -> float:
    """``2^k exp(r)`` with ``r`` small. Results that would be subnormal are zero."""
    k = np.floor(x * (1 / _LN2) + 0.5) if -708.0 < x < 709.0 else 0.0
    r, total = x - k * _LN2, 0.0
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    result = total * np.int64((np.int32(k) + 1023) << 52).view(np.float64)
    return 0.0 if x <= -708.0 else np.inf if x >= 709.0 else result


def _log(x: float) -> float:
    """``k log 2 + 2 atanh(s)`` with ``s`` small, for a finite ``x`` of at least 1e-300."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (k << 52)).view(np.float64)
    s, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (s * s) + coefficient
    return np.int32(k) * _LN2 + s * total


overload(exp, jit_options=OPTIONS, strict=False)(lambda x: _exp)
overload(log, jit_options=OPTIONS, strict=False)(lambda x: _log)
