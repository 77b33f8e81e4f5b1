"""Measure each station's timing: how much later than its neighbours it records the same weather.

A station that is read in the morning books much of yesterday's weather to today. If it takes the
share ``a`` from the step before, then the changes from step to step at two near stations have ::

    C(+1) - C(-1) = (a_i - a_j) c

where ``C(k)`` is their correlation at lag ``k``, and ``c`` is what ``C(0) - C(2)`` would be if they
were read together. Moving weather does the same, but smoothly over the map,
so the smooth part is left out.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from .station_effects import smooth_part

_NEIGHBOURS = 6
FEWEST_STATIONS = 8  # to tell their own effects from a plane
# The record is cut into this many runs, whose scatter gives the standard errors.
_RUNS = 12
_SHORTEST_RUN = 10
# In time steps. Moving weather that is too local for the smooth part can leave half as much.
_LEAST = 0.1
# A timing's prior sd is half a step, and one step's asymmetry has a variance of about 2.
_RIDGE = 2 / 0.5**2


def measure_timings(residuals: Array, unit: Array, waves: Array) -> tuple[Array, Array]:
    """Each station's timing in time steps, and its sd; or zeros, if the record shows none.

    ``waves`` is a (term, station) basis for what is smooth, each term scaled by its prior sd.
    """
    n_times, n = residuals.shape
    if n_times <= _RUNS * _SHORTEST_RUN or n < FEWEST_STATIONS:
        return np.zeros(n), np.zeros(n)
    near = KDTree(unit).query(unit, _NEIGHBOURS + 1)[1]
    pairs = np.column_stack([np.repeat(np.arange(n), near.shape[1]), near.ravel()])
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    changes = np.diff(residuals, axis=0)
    found = [_lagged_sums(run, pairs) for run in np.array_split(changes, _RUNS)]
    asymmetry, slope, squares, count = np.stack(found, axis=-1)
    # Least squares over the pairs, each of whose sums is its count times a correlation.
    scale = count.sum(axis=1) / np.maximum(squares.sum(axis=1), np.finfo(float).tiny)
    scale *= count.sum(axis=1) >= 3 * _SHORTEST_RUN  # with fewer steps, the slope is mere noise
    asymmetry, slope = asymmetry * scale[:, None], slope * scale[:, None]
    # What a difference in timing takes from C(0) - C(2), it adds to the asymmetry.
    slope += asymmetry * np.sign(asymmetry.sum(axis=1, keepdims=True))
    usual = np.maximum(slope.sum(axis=1), 0) / np.maximum(count.sum(axis=1), 1)
    rows = np.repeat(np.arange(len(pairs)), 2)
    signs = np.tile([1.0, -1.0], len(pairs))
    difference = sparse.csr_array((signs, (rows, pairs.ravel())), (len(pairs), n))
    normal = difference.T @ sparse.diags_array(usual * slope.sum(axis=1)) @ difference
    solver = splu(sparse.csc_array(normal + _RIDGE * sparse.eye_array(n)))
    lags = solver.solve(difference.T @ (usual * asymmetry.sum(axis=1)))
    misses = asymmetry - slope * (difference @ lags)[:, None]
    misses -= count * (misses.sum(axis=1) / np.maximum(count.sum(axis=1), 1))[:, None]
    errors = solver.solve(difference.T @ (usual[:, None] * misses))
    smooth, leverage = smooth_part(both := np.column_stack([lags, errors]), unit, waves)
    lags, *errors = (both - smooth).T
    # A station with a short record has too few runs to show its error.
    least = 1 / np.maximum(normal.diagonal(), 1e-6)
    noise = np.maximum(np.square(errors).sum(axis=0) * _RUNS / (_RUNS - 1), least)
    return _shrunk(lags, noise, leverage, pairs)


def _shrunk(lags: Array, noise: Array, leverage: Array, pairs: Indices) -> tuple[Array, Array]:
    """Shrink by how much neighbours differ beyond their errors, which nothing smooth explains."""
    errors = noise[pairs].mean(axis=1)
    error = np.average(errors, weights=1 / errors)
    signal = np.average(np.diff(lags[pairs])[:, 0] ** 2 / 2, weights=1 / errors) - error
    if signal < max(_LEAST**2, error):
        return np.zeros(len(lags)), np.zeros(len(lags))
    kept = signal / (signal + noise)
    # The timings' own chance pattern went with the smooth part, and so is unknown.
    return kept * lags - np.mean(kept * lags), np.sqrt(kept * noise + leverage * signal)


def _lagged_sums(changes: Array, pairs: Indices) -> Array:
    """For each pair, sums for C(+1) - C(-1), C(0) - C(2) and the squares; and the steps shared."""
    seen = np.ascontiguousarray(np.isfinite(changes).T)
    x = np.where(seen, changes.T, 0.0)
    (a, b), (seen_a, seen_b) = x[pairs.T], seen[pairs.T]

    def product(first: Array, second: Array, lag: int = 0) -> Array:
        return np.einsum("pt,pt->p", first[:, lag:], second[:, : second.shape[1] - lag])

    return np.array(
        [
            product(a, b, 1) - product(b, a, 1),
            product(a, b) - (product(a, b, 2) + product(b, a, 2)) / 2,
            np.sqrt(product(a * seen_b, a) * product(b * seen_a, b)),
            (seen_a & seen_b).sum(axis=1),
        ]
    )
