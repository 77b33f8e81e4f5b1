"""Carry the stations' means and cycles to new places, by universal kriging of each coefficient.

A coefficient is a drift in x, y and the covariates, plus a field with an exponential correlation,
plus a nugget. Its range and nugget are its own, since a mean and a cycle's amplitude have other
causes than the day's weather has, and than each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist

from ..arrays import Array, Indices
from ..kernels import KERNELS
from ..model.conditional import Completion
from ..model.problem import Problem
from .targets import Targets, scaled

KERNEL = KERNELS["exponential"]
# The values that are weighed: ranges over the network's extent, the nugget's share of the
# variance, and the distance that the covariates' whole span is worth, over that extent.
_RANGES = 2.0 ** np.arange(-6, 2)
_NUGGETS = 1 / (1 + np.exp(-np.linspace(-6, 4, 16)))
_HEIGHTS = np.array([0.02, 0.1, 0.5])
_RIDGE = 1e-8  # keeps a drift that the stations cannot tell apart from being singular


@dataclass(frozen=True, eq=False)
class Climate:
    """What was learned of each coefficient.

    Attributes
    ----------
    variance, nugget
        The variance about the drift, and the nugget's share of it.
    range, height
        The range, and the distance that the covariates' span is worth, over the network's extent.
    offset
        (coefficient, station): what each coefficient would gain if its record had no gaps.
    """

    variance: Array
    nugget: Array
    range: Array
    height: Array
    offset: Array

    @classmethod
    def learn(
        cls, problem: Problem, coefficients: Array, offset: Array, patches: Sequence[Indices]
    ) -> Self:
        """Take posterior means over a grid, under the restricted likelihood of some patches."""
        place, values = scaled(problem, Targets.stations(problem)), coefficients + offset
        heights = _HEIGHTS if problem.spec.covariates else _HEIGHTS[:1]

        def weigh(ranges: Array, heights: Array, nuggets: Array, values: Array) -> Array:
            parts = [
                [_restricted(problem, place[p], values[:, p], r, h, nuggets) for p in patches]
                for r, h in zip(ranges, heights, strict=True)
            ]
            return np.moveaxis(np.sum(parts, axis=1), 1, 0)

        grid = np.array([(r, h) for r in _RANGES for h in heights])
        squares, log_det, dof = weigh(*grid.T, _NUGGETS, values)  # (grid, nugget, coefficient)
        log_weight = -0.5 * (log_det + dof * np.log(squares + 1e-300))
        weight = np.exp(log_weight - log_weight.max(axis=(0, 1)))
        weight /= weight.sum(axis=(0, 1))
        range_, height = np.exp(np.log(grid).T @ weight.sum(axis=1))
        nugget = _NUGGETS @ weight.sum(axis=0)
        variance = np.empty(len(values))
        for c in range(len(values)):
            one = slice(c, c + 1)
            squares, _, dof = weigh(range_[one], height[one], nugget[one], values[one]).ravel()
            variance[c] = squares / max(dof - 2, 1)
        return cls(variance, nugget, range_, height, offset)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of :meth:`to_dataset`."""
        return cls(*(dataset[field.name].to_numpy() for field in fields(cls)))

    def to_dataset(self) -> xr.Dataset:
        """The group ``climate`` of a fit."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return xr.Dataset({k: (("coefficient", "station")[: v.ndim], v) for k, v in values.items()})

    def position(self, c: int, place: Array) -> Array:
        """Scaled places, in the ranges of coefficient ``c``."""
        return _position(place, self.range[c], self.height[c])


class Carrier:
    """The universal kriging of every coefficient from some of the stations."""

    def __init__(
        self, problem: Problem, climate: Climate, stations: Indices, coefficients: Array
    ) -> None:
        self.problem, self.climate, self.coefficients = problem, climate, coefficients
        self._place = scaled(problem, Targets.stations(problem).take(stations))
        self._inverses = [self._invert(c) for c in range(len(coefficients))]

    def _invert(self, c: int) -> Array:
        border, n = self._border(c, self._place), len(self._place)
        matrix = -_RIDGE * np.eye(len(border))
        matrix[:, :n], matrix[:n, n:] = border, border[n:].T
        matrix[np.diag_indices(n)] = 1.0
        return np.linalg.inv(matrix)

    def _border(self, c: int, place: Array) -> Array:
        """The right-hand sides: correlations with the stations, and then the drift's terms."""
        distance = cdist(self.climate.position(c, self._place), self.climate.position(c, place))
        correlation = KERNEL(distance)
        correlation *= 1 - self.climate.nugget[c]
        return np.vstack([correlation, drift_terms(self.problem, place).T])

    def at(self, targets: Targets) -> tuple[Array, Array]:
        """Each coefficient's estimate and variance, as (coefficient, place)."""
        mean, variance = np.empty((2, len(self.coefficients), len(targets)))
        place = scaled(self.problem, targets)
        for c, inverse in enumerate(self._inverses):
            border = self._border(c, place)
            solution = inverse @ border
            mean[c] = self.coefficients[c] @ solution[: len(self._place)]
            variance[c] = 1 - np.einsum("ij,ij->j", solution, border)
        return mean, self.climate.variance[:, None] * variance.clip(0)

    def weights(self, c: int, targets: Targets) -> Array:
        """One coefficient's (station, place) weights."""
        return self._inverses[c][: len(self._place)] @ self._border(
            c, scaled(self.problem, targets)
        )

    def drift(self, c: int) -> tuple[Array, Array]:
        """The estimates and variances of the weights of :func:`drift_terms`."""
        n, inverse = len(self._place), self._inverses[c]
        variance = -self.climate.variance[c] * np.diag(inverse)[n:]
        return inverse[n:, :n] @ self.coefficients[c], variance


def drift_terms(problem: Problem, place: Array) -> Array:
    """A constant, x and y, and the covariates, as (place, term)."""
    # A plane cannot be told from the field with only a handful of stations.
    first = 0 if problem.data.n_stations >= 10 else 2
    return np.column_stack([np.ones(len(place)), place[:, first:]])


def _position(place: Array, range_: float, height: float) -> Array:
    return place * np.where(np.arange(place.shape[1]) < 2, 1, height) / range_


def _restricted(
    problem: Problem, place: Array, values: Array, range_: float, height: float, nuggets: Array
) -> Array:
    """The sum of squares, log determinant and number of the contrasts that the drift leaves.

    Each is (nugget, coefficient). One eigendecomposition serves them all.
    """
    terms = drift_terms(problem, place)
    contrasts = np.linalg.qr(terms, mode="complete")[0][:, min(terms.shape[1], len(place) - 1) :]
    position = _position(place, range_, height)
    spectrum, axes = np.linalg.eigh(contrasts.T @ KERNEL(cdist(position, position)) @ contrasts)
    spread = np.outer(1 - nuggets, spectrum.clip(0)) + nuggets[:, None]
    squares = (1 / spread) @ (values @ contrasts @ axes).T ** 2
    log_det = np.log(spread).sum(axis=1, keepdims=True)
    return np.array(np.broadcast_arrays(squares, log_det, len(spectrum)))


def offsets(completion: Completion, covariance: Array, terms: Array) -> Array:
    """What the stations' coefficients would gain if their records had no gaps.

    A station that ran only in warm years has too warm a mean, and its neighbours show by how much.
    This is generalised least squares over the values seen, by conjugate gradients.
    """
    shape, precision = (terms.shape[1], len(covariance)), completion.precision
    if completion.table.seen.all():
        return np.zeros(shape)
    # Orthonormal terms, less any that are zero, such as a wave at the sampling limit.
    basis, sizes, turn = np.linalg.svd(terms, full_matrices=False)
    kept = sizes > 1e-6 * sizes[0]
    basis, back = basis[:, kept], turn[kept].T / sizes[kept]
    shape = len(back.T), len(covariance)
    prior = 1 / len(terms)  # one complete day says zero, which settles a season never seen

    def normal(x: Array) -> Array:
        x = x.reshape(shape)
        return ((basis.T @ completion.fill(basis @ x) + prior * x) @ precision).ravel()

    size = (shape[0] * shape[1],) * 2
    complete = LinearOperator(size, lambda x: (x.reshape(shape) @ covariance).ravel(), dtype=float)
    pull = (basis.T @ completion.filled @ precision).ravel()
    found, _ = cg(
        LinearOperator(size, normal, dtype=float), pull, rtol=0.02, maxiter=20, M=complete
    )
    return back @ found.reshape(shape)
