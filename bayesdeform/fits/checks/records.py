"""The stations' records, standardised so that a fault in one does not hide the others.

A fault spoils a fit, which can then no longer show it. So the checks of the data start from here
and not from the fitted covariance. Arrays are (station, time), and pairs are neighbours alone.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array, Indices
from ...data import StationData
from ...model.geometry import choose_geometry
from ...model.spec import Spec

NEIGHBOURS = 10
# With fewer times than this, a sample correlation says too little to accuse a station.
LEAST_TIMES = 40
# The share of zeros, and the skew, from which values are far from Gaussian.
MANY_ZEROS, SKEWED = 0.1, 0.3
_CHUNK = 400_000  # entries in each working array
_SAMPLE = 600  # values behind a quantile


class Records:
    """The series of ``data``, on the scale of ``transform`` or else of the one that they need."""

    def __init__(self, data: StationData, transform: str = "none") -> None:
        self.data, self.ids = data, np.array(data.stations)
        self.planar = choose_geometry(Spec(), data).locate(data.coords.to_numpy())
        self._declared = transform
        self.are_long = data.n_times >= LEAST_TIMES

    @cached_property
    def recorded(self) -> Array:
        """The values with their means and cycles."""
        return np.ascontiguousarray(self.data.restored().values.to_numpy().T)

    @cached_property
    def seen(self) -> np.ndarray:
        """Where there is a value."""
        return np.isfinite(self.recorded)

    @cached_property
    def zero_share(self) -> float:
        """The share of the values that are zero, if none is negative as for rain."""
        # A stray code for a missing value should not hide that the rest are amounts.
        if np.sum(self.recorded < 0) > 0.001 * self.seen.sum():
            return 0.0
        return float(np.sum(self.recorded == 0) / self.seen.sum())

    @cached_property
    def skew(self) -> float:
        """The skew of the values as a Gaussian model would be given them."""
        return skew_of(self.data.values.to_numpy().T)

    @cached_property
    def transform(self) -> str:
        """The transform that was asked for, or else the one that suits the values."""
        if self._declared != "none":
            return self._declared
        if self.zero_share > MANY_ZEROS:
            return "power"
        if self.skew > SKEWED and (least := np.nanmin(self.recorded)) >= 0:
            return "log" if least > 0 else "power"
        return "none"

    @cached_property
    def values(self) -> Array:
        """The values that are compared between stations: anomalies, logarithms or roots."""
        if self.transform == "log":
            return np.log(self.recorded)
        if self.transform == "power":
            return np.sign(self.recorded) * np.sqrt(np.abs(self.recorded))
        values = np.array(self.data.values.to_numpy().T, order="C")
        if self.data.climatology is not None:
            _mend_cycles(values, self.data.climatology.terms(self.data.values.indexes["time"]))
        return values

    def as_recorded(self, at: tuple[Indices, Indices], step: Array) -> Array:
        """The recorded values ``at``, each moved by a step on the scale of :attr:`values`."""
        if self.transform == "none":
            return self.recorded[at] + step
        moved = self.values[at] + step
        return np.exp(moved) if self.transform == "log" else np.maximum(moved, 0) ** 2

    @cached_property
    def _tamed(self) -> tuple[Array, Array, Array]:
        winsorised = np.clip(self.values, *_fences(self.values))
        counts = np.maximum(self.seen.sum(axis=1, keepdims=True), 1)
        centre = np.where(self.seen, winsorised, 0).sum(axis=1, keepdims=True) / counts
        winsorised = np.where(self.seen, winsorised - centre, 0)
        sd = np.sqrt((winsorised**2).sum(axis=1, keepdims=True) / counts)
        sd[sd == 0] = 1.0
        return (winsorised / sd).astype(np.float32), centre, sd

    @property
    def winsorised(self) -> Array:
        """Standardised values in single precision, with extremes drawn in and zero for a gap."""
        return self._tamed[0]

    @property
    def sd(self) -> Array:
        """Each station's standard deviation, which one wild value does not move."""
        if self.data.covariance is not None:
            return np.sqrt(np.diag(self.data.covariance))
        return self._tamed[2][:, 0]

    @cached_property
    def standard(self) -> Array:
        """Standardised values with their extremes, and NaN for a gap."""
        return (self.values - self._tamed[1]) / self._tamed[2]

    @cached_property
    def steps(self) -> tuple[Array, np.ndarray]:
        """The changes from each time to the next, which hold no cycle, and where they are known."""
        known = self.seen[:, 1:] & self.seen[:, :-1]
        return np.diff(self.winsorised) * known, known

    @cached_property
    def neighbourhoods(self) -> Indices:
        """Each station, and then those nearest to it on the map."""
        return neighbourhoods(self.planar)

    @cached_property
    def blocks(self) -> Array:
        """The sample correlations within each neighbourhood; NaN where a pair shares too little."""
        return self.correlate(self.neighbourhoods, self.neighbourhoods)

    @cached_property
    def counts(self) -> Array:
        """The number of values at each station."""
        if self.data.has_series:
            return self.seen.sum(axis=1)
        return np.full(len(self.ids), self.data.n_times)

    def ridge(self, groups: Indices) -> Array:
        """How far the sample correlations within each group may be from agreeing together."""
        counts = self.counts[groups]
        return groups.shape[1] / counts[:, 0] + 1 - counts.mean(axis=1) / counts.max(axis=1)

    def correlate(self, rows: Indices, columns: Indices) -> Array:
        """The (batch, p, q) correlations between (batch, p) and (batch, q) stations."""
        if self.data.covariance is not None:
            i, j = rows[:, :, None], columns[:, None, :]
            return self.data.covariance.to_numpy()[i, j] / (self.sd[i] * self.sd[j])
        winsorised, seen, parts = self.winsorised, self.seen, []
        for part in chunks(len(rows), (rows.shape[1] + columns.shape[1]) * winsorised.shape[1]):
            i, j = rows[part], columns[part]
            parts.append(correlate(winsorised[i], seen[i], winsorised[j], seen[j]))
        return np.concatenate(parts)


def correlate(a: Array, a_seen: np.ndarray, b: Array, b_seen: np.ndarray) -> Array:
    """Correlate the centred rows of ``a`` with those of ``b``, over the times that each shares."""
    if a_seen.all() and b_seen.all():
        shared = np.array(a.shape[-1])
        squares = np.vecdot(a, a)[..., :, None] * np.vecdot(b, b)[..., None, :]
    else:
        in_a, in_b = a_seen.astype(a.dtype), b_seen.astype(b.dtype).mT
        shared, squares = in_a @ in_b, ((a * a) @ in_b) * (in_a @ (b * b).mT)
    known = (shared >= LEAST_TIMES / 2) & (squares > 0)
    return (a @ b.mT) / np.sqrt(np.where(known, squares, np.nan), dtype=float)


def neighbourhoods(positions: Array) -> Indices:
    """Each site's own index, followed by those of its nearest others."""
    own, size = np.arange(len(positions))[:, None], min(NEIGHBOURS + 1, len(positions))
    nearest = KDTree(positions).query(positions, size)[1].reshape(-1, size)
    # Among sites at one place, a site need not come first, or at all.
    others = np.take_along_axis(nearest, np.argsort(nearest == own, axis=1, kind="stable"), axis=1)
    return np.hstack([own, others[:, :-1]])


def chunks(count: int, width: int) -> Iterator[slice]:
    """Split ``count`` rows of this width so that working arrays stay small."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def quantiles(rows: Array, *levels: float) -> list[Array]:
    """Rough quantiles of each row without its NaNs, from a sample if the rows are long."""
    if len(rows) > 1 and rows.shape[1] > _SAMPLE:
        # At random, since evenly spaced times could all fall at one hour.
        some = rows[:, np.sort(np.random.default_rng(0).permutation(rows.shape[1])[:_SAMPLE])]
        found = np.array(quantiles(some, *levels))
        for i in np.flatnonzero(np.isfinite(some).sum(axis=1) < _SAMPLE / 4):
            found[:, i, None] = quantiles(rows[i, None], *levels)
        return list(found)
    # NumPy's nanquantile loops over the rows.
    ordered, last = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1) - 1
    index = np.arange(len(rows))
    return [ordered[index, np.rint(level * last).astype(int)] for level in levels]


def median(rows: Array) -> Array:
    """The median of each row without its NaNs, and NaN with no warning if that leaves none."""
    ordered, count = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1)
    index = np.arange(len(rows))
    return (ordered[index, (count - 1) // 2] + ordered[index, count // 2]) / 2


def skew_of(rows: Array) -> float:
    """A typical row's quantile skew: 0 if it is symmetric, and 1 if it has only an upper tail."""
    # Short rows are pooled, which for a snapshot gives the skew over its sites.
    rows = rows.reshape(1, -1) if rows.shape[1] < LEAST_TIMES else rows[:: -(-len(rows) // 200)]
    low, middle, high = quantiles(rows, 0.05, 0.5, 0.95)
    varies = high > low
    skews = (high + low - 2 * middle)[varies] / (high - low)[varies]
    return float(np.median(skews)) if varies.any() else 0.0


def _fences(rows: Array) -> tuple[Array, Array]:
    """Bounds that lie three sd from the mean of a Gaussian row."""
    low, high = quantiles(rows, 0.02, 0.98)
    margin = np.where(high > low, (high - low) / 4, np.inf)
    return (low - margin)[:, None], (high + margin)[:, None]


def _mend_cycles(anomalies: Array, design: Array) -> None:
    """Fit a station's cycle again, in place, where a value far out has bent it."""
    low, high = _fences(anomalies)
    far = (anomalies < low - (high - low)) | (anomalies > high + (high - low))
    for i in np.flatnonzero(far.any(axis=1)):
        sound = np.isfinite(anomalies[i]) & ~far[i]
        anomalies[i] -= design @ np.linalg.lstsq(design[sound], anomalies[i, sound])[0]
