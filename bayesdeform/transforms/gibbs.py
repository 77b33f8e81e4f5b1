"""Draw the latent values that censoring hides, given the rest of their day.

A day is a multivariate t, or a normal if ``df`` is infinite. A hidden value is known only to lie
below its ceiling. The sampler is compiled because it visits one station at a time.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..native.jit import compiled, inner

# Adler's over-relaxation: a step to the far side of the conditional mean. Plain steps move a
# smooth field's large features only by a random walk.
_RELAXATION = -0.9
_STRETCHES = 3


@dataclass(frozen=True, eq=False)
class Sampler:
    """A Markov chain for zero-mean days with a given precision and degrees of freedom.

    A day's covariance is its scale times the inverse of ``precision``, and the scale is
    inverse-gamma with both parameters ``df / 2``.
    """

    precision: sparse.csr_array
    df: float

    def advance(
        self, values: Array, ceilings: Array, sweeps: int, rng: np.random.Generator
    ) -> Array:
        """Move the (day, station) ``values`` in place, and return their squared distances.

        A ceiling is NaN where the value was seen, and infinite at a gap.
        """
        return self.draw(values, ceilings, 1, 0, sweeps, rng)[1][0]

    def draw(
        self,
        values: Array,
        ceilings: Array,
        count: int,
        warm_up: int,
        sweeps: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Keep ``count`` states, ``sweeps`` apart, with their squared Mahalanobis distances."""
        states, distances = np.empty((count, *values.shape)), np.empty((count, len(values)))
        matrix = self.precision
        rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        steps = np.full(count, sweeps)
        steps[0] += warm_up
        _run(values, ceilings, rows, matrix.diagonal(), self.df, steps, rng, states, distances)
        return states, distances


type Rows = tuple[Indices, Indices, Array]  # a sparse matrix, by compressed rows


@compiled
def _run(
    values: Array,
    ceilings: Array,
    rows: Rows,
    diagonal: Array,
    df: float,
    steps: Indices,
    rng: np.random.Generator,
    states: Array,
    distances: Array,
) -> None:
    n = values.shape[1]
    depth = np.empty(n)
    for day in range(len(values)):
        x, ceiling = values[day], ceilings[day]
        distance = 0.0
        for i in range(n):
            distance += x[i] * _row_times(rows, i, x)
        for kept in range(len(steps)):
            for _ in range(steps[kept]):
                scale = 1.0
                if df < math.inf:
                    scale = (df + distance) / (2 * rng.standard_gamma((df + n) / 2))
                distance += _sweep(x, ceiling, rows, diagonal, scale, rng)
                distance = _stretch(x, ceiling, rows, df, distance, depth, rng)
            for i in range(n):
                states[kept, day, i] = x[i]
            distances[kept, day] = distance


@inner
def _sweep(
    x: Array, ceiling: Array, rows: Rows, diagonal: Array, scale: float, rng: np.random.Generator
) -> float:
    """Update each hidden value given all others. Return the change in the squared distance."""
    change = 0.0
    for i in range(len(x)):
        if math.isnan(ceiling[i]):
            continue
        mean, sd = x[i] - _row_times(rows, i, x) / diagonal[i], math.sqrt(scale / diagonal[i])
        old, top = (x[i] - mean) / sd, (ceiling[i] - mean) / sd
        if top > 0.5:
            new = _RELAXATION * old + math.sqrt(1 - _RELAXATION**2) * rng.standard_normal()
            new = new if new < top else old
        else:
            new = -_tail(-top, rng)
        x[i] = mean + sd * new
        change += scale * (new * new - old * old)
    return change


@inner
def _tail(low: float, rng: np.random.Generator) -> float:
    """A standard normal above ``low``, by rejection from Robert's exponential envelope."""
    rate = (low + math.sqrt(low * low + 4)) / 2
    while True:
        x = low - math.log(1 - rng.random()) / rate
        if not rng.random() > math.exp(-((x - rate) ** 2) / 2):
            return x


@inner
def _stretch(
    x: Array,
    ceiling: Array,
    rows: Rows,
    df: float,
    distance: float,
    depth: Array,
    rng: np.random.Generator,
) -> float:
    """Scale all depths below the ceilings at once, by Metropolis. Return the squared distance.

    The depths and the day's scale hold each other in place, so the scale is integrated out.
    """
    n, count = len(x), 0
    for i in range(n):
        censored = ceiling[i] < math.inf
        depth[i] = ceiling[i] - x[i] if censored else 0.0
        count += censored
    if count == 0:
        return distance
    linear, square = 0.0, 0.0
    for i in range(n):
        pull = _row_times(rows, i, depth)
        linear += pull * x[i]
        square += pull * depth[i]
    log_factor, reached = 0.0, distance
    for step in range(_STRETCHES):
        trial = log_factor + (2 * rng.random() - 1) * 2.0**step * 1.5 / math.sqrt(count)
        more = math.exp(trial) - 1
        moved = distance - 2 * more * linear + more * more * square
        loss = moved - reached
        if df < math.inf:
            loss = (df + n) * math.log((df + moved) / (df + reached))
        if rng.random() < math.exp(count * (trial - log_factor) - loss / 2):
            log_factor, reached = trial, moved
    more = math.exp(log_factor) - 1
    for i in range(n):
        x[i] -= more * depth[i]
    return reached


@inner
def _row_times(rows: Rows, i: int, x: Array) -> float:
    starts, columns, entries = rows
    first, total = np.uint64(starts[i]), 0.0
    if starts[i + 1] - starts[i] == len(x):
        # A full row needs no look-ups, and so vectorises.
        for j in range(np.uint64(len(x))):
            total += entries[first + j] * x[j]
    else:
        for j in range(first, np.uint64(starts[i + 1])):
            total += entries[j] * x[np.uint64(columns[j])]
    return total
