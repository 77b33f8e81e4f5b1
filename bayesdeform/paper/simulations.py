"""Data from a known deformation, under the design of the paper's section 4."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..arguments import require_choice, require_count
from ..arrays import Array, Seed
from ..data import StationData
from ..model.field import to_correlation
from ..warps import AdditiveWarp


def _linear(x: Array) -> Array:
    x1, x2 = x.T
    return np.column_stack([0.75 * x1 + x2, x1 + 0.25 * x2])


def _quadratic(x: Array) -> Array:
    c1, c2 = x.T - 0.5
    return np.column_stack([c2 - c1**2 / 2, c1 - c2**2 / 2]) + 0.6


def _nonlinear(x: Array) -> Array:
    z = (x - 0.5) @ np.array([1, 1j])
    turned = z * np.exp(-1j * (2.5 * np.exp(-(np.abs(z) ** 2)) + 3 * np.pi / 2))
    return np.column_stack([turned.real, turned.imag]) + 0.5


def _wavelet(x: Array) -> Array:
    c11, c12 = (0.25, 0.01, -0.036), (-0.37, 0.065, -1.2)
    c21, c22 = (-0.032, -0.043, -1.0), (-0.031, 0.11, 0.19)
    return AdditiveWarp("mexican_hat", J=1).apply(np.array(c11 + c12 + c21 + c22), x)


CASES = {"linear": _linear, "quadratic": _quadratic, "nonlinear": _nonlinear, "wavelet": _wavelet}


@dataclass(frozen=True)
class Truth:
    """The field behind simulated data: a deformation of the unit square, and equation 38.

    Attributes
    ----------
    deform : callable
        From (m, 2) points to their images.
    variance, theta, nugget : float
        The paper's ν, θ and σ²ε. ``theta`` is in the deformation's own units.
    """

    deform: Callable[[Array], Array]
    variance: float = 1.0
    theta: float = 0.25
    nugget: float = 0.05

    def covariance(self, points: ArrayLike, *, nugget: bool = False) -> Array:
        """The (m, m) covariance of the field, or of observations if ``nugget``."""
        y = self.deform(np.asarray(points, float))
        return self.variance * np.exp(-cdist(y, y) / self.theta) + nugget * self.nugget * np.eye(
            len(y)
        )

    def correlation(self, points: ArrayLike, *, nugget: bool = False) -> Array:
        """The (m, m) correlation."""
        return to_correlation(self.covariance(points, nugget=nugget))

    def range(self, stations: ArrayLike) -> float:
        """``theta`` as fits report it: with the stations' images at the stations' size."""
        x = np.asarray(stations, float)
        return self.theta * float(np.sqrt(x.var(axis=0).sum() / self.deform(x).var(axis=0).sum()))


def simulate_paper(
    case: str | Callable[[Array], Array],
    *,
    n_stations: int = 50,
    n_times: int = 2048,
    random_seed: Seed = None,
) -> tuple[StationData, Truth]:
    """Simulate independent days at uniformly random stations in the unit square.

    Parameters
    ----------
    case : {"linear", "quadratic", "nonlinear", "wavelet"} or callable
        One of the paper's deformations (equations 30 to 37), or a function of your own from
        (m, 2) points to their images.
    n_stations, n_times
        The size of the data. The defaults are the paper's.
    random_seed
        The same seed gives the same data.

    Returns
    -------
    data : StationData
    truth : Truth
        It has ``deform``, ``covariance``, ``correlation``, ``range``, ``variance`` and ``nugget``.
    """
    if not callable(case):
        require_choice("case", case, CASES)
    truth, rng = Truth(case if callable(case) else CASES[case]), np.random.default_rng(random_seed)
    stations = rng.random((require_count("n_stations", n_stations), 2))
    noise = rng.standard_normal((require_count("n_times", n_times), n_stations))
    values = noise @ np.linalg.cholesky(truth.covariance(stations, nugget=True)).T
    return StationData.from_arrays(values, stations), truth
