"""What the data say about an amplitude, with every other parameter integrated out.

About a fit, the log likelihood is taken as quadratic. The parameters that an amplitude scales are
then the random effects of a linear model, whose evidence has a closed form for any amplitude, zero
included. A normal approximation would not do, as an amplitude's posterior often piles up at zero.
"""

import numpy as np
from scipy.special import softmax

from ..arrays import Array
from ..model.objective import Objective
from .linear import inverse_root

# The grids of a log amplitude, about its prior's scale, and of a log decay, about its estimate.
_AMPLITUDES, _DECAYS = np.linspace(-8.0, 3.0, 551), np.linspace(-1.8, 1.8, 25)


class Evidence:
    """The evidence for each amplitude of an objective with the default priors, near ``x``."""

    def __init__(self, objective: Objective, x: Array) -> None:
        self._x, self._prior, self._vector = x, objective.prior, objective.problem.vector
        self._of_prior = objective.prior_curvature(x)
        self._curvature = objective.information(x) + self._of_prior
        # The log posterior of the rest is `linear @ x - x @ curvature @ x / 2`, given the scales.
        self._linear = objective(x)[1] + self._curvature @ x

    def log_bayes_factor(self, amplitude: str) -> float:
        """For the amplitude's prior against zero, with any decay at its estimate."""
        return float(np.logaddexp.reduce(self._log_posterior(amplitude, np.zeros(1))[0][0]))

    def marginals(self, amplitude: str) -> dict[str, tuple[Array, Array]]:
        """Values and their posterior probabilities, for the amplitude and for any decay of it."""
        decays = [p.scales for p in self._vector.parameters.values() if p.amplitude == amplitude]
        if "decay" not in decays[0]:
            table, values = self._log_posterior(amplitude, np.zeros(1))
            return {amplitude: (values, softmax(table[0]))}
        table, values = self._log_posterior(amplitude, _DECAYS)
        decay = self._vector.parameters["decay"]
        logs = self._x[self._vector.slices["decay"]] + _DECAYS
        joint = softmax(table - 0.5 * ((logs[:, None] - decay.mean) / decay.sd) ** 2)
        return {amplitude: (values, joint.sum(axis=0)), "decay": (np.exp(logs), joint.sum(axis=1))}

    def _log_posterior(self, amplitude: str, decays: Array) -> tuple[Array, Array]:
        """The amplitude's log prior mass plus its log evidence less that of zero; and its grid."""
        vector, prior = self._vector, self._prior
        powers = dict(zip(vector.scales, prior.powers, strict=True))
        own = np.flatnonzero(powers[amplitude])
        rest = np.setdiff1d(np.arange(len(self._x)), np.r_[own, prior.scales])
        root = inverse_root(self._curvature[np.ix_(rest, rest)])
        shared = root @ self._curvature[np.ix_(rest, own)]
        information = (self._curvature - self._of_prior)[np.ix_(own, own)] - shared.T @ shared
        score = self._linear[own] - shared.T @ (root @ self._linear[rest])

        relative = np.exp(_AMPLITUDES)
        values = relative * vector.parameters[amplitude].sd
        log_prior = _AMPLITUDES - relative**2 / 2
        factors = (values[:, None] / np.exp(self._x[vector.slices[amplitude]])) ** 2
        levels, rows = powers.get("decay", 0 * self._x)[own], []
        for step in decays:
            sd = np.exp(step * levels) / np.sqrt(np.diag(self._of_prior)[own])
            eigenvalues, vectors = np.linalg.eigh(information * np.outer(sd, sd))
            gains = factors * np.maximum(eigenvalues, 0.0)
            explained = factors * ((sd * score) @ vectors) ** 2 / (1 + gains)
            rows.append((explained - np.log1p(gains)).sum(axis=1) / 2)
        # SciPy's logsumexp would finish ArviZ's lazy import of JAX: slow, and unsafe on threads.
        return np.array(rows) + log_prior - np.logaddexp.reduce(log_prior), values
