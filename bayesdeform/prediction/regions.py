"""Weighted means of the field over regions, with the variance that their joint covariance gives."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..progress import progress
from ..transforms.mixture import Simulated
from . import censored
from .conditioning import Patch
from .days import Days
from .distribution import Distribution, Mixture, Moments
from .fitted import Fitted
from .limits import require_room
from .patches import Part, members
from .periods import SIMULATIONS
from .predictor import Predictor, Question
from .simulation import simulate
from .targets import Targets

_NODES, _LEAST_NODES = 600, 30  # places that stand for all the regions, and for each
_SIMULATED_NODES, _TABLES = 400, 24


def average(
    fitted: Fitted,
    days: Days,
    targets: Targets,
    weights: sparse.csr_array,
    question: Question,
    show: bool = False,
) -> Distribution:
    """The distribution of (region, place) ``weights`` times the field, as (row, region)."""
    if fitted.link() is not None:
        return _simulated(fitted, days, targets, weights, question, show)
    found = _moments(fitted, days, targets, weights, question.restore, show)
    if question.periods:
        return question.periods.combine(found, fitted.persistence, None)
    return found.through(None)


def _moments(
    fitted: Fitted,
    days: Days,
    targets: Targets,
    weights: sparse.csr_array,
    restore: bool,
    show: bool,
) -> Moments:
    """The central field takes all the places. What other draws add is found from a sample."""
    sums, parts = sparse.csr_array(weights.T), fitted.network.cover(targets)
    weather, used = fitted.weather(fitted.centre, restore), members(parts)
    of_patches, whole = weather.of_sums(parts, targets, sums, show)
    mean, gaps, scale = np.zeros((3, 1, len(days), len(whole.offset)))
    table = np.empty((len(days), len(used)))
    for part, its in zip(parts, of_patches, strict=True):
        patch, share = Patch(fitted, part.stations, days, restore), part.blend @ sums[part.rows]
        nearness = sum(_nearness(patch, targets, sums, chunk) for chunk in part.split(2000))
        local = patch.scale(nearness / share.clip(1e-300))
        mean += patch.filled @ its
        gaps += local * patch.variance_of(its)
        scale += local * share * days.inflation
        table[:, used.searchsorted(part.stations)] = patch.filled[0]

    nodes, shares = thin(targets, weights, max(_NODES // weights.shape[0], _LEAST_NODES))
    sample = fitted.network.cover(nodes), nodes, sparse.csr_array(shares.T)
    table, central = table[:, used.searchsorted(members(sample[0]))], weather.of_sums(*sample)[1]
    mixture, within, count = Mixture(mean.shape[1:]), np.zeros(sums.shape[1]), len(fitted.fields)
    for index, field in enumerate(progress(fitted.fields, "Averaging", show=show and count > 20)):
        found = fitted.weather(field, restore).of_sums(*sample)[1]
        mixture.add(
            index, table @ (found.weights - central.weights) + found.offset - central.offset
        )
        within += (found.variance + 1e-300) / (central.variance + 1e-300) / count
    shift, between = mixture.moments(count)
    mean += whole.offset + shift

    # A mean of many errors has lighter tails than one: Satterthwaite's degrees of freedom.
    sd = np.zeros(len(nodes))
    for part, found in weather.by_patch(sample[0], nodes):
        sd[part.rows] += part.blend * np.sqrt(found.variance)
    independent = ((shares @ sd) ** 2 / (whole.variance + 1e-300)).clip(1)
    terms, unknown = days.terms[:, :0], np.empty((0, len(independent)))
    if restore and (level := fitted.level):
        coefficients, unknown = level.of_sums(targets, sums)
        mean, terms = mean + days.terms @ coefficients, days.terms @ level.mixing
    variance = gaps + scale * whole.variance * within + between
    return Moments(mean, variance, terms, unknown, fitted.day_scale.tail_dof * independent)


def _nearness(patch: Patch, targets: Targets, sums: sparse.csr_array, chunk: Part) -> Array:
    return patch.nearness(targets.take(chunk.rows)) * chunk.blend @ sums[chunk.rows]


def _simulated(
    fitted: Fitted,
    days: Days,
    targets: Targets,
    weights: sparse.csr_array,
    question: Question,
    show: bool,
) -> Simulated:
    """Under a transform the mean is that of the places' means, and all else is simulated."""
    require_room(SIMULATIONS, len(days), weights.shape[0])
    # The nugget averages out over a region, but not its lift to the mean of a convex transform.
    daily, rng = Question(question.restore, question.restore), np.random.default_rng(0)

    def mean(targets: Targets, weights: sparse.csr_array) -> Array:
        out = np.zeros((len(days), weights.shape[0]))
        predictor = Predictor(fitted, days, targets, daily)
        for run, span, found in predictor.tiles(range(len(days)), np.arange(len(targets)), show):
            out[run] += found.mean @ weights[:, span].T
        return out

    nodes, shares = thin(targets, weights, _SIMULATED_NODES)
    whole = mean(targets, weights)
    part = whole if nodes is targets else mean(nodes, shares)
    drawn, draws = censored.draw(fitted, days, _TABLES), np.empty((SIMULATIONS, *whole.shape))
    for region in progress(range(shares.shape[0]), "Simulating", show=show and len(days) > 30):
        row = shares[[region]]
        draws[..., region] = simulate(
            fitted, drawn, nodes.take(row.indices), daily, SIMULATIONS, rng, weights=row.data
        )
    # A sample of places is a little wetter or drier than its region.
    if question.restore:
        found = Simulated(whole, draws * ((whole + 1e-300) / (part + 1e-300)).clip(0.5, 2))
    else:
        found = Simulated(whole, draws + whole - part)
    if periods := question.periods:
        return replace(found, mean=periods.reduce(whole), draws=periods.reduce(found.draws))
    return found


def thin(
    targets: Targets, weights: sparse.csr_array, count: int
) -> tuple[Targets, sparse.csr_array]:
    """About ``count`` places of each region, in proportion to their weights; or all, if few."""
    if np.diff(weights.indptr).max() <= 1.5 * count:
        return targets, weights
    rng, picks = np.random.default_rng(0), []
    for start, stop in zip(weights.indptr[:-1], weights.indptr[1:], strict=True):
        running = weights.data[start:stop].cumsum()
        marks = (np.arange(count) + rng.random(count)) / count * running[-1]
        picks.append(weights.indices[start + running.searchsorted(marks)])
    chosen, columns = np.unique(np.concatenate(picks), return_inverse=True)
    rows = np.repeat(np.arange(len(picks)), count)
    return targets.take(chosen), sparse.csr_array((np.full(len(rows), 1 / count), (rows, columns)))
