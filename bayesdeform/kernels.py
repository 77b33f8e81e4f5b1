"""Isotropic correlation functions of distance in the deformed plane, measured in ranges.

A kernel is one function of ``(distance, power)``. It returns the correlation and its
derivatives by distance and by power.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from .arrays import Array
from .native.jit import address, caller, compiled

type Value = tuple[float, float, float]

_VALUE = types.UniTuple(types.float64, 3)
call_kernel = caller(_VALUE)


@compiled
def _exponential(d: float, power: float) -> Value:
    """``exp(-d)``, the paper's equation 38."""
    rho = math.exp(-d)
    return rho, -rho, 0.0


@compiled
def _powered_exponential(d: float, power: float) -> Value:
    """``exp(-d^power)``, for a power between 0 and 2."""
    if d == 0.0:
        return 1.0, 0.0, 0.0
    log_d = math.log(d)
    powered = math.exp(power * log_d)
    rho = math.exp(-powered)
    return rho, -rho * power * powered / d, -rho * powered * log_d


@compiled
def _matern32(d: float, power: float) -> Value:
    """``(1 + s) exp(-s)`` with ``s = sqrt(3) d``."""
    s = math.sqrt(3.0) * d
    decay = math.exp(-s)
    return (1.0 + s) * decay, -3.0 * d * decay, 0.0


@compiled
def _matern52(d: float, power: float) -> Value:
    """``(1 + s + s^2 / 3) exp(-s)`` with ``s = sqrt(5) d``."""
    s = math.sqrt(5.0) * d
    decay = math.exp(-s)
    return (1.0 + s + s * s / 3.0) * decay, -5.0 / 3.0 * d * (1.0 + s) * decay, 0.0


@compiled
def _evaluate(kernel: int, distance: Array, power: float, out: Array) -> None:
    for i in range(len(distance)):
        out[0, i], out[1, i], out[2, i] = call_kernel(kernel, (distance[i], power))


@dataclass(frozen=True)
class Kernel:
    """A correlation function, and whether it has a power to estimate."""

    function: Any
    has_power: bool = False

    @property
    def address(self) -> int:
        """Where compiled code finds the function."""
        return address(self.function, _VALUE(types.float64, types.float64))

    def with_derivatives(self, distance: Array, power: float) -> Array:
        """The correlation and its two derivatives, stacked on a new first axis."""
        flat = np.require(distance, float, "CW").ravel()
        out = np.empty((3, flat.size))
        _evaluate(self.address, flat, float(power), out)
        return out.reshape(3, *np.shape(distance))

    def __call__(self, distance: Array, power: float = 1.0) -> Array:
        """The correlation at each distance."""
        return self.with_derivatives(distance, power)[0]


KERNELS = {
    "exponential": Kernel(_exponential),
    "powered_exponential": Kernel(_powered_exponential, has_power=True),
    "matern32": Kernel(_matern32),
    "matern52": Kernel(_matern52),
}
