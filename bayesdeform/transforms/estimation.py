"""Learn the power transform's exponent and the latent seasons, by stochastic EM.

Each round draws the latent values of the zeros and the gaps, and then updates the exponent, the
stations' levels, the days' scales and the covariance as if those values had been seen. The
covariance is a quick one: stationary, and leaning towards the sample's so that the draws keep
whatever nonstationarity the data show.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import boxcox, gammaln

from ..arrays import Array
from ..data import StationData
from ..data.climatology import Climatology, Terms
from ..inference.optimise import optimise
from ..inference.starts import start
from ..model.field import Field
from ..model.objective import Objective
from ..model.problem import Problem
from ..model.spec import Spec
from ..warps import LayeredWarp
from .gibbs import Sampler
from .precision import sparse_precision
from .scales import Power
from .tables import with_values

_ROUNDS, _AVERAGED, _SWEEPS = 48, 16, 2
_NEIGHBOURS = 10
_EXPONENTS = (1.0, 10.0)
# The exponent's prior is log-normal about the square. It matters only with few positive values.
_USUAL_EXPONENT, _EXPONENT_SD = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Estimate:
    """The transform, the latent climatology, and one draw of the latent (day, station) table."""

    scale: Power
    climatology: Climatology | None
    latent: Array


def estimate(spec: Spec, data: StationData, terms: Terms | None) -> Estimate:
    """Fit recorded data. ``terms`` are the seasons, which a snapshot does not have."""
    live = np.isfinite(data.values.to_numpy()).any(axis=1)
    state, rng = _State(spec, data.select(times=live), terms), np.random.default_rng(0)
    # Refitting the covariance is most of the cost, and more so in a large network.
    stride = 2 if data.n_stations <= 1000 else 8
    history = []
    for step in range(_ROUNDS):
        if step % stride == 0:
            state.update_covariance()
        state.update_days(state.impute(_SWEEPS, rng))
        state.update_exponent()
        state.update_level()
        history.append((state.root, state.coefficients))
    roots, coefficients = zip(*history[-_AVERAGED:], strict=True)
    state.settle(float(np.mean(roots)), np.mean(coefficients, axis=0))
    state.impute(5 * _SWEEPS, rng)

    # From Box and Cox's scale, on which the exponent moves freely, to the plain root.
    origin = state.unit**state.root
    latent = np.full(data.values.shape, np.nan)
    latent[live] = np.where(state.gaps, np.nan, origin * (1 + state.root * state.latent))
    scale = Power(1 / state.root, state.limit)
    if terms is None:
        return Estimate(scale, None, latent)
    plain = origin * state.root * state.coefficients
    plain[0] += origin
    return Estimate(scale, Climatology(terms, plain), latent)


class _State:
    """The latent table and the parameters, each of which is updated given the others."""

    def __init__(self, spec: Spec, data: StationData, terms: Terms | None) -> None:
        self.data, self.terms = data, terms
        self.spec = Spec(
            LayeredWarp(layers=0),
            covariates=spec.covariates,
            likelihood=spec.likelihood,
            neighbours=_NEIGHBOURS,
        )
        recorded = data.values.to_numpy()
        self.wet, self.gaps = recorded > 0, np.isnan(recorded)
        amounts = recorded[self.wet]
        # An instrument rounds to its step, and the least amount on record is taken as that step.
        self.limit = float(amounts.min() / 2) if (recorded == 0).any() else 0.0
        self.unit = float(np.exp(np.log(amounts).mean()))
        self.amounts = amounts / self.unit
        self.root = 1 / _USUAL_EXPONENT
        self.df = 6.0 if spec.day_scale and terms is not None else np.inf
        self.weights = np.ones(len(recorded))  # the expected reciprocal of each day's scale

        self.latent = np.full(recorded.shape, self._ceiling(self.root))
        self.latent[self.wet] = boxcox(self.amounts, self.root)
        spread = self.latent[~self.gaps].std()
        self.latent[~self.wet] -= spread
        self.latent[self.gaps] = self.latent[~self.gaps].mean()

        times = data.values.indexes["time"]
        self.design = np.ones((1, 1)) if terms is None else terms(times)
        self.coefficients = np.zeros((self.design.shape[1], data.n_stations))
        self.coefficients[0] = self.latent.mean()
        self.departures = np.full(len(self.coefficients), 0.1)  # see `update_level`
        self.field: Field | None = None

    def _ceiling(self, root: float) -> float:
        return float(boxcox(self.limit / self.unit, root))

    def _at(self, root: float) -> Array:
        """The table under another exponent. Hidden values keep their depth below the ceiling."""
        latent = self.latent + (self._ceiling(root) - self._ceiling(self.root))
        latent[self.wet] = boxcox(self.amounts, root)
        return latent

    def settle(self, root: float, coefficients: Array) -> None:
        """Take these values of the parameters."""
        self.latent, self.root, self.coefficients = self._at(root), root, coefficients

    def impute(self, sweeps: int, rng: np.random.Generator) -> Array:
        """Draw the hidden values, and return each day's squared Mahalanobis distance."""
        level = self.design @ self.coefficients
        ceilings = np.where(self.gaps, np.inf, self._ceiling(self.root) - level)
        ceilings[self.wet] = np.nan
        residuals = self.latent - level
        sampler = Sampler(sparse.csr_array(self.precision), self.df)
        distances = sampler.advance(residuals, ceilings, sweeps, rng)
        self.latent = residuals + level
        return distances

    def update_covariance(self) -> None:
        """Fit the quick covariance, and a snapshot's drift."""
        table = self.latent
        if self.terms is not None:
            table = (table - self.design @ self.coefficients) * np.sqrt(self.weights)[:, None]
        problem = Problem(self.spec, with_values(self.data, table))
        if self.field is not None and problem.vecchia:
            problem.neighbours = self.field.problem.neighbours
        first = start(problem) if self.field is None else self.field.theta
        self.field = field = Field(
            problem, optimise(Objective(problem, 1.0), first, 0.1, rounds=2).x
        )
        if self.terms is None:
            self.coefficients = field.stations.mean[None]
        self.precision: Array | sparse.csr_array
        if problem.vecchia:
            self.precision = sparse_precision(field)
            return
        n_days, n = table.shape
        share = 0.0 if self.terms is None else n_days / (n_days + 3 * n + 100)
        sample = table.T @ table / n_days
        self.precision = np.linalg.inv((1 - share) * field.station_covariance + share * sample)

    def update_days(self, distances: Array) -> None:
        """Fit the t's degrees of freedom and size to the days' squared distances."""
        if np.isinf(self.df):
            return
        n = self.data.n_stations

        def loss(logs: Array) -> float:
            df, size = np.exp(logs)
            constant = gammaln((df + n) / 2) - gammaln(df / 2) - n / 2 * np.log(df * size)
            return float((df + n) / 2 * np.log1p(distances / (df * size)).mean() - constant)

        bounds = [np.log([2.1, 200]), (-3, 3)]
        self.df, size = np.exp(minimize(loss, [np.log(self.df), 0.0], bounds=bounds).x)
        self.precision = self.precision / size
        self.weights = (self.df + n) / (self.df + distances / size)

    def update_exponent(self) -> None:
        """Take a Newton step in the log of the exponent, with the field's size profiled out."""
        level = self.design @ self.coefficients

        def loss(root: float) -> float:
            # The amounts' geometric mean is 1, so Box and Cox's Jacobian is too.
            residuals = self._at(root) - level
            squares = self.weights @ np.einsum("ij,ij->i", residuals @ self.precision, residuals)
            prior = (np.log(root * _USUAL_EXPONENT) / _EXPONENT_SD) ** 2
            return float(residuals.size * np.log(squares) + prior)

        nudge = 0.02
        below, here, above = (loss(self.root * np.exp(k * nudge)) for k in (-1, 0, 1))
        step = nudge * (below - above) / 2 / max(below + above - 2 * here, 1e-12)
        exponent = np.clip(np.exp(-np.clip(step, -0.2, 0.2)) / self.root, *_EXPONENTS)
        self.settle(float(1 / exponent), self.coefficients)

    def update_level(self) -> None:
        """Fit the network's mean and cycles, and each station's departure from them.

        The departures in one term are a draw of the field times a learned factor. That keeps
        them finite at a station that is dry through a whole season.
        """
        if self.terms is None:
            return
        weighted = self.design.T * self.weights
        gram, moments = weighted @ self.design, weighted @ self.latent
        pull = np.ones(self.data.n_stations) @ self.precision
        pooled = moments @ pull / pull.sum()
        # The penalty keeps a cycle tame through the months that a record leaves out.
        common = np.linalg.solve(gram + np.diag(gram[0, 0] * self.terms.roughness()), pooled)
        variance = np.linalg.inv(gram + np.diag(1 / self.departures))
        own = variance @ (moments - pooled[:, None])
        self.departures = ((own @ self.precision) * own).mean(axis=1) + np.diag(variance)
        self.coefficients = common[:, None] + own
