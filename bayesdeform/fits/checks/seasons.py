"""Whether one covariance can serve the whole year."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...model.spec import Spec
from ..diagnosis import Check
from ..groups import spaced
from .records import LEAST_TIMES, Records, correlate, median

SEASONS = ("DJF", "MAM", "JJA", "SON")
# The ratio between two seasons' 1 - correlation that earns a note, and a warning.
DIFFERENT, UNLIKE = 1.5, 3.5


def seasons(records: Records, spec: Spec) -> Iterator[Check]:
    """Compare the seasons' correlations between neighbours, and their sizes."""
    months = getattr(records.data.values.indexes["time"], "month", None)
    if months is None:
        return
    season = np.asarray(months)[1:] % 12 // 3
    days = {name: season == k for k, name in enumerate(SEASONS)}
    found = {name: _measure(records, at) for name, at in days.items() if at.sum() >= LEAST_TIMES}
    if len(found) < 2:
        return
    ratios = {(a, b): _contrast(*found[a][:2], *found[b][:2]) for a, b in combinations(found, 2)}
    a, b = pair = max(ratios, key=ratios.__getitem__)
    calm, *_, rough = sorted(found, key=lambda name: found[name][2])
    sizes = found[rough][2] / max(found[calm][2], 1e-9)
    finding = (
        f"From {a} to {b}, what neighbours do not share (1 − correlation) changes by a factor of "
        f"about {ratios[pair]:.1f}. Days are {sizes:.1f} times as large in {rough} as in {calm}"
        f"{', which the scale of each day allows for' if spec.day_scale else ''}."
    )
    if ratios[pair] < DIFFERENT and (spec.day_scale or sizes < DIFFERENT):
        yield Check("seasons", "ok", finding)
        return
    yield Check(
        "seasons",
        "warning" if ratios[pair] > UNLIKE else "note",
        f"{finding} This fit describes the year's average. The seasons differ enough to need a "
        f'fit each, as of data.select(months="{a}").',
    )


def _measure(records: Records, days: np.ndarray) -> tuple[Array, Array, float]:
    """Fisher's z for pairs of neighbours, its sampling variance, and the size of the changes."""
    groups = records.neighbourhoods[spaced(len(records.ids), 200), :4]
    steps, known = records.steps
    steps, known = steps[groups][..., days], known[groups][..., days]
    r = correlate(steps[:, :1], known[:, :1], steps[:, 1:], known[:, 1:])[:, 0]
    # Skewed or heavy-tailed days leave a correlation less certain than their number suggests.
    squares = steps[:, :1] * steps[:, 1:]
    shared = (known[:, :1] & known[:, 1:]).sum(axis=2).clip(1)
    power = np.vecdot(steps, steps) / known.sum(axis=2).clip(1) + 1e-12
    tails = np.vecdot(squares, squares) / shared / (power[:, :1] * power[:, 1:] * (1 + 2 * r**2))
    # Successive changes share a value, which makes three of them worth two.
    variance = 1.5 * np.maximum(tails, 1) / shared
    return np.arctanh(r.clip(-0.9999, 0.9999)), variance, float(np.sqrt(np.median(power[:, 0])))


def _contrast(z: Array, variance: Array, other_z: Array, other_variance: Array) -> float:
    """The typical ratio between two seasons' 1 - correlation, beyond what chance would give."""
    excess = ((z - other_z) ** 2 - 2 * (variance + other_variance)).ravel()
    excess = excess[np.isfinite(excess)]
    if not excess.size:
        return 1.0
    # log(1 - r) moves by 1 + r for each unit of z.
    slope = 1 + np.tanh(median((z + other_z).reshape(1, -1))[0] / 2)
    return float(np.exp(slope * np.sqrt(max(excess.mean(), 0))))
