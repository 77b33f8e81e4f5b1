"""Predictions at any block of days and places, averaged over draws of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..model.field import Field
from ..progress import progress
from . import anchors
from .days import Days
from .distribution import Distribution, Mixture, Predictive
from .fitted import Fitted
from .kriging import Kriging, Neighbourhood
from .targets import Targets

_LONG = 5e7  # products of a station and a place, for which progress is shown


@dataclass(frozen=True)
class Question:
    """What is asked of each place. :meth:`Fit.predict` describes each part."""

    nugget: bool = False
    restore: bool = True
    quantiles: tuple[float, ...] = ()
    above: float | None = None

    def answer(self, found: Distribution) -> dict[str, Array]:
        """The variables that are asked for, from a distribution."""
        out = {"estimate": found.mean, "sd": found.sd}
        if self.quantiles:
            out["quantiles"] = np.empty((len(self.quantiles), *found.mean.shape))
            for layer, probability in zip(out["quantiles"], self.quantiles, strict=True):
                layer[:] = found.quantile(probability)
        if self.above is not None:
            out["probability"] = 1 - found.cdf(self.above)
        return out


class Predictor:
    """Answers a question for any block of days and places, the same however they are cut up.

    It can be pickled. With a great many places, the central field alone is kriged at them all.
    What the other draws add to that is smooth, so it is found at anchors and interpolated.
    """

    def __init__(self, fitted: Fitted, days: Days, targets: Targets, question: Question) -> None:
        self.fitted, self.targets, self.question = fitted, targets, question
        self.days = fitted.about_climate(days) if question.restore else days
        many = len(targets) > 2 * anchors.COUNT and len(fitted.fields) > 1 and not fitted.plain
        self._anchors = anchors.Anchors(fitted.problem, targets) if many else None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of days and of places."""
        return len(self.days), len(self.targets)

    @property
    def names(self) -> list[str]:
        """The variables of a block."""
        asked = {
            "quantiles": self.question.quantiles,
            "probability": self.question.above is not None,
        }
        return ["estimate", "sd", *(name for name, wanted in asked.items() if wanted)]

    def block(
        self, days: Any = slice(None), points: Any = slice(None), *, show: bool = False
    ) -> dict[str, Array]:
        """Each variable as (day, point), and ``quantiles`` as (quantile, day, point)."""
        return self.question.answer(self.predictive(days, points, show=show))

    def predictive(
        self, days: Any = slice(None), points: Any = slice(None), *, show: bool = False
    ) -> Predictive:
        """The distribution at some days and places, which are slices or positions."""
        fitted, targets = self.fitted, self.targets.take(points)
        work = _Work(fitted, self.days.take(days), self.question, show)
        restore = self.question.restore and fitted.climate is not None
        if self._anchors is None or not len(targets):
            mean, variance, level = work.krige(fitted.fields, targets, restore)
        else:
            mean, variance, level = work.krige([fitted.centre], targets, restore)
            used, weights = self._anchors.spread(targets)
            mixed, central = work.krige(fitted.fields, used), work.krige([fitted.centre], used)
            mean += (mixed[0] - central[0]) @ weights.T
            variance *= ((mixed[1] + 1e-300) / (central[1] + 1e-300)) @ weights.T
            if len(own := targets.own) and not self._anchors.cover_stations:
                exact = work.krige(fitted.fields, targets.take(own), restore)
                mean[:, own], variance[:, own] = exact[:2]
        variance += level
        return Predictive(mean, variance, fitted.layers.tail_dof)


class _Work:
    """The kriging of some days, a patch, a field and a chunk of places at a time."""

    def __init__(self, fitted: Fitted, days: Days, question: Question, show: bool) -> None:
        self.fitted, self.days, self.question, self.show = fitted, days, question, show
        self._last: Neighbourhood | None = None

    def _around(self, stations: Indices) -> Neighbourhood:
        if self._last is None or not np.array_equal(self._last.stations, stations):
            self._last = Neighbourhood(self.fitted, stations, self.days)
        return self._last

    def _steps(self, steps: Sequence[Any], cost: float) -> Any:
        return progress(steps, "Kriging", show=self.show and cost > _LONG and len(steps) > 1)

    def krige(
        self, fields: Sequence[Field], targets: Targets, level: bool = False
    ) -> tuple[Array, Array, Any]:
        """The mean, the weather's variance and the level's, each as (day, place)."""
        parts = self.fitted.cover(targets)
        if not self.fitted.patches.split:
            return self._from(self._around(parts[0].stations), fields, targets, level, self._steps)
        totals = np.zeros((3, len(self.days), len(targets)))
        cost = len(fields) * len(targets) * max(len(self.days), 2000)
        for stations, rows, blend in self._steps(parts, cost):
            around, here = self._around(stations), targets.take(rows)
            found = self._from(around, fields, here, level, lambda steps, _: steps)
            for total, part in zip(totals, found, strict=True):
                total[:, rows] += blend * part
        return totals[0], totals[1], totals[2]

    def _from(
        self,
        around: Neighbourhood,
        fields: Sequence[Field],
        targets: Targets,
        level: bool,
        steps: Callable[[Sequence[Any], float], Any],
    ) -> tuple[Array, Array, Any]:
        chunks, shape = around.chunks(len(targets)), (len(self.days), len(targets))
        mixture, cost = Mixture(shape), len(targets) * max(around.days.values.shape)
        every = [(index, chunk) for index in range(len(fields)) for chunk in chunks]
        carried = np.zeros((2, *shape)) if level else (0.0, 0.0)
        for index, chunk in steps(every, 2 * len(fields) * cost):
            field, centre, here = fields[index], self.fitted.centre, targets.take(chunk)
            if chunk.start == 0:
                kriging = Kriging(around, field)
            sites = here.sites(field)
            found = kriging.at(here, sites, self.question.nugget, self.question.restore)
            mixture.add(index, chunk, *found)
            if isinstance(carried, np.ndarray) and index == 0:
                central = sites if field is centre else here.sites(centre)
                carried[:, :, chunk] = around.level(here, central)
        mean, variance = mixture.moments(len(fields))
        mean += carried[0]
        return mean, variance, carried[1]
