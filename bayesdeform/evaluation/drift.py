"""The standard way to map a recorded quantity, as a baseline: kriging with an external drift."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..data import StationData
from ..fits.groups import spaced
from ..kernels import KERNELS
from ..model.conditional import Conditional, GappyTable
from ..prediction.distribution import Predictive
from ..prediction.kriging import Kriging

# It inverts the covariance of all the stations.
MAX_STATIONS = 2000
# A drift whose coefficients have this prior variance is as good as free. The likelihood is then the
# restricted one, and simple kriging is universal kriging.
_DIFFUSE = 1e5
# The logs of variance, range, nugget and stretch, then the shear and the kernel's power.
_START = [-1.0, -1.0, -3.0, 0.0, 0.0, 1.0]
_BOUNDS = [(-7, 4), (-5, 2), (-9, 2), (-2, 2), (-3, 3), (0.1, 1.9)]
_FITTED_DAYS, _FITTED_STATIONS = 60, 300


@dataclass(frozen=True)
class DriftKriging:
    """Each day is kriged on its own, with a drift that is linear in x, y and the covariates.

    One anisotropic powered exponential covariance serves all days. It is fitted by restricted
    maximum likelihood to a sample of them.
    """

    covariates: tuple[str, ...] = ()

    def predict(self, training: StationData, given: StationData, held: StationData) -> Predictive:
        """Observations at the stations of ``held``, on the days of ``given``."""
        values, n = training.restored().values.to_numpy(), training.n_stations
        centre, scale = np.nanmean(values), np.nanstd(values)
        design = self._design(training, held)
        parameters = _fit(design[:n], (values - centre) / scale)
        days = (given.restored().values.to_numpy() - centre) / scale
        mean, variance = krige(covariance(parameters, design), days)
        return Predictive(centre + scale * mean, scale**2 * variance)

    def _design(self, training: StationData, held: StationData) -> Array:
        """Rows of x, y and the covariates, in units of the training stations' spread."""
        known, new = (
            np.hstack(
                [
                    training.projection.forward(data.coords.to_numpy()),
                    data.covariates[list(self.covariates)].to_numpy(float),
                ]
            )
            for data in (training, held)
        )
        size = np.ptp(known, axis=0)
        size[:2] = size[:2].max()
        return (np.vstack([known, new]) - known.mean(axis=0)) / np.where(size > 0, size, 1)

    def __str__(self) -> str:
        return f"drift in {', '.join(['x', 'y', *self.covariates])}"


def covariance(parameters: Array, design: Array) -> Array:
    """The covariance of observations, with the drift as a diffuse linear term."""
    variance, reach, nugget, stretch = np.exp(parameters[:4])
    position = design[:, :2] @ np.array([[stretch, 0], [parameters[4], 1 / stretch]]) / reach
    field = KERNELS["powered_exponential"](cdist(position, position), parameters[5])
    return variance * field + nugget * np.eye(len(design)) + _DIFFUSE * (1 + design @ design.T)


def krige(joint: Array, days: Array) -> tuple[Array, Array]:
    """Mean and variance at the places that follow the stations of ``days`` in ``joint``."""
    n = days.shape[1]
    kriging = Kriging(joint[:n, :n], np.empty((n, 0)))
    weights, told = kriging.solve(joint[:n, n:], np.empty((len(joint) - n, 0)))
    given = Conditional(GappyTable(days), kriging.precision)
    return given.filled @ weights, np.diag(joint)[n:] - told + given.variance_of(weights)


def _fit(design: Array, values: Array) -> Array:
    some = spaced(len(design), _FITTED_STATIONS)
    days = values[:, some][np.isfinite(values[:, some]).sum(axis=1) > design.shape[1] + 1]
    table = GappyTable(days[np.random.default_rng(0).permutation(len(days))[:_FITTED_DAYS]])

    def loss(parameters: Array) -> float:
        return -table.log_likelihood(covariance(parameters, design[some])).sum() / table.seen.sum()

    # The diffuse term costs digits, so the differences need a longer step than usual.
    return minimize(loss, _START, bounds=_BOUNDS, options={"maxiter": 40, "eps": 1e-4}).x
