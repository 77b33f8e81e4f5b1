"""The density that optimisers and samplers work on."""

import copy
from typing import Self

import numpy as np
import xarray as xr

from ..arrays import Array, Indices
from ..engine.prior import NormalPrior, add_prior
from .problem import Problem


class Objective:
    """The log posterior of a model as it was specified, with default priors.

    It is evaluated by the engine, on the unconstrained scale. Its ``x`` is the vector ``theta``.
    """

    def __init__(self, problem: Problem, weight: float, prior: NormalPrior | None = None) -> None:
        self.problem, self.weight = problem, weight
        prior = prior or problem.vector.prior
        self.groups: Indices = prior.groups
        self.scales: Indices = prior.scales
        self.powers: Array = prior.powers  # (scale, entry of x)
        self.prior, self.likelihood = prior, problem.likelihood
        self._informer = self.likelihood  # a surrogate's own would overstate the information
        self.likelihood_weight = float(weight)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        found = self.likelihood(x) if self.likelihood_weight else (0.0, np.zeros(len(x)))
        return add_prior(x, self.prior, self.likelihood_weight, *found)

    def value(self, x: Array) -> float:
        """The log density alone, which for t days is much less work."""
        prior = copy.copy(self)
        prior.likelihood_weight = 0.0
        value = prior(x)[0] + self.likelihood_weight * self.likelihood.value(self.theta(x))
        return value if np.isfinite(value) else -np.inf

    def about(self, x: Array, share: float = 1.0) -> Self:
        """An EM surrogate: it has the same value and gradient at ``x``, and no days to go through.

        The gaps and the days' scales are replaced by what ``x`` expects of them. That overstates
        the curvature, so only ``share`` of it is kept.
        """
        if not self.likelihood.day_work:
            return self
        theta, weight = self.theta(x), self.weight
        complete, value, gradient = self.likelihood.completed(theta)
        its_value, its_gradient = complete(theta)
        tilt = weight * (gradient - share * its_gradient)
        constant = self.prior.constant + weight * (value - share * its_value) - tilt @ theta
        surrogate = copy.copy(self)
        surrogate.likelihood, surrogate.likelihood_weight = complete, share * weight
        surrogate.prior = self.prior._replace(constant=float(constant), tilt=tilt)
        return surrogate

    def sketch(self) -> Self:
        """The posterior given part of the data, if they are many."""
        sketch = copy.copy(self)
        sketch.likelihood = sketch._informer = self.likelihood.sketch()
        return sketch

    def log_likelihood(self, x: Array) -> float:
        """The log likelihood, with no weight."""
        return self.problem.likelihood.value(self.theta(x))

    def theta(self, x: Array) -> Array:
        """The parameter vector at ``x``, or at each of its rows."""
        return x

    def from_theta(self, theta: Array) -> Array:
        """A point to start from, at or near ``theta``."""
        return theta.copy()

    def extras(self, x: Array) -> xr.Dataset:
        """The variables that a user has added to the model, at (chain, draw, parameter) ``x``."""
        return xr.Dataset()

    def information(self, x: Array) -> Array:
        """The likelihood's expected curvature."""
        return self.weight * self._informer.information(x)

    def prior_curvature(self, x: Array) -> Array:
        """The prior's curvature, with each learned scale taken apart from what it scales."""
        prior, amplitudes = self.prior, self.groups[:, 0]
        diagonal = prior.precision * np.exp(-2 * x[self.scales] @ prior.powers)
        diagonal[amplitudes] = 2 * np.exp(2 * x[amplitudes]) / prior.amplitude_scale**2
        return np.diag(diagonal) + np.outer(prior.gauge, prior.gauge)


class LikelihoodObjective(Objective):
    """The log likelihood alone, for maximum likelihood."""

    def __init__(self, problem: Problem, weight: float) -> None:
        flat = problem.vector.normal_prior(without=problem.vector.parameters)
        unscaled = {name: getattr(flat, name)[:0] for name in ("groups", "scales", "powers")}
        super().__init__(problem, weight, flat._replace(**unscaled, gauge=0 * flat.gauge))

    def prior_curvature(self, x: Array) -> Array:
        """A faint ridge. It only keeps steps finite along directions that the data leave free."""
        usual = self.problem.vector.prior.precision
        return np.diag(1e-2 * np.where(usual > 0, usual, 1.0))
