"""Interpolate the stations' means and cycles, by universal kriging of each coefficient.

A coefficient is a drift in x, y and the covariates, plus a field in the weather's deformed space.
That field's variance, range and nugget are its own, since a mean and a cycle's amplitude have other
causes than the day's weather has. With few stations to tell, they stay near the weather's. The
nugget may follow the weather's over the map, as a sampling error does, or be even, as siting is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Array, Indices
from ..model.conditional import Conditional
from ..model.field import Field, Sites
from ..model.problem import Problem
from .batches import each
from .distribution import with_tails
from .kriging import CHUNK, PatchKriging, Process
from .patches import Network, Part, members
from .targets import Targets, scaled

# The values that are weighed, as multiples of the weather's.
_RANGES = 2.5 ** np.arange(-4.0, 4)
_HEIGHTS = 3 ** np.arange(-1.0, 2)
_NUGGETS: Array = np.exp2(np.arange(-8.0, 14))
# The share of the nugget that is the same at all places, and its prior odds.
_EVEN, _EVEN_ODDS = np.array([0.0, 1.0]), 0.25
_MICRO = 1e-3  # the reach of a nugget, over the network's extent
_SAVED = ("variance", "range", "height", "nugget", "floor", "offset")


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
        deviances = np.array(
            [[sum(b.deviance(r, h, _NUGGETS) for b in some) for r, h in grid] for some in tried]
        )
        squares, log_det = np.moveaxis(deviances, 2, 0)  # (even, grid, nugget, coefficient)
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
        return cls(*(dataset[name].to_numpy() for name in _SAVED))

    def to_dataset(self) -> xr.Dataset:
        """The group ``climate`` of a fit."""
        values = {name: getattr(self, name) for name in _SAVED}
        return xr.Dataset({k: (("coefficient", "station")[: v.ndim], v) for k, v in values.items()})

    def sites(self, c: int, field: Field, targets: Targets) -> Sites:
        """Places as coefficient ``c`` sees them, apart from its factor ``variance``."""
        shape = self.range[c], self.height[c], self.nugget[c], self.floor[c]
        return _restretched(field, targets.sites(field), *shape)


@dataclass(frozen=True, eq=False)
class Level:
    """The climate at any place, given the stations' (term, station) coefficients."""

    climate: Climate
    field: Field
    network: Network
    coefficients: Array
    # Whether it is a field of its own, whose nugget is a lasting property of each place.
    apart: ClassVar[bool] = True

    def using(self, fields: Sequence[Field]) -> Self:
        """The level when answers are averaged over these fields. It has the central one alone."""
        return self

    @cached_property
    def processes(self) -> list[Process]:
        """One for each term."""
        field, design = self.field, partial(drift_terms, self.field.problem)
        return [
            Process(field, self.network, partial(self.climate.sites, c, field), design)
            for c in range(len(self.coefficients))
        ]

    @property
    def mixing(self) -> Array:
        """The matrix that takes the terms' independent errors to the coefficients'."""
        return np.eye(len(self.coefficients))

    def at(self, targets: Targets, nugget: bool) -> tuple[Array, Array]:
        """Each term's estimate and variance, as (term, place). A station has its own."""

        def of_part(part: Part) -> Array:
            krigings = [PatchKriging(process, part.stations) for process in self.processes]

            def of_chunk(chunk: Part) -> Array:
                here = targets.take(chunk.rows)
                found = (kriging.at(here, nugget or self.apart) for kriging in krigings)
                pairs = zip(self.coefficients[:, part.stations], found, strict=True)
                return np.array([(values @ s.weights, s.variance) for values, s in pairs])

            chunks = part.split(CHUNK // len(part.stations))
            return np.concatenate([found for _, found in each(of_chunk, chunks)], axis=-1)

        out, own = np.zeros((len(self.coefficients), 2, len(targets))), targets.own
        for part, found in each(of_part, self.network.cover(targets) * (len(own) < len(targets))):
            out[..., part.rows] += part.blend * found
        out[:, 0, own], out[:, 1, own] = self.coefficients[:, targets.station[own]], 0.0
        return out[:, 0], self.climate.variance[:, None] * out[:, 1]

    def of_sums(self, targets: Targets, sums: sparse.csr_array) -> tuple[Array, Array]:
        """The same for (place, sum) weighted sums."""
        parts, sites = self.network.cover(targets), self._sites_of(targets)
        out = np.empty((len(self.coefficients), 2, sums.shape[1]))
        for c, process in enumerate(self.processes):
            found = process.of_sums(parts, targets, sums)[1]
            sd = np.sqrt(self.apart * process.sites(targets).nugget)
            nuggets = sparse.csr_array((sd, (sites, np.arange(len(sd))))) @ sums
            out[c, 0] = self.coefficients[c, members(parts)] @ found.weights
            out[c, 1] = found.variance + nuggets.power(2).sum(axis=0)
        return out[:, 0], self.climate.variance[:, None] * out[:, 1]

    def draw(
        self, targets: Targets, count: int, nugget: bool, dof: float, rng: np.random.Generator
    ) -> Array:
        """Joint draws of the coefficients, as (draw, term, place)."""
        mean, variance = self.at(targets, nugget)
        errors = np.zeros((count, *mean.shape))
        used, sites = members(parts := self.network.cover(targets)), self._sites_of(targets)
        for c in np.flatnonzero(variance.any(axis=1)):
            process = self.processes[c]
            at_stations, error = np.hsplit(
                process.root(used, targets).draw(count, rng), [len(used)]
            )
            if nugget or self.apart:
                sd = np.sqrt(process.sites(targets).nugget)
                error += sd * rng.standard_normal((count, sites.max() + 1))[:, sites]
            for (stations, rows, blend), found in process.by_patch(parts, targets):
                error[:, rows] -= blend * (
                    at_stations[:, used.searchsorted(stations)] @ found.weights
                )
            z = error * np.sqrt(self.climate.variance[c] / variance[c].clip(1e-300))
            errors[:, c] = np.sqrt(variance[c]) * with_tails(z * (variance[c] > 0), dof)
        return mean + self.mixing @ errors

    def _sites_of(self, targets: Targets) -> Indices:
        """A nugget is a site's own effect, which places that are all but the same share."""
        cells = (targets.planar - targets.planar.min(axis=0)) // (_MICRO * self.field.problem.side)
        return np.unique(cells @ np.exp(np.arange(cells.shape[1])), return_inverse=True)[1]


def drift_terms(problem: Problem, targets: Targets) -> Array:
    """A constant, the coordinates and the covariates, as (place, term)."""
    # A plane cannot be told from the field with only a handful of stations.
    first = 0 if problem.data.n_stations >= 10 else targets.planar.shape[1]
    return np.column_stack([np.ones(len(targets)), scaled(problem, targets)[:, first:]])


def _restretched(
    field: Field, sites: Sites, range_: float, height: float, nugget: float, floor: float
) -> Sites:
    along_ground = np.arange(sites.position.shape[1]) < field.problem.planar.shape[1]
    stretch = np.where(along_ground, 1.0, height) / range_
    stretch[len(stretch) - field.problem.effects.timed :] = 0.0  # a lag leaves the climate alone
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
        basis = np.linalg.qr(terms / sd, mode="complete")[0]
        self.contrasts = basis[:, min(len(terms.T), len(stations) - 1) :] / sd
        self.values = coefficients[:, stations] @ self.contrasts
        # Makes the likelihoods under different nuggets, and so different contrasts, comparable.
        self._log_volume = np.linalg.slogdet(self.contrasts.T @ self.contrasts)[1]

    def deviance(self, range_: float, height: float, nuggets: Array) -> Array:
        """The sum of squares and the log determinant, each as (nugget, coefficient)."""
        sites = _restretched(self.field, self.sites, range_, height, 0, 0)
        smooth = self.field.covariance(sites, nugget=False)
        spectrum, axes = np.linalg.eigh(self.contrasts.T @ smooth @ self.contrasts)
        spread = spectrum.clip(0) + nuggets[:, None]
        squares = (1 / spread) @ (self.values @ axes).T ** 2
        log_det = np.log(spread).sum(axis=1, keepdims=True) - self._log_volume
        return np.array(np.broadcast_arrays(squares, log_det))


def offsets(given: Conditional, covariance: Array, terms: Array) -> Array:
    """What the stations' coefficients would gain if their records had no gaps.

    A station that ran only in warm years has too warm a mean, and its neighbours show by how much.
    This is generalised least squares over the values seen, by conjugate gradients.
    """
    shape, precision = (terms.shape[1], len(covariance)), given.precision
    if given.table.seen.all():
        return np.zeros(shape)
    # Orthonormal terms, less any that the record hardly shows, such as winter's in one of summers.
    basis, sizes, turn = np.linalg.svd(terms, full_matrices=False)
    kept = sizes > 0.1 * sizes[0]
    basis, back = basis[:, kept], turn[kept].T / sizes[kept]
    shape = len(back.T), len(covariance)
    prior = 1 / len(terms)  # one complete day says zero, which settles a season never seen

    def normal(x: Array) -> Array:
        x = x.reshape(shape)
        return ((basis.T @ given.fill(basis @ x) + prior * x) @ precision).ravel()

    size = (shape[0] * shape[1],) * 2
    complete = LinearOperator(size, lambda x: (x.reshape(shape) @ covariance).ravel(), dtype=float)
    pull = (basis.T @ given.filled @ precision).ravel()
    found, _ = cg(
        LinearOperator(size, normal, dtype=float), pull, rtol=0.02, maxiter=20, M=complete
    )
    return back @ found.reshape(shape)
