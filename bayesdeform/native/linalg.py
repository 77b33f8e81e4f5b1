"""Dense linear algebra for compiled code, on SciPy's BLAS and LAPACK."""

import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ..arrays import Array
from .jit import addressed, inner


def _routine(library: str, name: str, n_arguments: int) -> Any:
    # A named symbol is resolved anew when cached code is loaded; an address would go stale.
    symbol = f"bayesdeform_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.uintp] * n_arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)
_dlauum = _routine("lapack", "dlauum", 5)
_PLAIN, _LOWER = ord("N"), ord("L")
# Up to this order, LAPACK's triangular inverse takes two or three times as long as a plain loop.
_SMALL = 200


@intrinsic
def _reference(typing_context: Any, value: Any) -> Any:
    """The address of a copy of ``value`` on the stack: Fortran takes everything by reference."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, values[0])
        return builder.ptrtoint(slot, context.get_value_type(types.uintp))

    return types.uintp(value), generate


_ref: Any = _reference


@inner
def multiply(a: Array, b: Array, out: Array) -> None:
    """Set ``out`` to ``a @ b``."""
    m, n, k = _ref(np.int32(b.shape[1])), _ref(np.int32(len(a))), _ref(np.int32(len(b)))
    plain, one, zero = _ref(np.uint8(_PLAIN)), _ref(1.0), _ref(0.0)
    # Fortran reads each matrix as its transpose, so the factors swap places.
    _dgemm(plain, plain, m, n, k, one, b.ctypes.data, m, a.ctypes.data, k, zero, out.ctypes.data, m)


@addressed
def invert(a: Array, size: int) -> float:
    """Invert the leading block of a symmetric matrix in place, from its upper triangle.

    Returns the block's log determinant, or NaN if it is not positive definite.
    """
    lower, status = _ref(np.uint8(_LOWER)), _ref(np.int32(0))
    n, stride = _ref(np.int32(size)), _ref(np.int32(len(a)))
    _dpotrf(lower, n, a.ctypes.data, stride, status)
    log_det = 0.0
    for i in range(size):
        # LAPACK stops at the first pivot that is not positive, and leaves it in place.
        if not a[i, i] > 0.0:
            return np.nan
        log_det += 2.0 * math.log(a[i, i])
    if size > _SMALL:
        _dpotri(lower, n, a.ctypes.data, stride, status)
    else:
        _invert_upper(a, size)
        _dlauum(lower, n, a.ctypes.data, stride, status)
    for i in range(size):
        for j in range(i):
            a[i, j] = a[j, i]
    return log_det


@inner
def _invert_upper(a: Array, size: int) -> None:
    """Invert an upper triangle in place by back substitution, and clear the lower one."""
    row = np.empty(size)
    # Unsigned indices spare the test for negative ones, which would stop the loops vectorising.
    stop = np.uint64(size)
    for i in range(size - 1, -1, -1):
        for j in range(size):
            row[j] = 0.0
        row[i], fours = 1.0, i + 1 + (size - i - 1) % 4
        for k in range(i + 1, fours):
            for j in range(np.uint64(k), stop):
                row[j] -= a[i, k] * a[k, j]
        for k in range(fours, size, 4):
            p, q, r, s = a[i, k], a[i, k + 1], a[i, k + 2], a[i, k + 3]
            for j in range(np.uint64(k), stop):
                row[j] -= p * a[k, j] + q * a[k + 1, j] + r * a[k + 2, j] + s * a[k + 3, j]
        reciprocal = 1.0 / a[i, i]
        for j in range(size):
            a[i, j] = reciprocal * row[j]
