"""The density that optimisers and samplers work on."""

import numpy as np
import xarray as xr

from ..arrays import Array, Indices
from ..native.bundle import bundle
from .density import NormalPrior, likelihood, posterior
from .information import fisher_information
from .problem import Problem


class Objective:
    """The log posterior of a model as it was specified, with default priors.

    It is the log density of the PyMC model on the unconstrained scale, evaluated without PyTensor.
    Its vector ``x`` is the vector's ``theta``.
    """

    def __init__(self, problem: Problem, weight: float, prior: NormalPrior | None = None) -> None:
        self.problem, self.weight = problem, weight
        self.prior = prior or problem.vector.prior
        self.groups: Indices = self.prior.groups
        self.arguments = bundle((problem.geometry, problem.summary, weight, self.prior))

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        return posterior(x, self.arguments)

    def log_likelihood(self, x: Array) -> float:
        """The log likelihood, with no weight."""
        return likelihood(self.theta(x), self.problem.geometry, self.problem.summary)[0]

    def theta(self, x: Array) -> Array:
        """The vector's parameter vector at ``x``, or at each of its rows."""
        return x

    def from_theta(self, theta: Array) -> Array:
        """A point to start from, at or near ``theta``."""
        return theta.copy()

    def extras(self, x: Array) -> xr.Dataset:
        """The variables that a user has added to the model, at (chain, draw, parameter) ``x``."""
        return xr.Dataset()

    def information(self, x: Array) -> Array:
        """The likelihood's expected curvature."""
        return self.weight * fisher_information(self.problem, x)

    def prior_curvature(self, x: Array) -> Array:
        """The prior's curvature, with each amplitude taken apart from what it scales."""
        diagonal = self.prior.precision.copy()
        for (at, start, stop), scale in zip(self.groups, self.prior.amplitude_scale, strict=True):
            diagonal[start:stop] *= np.exp(-2 * x[at])
            diagonal[at] = 2 * np.exp(2 * x[at]) / scale**2
        return np.diag(diagonal) + np.outer(self.prior.gauge, self.prior.gauge)


class LikelihoodObjective(Objective):
    """The log likelihood alone, for maximum likelihood."""

    def __init__(self, problem: Problem, weight: float) -> None:
        flat = problem.vector.normal_prior(without=problem.vector.parameters)
        super().__init__(
            problem, weight, flat._replace(groups=flat.groups[:0], gauge=0 * flat.gauge)
        )

    def prior_curvature(self, x: Array) -> Array:
        """A faint ridge. It only keeps steps finite along directions that the data leave free."""
        usual = self.problem.vector.prior.precision
        return np.diag(1e-2 * np.where(usual > 0, usual, 1.0))
