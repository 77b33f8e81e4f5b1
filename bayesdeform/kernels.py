"""Isotropic correlation functions of distance in the deformed space, measured in ranges.

A kernel is one formula of a positive distance and a power. It returns the correlation, and its
derivatives by each. The engine compiles it, and the PyMC model calls it on tensors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .native.elementary import exp, log
from .native.jit import compiled, inner, switch

type Formula = Callable[[Any, Any], tuple[Any, Any, Any]]


@inner
def _exponential(d: Any, power: Any) -> tuple[Any, Any, Any]:
    """``exp(-d)``, the paper's equation 38."""
    rho = exp(-d)
    return rho, -rho, 0.0


@inner
def _powered_exponential(d: Any, power: Any) -> tuple[Any, Any, Any]:
    """``exp(-d^power)``, for a power between 0 and 2."""
    log_d = log(d)
    powered = exp(power * log_d)
    rho = exp(-powered)
    return rho, -rho * power * powered / d, -rho * powered * log_d


@inner
def _matern32(d: Any, power: Any) -> tuple[Any, Any, Any]:
    """``(1 + s) exp(-s)`` with ``s = sqrt(3) d``."""
    s = math.sqrt(3.0) * d
    decay = exp(-s)
    return (1.0 + s) * decay, -3.0 * d * decay, 0.0


@inner
def _matern52(d: Any, power: Any) -> tuple[Any, Any, Any]:
    """``(1 + s + s^2 / 3) exp(-s)`` with ``s = sqrt(5) d``."""
    s = math.sqrt(5.0) * d
    decay = exp(-s)
    return (1.0 + s + s * s / 3.0) * decay, -5.0 / 3.0 * d * (1.0 + s) * decay, 0.0


@inner
def _cauchy(d: Any, power: Any) -> tuple[Any, Any, Any]:
    """``(1 + d^power)^-0.1``. Past the range, each tenfold distance adds a like variance."""
    log_d = log(d)
    powered = exp(power * log_d)
    rho = exp(-0.1 * log(1.0 + powered))
    by_log_powered = -0.1 * rho * powered / (1.0 + powered)
    return rho, by_log_powered * power / d, by_log_powered * log_d


@dataclass(frozen=True)
class Kernel:
    """A correlation function, and whether it has a power to estimate."""

    formula: Formula
    has_power: bool = False

    @property
    def index(self) -> int:
        """How compiled code names the kernel."""
        return list(KERNELS.values()).index(self)

    def with_derivatives(self, distance: Array, power: float) -> Array:
        """The three rows that :func:`correlate` gives, stacked on a new first axis."""
        squares = np.square(distance, dtype=float).ravel()
        out = np.empty((3, squares.size))
        _correlate_all(self.index, squares, float(power), out)
        return out.reshape(3, *np.shape(distance))

    def __call__(self, distance: Array, power: float = 1.0) -> Array:
        """The correlation at each distance."""
        return self.with_derivatives(distance, power)[0]


KERNELS = {
    "exponential": Kernel(_exponential),
    "powered_exponential": Kernel(_powered_exponential, has_power=True),
    "matern32": Kernel(_matern32),
    "matern52": Kernel(_matern52),
    "cauchy": Kernel(_cauchy, has_power=True),
}


def _loop(formula: Formula) -> Any:
    def loop(squares: Array, power: float, out: Array) -> None:
        for i in range(len(squares)):
            # Two sites at one place have no direction between them. A NaN is passed on.
            apart = squares[i] > 1e-300
            distance = math.sqrt(squares[i]) if apart else 1.0
            rho, by_distance, by_power = formula(distance, power)
            out[0, i] = rho if apart else 1.0 - squares[i]
            out[1, i] = by_distance / distance if apart else 0.0
            out[2, i] = by_power if apart else 0.0

    loop.__qualname__ += formula.__name__
    return inner(loop)


_choose = switch(*(_loop(kernel.formula) for kernel in KERNELS.values()))


@inner
def correlate(kernel: int, squares: Array, power: float, out: Array) -> None:
    """From squared distances, fill ``out``'s rows: ``ρ``, ``dρ/dd / d`` and ``dρ/dpower``."""
    _choose(kernel, (squares, power, out))


@compiled
def _correlate_all(kernel: int, squares: Array, power: float, out: Array) -> None:
    correlate(kernel, squares, power, out)
