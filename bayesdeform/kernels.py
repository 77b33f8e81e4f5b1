"""Isotropic correlation functions of distance in the deformed plane, measured in ranges.

A kernel is one function of ``(distances, power, out)``. It fills the three rows of ``out`` with
the correlation and its derivatives by distance and by power.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from .arrays import Array
from .native.elementary import exp, log
from .native.jit import MATRIX, VECTOR, address, compiled


@compiled
def _exponential(d: Array, power: float, out: Array) -> None:
    """``exp(-d)``, the paper's equation 38."""
    for i in range(len(d)):
        rho = exp(-d[i])
        out[0, i], out[1, i], out[2, i] = rho, -rho, 0.0


@compiled
def _powered_exponential(d: Array, power: float, out: Array) -> None:
    """``exp(-d^power)``, for a power between 0 and 2."""
    for i in range(len(d)):
        apart = d[i] if d[i] > 1e-300 else 1.0
        log_d = log(apart)
        powered = exp(power * log_d) if d[i] > 1e-300 else 0.0 * d[i]
        rho = exp(-powered)
        out[0, i], out[1, i], out[2, i] = (
            rho,
            -rho * power * powered / apart,
            -rho * powered * log_d,
        )


@compiled
def _matern32(d: Array, power: float, out: Array) -> None:
    """``(1 + s) exp(-s)`` with ``s = sqrt(3) d``."""
    for i in range(len(d)):
        s = math.sqrt(3.0) * d[i]
        decay = exp(-s)
        out[0, i], out[1, i], out[2, i] = (1.0 + s) * decay, -3.0 * d[i] * decay, 0.0


@compiled
def _matern52(d: Array, power: float, out: Array) -> None:
    """``(1 + s + s^2 / 3) exp(-s)`` with ``s = sqrt(5) d``."""
    for i in range(len(d)):
        s = math.sqrt(5.0) * d[i]
        decay = exp(-s)
        out[0, i] = (1.0 + s + s * s / 3.0) * decay
        out[1, i], out[2, i] = -5.0 / 3.0 * d[i] * (1.0 + s) * decay, 0.0


@dataclass(frozen=True)
class Kernel:
    """A correlation function, and whether it has a power to estimate."""

    function: Any
    has_power: bool = False

    @property
    def address(self) -> int:
        """Where compiled code finds the function."""
        return address(self.function, VECTOR, types.float64, MATRIX)

    def with_derivatives(self, distance: Array, power: float) -> Array:
        """The correlation and its two derivatives, stacked on a new first axis."""
        flat = np.require(distance, float, ["C", "W"]).ravel()
        out = np.empty((3, flat.size))
        self.function(flat, float(power), out)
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
