"""Predictions on the recorded scale, at any block of days and places.

Given the latent values of a day's zeros, a prediction is the ordinary one. So the latent answer is
a mixture over draws of those values, and each summary is taken of that mixture's image.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from ..progress import progress
from ..transforms.mixture import RecordedMixture
from ..transforms.scales import Scale
from .censored import Imputer, RecordedDays, runs
from .distribution import Predictive
from .fitted import Fitted
from .predictor import Predictor, Question
from .room import require_room
from .targets import Targets

_TILE = 2_000_000  # components in each working array
_WIDTH = 4096  # places in a tile, when there are many days too


def components(whole: tuple[Array, Array], central: Predictive, count: int) -> tuple[Array, Array]:
    """The latent means and sds for ``count`` tables, each as (table, day, place).

    ``central`` has every table in turn under the central field, and ``whole`` is the mean and
    variance of the first in full. What the level and the parameters' draws add hardly depends on
    the table, so it is found once.
    """
    shape = (count, *whole[0].shape)
    means, variances = central.mean.reshape(shape), central.variance.reshape(shape)
    added = np.maximum(whole[1] - variances[0], 0.0)
    return means + (whole[0] - means[0]), np.sqrt(variances + added)


class RecordedPredictor(Predictor):
    """A predictor for a model with a transform."""

    def __init__(
        self, fitted: Fitted, days: RecordedDays, targets: Targets, question: Question, scale: Scale
    ) -> None:
        super().__init__(fitted, days, targets, question)
        self.given, self.scale, self.imputer = days, scale, Imputer(fitted)

    def block(
        self, days: Any = slice(None), points: Any = slice(None), *, show: bool = False
    ) -> dict[str, Array]:
        """Each variable as (day, point), and ``quantiles`` as (quantile, day, point)."""
        given, places = self.given.take(days), np.arange(len(self.targets))[points]
        depths = {"quantiles": (len(self.question.quantiles),)}
        out = {k: np.empty((*depths.get(k, ()), len(given), len(places))) for k in self.names}
        for rows, columns, mixture in self._tiles(given, places, show):
            for name, values in self.question.answer(mixture).items():
                out[name][..., rows, columns] = values
        return out

    def predictive(  # type: ignore[override]
        self, days: Any = slice(None), points: Any = slice(None), *, show: bool = False
    ) -> RecordedMixture:
        """The distribution at some days and places, which are slices or positions."""
        given, places = self.given.take(days), np.arange(len(self.targets))[points]
        require_room(self.imputer.count, len(given), len(places))
        means, sds = np.empty((2, self.imputer.count, len(given), len(places)))
        for rows, columns, mixture in self._tiles(given, places, show):
            means[:, rows, columns], sds[:, rows, columns] = mixture.means, mixture.sds
        return RecordedMixture(self.scale, means, sds)

    def _tiles(
        self, given: RecordedDays, places: Array, show: bool
    ) -> Iterator[tuple[slice, slice, RecordedMixture]]:
        count, fitted = self.imputer.count, self.fitted
        question = Question(self.question.nugget, self.question.restore)
        centre = fitted.only(fitted.centre)
        for run, days, tables in self.imputer.in_runs(given):
            first = Predictor(fitted, days.drawn(tables[:1]), self.targets, question)
            whole = first.predictive(points=places, show=show)
            if count == 1:
                yield (
                    run,
                    slice(None),
                    RecordedMixture(self.scale, whole.mean[None], whole.sd[None]),
                )
                continue
            height = min(max(_TILE // (count * min(len(places) + 1, _WIDTH)), 1), len(days))
            tiles = list(
                product(runs(len(days), height), runs(len(places), _TILE // count // height))
            )
            for rows, columns in progress(tiles, "Transforming", show=show and len(tiles) > 8):
                stacked = days.take(rows).drawn(tables[:, rows])
                if question.restore:
                    stacked = fitted.about_climate(stacked)
                here = self.targets.take(places[columns])
                central = Predictor(centre, stacked, here, Question(question.nugget, False))
                part = whole.mean[rows, columns], whole.variance[rows, columns]
                mixture = RecordedMixture(
                    self.scale, *components(part, central.predictive(), count)
                )
                stop = min(rows.stop, len(days))
                yield slice(run.start + rows.start, run.start + stop), columns, mixture
