"""Universal kriging: the one solve behind every answer, for the weather and for the climate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..model.field import Field, Sites
from .batches import runs
from .limits import require_room
from .patches import Network, Part, members
from .roots import Root
from .targets import Targets

CHUNK = 200_000  # entries in each working array
_RIDGE = 1e-8  # keeps a drift that the stations cannot tell apart from being singular
_SUMS = 16  # whose weights are made dense at once


class Kriging:
    """Observations of one covariance, about a drift on the (station, term) ``design``.

    Attributes
    ----------
    precision
        That of the observations once the drift, which has a flat prior, is integrated out.
    drift_weights, drift_covariance
        The (station, term) weights that estimate the drift, and that estimate's covariance.
    """

    def __init__(self, covariance: Array, design: Array) -> None:
        inverse = np.linalg.inv(covariance)
        weighted, ridge = inverse @ design, _RIDGE / covariance[0, 0] * np.eye(design.shape[1])
        self.drift_covariance = np.linalg.inv(design.T @ weighted + ridge)
        self.drift_weights = weighted @ self.drift_covariance
        self.precision = inverse - self.drift_weights @ weighted.T

    def solve(self, cross: Array, design: Array) -> tuple[Array, Array]:
        """The (station, target) weights, and the variance that they take from each target."""
        weights = self.precision @ cross
        if design.size:
            weights += self.drift_weights @ design.T
        unknown = design @ self.drift_covariance - cross.T @ self.drift_weights
        return weights, np.einsum("ij,ij->j", weights, cross) - np.vecdot(unknown, design)


def no_drift(targets: Targets) -> Array:
    """The design of simple kriging."""
    return np.empty((len(targets), 0))


@dataclass(frozen=True, eq=False)
class Process:
    """A Gaussian field over the map, which is observed at a network.

    Attributes
    ----------
    field
        The kernel.
    sites, design
        Any places as the kernel sees them, and the drift's (place, term) regressors there.
    with_mean
        Whether what is predicted includes the mean and the drift, or is the departure from them.
    noise
        A variance that the network's observations have on top of the sites' nugget.
    """

    field: Field
    network: Network
    sites: Callable[[Targets], Sites]
    design: Callable[[Targets], Array] = no_drift
    with_mean: bool = True
    noise: float = 0.0

    def observed(self, stations: Indices) -> Sites:
        """Some of the network's stations as the kernel sees them."""
        sites = self.sites(self.network.stations.take(stations))
        return sites._replace(nugget=sites.nugget + self.noise)

    def root(self, used: Indices, targets: Targets, show: bool = False) -> Root:
        """The root for some stations' observations, and then the underlying field at places."""
        stations, sites = self.observed(used), self.sites(targets)
        both = zip(stations, sites._replace(nugget=0 * sites.nugget), strict=True)
        return Root(self.field, Sites(*map(np.concatenate, both)), show)

    def by_patch(self, parts: list[Part], targets: Targets) -> Iterator[tuple[Part, "Solution"]]:
        """The solution at each chunk of the places, in each patch that answers for it."""
        for part in parts:
            kriging = PatchKriging(self, part.stations)
            for piece in part.split(10 * CHUNK // len(part.stations)):
                yield piece, kriging.at(targets.take(piece.rows))

    def weights(self, targets: Targets) -> tuple[Indices, Array]:
        """The stations that some places are kriged from, and the (station, place) weights."""
        used = members(parts := self.network.cover(targets))
        require_room(len(used) + len(targets), len(targets), way_out="Choose fewer points.")
        weights = np.zeros((len(used), len(targets)))
        for (stations, rows, blend), found in self.by_patch(parts, targets):
            weights[np.ix_(used.searchsorted(stations), rows)] += blend * found.weights
        return used, weights

    def error_covariance(self, targets: Targets, used: Indices, weights: Array) -> Array:
        """The covariance of the underlying field's errors under any weights, on a complete day."""
        stations, sites = self.observed(used), self.sites(targets)
        if self.network.split:
            half = self.root(used, targets).project(np.vstack([-weights, np.eye(len(targets))]))
            return half.T @ half
        told = self.field.covariance(stations, nugget=True) @ weights / 2
        told = weights.T @ (self.field.between(stations, sites) - told)
        return self.field.covariance(sites, nugget=False) - told - told.T

    def of_sums(
        self, parts: list[Part], targets: Targets, sums: sparse.csr_array, show: bool = False
    ) -> tuple[list[Array], "Solution"]:
        """Krige some (place, sum) weighted sums: each patch's weights, and the whole solution.

        The whole has a row of weights for each of the parts' :func:`members`.
        """
        used, each = members(parts), []
        weights, offset = np.zeros((len(used), sums.shape[1])), np.zeros(sums.shape[1])
        for part in parts:
            share = sparse.csr_array(sums[part.rows].multiply(part.blend[:, None]))
            found = PatchKriging(self, part.stations).of_sums(targets.take(part.rows), share)
            each.append(found.weights)
            weights[used.searchsorted(part.stations)] += found.weights
            offset += found.offset
        root, variance = self.root(used, targets, show), np.empty(sums.shape[1])
        for some in runs(sums.shape[1], _SUMS):
            errors = np.vstack([-weights[:, some], sums[:, some].toarray()])
            variance[some] = (root.project(errors) ** 2).sum(axis=0)
        return each, Solution(weights, offset, variance)


class Solution(NamedTuple):
    """On a complete day, the estimate is ``values @ weights + offset``, with this variance."""

    weights: Array
    offset: Array
    variance: Array


class PatchKriging(Kriging):
    """A process, given one patch of its stations."""

    def __init__(self, process: Process, stations: Indices) -> None:
        self.process, self.sites = process, process.observed(stations)
        self.design = process.design(process.network.stations.take(stations))
        self.covariance = process.field.covariance(self.sites, nugget=True)
        super().__init__(self.covariance, self.design)

    def at(self, targets: Targets, nugget: bool = False) -> Solution:
        """The underlying field at some places; or with ``nugget``, a new observation."""
        sites = self.process.sites(targets)
        cross = self.process.field.between(self.sites, sites)
        weights, offset, told = self._solution(cross, self.process.design(targets), sites.mean)
        return Solution(weights, offset, (sites.total - told).clip(0) + nugget * sites.nugget)

    def of_sums(self, targets: Targets, sums: sparse.csr_array) -> Solution:
        """Weighted sums of the field. Their variance is left to :meth:`Process.of_sums`."""
        sites, between = self.process.sites(targets), self.process.field.between
        chunks = runs(len(targets), 10 * CHUNK // len(self.covariance))
        cross: Any = sum(between(self.sites, sites.take(chunk)) @ sums[chunk] for chunk in chunks)
        return self._solution(cross, sums.T @ self.process.design(targets), sites.mean @ sums)

    def _solution(self, cross: Array, design: Array, mean: Array) -> Solution:
        weights, told = self.solve(cross, self.process.with_mean * design)
        return Solution(weights, self.process.with_mean * mean - self.sites.mean @ weights, told)
