"""Learn the power transform's exponent and the latent seasons, by stochastic EM.

Each round draws the latent values of the zeros and the gaps, and then updates the exponent, the
stations' levels, the days' scales and the covariance as if those values had been seen. The
covariance is a quick one: stationary, and leaning towards the sample's so that the draws keep
whatever nonstationarity the data show.
"""

import copy
from collections.abc import Callable

import numpy as np
import scipy  # loads its slow statistics only on first use
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import boxcox, gammaln

from ..arrays import Array
from ..data import StationData
from ..data.climatology import Climatology, Terms
from ..inference.optimise import optimise
from ..inference.starts import start
from ..model.factor import sparse_precision
from ..model.field import Field
from ..model.objective import Objective
from ..model.problem import Problem
from ..model.spec import Spec
from ..warps import LayeredWarp
from .gibbs import Sampler
from .scales import Power
from .tables import with_values

_ROUNDS, _AVERAGED, _SWEEPS = 48, 16, 2
_IMPUTATIONS = 16
_NEIGHBOURS = 10
_EXPONENTS = (1.0, 10.0)
# The exponent's prior is log-normal about the square. It matters only with few positive values.
_USUAL_EXPONENT, _EXPONENT_SD = 2.0, 0.5
_STRAY_SHARE = 0.02  # of the amounts, which may be finer than the instruments' step


def detection_limit(recorded: Array) -> float:
    """Half the step that amounts are rounded to, or zero if no zero was recorded.

    The step is the least amount but for a few strays, which then count as zeros.
    """
    if not (recorded == 0).any() or not (recorded > 0).any():
        return 0.0
    return float(np.quantile(recorded[recorded > 0], _STRAY_SHARE, method="higher") / 2)


class Estimate:
    """The transform, the latent climatology, and draws of the latent anomalies.

    ``terms`` are the seasons, which a snapshot does not have.
    """

    def __init__(self, spec: Spec, data: StationData, terms: Terms | None) -> None:
        self._live = np.isfinite(data.values.to_numpy()).any(axis=1)
        self._state = state = _State(spec, data.select(times=self._live), terms)
        rng, history = np.random.default_rng(0), []
        for step in range(_ROUNDS):
            state.advance(step, rng)
            history.append((state.root, state.coefficients))
        roots, coefficients = zip(*history[-_AVERAGED:], strict=True)
        state.settle(float(np.mean(roots)), np.mean(coefficients, axis=0))
        state.impute(5 * _SWEEPS, rng)

        # From Box and Cox's scale, on which the exponent moves freely, to the plain root.
        self._origin = state.unit**state.root
        self.scale = Power(1 / state.root, state.limit)
        plain = self._origin * state.root * state.coefficients
        plain[0] += self._origin
        self.climatology = None if terms is None else Climatology(terms, plain)

    @property
    def anomalies(self) -> Array:
        """The draw that is fitted."""
        return self._anomalies(self._state)

    def _anomalies(self, state: "_State") -> Array:
        """A state's (day, station) table, in the units of :attr:`scale`. A snapshot is whole."""
        level = -1 / self._state.root if state.terms is None else state.design @ state.coefficients
        table = np.full((len(self._live), state.data.n_stations), np.nan)
        table[self._live] = np.where(state.gaps, np.nan, state.latent - level)
        return self._origin * self._state.root * table

    def impute_again[T](
        self, use: Callable[[Array], T], weight: float, count: int, rng: np.random.Generator
    ) -> tuple[list[T], Array]:
        """Run the chain on, for ``use`` of each further table and ``count`` draws of the exponent.

        The exponent's variance is that given a table plus that between the tables (Rubin's rule),
        and its likelihood is tempered by ``weight`` as every other parameter's is.
        """
        state, used, roots, within = copy.copy(self._state), [], [], []
        for step in range(_IMPUTATIONS):
            within.append(state.advance(step, rng))
            roots.append(state.root)
            used.append(use(self._anomalies(state)))
        precision, prior = 1 / (np.mean(within) + np.log(roots).var(ddof=1)), _EXPONENT_SD**-2
        sd, centre = (prior + weight * max(precision - prior, 0)) ** -0.5, self.scale.exponent
        normal = scipy.stats.truncnorm(*np.log(np.divide(_EXPONENTS, centre)) / sd)
        return used, centre * np.exp(sd * normal.rvs(count, random_state=rng))


class _State:
    """The latent table and the parameters, each of which is updated given the others.

    An update replaces arrays and never alters them, so a shallow copy is a chain of its own.
    """

    def __init__(self, spec: Spec, data: StationData, terms: Terms | None) -> None:
        self.data, self.terms = data, terms
        self.spec = Spec(
            LayeredWarp(layers=0),
            covariates=spec.covariates,
            likelihood=spec.likelihood,
            neighbours=_NEIGHBOURS,
            day_scale=False,
            persistence=False,
            station_effects=False,
            geometry=spec.geometry,
        )
        recorded = data.values.to_numpy()
        self.limit = detection_limit(recorded)
        self.wet, self.gaps = recorded > self.limit, np.isnan(recorded)
        amounts = recorded[self.wet]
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

    def advance(self, step: int, rng: np.random.Generator) -> float:
        """Make one round, and return the variance of the log exponent given its table."""
        # Refitting the covariance is most of the cost, and more so in a large network.
        if step % (2 if self.data.n_stations <= 1000 else 8) == 0:
            self.update_covariance()
        self.update_days(self.impute(_SWEEPS, rng))
        variance = self.update_exponent()
        self.update_level()
        return variance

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
        """Fit the t's degrees of freedom and size to the days' squared distances.

        The quick fit's own ``day_dof`` will not do: round after round its prior pulls the drawn
        values towards heavy tails, and so the exponent down.
        """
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

    def update_exponent(self) -> float:
        """Take a Newton step in the log of the exponent, and return its variance.

        The field's size and overall level move with the exponent, so they are profiled out.
        """
        level = self.design @ self.coefficients
        pull = np.ones(self.data.n_stations) @ self.precision

        def deviance(root: float) -> float:
            # The amounts' geometric mean is 1, so Box and Cox's Jacobian is too.
            residuals = self._at(root) - level
            residuals -= np.average(residuals @ pull, weights=self.weights) / pull.sum()
            squares = self.weights @ np.einsum("ij,ij->i", residuals @ self.precision, residuals)
            prior = (np.log(root * _USUAL_EXPONENT) / _EXPONENT_SD) ** 2
            return float(residuals.size * np.log(squares) + prior)

        nudge = 0.02
        below, here, above = (deviance(self.root * np.exp(k * nudge)) for k in (-1, 0, 1))
        variance = 1 / max((below + above - 2 * here) / (2 * nudge**2), _EXPONENT_SD**-2)
        step = np.clip(variance * (below - above) / (4 * nudge), -0.2, 0.2)
        self.settle(float(1 / np.clip(np.exp(-step) / self.root, *_EXPONENTS)), self.coefficients)
        return variance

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
        # The penalty keeps a cycle smooth through the months that a record leaves out.
        common = np.linalg.solve(gram + np.diag(gram[0, 0] * self.terms.roughness()), pooled)
        variance = np.linalg.inv(gram + np.diag(1 / self.departures))
        own = variance @ (moments - pooled[:, None])
        self.departures = ((own @ self.precision) * own).mean(axis=1) + np.diag(variance)
        self.coefficients = common[:, None] + own
