"""What each day's other values say at the stations themselves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import gammainccinv, ndtri

from ..arrays import Array, Indices
from ..model.field import Field
from ..transforms.mixture import Filled
from . import censored
from .batches import each, runs
from .conditioning import Patch, blend
from .days import Days
from .distribution import Mixture, predictive
from .fitted import Fitted
from .limits import require_room

_LONG = 5e6  # values times draws, for which progress is shown
_VALUES = 10_000_000  # in the tables that are held at once
_GROUPS = 12  # of stations that are left out together


def _over_draws(
    patch: Patch, moments: Callable[[Field], tuple[Array, Array]], doing: str = ""
) -> tuple[Array, Array, Array]:
    """The mean of the draws' means, the mean of their variances, and the variance between them."""
    fields, show = patch.fitted.fields, bool(doing) and not patch.fitted.network.split
    for index, (_, (mean, variance)) in enumerate(each(moments, fields, doing, show)):
        if not index:
            mixture, within = Mixture(mean.shape), np.zeros(mean.shape)
        mixture.add(index, mean)
        within += variance / len(fields)
    mean, between = mixture.moments(len(fields))
    return mean, within, between


def completed(fitted: Fitted, days: Days, chosen: Indices, doing: str = "") -> Array:
    """The anomalies' mean and variance at some stations, as (2, table, day, station)."""

    def answer(patch: Patch, columns: Indices) -> Array:
        table, given = patch.anomalies[0], patch.given

        def moments(field: Field) -> tuple[Array, Array]:
            its = given if field is fitted.centre else patch.conditional(field)
            return its.fill(table)[:, columns], its.gap_variance()[:, columns]

        mean, within, between = _over_draws(patch, moments, doing)
        scale = patch.scale(patch.nearness(patch.places.take(columns)))
        mean = patch.filled[..., columns] + (mean - moments(fitted.centre)[0])
        variance = (scale * within + between) * patch.days.ratio[:, columns] ** 2
        return np.array([mean, variance])

    return blend(fitted, days, chosen, answer, doing)


def _at_gaps(fitted: Fitted, days: Days, wanted: NDArray[np.bool_], show: bool) -> Array:
    """The latent mean and variance at some of the gaps, as (2, table, gap)."""
    tables, (rows,) = censored.count(fitted), wanted.any(axis=1).nonzero()
    require_room(tables, int(wanted.sum()), way_out="Pass fewer days as data=.")
    show = show and len(rows) * wanted.shape[1] * len(fitted.fields) > _LONG
    out = [np.empty((2, tables, 0))]
    for run in runs(len(rows), _VALUES // (tables * wanted.shape[1])):
        some, here = censored.draw(fitted, days.take(rows[run]), shrunk=True), wanted[rows[run]]
        chosen = np.flatnonzero(here.any(axis=0))
        found = completed(fitted, some, chosen, "Filling gaps" * show)[:, :, here[:, chosen]]
        found[0] += some.level[here]
        out.append(np.broadcast_to(found, (2, tables, int(here.sum()))))
    return np.concatenate(out, axis=2)


def fill(fitted: Fitted, days: Days, show: bool = False) -> Filled:
    """Each gap's distribution as (day, station). A value that was seen stays, with no variance."""
    means, variances = _at_gaps(fitted, days, np.isnan(days.recorded), show)
    return Filled(
        days.recorded, predictive(means, variances, fitted.day_scale.tail_dof, fitted.link())
    )


def leave_one_out(fitted: Fitted, days: Days, restore: bool = True) -> Any:
    """Each value's distribution given that day's other values, as (day, station); NaN at a gap."""

    def answer(patch: Patch, columns: Indices) -> Array:
        def moments(field: Field) -> tuple[Array, Array]:
            given = patch.conditional(field)
            error = given.left_out_error(given.fill(patch.anomalies[0]))
            return (patch.days.values - error)[:, columns], given.left_out_variance[:, columns]

        mean, within, between = _over_draws(patch, moments)
        scale = fitted.day_scale.left_out(patch.evidence)[..., columns]
        variance = (scale * within + between) * patch.days.ratio[:, columns] ** 2
        return np.array([mean[None] + patch.days.level[:, columns], variance])

    # Whether a day is new hangs on the very value that is left out.
    n, days = days.tables.shape[-1], replace(days, inflation=np.ones((len(days), 1)))
    if not days.censored.any():
        means, variances = blend(fitted, days, np.arange(n), answer)
    else:
        # A value must not inform the draws of its dry neighbours, so those are drawn again without
        # it. To bound the cost, stations that lie far apart are left out together.
        require_room(censored.count(fitted), len(days), n)
        means, variances = both = np.full((2, censored.count(fitted), len(days), n), np.nan)
        group = KDTree(fitted.problem.planar, leafsize=1).indices.argsort() % _GROUPS
        for out in (group == number for number in np.unique(group)):
            wanted = out & ~np.isnan(days.values)
            both[:, :, wanted] = _at_gaps(fitted, days.without(out), wanted, False)
    means = means if restore else means - days.terms @ fitted.coefficients(False)
    return predictive(means, variances, fitted.day_scale.tail_dof, fitted.link(restore))


def day_scale(fitted: Fitted, days: Days, ci_prob: float) -> dict[str, Array]:
    """Each day's expected scale over the whole network, and an interval."""

    def answer(patch: Patch, columns: Indices) -> Array:
        seen = patch.days.table.seen.sum(axis=1, keepdims=True)
        scale = fitted.day_scale.of_day(patch.evidence.distance, seen)
        return np.repeat(np.array(np.broadcast_arrays(scale, seen)), len(columns), axis=-1)

    out, everyone = np.ones((3, len(days))), np.arange(days.tables.shape[-1])
    dof, tail = fitted.day_scale.day_dof, (1 - ci_prob) / 2
    length = _VALUES // (censored.count(fitted) * len(everyone))
    for run in runs(len(days) * bool(np.isfinite(dof)), length):
        some = censored.draw(fitted, days.take(run))
        scale, seen = blend(fitted, some, everyone, answer).mean(axis=-1)
        shape = (dof + seen[0]) / 2
        lower, upper = np.log((shape - 1) / gammainccinv(shape, [[tail], [1 - tail]]))
        # On the log scale, the spread between the tables adds to that within each.
        middle = np.log(scale).mean(axis=0) + (lower + upper) / 2
        half = np.hypot((upper - lower) / 2, ndtri(tail) * np.log(scale).std(axis=0))
        out[:, run] = scale.mean(axis=0), np.exp(middle - half), np.exp(middle + half)
    return dict(zip(("scale", "lower", "upper"), out, strict=True))
