"""Weighted means of the field over regions, with the variance that their joint covariance gives."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..model.field import Field
from ..progress import progress
from .days import Days
from .distribution import Mixture, Predictive
from .fitted import Fitted
from .kriging import Kriging, Neighbourhood
from .roots import ClimateRoots, weather_root
from .targets import Targets
from .weights import members

_NODES, _LEAST_NODES = 600, 30  # places that stand for all the regions, and for each
_REGIONS = 16  # whose weights are made dense at once


def average(
    fitted: Fitted,
    days: Days,
    targets: Targets,
    weights: sparse.csr_array,
    restore: bool,
    *,
    show: bool = False,
) -> Predictive:
    """The distribution of each row of (region, place) ``weights`` times the field: (day, region).

    With many places the central field alone takes them all, and what the other draws add is found
    from a sample of them.
    """
    days = fitted.about_climate(days) if restore else days
    whole = _Sums(fitted, days, targets, weights, restore, show)
    count = max(_NODES // weights.shape[0], _LEAST_NODES)
    if len(fitted.fields) == 1 or len(targets) <= 1.5 * count * weights.shape[0]:
        mean, variance = whole.mix(fitted.fields)
    else:
        some = _Sums(fitted, days, *thin(targets, weights, count), restore, show)
        mean, variance = whole.under(fitted.centre)
        mixed, central = some.mix(fitted.fields), some.under(fitted.centre)
        # A sample's own error is in its variance, but not in the spread of the draws' means.
        spread = mixed[1] - some.within
        mean += mixed[0] - central[0]
        variance = variance * (some.within + 1e-300) / (central[1] + 1e-300) + spread.clip(0)
    if restore and fitted.climate is not None:
        level, unknown = whole.level()
        mean, variance = mean + level, variance + unknown
    return Predictive(mean, variance, fitted.layers.tail_dof)


def thin(
    targets: Targets, weights: sparse.csr_array, count: int
) -> tuple[Targets, sparse.csr_array]:
    """``count`` places of each region, drawn in proportion to their weights."""
    rng, picks = np.random.default_rng(0), []
    for start, stop in zip(weights.indptr[:-1], weights.indptr[1:], strict=True):
        running = weights.data[start:stop].cumsum()
        marks = (np.arange(count) + rng.random(count)) / count * running[-1]
        picks.append(weights.indices[start + running.searchsorted(marks)])
    chosen, columns = np.unique(np.concatenate(picks), return_inverse=True)
    rows = np.repeat(np.arange(len(picks)), count)
    return targets.take(chosen), sparse.csr_array((np.full(len(rows), 1 / count), (rows, columns)))


class _Sums:
    """Weighted sums over some places, for some days."""

    def __init__(
        self,
        fitted: Fitted,
        days: Days,
        targets: Targets,
        weights: sparse.csr_array,
        restore: bool,
        show: bool,
    ) -> None:
        self.fitted, self.days, self.targets, self.restore = fitted, days, targets, restore
        self.weights, self.show = sparse.csr_array(weights.T), show
        self.parts = fitted.cover(targets)
        self.used = members(self.parts)
        self.within = np.zeros((len(days), weights.shape[0]))  # the mean of the draws' variances
        self._around = Neighbourhood(fitted, self.parts[0].stations, days)

    def _patches(self) -> Iterator[tuple[Neighbourhood, list[tuple[Indices, sparse.csr_array]]]]:
        """Each neighbourhood, with chunks of its places and their blended weights."""
        for stations, rows, blend in self.parts:
            if stations is not self._around.stations:
                self._around = Neighbourhood(self.fitted, stations, self.days)
            chunks = (slice(start, start + 2000) for start in range(0, len(rows), 2000))
            shares = [(rows[c], self.weights[rows[c]].multiply(blend[c, None])) for c in chunks]
            yield self._around, shares

    def _errors(self, from_stations: Array) -> Iterator[Array]:
        """The weights of the sums' errors over the stations and the places, some at a time."""
        for start in range(0, self.weights.shape[1], _REGIONS):
            regions = slice(start, start + _REGIONS)
            yield np.vstack([-from_stations[:, regions], self.weights[:, regions].toarray()])

    def mix(self, fields: Sequence[Field]) -> tuple[Array, Array]:
        """The mean and variance of a mixture."""
        mixture, long = Mixture(self.within.shape), len(fields) * len(self.targets) > 50_000
        for index, field in enumerate(progress(fields, "Averaging", show=self.show and long)):
            mean, variance = self.under(field)
            mixture.add(index, slice(None), mean, variance)
            self.within += variance / len(fields)
        return mixture.moments(len(fields))

    def under(self, field: Field) -> tuple[Array, Array]:
        """The mean and variance as (day, region), with any level that depends on the field."""
        sites, plain = self.targets.sites(field), self.restore and self.fitted.plain
        mean, gaps, scale = np.zeros((3, *self.within.shape))
        summed = np.zeros((len(self.used), self.weights.shape[1]))
        for around, shares in self._patches():
            kriging = Kriging(around, field)
            cross = sum(field.between(kriging.stations, sites.take(r)) @ w for r, w in shares)
            weights = kriging.precision @ cross
            summed[self.used.searchsorted(around.stations)] += weights
            mean += kriging.completion.filled @ weights
            gaps += around.scale * kriging.completion.variance_of(weights)
            scale += around.scale * sum(w.sum(axis=0) for _, w in shares)
        root = weather_root(field, self.used, sites, self.show and field is self.fitted.centre)
        complete = np.concatenate(
            [(root.project(e) ** 2).sum(axis=0) for e in self._errors(summed)]
        )
        variance = gaps + scale * complete
        if plain:
            # The plane is linear, so its mean over a region is its value at the centroid.
            level, untold = kriging.plane.at(self.weights.T @ self.targets.planar, summed)
            return mean + level, variance + kriging.plane.scale * (
                complete + (untold**2).sum(axis=0)
            )
        return mean + self.restore * (sites.mean @ self.weights), variance

    def level(self) -> tuple[Array, Array]:
        """The mean and variance of the sums of the carried level, as (day, region)."""
        terms, roots = self.days.terms, ClimateRoots(self.fitted, self.used, self.targets)
        summed = np.zeros((terms.shape[1], len(self.used), self.weights.shape[1]))
        for around, shares in self._patches():
            for rows, share in shares:
                here = self.targets.take(rows), roots.sites.take(rows)
                for c, total in enumerate(summed):
                    weights = around.carrier.weights(c, *here)
                    total[self.used.searchsorted(around.stations)] += weights @ share
        long = self.show and len(self.targets) > 50_000
        every = progress(range(len(summed)), "Averaging the climate", show=long)
        variance = np.array([roots.variance(c, self._errors(summed[c])) for c in every])
        mean = np.einsum("cs,csr->cr", self.days.coefficients[:, self.used], summed)
        return terms @ mean, terms**2 @ variance
