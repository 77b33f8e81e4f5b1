"""How a (time, station) table with gaps persists: its autocorrelation, and its spells.

``rows`` are the times' positions in steps of the record, so no break is bridged.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices


def correlation(earlier: Array, later: Array) -> float:
    """That of pairs of centred values, leaving out any pair with a gap. It is 0 with no pair."""
    both = np.isfinite(earlier + later)
    earlier, later = earlier[both], later[both]
    size = np.linalg.norm(earlier) * np.linalg.norm(later)
    return float(earlier @ later / size) if size else 0.0


def autocorrelation(rows: Indices, table: Array, lag: int) -> float:
    """The correlation of centred values ``lag`` steps apart, pooled over the stations."""
    _, earlier, later = np.intersect1d(rows + lag, rows, assume_unique=True, return_indices=True)
    return correlation(table[earlier], table[later])


def spell_lengths(rows: Indices, amounts: Array, wet: bool) -> NDArray[np.intp]:
    """The lengths of the wet spells, or the dry ones, whose two ends were seen."""
    states = np.where(np.isnan(amounts), -1, (amounts > 0) == wet)
    breaks = np.r_[0, np.flatnonzero(np.diff(rows) > 1) + 1, len(rows)]
    series = np.insert(states, breaks, -1, axis=0).T.ravel()
    starts = np.flatnonzero(np.diff(series)) + 1
    first, after = starts[:-1], starts[1:]
    return (after - first)[(series[first - 1] == 0) & (series[first] == 1) & (series[after] == 0)]
