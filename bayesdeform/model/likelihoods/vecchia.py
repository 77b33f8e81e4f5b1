"""Vecchia's likelihood, whose time and memory grow in proportion to the stations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...arrays import Array, Indices
from ...engine import pairs
from ...engine.sites import Ground, Recipe, Sites
from ...engine.student import correction
from ...engine.vecchia import Terms, expect, log_likelihood
from ...native.linalg import lapack
from ...native.threads import side_by_side
from ..days import log_density
from .base import Gaussian, moving_features

# The terms are summed in this many parts on any machine, so that a fit repeats exactly.
_PARTS = 8
# The curvature is a sum of like terms, and is estimated from this many.
_SAMPLED = 1200
# A sketch has this many.
_SKETCHED = 6000
_BATCH = 100
_NONE = np.empty((0, 0, 0))


def terms_of_table(neighbours: Indices, residuals: Array) -> Terms:
    """The terms of a (day, station) table, in which NaN is a gap."""
    table = np.array(residuals.T, order="C")
    days = np.isfinite(table).sum(axis=1)[neighbours[:, -1]].astype(float)
    if len(residuals) == 1 or np.isnan(table).any():
        return Terms(neighbours, days, _NONE, _NONE, table)
    scatters, leading = np.empty((*neighbours.shape, neighbours.shape[1])), _leading(neighbours)

    def fill(first: int) -> None:
        values = table[leading[first : first + step]]
        np.matmul(values, values.mT, out=scatters[first : first + step])

    step = 1 + 200_000 // (neighbours.shape[1] * len(residuals))  # a batch stays in the cache
    side_by_side(fill, range(0, len(days), step))
    return Terms(neighbours, days, scatters, _NONE, table)


def terms_of_covariance(neighbours: Indices, covariance: Array, n_days: int) -> Terms:
    """The terms of complete days of which only the sample covariance is known."""
    leading = _leading(neighbours)
    scatters = n_days * covariance[leading[:, :, None], leading[:, None, :]]
    days = np.full(len(leading), float(n_days))
    return Terms(neighbours, days, scatters, _NONE, np.empty((0, 0)))


def _leading(neighbours: Indices) -> Indices:
    """Each term's members, and then its padding."""
    return np.take_along_axis(neighbours, np.argsort(neighbours < 0, axis=1, stable=True), 1)


@dataclass(frozen=True, eq=False)
class Vecchia(Gaussian):
    """The product of each station's density given its neighbours."""

    terms: Terms
    is_sketch: bool = False

    @classmethod
    def of_terms(
        cls, recipe: Recipe, ground: Ground, terms: Terms, is_sketch: bool = False
    ) -> Self:
        """The likelihood of some terms."""
        if terms.table.size:
            counts = np.isfinite(terms.table)[terms.neighbours[:, -1]].sum(axis=0).astype(float)
        else:
            counts = np.full(int(terms.days[0]), float(len(terms.days)))
        return cls(recipe, ground, counts, terms, is_sketch)

    def _summed(self, of_part: Callable[[Terms], Any]) -> list[Any]:
        """Each result of a function of some terms, summed over all."""
        count = len(self.terms.days)
        step = max(-(-count // _PARTS), 300)
        parts = [self.terms.take(slice(start, start + step)) for start in range(0, count, step)]
        return [
            Sites(*map(sum, zip(*each, strict=True))) if isinstance(each[0], Sites) else sum(each)  # type: ignore
            for each in zip(*side_by_side(of_part, parts), strict=True)
        ]

    def of_sites(
        self, theta: Array, sites: Sites, power: float
    ) -> tuple[float, Sites, float, float]:
        """The value, and its gradient by the sites, the kernel's power and log(dof - 2)."""
        if self.day_work:
            complete, value = self._expected(sites, power)
            return value, *complete.of_sites(theta, sites, power)[1:]
        given, split = (self.recipe.kernel, power, sites), self.days.at >= 0
        value, squares, d_sites, d_power, volume_sites, volume_power = self._summed(
            lambda terms: log_likelihood(*given, terms, lapack(), split)
        )
        if not split:
            return value, d_sites, d_power, 0.0
        added, factor, d_dof = correction(theta, self.days, squares)
        parts = zip((*d_sites, d_power), (*volume_sites, volume_power), strict=True)
        *d_sites, d_power = (volume + factor * (whole - volume) for whole, volume in parts)
        return value + added, Sites(*d_sites), d_power, d_dof

    def distances(self, theta: Array) -> tuple[Array, Array]:
        """Each day's squared Mahalanobis distance, and its covariance's log determinant."""
        return self._distances(*self.sites(theta))

    def _distances(self, sites: Sites, power: float) -> tuple[Array, Array]:
        given = self.recipe.kernel, power, sites
        squares, log_dets = self._summed(lambda terms: expect(*given, terms, lapack()))
        return squares, log_dets

    def _expected(self, sites: Sites, power: float) -> tuple[Self, float]:
        """The likelihood of the scatters that some sites expect; and our own value there."""
        count, width = self.terms.neighbours.shape
        scatters, surplus = np.zeros((2, count, width, width))
        terms = self.terms._replace(scatters=scatters, surplus=surplus)
        distances = replace(self, terms=terms)._distances(sites, power)
        complete = replace(self, terms=terms._replace(table=np.empty((0, 0))))
        return complete, float(log_density(*distances, self.counts).sum())

    def weighted(self, weights: Array) -> Self:
        """The likelihood with each day's values multiplied by the square root of its weight."""
        table = self.terms.table * np.sqrt(weights)
        return replace(self, terms=terms_of_table(self.terms.neighbours, table.T))

    @property
    def day_work(self) -> float:
        """Roughly what the gaps add to the time of a gradient, as a multiple of it."""
        n_days = self.terms.table.shape[1]
        return n_days / 30 if n_days > 1 and not len(self.terms.scatters) else 0.0

    def sketch(self) -> Self:
        """Some of the terms. Each keeps its neighbours, and so the field keeps its fine detail."""
        if (count := len(self.terms.days)) < 1.5 * _SKETCHED:
            return self
        terms = self.terms.take(_sample(count, _SKETCHED)[0])
        return self.of_terms(self.recipe, self.ground, terms, is_sketch=True)

    def _complete(self, theta: Array) -> tuple[Self, float, Array]:
        """The likelihood of the scatters that ``theta`` expects; and our own value there."""
        complete, value = self._expected(*self.sites(theta))
        return complete, value, complete(theta)[1]

    def _batches(self, chosen: Indices) -> Iterator[tuple[Indices, Indices]]:
        """Terms that have the same number of members, with those members."""
        neighbours = self.terms.neighbours
        sizes = (neighbours[chosen] >= 0).sum(axis=1)
        for size in np.unique(sizes):
            alike = chosen[sizes == size]
            for batch in np.array_split(alike, -(-len(alike) // _BATCH)):
                yield batch, np.ascontiguousarray(neighbours[batch, -size:])

    def information(self, theta: Array) -> Array:
        """The expected negative Hessian (Guinness 2021), from a sample of the terms if many."""
        count = _SAMPLED // 4 if self.is_sketch else _SAMPLED  # it only steers a rough fit
        chosen, stands_for = _sample(len(self.terms.days), count)
        used = np.unique(self.terms.neighbours[chosen])
        used = used[used >= 0]
        sites, power = self.sites(theta)
        # These stations are nearly of the whole network's size, which is all that fixes the scale.
        some, planes = self.ground.take(used), sites.position[:, : self.ground.unit.shape[1]]
        ratio = np.sqrt(planes[used].var(axis=0).sum() / planes.var(axis=0).sum())
        recipe = self.recipe._replace(spread=float(self.recipe.spread * ratio))
        *moving, (drift, design) = moving_features(theta, recipe, some)
        weights = np.zeros(len(self.terms.days))
        weights[chosen] = np.sqrt(stands_for)
        # As in the exact likelihood, each station's part is scaled by its own days.
        days = np.full(len(sites.mean), self.terms.days.mean())
        days[self.terms.neighbours[:, -1]] = self.terms.days
        moving = [(columns, np.sqrt(days[used, None]) * slopes) for columns, slopes in moving]

        def of_batch(item: tuple[Indices, Indices]) -> Array:
            batch, members = item
            matrices = pairs.blocks(self.recipe.kernel, power, sites, members, True)
            whiten = np.linalg.inv(np.linalg.cholesky(matrices[:, 0]))
            u, local = whiten[:, -1].copy(), np.searchsorted(used, members)
            whiten[:, -1] *= np.sqrt(0.5)  # a variance is half as well determined as a slope
            whiten *= weights[batch, None, None]
            roots = np.zeros((len(theta), *members.shape))
            for rows, (columns, slopes) in zip(matrices.swapaxes(0, 1)[1:], moving, strict=True):
                # Column `a` is the change in the covariance times `u`, by member `a`'s feature.
                change = (u[:, :, None] * rows).mT + np.eye(u.shape[1]) * (rows @ u[:, :, None])
                roots[columns] += np.moveaxis(whiten @ change @ slopes[local], -1, 0)
            flat = roots.reshape(len(theta), -1)
            information, of_mean = (
                flat @ flat.T,
                weights[batch, None] * (u[:, None] @ design[local])[:, 0],
            )
            information[np.ix_(drift, drift)] += of_mean.T @ of_mean
            return information

        return np.sum(side_by_side(of_batch, list(self._batches(chosen))), axis=0)

    def pearson(self, theta: Array, complete: Self) -> tuple[float, float]:
        """Pearson's statistic for the blocks' covariances, over its degrees of freedom; those."""
        _, days, scatters, *_ = complete.terms
        (sites, power), statistic, expected, freedom = self.sites(theta), 0.0, 0.0, 0
        seen = np.zeros(len(days))
        seen[self.terms.neighbours[:, -1]] = days / max(self.terms.table.shape[1], days.max())
        for batch, members in self._batches(np.arange(len(days))):
            matrices = pairs.blocks(self.recipe.kernel, power, sites, members, False)
            whiten, m = np.linalg.inv(np.linalg.cholesky(matrices[:, 0])), members.shape[1]
            excess = (whiten @ (scatters[batch, :m, :m] @ whiten[:, -1, :, None]))[..., 0]
            excess[:, -1] = (excess[:, -1] - days[batch]) * np.sqrt(0.5)
            statistic += (excess**2).sum()
            expected += float(days[batch] @ (1 + seen[members[:, :-1]].sum(axis=1)))
            freedom += members.size
        return float(statistic / expected), float(freedom)


def _sample(n: int, count: int) -> tuple[Indices, Array]:
    """Some terms, and how many each stands for. The first are far apart and unlike, so all stay."""
    if n <= count:
        return np.arange(n), np.ones(n)
    first = count // 12
    edges = np.r_[np.arange(first), np.linspace(first, n, count - first + 1).astype(int)]
    return edges[:-1], np.diff(edges).astype(float)
