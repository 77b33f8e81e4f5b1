"""The Fisher information of the parameters: the curvature that every fit is steered by.

Each parameter acts through a few features of each station: its two deformed coordinates, its
log variance and its log nugget. A feature of station ``i`` changes only row and column ``i`` of
the covariance, so the information of all of them comes from a few n × n products, however many
parameters there are.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, Indices
from ..warps.stack import forward
from .density import NUGGET, POWER, RANGE, VARIANCE
from .field import Field
from .problem import Problem

_STEP = 1e-6

# A feature's effect on each station's row of the covariance, the parameters that move the
# feature, and its derivatives by those as (station, parameter).
type Feature = tuple[Array, Indices, Array]


def fisher_information(problem: Problem, theta: Array) -> Array:
    """The expected negative Hessian of the log likelihood.

    It is exact for complete days. With gaps, each station's share is scaled by its days seen.
    """
    field = Field(problem, theta)
    precision = np.linalg.inv(field.station_covariance)
    root_days = np.sqrt(problem.days_seen)[:, None]
    features = [
        (rows, rows @ precision, columns, root_days * slopes)
        for rows, columns, slopes in _features(field)
    ]
    information = np.zeros((len(theta), len(theta)))
    for a, b in combinations_with_replacement(features, 2):
        (_, whitened_a, columns_a, slopes_a), (rows_b, whitened_b, columns_b, slopes_b) = a, b
        between = precision * (whitened_a @ rows_b.T) + whitened_a * whitened_b.T
        block = slopes_a.T @ (between @ slopes_b)
        information[np.ix_(columns_a, columns_b)] += block / 2 if a is b else block
    return information + information.T


def _features(field: Field) -> list[Feature]:
    problem, sites = field.problem, field.stations
    geometry, vector, ones = problem.geometry, problem.vector, np.ones(len(sites.variance))
    position, moves = _positions(field)
    distance = cdist(position, position)
    both = np.sqrt(np.outer(sites.variance, sites.variance))
    covariance, slope, by_power = both * problem.kernel.with_derivatives(distance, field.power)
    slope = np.divide(slope, distance, out=np.zeros_like(slope), where=distance > 0)

    moving = np.r_[RANGE, problem.warp_span]
    features = [
        (slope * np.subtract.outer(along, along), moving, np.column_stack([-along, move]))
        for along, move in zip(position.T, moves, strict=True)
    ]
    features += [
        (
            covariance / 2,
            np.r_[VARIANCE, vector.span("variance_surface")],
            np.vstack([ones, geometry.variance_basis]).T,
        ),
        (
            np.diag(sites.nugget / 2),
            np.r_[NUGGET, vector.span("nugget_surface", "nugget_offset")],
            np.vstack([ones, geometry.nugget_basis]).T,
        ),
    ]
    if geometry.has_power:
        by_logit = field.power * (1 - field.power / 2)
        features.append((by_power / 2, np.r_[POWER], by_logit * ones[:, None]))
    return features


def _positions(field: Field) -> tuple[Array, Array]:
    """Deformed stations in ranges, and their derivatives by the warp's parameters as (2, n, p)."""
    problem, parameters = field.problem, field.warp_parameters
    nudged = parameters + _STEP * np.eye(len(parameters) + 1, len(parameters), k=-1)
    stack = problem.geometry.stack
    y = np.array([forward(stack, row, problem.unit)[0].T for row in nudged])
    y -= y.mean(axis=2, keepdims=True)
    size = np.sqrt(np.einsum("pan,pan->p", y, y) / y.shape[2])
    y *= problem.spread / field.range / size[:, None, None]
    return y[0].T, (y[1:] - y[0]).transpose(1, 2, 0) / _STEP
