"""Draws of the field that no observed day conditions."""

import numpy as np

from ..arrays import Array
from ..model.field import Field
from . import at_stations
from .covariance import sample_root
from .fitted import Fitted
from .patches import members
from .predictor import Question
from .simulation import turns
from .targets import Targets


def anomalies(
    fitted: Fitted, targets: Targets, count: int, nugget: bool, rng: np.random.Generator
) -> Array:
    """Independent normal fields with the fit's covariance, as (draw, place)."""
    parts, share, own = fitted.network.cover(targets), fitted.share, targets.own
    used = members(parts)[: None if share else 0]
    half, gaps = sample_root(fitted, used) if share else (np.empty((0, 0)), np.empty(0))

    def under(field: Field, count: int) -> Array:
        weather = fitted.weather(field)
        root, sd = weather.root(used, targets), np.sqrt(nugget * targets.sites(field).nugget)

        def free() -> list[Array]:
            stations, places = np.hsplit(root.draw(count, rng), [len(used)])
            return [stations, places + sd * rng.standard_normal(places.shape)]

        smooth = free()[1]
        if not share:
            return smooth
        # A second field is moved to a draw with the sample's covariance at the stations.
        (stations, moved), sample = free(), rng.standard_normal((count, len(half))) @ half
        sample += gaps * rng.standard_normal(sample.shape)
        for (chosen, rows, blend), found in weather.by_patch(parts, targets):
            columns = used.searchsorted(chosen)
            moved[:, rows] += blend * ((sample[:, columns] - stations[:, columns]) @ found.weights)
        if nugget:
            moved[:, own] = sample[:, used.searchsorted(targets.station[own])]
        return np.sqrt(1 - share) * smooth + np.sqrt(share) * moved

    out, fields = np.empty((count, len(targets))), turns(fitted, len(targets), count, rng)
    for index, field in enumerate(fields):
        out[index :: len(fields)] = under(field, len(out[index :: len(fields)]))
    return out


def single_days(
    fitted: Fitted, targets: Targets, question: Question, count: int, rng: np.random.Generator
) -> Array:
    """Independent fields as (draw, place): anomalies, or under a transform, recorded values."""
    out, dof = anomalies(fitted, targets, count, question.nugget, rng), fitted.day_scale.day_dof
    if (link := fitted.link(question.restore)) is None:
        return out * np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1)) if dof < np.inf else 1.0)
    # The inverse-gamma's own tail would leave the recorded values with no mean.
    days = fitted.training()
    days = days.take(rng.choice(np.flatnonzero(np.isfinite(days.values).any(axis=1)), count))
    out *= np.sqrt(at_stations.day_scale(fitted, days, 0.9)["scale"])[:, None]
    if question.restore:
        out += targets.sites(fitted.centre).mean
        if fitted.level:
            out += days.terms @ fitted.level.at(targets, question.nugget)[0]
    return link.to_recorded(out)
