"""The exact likelihood."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from ...arrays import Array
from ...engine import exact, pairs
from ...engine.sites import Sites
from ...native.linalg import lapack
from .base import Gaussian, moving_features


@dataclass(frozen=True, eq=False)
class Exact(Gaussian):
    """The Gaussian likelihood of every day's values together."""

    summary: exact.Summary
    days_seen: Array  # at each station

    def _run(self, theta: Array, sites: Sites, power: float) -> Any:
        given = self.summary, theta, self.days, lapack()
        return exact.log_likelihood(self.recipe.kernel, power, sites, *given)

    def of_sites(
        self, theta: Array, sites: Sites, power: float
    ) -> tuple[float, Sites, float, float]:
        """The value, and its gradient by the sites, the kernel's power and log(dof - 2)."""
        return self._run(theta, sites, power)[:4]

    def distances(self, theta: Array) -> tuple[Array, Array]:
        """Each day's squared Mahalanobis distance, and its covariance's log determinant."""
        covariance = self._matrices(*self.sites(theta))[0]
        squares, log_dets = exact.distances(covariance, self.summary, lapack())
        return squares, log_dets * (self.counts > 0)

    def weighted(self, weights: Array) -> Self:
        """The likelihood with each day's values multiplied by the square root of its weight."""
        summary, roots = self.summary, np.sqrt(weights)[:, None]
        table, rows = summary.table * roots, summary.rows * roots[summary.days]
        return replace(
            self, summary=summary._replace(table=table, scatter=table.T @ table, rows=rows)
        )

    def _matrices(self, sites: Sites, power: float, derive: bool = False) -> Array:
        everyone = np.arange(len(sites.mean))[None]
        return pairs.blocks(self.recipe.kernel, power, sites, everyone, derive)[0]

    def information(self, theta: Array) -> Array:
        """The expected negative Hessian.

        A feature of station ``i`` changes only row and column ``i`` of the covariance, so this
        takes a few n × n products, however many parameters there are.
        """
        covariance, *changes = self._matrices(*self.sites(theta), derive=True)
        *moving, (drift, design) = moving_features(theta, self.recipe, self.ground)
        precision, root_days = np.linalg.inv(covariance), np.sqrt(self.days_seen)[:, None]
        features = [
            (rows, rows @ precision, columns, root_days * slopes)
            for rows, (columns, slopes) in zip(changes, moving, strict=True)
            if columns.size
        ]
        half = np.zeros((len(theta), len(theta)))
        for a, b in combinations_with_replacement(features, 2):
            (_, whitened_a, columns_a, slopes_a), (rows_b, whitened_b, columns_b, slopes_b) = a, b
            between = precision * (whitened_a @ rows_b.T) + whitened_a * whitened_b.T
            block = slopes_a.T @ (between @ slopes_b)
            half[np.ix_(columns_a, columns_b)] += block / 2 if a is b else block
        half[np.ix_(drift, drift)] += design.T @ precision @ design / 2
        return half + half.T

    @property
    def day_work(self) -> float:
        """Roughly what the gaps add to the time of a gradient, as a multiple of it."""
        n = len(self.days_seen)
        gaps = n - self.counts
        return float(10 * n * np.minimum(gaps, self.counts).sum() / (n**3 + 2.5e5))

    @property
    def seen_share(self) -> float:
        """The share of the values that were seen. Below a half, a step could overshoot twofold."""
        return max(float(self.counts[self.counts > 0].mean()) / len(self.days_seen), 0.6)

    def _complete(self, theta: Array) -> tuple[Self, float, Array]:
        """The likelihood of the scatter that ``theta`` expects, as in EM; and our own value."""
        n_days, found = int(np.count_nonzero(self.counts)), []

        def stage(sites: Sites, power: float) -> tuple[float, Sites, float, float]:
            *out, twice = self._run(theta, sites, power)
            # The gradient is that of complete days with this covariance (Fisher's identity).
            covariance = self._matrices(sites, power)[0]
            found.append(covariance + covariance @ twice @ covariance / n_days)
            return out[0], out[1], out[2], out[3]

        value, gradient = self._through(stage, theta)
        summary = exact.summarise_covariance((found[0] + found[0].T) / 2, n_days)
        counts = np.full(n_days, float(len(self.days_seen)))
        return replace(self, summary=summary, counts=counts), value, gradient

    def pearson(self, theta: Array, complete: Self) -> tuple[float, float]:
        """Pearson's statistic for the sample covariance, over its degrees of freedom, and those."""
        summary = complete.summary
        root = np.linalg.cholesky(self._matrices(*self.sites(theta))[0])
        half, n = solve_triangular(root, summary.scatter, lower=True), len(root)
        excess = solve_triangular(root, half.T, lower=True) - summary.n_days * np.eye(n)
        return float((excess**2).sum() / (self.counts @ (self.counts + 1))), n * (n + 1) / 2
