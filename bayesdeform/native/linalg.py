"""Symmetric matrices in compiled code, through SciPy's LAPACK.

Each function works in place on the leading block of a square array, and reads its upper triangle.
"""

import ctypes
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from ..arrays import Array
from .bundle import Bundle, bundle
from .jit import inner

# Up to this order, LAPACK's triangular inverse takes two or three times as long as a plain loop.
_SMALL = 200
_LOWER = ord("L")  # Fortran sees each matrix transposed


class Lapack(NamedTuple):
    """The routines' addresses. They change with the process, so cached code is handed them."""

    dpotrf: Any
    dpotri: Any
    dlauum: Any


@cache
def lapack() -> Bundle:
    """The routines as a bundle, since Numba is slow to take a function from Python."""
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)
    found = (get_cython_function_address("scipy.linalg.cython_lapack", n) for n in Lapack._fields)
    return bundle(Lapack(*map(routine, found)))


@inner
def _run(routine: Any, a: Array, size: int) -> None:
    # Fortran takes everything by reference. The first number's four bytes all spell the letter.
    given = np.empty(4, np.int32)
    given[0], given[1], given[2] = _LOWER * 0x01010101, size, len(a)
    routine(given.ctypes, given[1:].ctypes, a.ctypes, given[2:].ctypes, given[3:].ctypes)


@inner
def factorise(lapack: Lapack, a: Array, size: int) -> bool:
    """Set the upper triangle to ``U``, where ``U' U = a``. False if there is no such factor."""
    _run(lapack.dpotrf, a, size)
    positive = True
    for i in range(size):
        # LAPACK stops at the first pivot that is not positive, and leaves it in place.
        positive &= a[i, i] > 0.0
    return positive


@inner
def log_determinant(upper: Array, size: int) -> float:
    """That of the matrix which :func:`factorise` made this of."""
    total = 0.0
    for i in range(size):
        total += 2.0 * math.log(upper[i, i])
    return total


@inner
def whiten(upper: Array, x: Array, size: int) -> None:
    """Solve ``U' z = x`` in place."""
    for a in range(size):
        z = x[a] = x[a] / upper[a, a]
        for b in range(np.uint64(a + 1), np.uint64(size)):
            x[b] -= z * upper[a, b]


@inner
def invert(lapack: Lapack, a: Array, size: int) -> float:
    """Invert, and return the log determinant: NaN if the block is not positive definite."""
    if not factorise(lapack, a, size):
        return np.nan
    log_det = log_determinant(a, size)
    invert_factor(lapack, a, size)
    return log_det


@inner
def invert_factor(lapack: Lapack, a: Array, size: int) -> None:
    """Go on from :func:`factorise` to the inverse."""
    if size <= _SMALL:
        _invert_upper(a, size)
    _run(lapack.dlauum if size <= _SMALL else lapack.dpotri, a, size)
    for i in range(size):
        for j in range(i):
            a[i, j] = a[j, i]


@inner
def dot(a: Array, b: Array, size: int) -> float:
    """The inner product of the first ``size`` entries: too few to be worth a call to BLAS."""
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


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
