"""Predictions at points, for any block of times and places."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..model.field import Field
from ..progress import progress
from . import anchors, censored
from .batches import each, runs
from .conditioning import Patch
from .days import Days
from .distribution import Distribution, Mixture, Moments
from .fitted import Fitted
from .limits import require_room
from .patches import Part
from .periods import SIMULATIONS, Periods
from .targets import Targets

_TILE = 10_000_000  # values in each array that is held at once
_WIDEST = 2**18  # places in a tile
_LONG = 5e7  # products of a station and a place, for which progress is shown


@dataclass(frozen=True)
class Question:
    """What is asked of each place. :meth:`Fit.predict` describes each part."""

    nugget: bool = False
    restore: bool = True
    quantiles: tuple[float, ...] = ()
    above: float | None = None
    periods: Periods | None = None

    @property
    def names(self) -> list[str]:
        """The variables of an answer."""
        asked = {"quantiles": self.quantiles, "probability": self.above is not None}
        return ["estimate", "sd", *(name for name, wanted in asked.items() if wanted)]

    def answer(self, found: Distribution) -> dict[str, Array]:
        """The variables that are asked for, from a distribution."""
        out = {"estimate": found.mean, "sd": found.sd}
        if self.quantiles:
            out["quantiles"] = np.array([found.quantile(level) for level in self.quantiles])
        if self.above is not None:
            out["probability"] = 1 - found.cdf(self.above)
        return out


class Predictor:
    """Answers a question for any block of rows and places, the same however they are cut up.

    A row is a day, or a period if the question has them. It can be pickled.
    """

    def __init__(self, fitted: Fitted, days: Days, targets: Targets, question: Question) -> None:
        fitted = fitted.observing(question.nugget and len(targets.own) < len(targets))
        self.fitted, self.days, self.targets, self.question = fitted, days, targets, question
        self.shape = len(question.periods or days), len(targets)
        many = len(targets) > 2 * anchors.COUNT and len(fitted.fields) > 1
        self._anchors = anchors.Anchors(fitted.problem, targets) if many else None

    def block(
        self, rows: slice = slice(None), points: Any = slice(None), *, show: bool = False
    ) -> dict[str, Array]:
        """Each variable as (row, point), and ``quantiles`` as (quantile, row, point)."""
        chosen, places = range(self.shape[0])[rows], np.arange(len(self.targets))[points]
        depths = {"quantiles": (len(self.question.quantiles),)}
        out = {
            k: np.empty((*depths.get(k, ()), len(chosen), len(places))) for k in self.question.names
        }
        for run, columns, found in self.tiles(chosen, places, show):
            for name, values in self.question.answer(found).items():
                out[name][..., run, columns] = values
        return out

    def predictive(self) -> Any:
        """The distribution at every day and place."""
        require_room(censored.count(self.fitted), *self.shape)
        found = self._moments(censored.draw(self.fitted, self.days), self.targets, False)
        return found.through(self.fitted.link(self.question.restore))

    def tiles(
        self, chosen: range, places: Indices, show: bool
    ) -> Iterator[tuple[slice, slice, Distribution]]:
        """The distribution in pieces, each with its span among the rows and the places."""
        fitted, periods = self.fitted, self.question.periods
        link, tables = fitted.link(self.question.restore), censored.count(fitted)
        depth = tables * (periods.longest if periods else 1)
        height = min(max(_TILE // (depth * self.days.tables.shape[-1]), 1), max(len(chosen), 1))
        depth += SIMULATIONS * bool(periods and link)
        spans = runs(len(places), min(_TILE // (depth * height), _WIDEST))
        tiles = [(run, span) for run in runs(len(chosen), height) for span in spans]
        work = len(places) * len(fitted.fields) * max(depth * len(chosen), 2000)
        show, many = show and work > _LONG, len(tiles) > 3
        for run, span in progress(tiles, "Kriging", show=show and many):
            if span.start == 0:
                rows = slice(chosen[run].start, chosen[run].stop)
                days = censored.draw(
                    fitted, self.days.take(periods.days(rows) if periods else rows)
                )
            found = self._moments(days, self.targets.take(places[span]), show and not many)
            if periods:
                yield run, span, periods.take(rows).combine(found, fitted.persistence, link)
            else:
                yield run, span, found.through(link)

    def _moments(self, days: Days, targets: Targets, show: bool) -> Moments:
        fitted, question = self.fitted, self.question

        def of_part(part: Part) -> Array:
            patch = Patch(fitted, part.stations, days, question.restore)
            return self._krige(patch, targets.take(part.rows), show and len(parts) == 1)

        parts = fitted.network.cover(targets)
        mean, variance = both = np.zeros((2, *days.tables.shape[:2], len(targets)))
        for part, found in each(of_part, parts, "Kriging", show):
            both[..., part.rows if len(parts) > 1 else slice(None)] += part.blend * found
        terms, unknown = days.terms[:, :0], np.empty((0, len(targets)))
        if question.restore and (level := fitted.level):
            coefficients, unknown = level.at(targets, question.nugget)
            mean += days.terms @ coefficients
            terms = days.terms @ level.mixing
        return Moments(mean, variance, terms, unknown, fitted.day_scale.tail_dof)

    def _krige(self, patch: Patch, targets: Targets, show: bool) -> Array:
        """The weather's mean and variance, as (2, table, day, place)."""
        nugget, days, spread = self.question.nugget, patch.days, self._spread(patch, targets, show)
        filled, out = patch.filled, np.empty((2, *patch.filled.shape[:2], len(targets)))

        def of_chunk(chunk: slice) -> None:
            here, (mean, variance) = targets.take(chunk), out[..., chunk]
            weights, offset, complete = patch.central.at(here, nugget)
            shift, between, within = spread(chunk)
            mean[:] = filled @ weights + (offset + shift)
            variance[:] = complete * within * days.inflation + patch.variance_of(weights)
            scale = patch.scale(patch.nearness(here))
            variance[:] = variance * scale + complete * between
            if nugget and len(here.own):
                gaps = np.zeros_like(variance)
                patch.put_gaps(here, gaps, patch.gap_variance * days.ratio**2)
                patch.put_gaps(here, mean, filled)
                np.copyto(variance, gaps * scale, where=gaps > 0)

        first, *others = runs(len(targets), patch.width)
        of_chunk(first)  # alone, so that what the patch keeps is made once
        list(each(of_chunk, others, "Kriging", show))
        return out

    def _spread(self, patch: Patch, targets: Targets, show: bool) -> Callable[[slice], list[Any]]:
        """What the draws of the parameters add to the central field's answer, at any chunk.

        That is a shift of the mean; and the variance between the draws' means and the mean of
        their variances, each over the central variance. These are smooth, so with a great many
        places they are found at anchors and interpolated.
        """
        fields, nugget = self.fitted.fields, self.question.nugget
        if len(fields) == 1 and fields[0] is self.fitted.centre:
            return lambda chunk: [0.0, 0.0, 1.0]
        spread = sparse.eye_array(len(targets), format="csr")
        if self._anchors is not None:
            targets, spread = self._anchors.spread(targets)
        places = [(chunk, targets.take(chunk)) for chunk in runs(len(targets), 4 * patch.width)]
        table, level = patch.filled[0], self.fitted.level
        shared = level is None or level.apart or not patch.days.table.batches

        def under(field: Field) -> tuple[Array, Array]:
            kriging, given = patch.kriging(field), None if shared else patch.conditional(field)
            mean = np.empty((len(table), len(targets)))
            variance = np.empty((1 if shared else len(table), len(targets)))
            for chunk, here in places:
                weights, offset, variance[:, chunk] = kriging.at(here, nugget)
                mean[:, chunk] = (given.filled if given else table) @ weights + offset
                variance[:, chunk] += given.variance_of(weights) if given else 0.0
            return mean, variance

        centre, central = under(self.fitted.centre)
        mixture, within = Mixture(centre.shape), np.zeros_like(central)
        for index, (_, found) in enumerate(each(under, fields, "Averaging over draws", show)):
            mixture.add(index, found[0])
            within += found[1] / len(fields)
        mean, between = mixture.moments(len(fields))
        unit = central.min(axis=0) + 1e-300
        parts = mean - centre, between / unit, 1 + (within - central) / unit
        return lambda chunk: [part @ spread[chunk].T for part in parts]
