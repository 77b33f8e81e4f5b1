"""Carry the stations' means and cycles to new places, by universal kriging of each coefficient.

A coefficient is a drift in x, y and the covariates, plus a field in the weather's deformed space.
That field's variance, range and nugget are its own, since a mean and a cycle's amplitude have other
causes than the day's weather has. With few stations to tell, they stay near the weather's. The
nugget may follow the weather's over the map, as a sampling error does, or be even, as siting is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Array, Indices
from ..model.conditional import Completion
from ..model.field import Field, Sites
from ..model.problem import Problem
from .targets import Targets, scaled

# The values that are weighed, as multiples of the weather's.
_RANGES = 2.5 ** np.arange(-4.0, 4)
_HEIGHTS = 3 ** np.arange(-1.0, 2)
_NUGGETS: Array = np.exp2(np.arange(-8.0, 14))
# The share of the nugget that is the same at all places, and its prior odds.
_EVEN, _EVEN_ODDS = np.array([0.0, 1.0]), 0.25
_RIDGE = 1e-8  # keeps a drift that the stations cannot tell apart from being singular


@dataclass(frozen=True, eq=False)
class Climate:
    """What was learned of each coefficient.

    Attributes
    ----------
    variance, range, height, nugget
        Multiples of the weather's: its variance about the drift, its range, the distance that a
        covariate is worth, and the nugget's ratio to the variance.
    floor
        A further nugget that is the same everywhere, and is likewise multiplied by ``variance``.
    offset
        (coefficient, station): what each coefficient would gain if its record had no gaps.
    """

    variance: Array
    range: Array
    height: Array
    nugget: Array
    floor: Array
    offset: Array

    @classmethod
    def learn(
        cls, field: Field, coefficients: Array, offset: Array, patches: Sequence[Indices]
    ) -> Self:
        """Take posterior means over a grid, under the restricted likelihood of some patches."""
        values, usual = coefficients + offset, field.stations.nugget.mean()

        def blocks(even: float) -> list[_Contrasts]:
            return [_Contrasts(field, some, values, 1 - even, even * usual) for some in patches]

        heights = _HEIGHTS if field.problem.spec.covariates else [1.0]
        evens = _EVEN[: 1 if field.problem.spec.nugget == "constant" else None]
        grid, tried = np.array([(r, h) for r in _RANGES for h in heights]), [*map(blocks, evens)]
        dof = sum(len(block.contrasts.T) for block in tried[0])
        each = np.array(
            [[sum(b.deviance(r, h, _NUGGETS) for b in some) for r, h in grid] for some in tried]
        )
        squares, log_det = np.moveaxis(each, 2, 0)  # (even, grid, nugget, coefficient)
        prior = _log_prior(grid).sum(axis=1)[:, None] + _log_prior(_NUGGETS)
        prior = prior + np.log(_EVEN_ODDS) * evens[:, None, None]
        log_weight = prior[..., None] - 0.5 * (log_det + dof * np.log(squares + 1e-300))
        weight = np.exp(log_weight - log_weight.max(axis=(0, 1, 2)))
        weight /= weight.sum(axis=(0, 1, 2))
        even = evens @ weight.sum(axis=(1, 2))
        range_, height = np.exp(np.log(grid).T @ weight.sum(axis=(0, 2)))
        # The cycles take the nearest values on the grid, so that several share their covariances.
        nearest = np.abs(np.log(grid[:, :, None] / [range_, height])).sum(axis=1).argmin(axis=0)
        range_[1:], height[1:] = grid[nearest[1:]].T
        nugget = np.exp(np.log(_NUGGETS) @ weight.sum(axis=(0, 1)))
        left = [
            sum(b.deviance(range_[c], height[c], nugget[[c]])[0, 0, c] for b in blocks(even[c]))
            for c in range(len(coefficients))
        ]
        variance = np.array(left) / max(dof - 2, 1)
        return cls(variance, range_, height, nugget * (1 - even), nugget * even * usual, offset)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of :meth:`to_dataset`."""
        return cls(*(dataset[field.name].to_numpy() for field in fields(cls)))

    def to_dataset(self) -> xr.Dataset:
        """The group ``climate`` of a fit."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return xr.Dataset({k: (("coefficient", "station")[: v.ndim], v) for k, v in values.items()})

    def sites(self, c: int, weather: Sites) -> Sites:
        """The sites of coefficient ``c``, apart from its factor ``variance``."""
        return _restretched(weather, self.range[c], self.height[c], self.nugget[c], self.floor[c])


class Carrier:
    """The universal kriging of every coefficient from some of the stations."""

    def __init__(
        self, field: Field, climate: Climate, stations: Indices, coefficients: Array
    ) -> None:
        self.field, self.climate, self.coefficients = field, climate, coefficients
        weather, n = field.stations.take(stations), len(stations)
        self._stations = [climate.sites(c, weather) for c in range(len(coefficients))]
        terms = drift_terms(field.problem, Targets.stations(field.problem).take(stations))
        self._n, self._terms = n, terms
        self._inverses: dict[int, Array] = {}

    def _inverse(self, c: int) -> Array:
        """The inverse of the stations' covariance, bordered by the drift's terms."""
        if c not in self._inverses:
            covariance, terms = self.field.covariance(self._stations[c], nugget=True), self._terms
            corner = -_RIDGE / covariance[0, 0] * np.eye(len(terms))
            self._inverses[c] = np.linalg.inv(np.block([[covariance, terms.T], [terms, corner]]))
        return self._inverses[c]

    def _border(self, c: int, sites: Sites, terms: Array) -> Array:
        """The right-hand sides: covariances with the stations, and then the drift's terms."""
        return np.vstack([self.field.between(self._stations[c], sites), terms])

    def at(self, targets: Targets, weather: Sites) -> tuple[Array, Array]:
        """Each coefficient's estimate and variance, as (coefficient, place)."""
        climate, terms = self.climate, drift_terms(self.field.problem, targets)
        mean, variance = np.empty((2, len(self.coefficients), len(targets)))
        borders: dict[tuple[float, float], Array] = {}
        for c, space in enumerate(zip(climate.range, climate.height, strict=True)):
            if space not in borders:
                borders[space] = self._border(c, climate.sites(c, weather), terms)
            solution = self._inverse(c) @ borders[space]
            mean[c] = self.coefficients[c] @ solution[: self._n]
            whole = weather.variance + climate.nugget[c] * weather.nugget + climate.floor[c]
            variance[c] = whole - np.einsum("ij,ij->j", solution, borders[space])
        return mean, climate.variance[:, None] * variance.clip(0)

    def weights(self, c: int, targets: Targets, weather: Sites) -> Array:
        """One coefficient's (station, place) weights."""
        terms = drift_terms(self.field.problem, targets)
        return self._inverse(c)[: self._n] @ self._border(c, self.climate.sites(c, weather), terms)

    def drift(self, c: int) -> tuple[Array, Array]:
        """The estimates and variances of the weights of :func:`drift_terms`."""
        n, inverse = self._n, self._inverse(c)
        variance = -self.climate.variance[c] * np.diag(inverse)[n:]
        return inverse[n:, :n] @ self.coefficients[c], variance


def drift_terms(problem: Problem, targets: Targets) -> Array:
    """A constant, x and y, and the covariates, as (term, place)."""
    # A plane cannot be told from the field with only a handful of stations.
    first = 0 if problem.data.n_stations >= 10 else 2
    return np.vstack([np.ones(len(targets)), scaled(problem, targets).T[first:]])


def _restretched(sites: Sites, range_: float, height: float, nugget: float, floor: float) -> Sites:
    stretch = np.where(np.arange(sites.position.shape[1]) < 2, 1.0, height) / range_
    # The drift takes the place of each day's slope.
    loading = np.zeros((len(sites.nugget), 0))
    return sites._replace(
        position=sites.position * stretch, nugget=sites.nugget * nugget + floor, loading=loading
    )


def _log_prior(multiple: Array) -> Array:
    """Student's t on the logarithm, so that the weather's value is likely but binds nothing."""
    return -2 * np.log1p(np.log(multiple) ** 2 / 3)


class _Contrasts:
    """What is left of some stations' coefficients once any drift is taken out."""

    def __init__(
        self, field: Field, stations: Indices, coefficients: Array, nugget: float, floor: float
    ) -> None:
        self.field, self.sites = field, field.stations.take(stations)
        terms = drift_terms(field.problem, Targets.stations(field.problem).take(stations))
        # Chosen so that the contrasts' nuggets are independent and equal.
        sd = np.sqrt(nugget * self.sites.nugget + floor)[:, None]
        basis = np.linalg.qr(terms.T / sd, mode="complete")[0]
        self.contrasts = basis[:, min(len(terms), len(stations) - 1) :] / sd
        self.values = coefficients[:, stations] @ self.contrasts
        # Makes the likelihoods under different nuggets, and so different contrasts, comparable.
        self._log_volume = np.linalg.slogdet(self.contrasts.T @ self.contrasts)[1]

    def deviance(self, range_: float, height: float, nuggets: Array) -> Array:
        """The sum of squares and the log determinant, each as (nugget, coefficient)."""
        smooth = self.field.covariance(_restretched(self.sites, range_, height, 0, 0), nugget=False)
        spectrum, axes = np.linalg.eigh(self.contrasts.T @ smooth @ self.contrasts)
        spread = spectrum.clip(0) + nuggets[:, None]
        squares = (1 / spread) @ (self.values @ axes).T ** 2
        log_det = np.log(spread).sum(axis=1, keepdims=True) - self._log_volume
        return np.array(np.broadcast_arrays(squares, log_det))


def offsets(completion: Completion, covariance: Array, terms: Array) -> Array:
    """What the stations' coefficients would gain if their records had no gaps.

    A station that ran only in warm years has too warm a mean, and its neighbours show by how much.
    This is generalised least squares over the values seen, by conjugate gradients.
    """
    shape, precision = (terms.shape[1], len(covariance)), completion.precision
    if completion.table.seen.all():
        return np.zeros(shape)
    # Orthonormal terms, less any that the record hardly shows, such as winter's in one of summers.
    basis, sizes, turn = np.linalg.svd(terms, full_matrices=False)
    kept = sizes > 0.1 * sizes[0]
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
