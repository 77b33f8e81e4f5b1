"""The gaps of a vector autoregression, given every value before and after them.

Only the gaps are unknown. Taken a few times at once, their precision is block tridiagonal, so
block elimination gives their means, and Takahashi's recursion their covariances, exactly.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Indices

_BLOCK = 32  # the fewest gaps in a block, below which Python costs more than the algebra
_STORED = 3e7  # entries of the blocks' inverses that are held at once


class Smoothed(NamedTuple):
    """A table's distribution, given the values seen."""

    mean: Array  # (time, station)
    variance: Array  # (time, station), zero where a value was seen
    lagged: Array  # (lag, station, station): the gaps' covariances, summed over time


class Precision:
    """The precision of a stationary series that is Markov of the order of its last lag.

    ``autocovariance[k]`` is the expectation of ``outer(x[t], x[t + k])``, for k = 0, 1, 2.
    """

    def __init__(self, autocovariance: Array) -> None:
        (zero, one, two), n = autocovariance, autocovariance.shape[1]
        joint = np.block([[zero, one, two], [one.T, zero, one], [two.T, one.T, zero]])
        # The inverse factor's first rows whiten two times, and its last give an innovation.
        whiten = _inverse_factor(joint)
        self._start, self._innovation = whiten[: 2 * n, : 2 * n], whiten[2 * n :]
        parts = np.split(self._innovation, 3, axis=1)
        self.bands = np.array(
            [sum(a.T @ b for a, b in zip(parts, parts[k:], strict=False)) for k in range(3)]
        )
        self.diagonal = self.bands[0].diagonal()

    def times(self, table: Array) -> Array:
        """The precision times a (time, station) table that has zeros before and after it."""
        product = table @ self.bands[0]
        for lag in (1, 2):
            product[:-lag] += table[lag:] @ self.bands[lag].T
            product[lag:] += table[:-lag] @ self.bands[lag]
        return product

    def ends(self) -> tuple[Array, Array]:
        """What the first two times, and the last two, add to the bands of an endless series."""
        n = self.bands.shape[1]
        square = self._innovation.T @ self._innovation
        first, last = self._start.T @ self._start - square[n:, n:], -square[: 2 * n, : 2 * n]
        first[:n, :n] -= square[2 * n :, 2 * n :]
        last[n:, n:] -= square[:n, :n]
        return first, last


def smooth(precision: Precision, values: Array) -> Smoothed:
    """Condition a (time, station) table's gaps, which are NaN, on all its values."""
    # With two empty times at each end, the ends differ from the middle only among the gaps.
    table = np.pad(values, ((2, 2), (0, 0)), constant_values=np.nan)
    times, stations = cells = np.nonzero(np.isnan(table))
    table[cells] = 0.0
    gaps = _Gaps(precision, times, stations, -precision.times(table)[cells])
    variance, lagged = np.zeros_like(table), np.zeros_like(gaps.bands)
    inside = (times >= 2) & (times < len(table) - 2)
    for block, both, mean, covariance in gaps.backwards():
        own = times[block], stations[block]
        table[own], variance[own] = mean, covariance.diagonal()
        if not inside[both].all():
            covariance = covariance * np.outer(inside[block], inside[both])
        np.add.at(lagged.ravel(), gaps.entries(block, both).ravel(), covariance.ravel())
    return Smoothed(table[2:-2], variance[2:-2], lagged[3:6])


class _Gaps:
    """The gaps' linear system, in blocks that each touch only the one before and the one after."""

    def __init__(
        self, precision: Precision, times: Indices, stations: Indices, pull: Array
    ) -> None:
        self.times, self.stations, self.pull, self.ends = times, stations, pull, precision.ends()
        bands, none = precision.bands, np.zeros_like(precision.bands[0])
        self.bands = np.array([none, bands[2].T, bands[1].T, *bands, none])  # lags -3 to 3
        cuts, final = [0], len(times) - 2 * len(none)
        while True:
            last = max(times[cuts[-1]] + 1, times[min(cuts[-1] + _BLOCK, len(times)) - 1])
            if (cut := int(times.searchsorted(last, "right"))) > final:
                break
            cuts.append(cut)
        self.blocks = [slice(*ends) for ends in pairwise([*cuts, len(times)])]

    def entries(self, rows: slice, columns: slice) -> Indices:
        """Where the precision between some gaps lies in the flattened bands."""
        n, times, stations = self.bands.shape[1], self.times, self.stations
        index = np.add.outer(
            (stations[rows] - n * times[rows]) * n, (times[columns] + 3) * n**2 + stations[columns]
        )
        # Gaps that are further apart in time get the zeros at either end.
        return index.clip(0, self.bands.size - 1, out=index)

    def backwards(self) -> Iterator[tuple[slice, slice, Array, Array]]:
        """From the last block: it, it and the next, its mean, and its covariance with both."""
        # A long record with many gaps is eliminated twice, a part at a time, to bound the memory.
        sizes = np.cumsum([(block.stop - block.start) ** 2 for block in self.blocks])
        parts = np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(sizes // _STORED)) + 1)
        carried: list[tuple[Array, Array]] = [(np.zeros(()), np.zeros(()))]
        for part in parts[:-1]:
            carried.append(self._eliminate(part, *carried[-1])[1])
        mean, covariance = np.zeros(0), np.zeros((0, 0))
        for part, carry in zip(parts[::-1], carried[::-1], strict=True):
            for block, inverse, gain, solution in self._eliminate(part, *carry)[0][::-1]:
                across = -gain @ covariance
                both = slice(block.start, block.stop + len(mean))
                mean, covariance = solution - gain @ mean, inverse - across @ gain.T
                yield block, both, mean, np.hstack([covariance, across])

    def _eliminate(
        self, part: Indices, spent: Array, pulled: Array
    ) -> tuple[list[tuple[slice, Array, Array, Array]], tuple[Array, Array]]:
        """Eliminate some blocks, given what those before took from the first's two sides."""
        steps, (first, last) = [], self.ends
        for k in part:
            block, after = self.blocks[k], self.blocks[min(k + 1, len(self.blocks) - 1)]
            rows = self.bands.take(self.entries(block, slice(block.start, after.stop)))
            own, coupling = rows[:, : len(rows)], rows[:, len(rows) :]
            if k == 0:
                own[: len(first), : len(first)] += first
            if block == after:
                own[-len(last) :, -len(last) :] += last
            root = _inverse_factor(own - spent)
            inverse = root.T @ root
            gain, solution = inverse @ coupling, inverse @ (self.pull[block] - pulled)
            spent, pulled = coupling.T @ gain, coupling.T @ solution
            steps.append((block, inverse, gain, solution))
        return steps, (spent, pulled)


def _inverse_factor(matrix: Array) -> Array:
    """The inverse of a matrix's lower Cholesky factor."""
    return lapack.dtrtri(np.linalg.cholesky(matrix).T, overwrite_c=True)[0].T
