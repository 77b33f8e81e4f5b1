"""Joint draws of the field, given observed days.

A draw is the prediction plus its sd times a standardised error. The error is that of kriging a free
field from its own values at the stations, so it has the right correlation in space; it is then
given the errors' persistence in time, and their tails.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..model.field import Field
from ..progress import progress
from . import censored, roots
from .batches import runs
from .conditioning import Patch
from .days import Days
from .distribution import with_tails
from .fitted import Fitted
from .patches import members
from .predictor import Question
from .targets import Targets

_PLACES = 500_000  # past a dense root, the places that are factorised, summed over the fields
_VALUES = 5_000_000  # in each batch of draws


def turns(fitted: Fitted, places: int, count: int, rng: np.random.Generator) -> Sequence[Field]:
    """The values of the parameters that take turns to make ``count`` draws."""
    if fitted.network.split or places + len(fitted.network.stations) > roots.DENSE:
        count = min(count, max(_PLACES // (places + 20_000), 1))
    return [fitted.fields[i] for i in rng.permutation(len(fitted.fields))[:count]]


def simulate(
    fitted: Fitted,
    days: Days,
    targets: Targets,
    question: Question,
    count: int,
    rng: np.random.Generator,
    *,
    weights: Array | None = None,
    show: bool = False,
) -> Array:
    """Draws as (draw, day, place); or with the places' ``weights``, their sums as (draw, day)."""
    days = censored.draw(fitted, days, count, int(rng.integers(2**63)))
    fields, dof = turns(fitted, len(targets), count, rng), fitted.day_scale.tail_dof
    sampler, link = _Sampler(fitted, days, targets, question, rng), fitted.link(question.restore)
    level = fitted.level if question.restore else None
    climates = None if level is None else level.draw(targets, count, question.nugget, dof, rng)
    out = np.empty((count, len(days), len(targets))[: 3 if weights is None else 2])
    order = np.argsort(np.arange(count) % len(fields), kind="stable")
    batches = runs(count, _VALUES // (len(days) * (len(sampler.used) + len(targets))))
    for batch in progress(batches, "Simulating", show=show and len(batches) > 3):
        draws = order[batch]
        turn, table = draws % len(fields), np.arange(count)[batch] % len(days.tables)
        found = [sampler.draw(fields[k], table[turn == k]) for k in np.unique(turn)]
        values, sd, errors = np.concatenate(found, axis=1)
        values += sd * with_tails(fitted.persistence.correlate(errors, days.times), dof)
        if climates is not None:
            values += days.terms @ climates[draws]
        values = values if link is None else link.to_recorded(values)
        out[draws] = values if weights is None else values @ weights
    return out


class _Sampler:
    """Keeps the last patch and the last root, which successive draws often share."""

    def __init__(
        self,
        fitted: Fitted,
        days: Days,
        targets: Targets,
        question: Question,
        rng: np.random.Generator,
    ) -> None:
        self.days, self.targets, self.nugget, self.rng = days, targets, question.nugget, rng
        self.parts = parts = fitted.network.cover(targets)
        self.used = used = members(parts)
        self.patch = lru_cache(1)(
            lambda k: Patch(fitted, parts[k].stations, days, question.restore)
        )
        self.root = lru_cache(1)(lambda field: fitted.weather(field).root(used, targets))

    def draw(self, field: Field, tables: np.ndarray) -> Array:
        """For each table: the mean, the sd and a standardised error, as (3, draw, day, place)."""
        shape, rng = (len(tables), len(self.days)), self.rng
        free = self.root(field).draw(shape[0] * shape[1], rng).reshape(*shape, -1)
        stations, places = np.split(free, [len(self.used)], axis=-1)
        # Patches that overlap share this noise, and so agree on a gap.
        noise = rng.standard_normal(stations.shape) if self.days.table.batches else stations
        nuggets = rng.standard_normal(places.shape) if self.nugget else None
        out, (kept, which) = np.zeros((3, *places.shape)), np.unique(tables, return_inverse=True)
        for k, part in enumerate(self.parts):
            patch, columns = self.patch(k), self.used.searchsorted(part.stations)
            kriging, filled = patch.kriging(field), patch.filled[kept]
            gaps = patch.days.ratio * patch.given.gap_errors(noise[..., columns])
            known = stations[..., columns]
            for _, rows, blend in part.split(4 * patch.width):
                here = self.targets.take(rows)
                weights, offset, complete = kriging.at(here, self.nugget)
                mean, variance = filled @ weights + offset, patch.variance_of(weights)
                variance = variance + complete * self.days.inflation
                error = places[..., rows] - known @ weights
                if nuggets is not None:
                    error += np.sqrt(kriging.process.sites(here).nugget) * nuggets[..., rows]
                error = np.sqrt(self.days.inflation) * error + gaps @ weights
                if nuggets is not None:
                    patch.put_gaps(here, mean, filled)
                    patch.put_gaps(here, error, gaps)
                    patch.put_gaps(here, variance, patch.gap_variance * patch.days.ratio**2)
                sd = np.sqrt(patch.scale(patch.nearness(here))[tables] * variance)
                error *= (variance > 0) / np.sqrt(variance.clip(1e-300))
                for total, values in zip(out, (mean[which], sd, error), strict=True):
                    total[..., rows] += blend * values
        return out
