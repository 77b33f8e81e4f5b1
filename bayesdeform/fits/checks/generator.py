"""Whether free-running simulations are like the record: in their margins, and in persistence."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...prediction.fitted import Fitted
from ..diagnosis import Check
from ..generated import Replica

_STATIONS, _DRAWS = 20, 8
_LAGS = np.arange(1, 11)
_CHANCE = 4.0  # in the simulations' sds: a smaller difference may be luck
# The differences that matter: in correlation, and as factors.
_CORRELATION, _MEAN, _EXTREME = 0.2, 1.25, 1.6
_SPARED = "That bears on simulate() when no days are given, and not on maps."


def of_generator(fitted: Fitted) -> Iterator[Check]:
    """One small simulation serves both checks, and is made only if either applies."""
    data, linked = fitted.problem.data, fitted.link() is not None
    persists = bool(fitted.persistence.coefficients)
    if data.is_snapshot or not (linked or persists):
        return
    # A margin needs all the seasons in their proportions.
    replica = Replica.of(fitted, _STATIONS, 10_000 if linked else 1200, _DRAWS)
    if linked:
        yield margins(replica)
    if persists:
        yield persistence(replica)


def margins(replica: Replica) -> Check:
    """The mean, the share of zeros and the far tail."""
    values = [table[np.isfinite(table)] for table in replica.tables]
    found = np.array([[v.mean(), np.quantile(v, 0.999), np.mean(v > 0)] for v in values])
    ours, record = np.median(found[1:], axis=0), found[0]
    finding = (
        f"Simulations have a mean of {ours[0]:.3g} and a 99.9% quantile of {ours[1]:.3g}, where "
        f"the record has {record[0]:.3g} and {record[1]:.3g}."
    )
    if record[2] < 1:
        finding += f" {ours[2]:.0%} of their values are above zero, and {record[2]:.0%} of its."
    apart = _apart(np.log(found + 1e-300), np.log([_MEAN, _EXTREME, _MEAN]))
    advice = f"{_SPARED} Look for wild values, or fit each season or climate on its own."
    return Check.of("margins", not apart.any(), finding, advice)


def persistence(replica: Replica) -> Check:
    """The autocorrelation, and the mean lengths of any wet and dry spells."""
    found = replica.autocorrelations(_LAGS)
    # Of ten lags, one is apt to vary little by luck, so the most variable sets the bar for all.
    apart = _apart(found, max(_CORRELATION, _CHANCE * found[1:].std(axis=0).max()))
    ours = found[1:].mean(axis=0)
    k, failed = (np.abs(ours - found[0]) * apart).argmax(), apart.any()
    finding = (
        f"Simulated series have an autocorrelation of {ours[k]:.2f} at lag {_LAGS[k]}, where the "
        f"record has {found[0, k]:.2f}."
    )
    for name in ("wet", "dry") if replica.has_spells else ():
        means = np.array([s.sum() / max(len(s), 1) for s in replica.spells(name == "wet")]).clip(1)
        failed |= _apart(np.log(means), np.log(_MEAN))
        finding += (
            f" Their {name} spells last {means[1:].mean():.2f} steps, and its {means[0]:.2f}."
        )
    advice = f"{_SPARED} bd.plot_persistence shows it. A trend or a cycle may be left in the data."
    return Check.of("persistence", not failed, finding, advice)


def _apart(found: Array, tolerance: float | Array) -> np.ndarray:
    """Whether the record's statistics, in the first row, differ much from the simulations'."""
    miss = np.abs(found[0] - np.median(found[1:], axis=0))
    return miss > np.maximum(tolerance, _CHANCE * found[1:].std(axis=0))
