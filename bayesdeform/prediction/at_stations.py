"""What each day's other values say at the stations themselves."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammainccinv

from ..arrays import Array, Indices
from ..model.field import Field
from ..progress import progress
from .days import Days
from .distribution import Mixture, Predictive
from .fitted import Fitted
from .kriging import Neighbourhood
from .targets import Targets

_LONG = 5e7  # values times draws, for which progress is shown


def fill(fitted: Fitted, days: Days, *, show: bool = False) -> Predictive:
    """Each gap's distribution as (day, station). A value that was seen stays, with no variance."""
    days = fitted.about_climate(days)
    mean, variance = departures(fitted, days, np.arange(days.values.shape[1]), show=show)
    return Predictive(mean + days.level, variance, fitted.layers.tail_dof)


def departures(
    fitted: Fitted, days: Days, chosen: Indices, *, show: bool = False
) -> tuple[Array, Array]:
    """The mean and variance of the completed values at some stations, less their level."""

    def moments(around: Neighbourhood, field: Field) -> tuple[Array, Array]:
        completion = around.complete(field)
        mean = completion.filled + field.stations.mean[around.stations]
        return mean, around.scale * completion.gap_variance()

    values = days.values[:, chosen]
    mean, variance = np.array(values), np.zeros(values.shape)
    (gappy,), (wanting,) = np.isnan(values).any(axis=1).nonzero(), np.isnan(values).any(0).nonzero()
    if len(gappy):
        block = np.ix_(gappy, wanting)
        found = _mix(fitted, days.take(gappy), chosen[wanting], moments, "Filling gaps", show)
        mean[block], variance[block] = found
    return np.where(np.isnan(values), mean, values), variance


def leave_one_out(fitted: Fitted, days: Days, *, restore: bool = True) -> Predictive:
    """Each value's distribution given that day's other values, as (day, station); NaN at a gap."""

    def moments(around: Neighbourhood, field: Field) -> tuple[Array, Array]:
        error, variance = around.complete(field).leave_one_out()
        return around.days.values - error, variance

    def scale(around: Neighbourhood, _: Field) -> tuple[Array, Array]:
        error, variance = around.smooth.leave_one_out()
        others = (around.smooth.distance[:, None] - error**2 / variance).clip(0)
        count = around.days.table.seen.sum(axis=1, keepdims=True) - 1
        return fitted.layers.scale(others, count), np.zeros_like(others)

    centred, everyone = fitted.about_climate(days), np.arange(days.values.shape[1])
    mean, variance = _mix(fitted, centred, everyone, moments, "Leaving out", False)
    if days.scale is not None:
        variance *= days.scale[:, None]
    elif np.isfinite(fitted.layers.day_dof):
        variance *= _mix(fitted.only(fitted.centre), centred, everyone, scale, "", False)[0]
    mean += centred.level if restore else centred.level - days.level
    return Predictive(mean, variance, fitted.layers.tail_dof)


def day_scale(fitted: Fitted, days: Days, ci_prob: float) -> dict[str, Array]:
    """Each day's expected scale, and an interval. Over several patches, the stations' mean."""
    dof, n = fitted.layers.day_dof, days.values.shape[1]
    out = np.ones((3, len(days)))
    if np.isfinite(dof):
        out[:], tails = 0.0, np.array([[1 + ci_prob], [1 - ci_prob]]) / 2
        for around, _, _, blend in _patches(fitted, fitted.about_climate(days), np.arange(n)):
            shape = (dof + around.days.table.seen.sum(axis=1)) / 2
            ends = (shape - 1) / gammainccinv(shape, 1 - tails)
            out += around.scale[:, 0] * np.vstack([np.ones(len(days)), ends]) * blend.sum() / n
    return dict(zip(("scale", "lower", "upper"), out, strict=True))


def _patches(
    fitted: Fitted, days: Days, chosen: Indices
) -> Iterator[tuple[Neighbourhood, Indices, Indices, Array]]:
    """Each neighbourhood, its stations' positions in ``chosen`` and in it, and their weights."""
    for stations, rows, blend in fitted.cover(Targets.stations(fitted.problem).take(chosen)):
        yield (
            Neighbourhood(fitted, stations, days),
            rows,
            stations.searchsorted(chosen[rows]),
            blend,
        )


def _mix(
    fitted: Fitted,
    days: Days,
    chosen: Indices,
    moments: Callable[[Neighbourhood, Field], tuple[Array, Array]],
    doing: str,
    show: bool,
) -> tuple[Array, Array]:
    """Average moments at the stations over the fields, and blend them over the patches."""
    totals, split = np.zeros((2, len(days), len(chosen))), fitted.patches.split
    show = show and days.values.size * len(fitted.fields) > _LONG / 10
    patches = _patches(fitted, days, chosen)
    for around, rows, columns, blend in progress(patches, doing, show=show and split):
        mixture = Mixture((len(days), len(rows)))
        for index, field in enumerate(progress(fitted.fields, doing, show=show and not split)):
            mixture.add(index, slice(None), *(x[:, columns] for x in moments(around, field)))
        totals[:, :, rows] += blend * np.array(mixture.moments(len(fitted.fields)))
    return totals[0], totals[1]
