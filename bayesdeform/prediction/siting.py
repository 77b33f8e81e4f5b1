"""What a station is worth: the change that it makes to the mean kriging variance of some places."""

import numpy as np

from ..arrays import Array, Indices
from .fitted import Fitted
from .kriging import CHUNK, Kriging, PatchKriging
from .targets import Targets


def best_additions(
    fitted: Fitted, candidates: Targets, judged: Targets | None, count: int
) -> tuple[Indices, Array]:
    """Choose candidates one at a time, each for the most that it cuts the variance at ``judged``.

    Returns the choices, and the mean variance before any and after each. With no ``judged``, it
    is the variance at the candidates themselves.
    """
    m, both = len(candidates), candidates if judged is None else candidates.joined(judged)
    rows = slice(0 if judged is None else m, None)
    errors, nuggets, before = np.empty((len(fitted.fields), len(both), m)), [], 0.0
    for error, field in zip(errors, fitted.fields, strict=True):
        sites, weather = both.sites(field), fitted.weather(field)
        whole = weather.error_covariance(both, *weather.weights(both))
        error[:], before = whole[:, :m], before + np.diag(whole)[rows].mean() / len(errors)
        nuggets.append(sites.nugget[:m])
    chosen: list[int] = []
    variances = [before]
    for _ in range(count):
        # An observation at j takes E[i, j]² / (E[j, j] + nugget) from the variance at i.
        observed = np.einsum("kjj->kj", errors[:, :m]).clip(0) + nuggets
        squares = np.einsum("kij,kij->kj", errors[:, rows], errors[:, rows])
        gain = (squares / observed).mean(axis=0) / len(errors[0, rows])
        gain[chosen] = -np.inf
        chosen.append(best := int(gain.argmax()))
        variances.append(variances[-1] - gain[best])
        for error, size in zip(errors, observed[:, best], strict=True):
            error -= np.outer(error[:, best] / size, error[:m, best])
    return np.array(chosen), np.array(variances)


def removals(fitted: Fitted, judged: Targets) -> tuple[Array, float]:
    """The rise in the mean variance without each station, and that variance with them all.

    A station that is gone is a gap, which adds its own variance times its squared weight.
    """
    rise, variance = np.zeros(len(fitted.problem.planar)), 0.0
    for part in fitted.network.cover(judged):
        for field in fitted.fields:
            kriging = PatchKriging(fitted.weather(field), part.stations)
            shrunk = Kriging(fitted.shrunk(kriging.covariance, part.stations), kriging.design)
            for _, rows, blend in part.split(10 * CHUNK // len(part.stations)):
                found = kriging.at(judged.take(rows))
                rise[part.stations] += found.weights**2 @ blend / np.diag(shrunk.precision)
                variance += float(found.variance @ blend)
    count = len(judged) * len(fitted.fields)
    return rise / count, variance / count
