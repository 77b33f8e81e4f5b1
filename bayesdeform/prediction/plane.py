"""The level at new places in the plain model: the paper's, and that of version 1 files.

The stations' means and cycles are taken as a plane plus one more realisation of the field, whose
scale is estimated from them.
"""

import numpy as np

from ..arrays import Array
from ..model.problem import Problem


class Plane:
    """A (day, station) level under one precision matrix of the stations."""

    def __init__(self, problem: Problem, precision: Array, level: Array) -> None:
        self._problem = problem
        self._stations = design = self._design(problem.planar)
        weighted = precision @ design
        self._covariance = np.linalg.inv(design.T @ weighted)
        self._plane = level @ weighted @ self._covariance
        self._off_plane = level - self._plane @ design.T
        squares = ((self._off_plane @ precision) * self._off_plane).sum(axis=1, keepdims=True)
        self.scale = squares / (len(design) - design.shape[1])

    def _design(self, planar: Array) -> Array:
        design = np.column_stack([np.ones(len(planar)), self._problem.to_unit(planar) - 0.5])
        # A slope cannot be told from the field with only a handful of stations.
        return design if self._problem.data.n_stations >= 10 else design[:, :1]

    def at(self, planar: Array, weights: Array) -> tuple[Array, Array]:
        """The interpolated level, and a root of the covariance that the unknown plane adds."""
        design = self._design(planar)
        untold = design.T - self._stations.T @ weights
        level = self._plane @ design.T + self._off_plane @ weights
        return level, np.linalg.cholesky(self._covariance).T @ untold
