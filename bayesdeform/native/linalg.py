"""Dense linear algebra for compiled code, on SciPy's BLAS and LAPACK."""

import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ..arrays import Array
from .jit import inner


def _routine(library: str, name: str, n_arguments: int) -> types.ExternalFunction:
    # A named symbol is resolved anew when cached code is loaded; an address would go stale.
    symbol = f"bayesdeform_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.uintp] * n_arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)
_PLAIN, _LOWER = ord("N"), ord("L")


@intrinsic
def _ref(typing_context: Any, value: Any) -> Any:
    """The address of a copy of ``value`` on the stack: Fortran takes everything by reference."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, values[0])
        return builder.ptrtoint(slot, context.get_value_type(types.uintp))

    return types.uintp(value), generate


@inner
def multiply(a: Array, b: Array, out: Array) -> None:
    """Set ``out`` to ``a @ b``."""
    m, n, k = _ref(np.int32(b.shape[1])), _ref(np.int32(len(a))), _ref(np.int32(len(b)))
    plain, one, zero = _ref(np.uint8(_PLAIN)), _ref(1.0), _ref(0.0)
    # Fortran reads each matrix as its transpose, so the factors swap places.
    _dgemm(plain, plain, m, n, k, one, b.ctypes.data, m, a.ctypes.data, k, zero, out.ctypes.data, m)


@inner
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
    _dpotri(lower, n, a.ctypes.data, stride, status)
    for i in range(size):
        for j in range(i):
            a[i, j] = a[j, i]
    return log_det
