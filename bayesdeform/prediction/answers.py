"""The one door to predictions, so that a model with a transform can answer in its own way."""

from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from . import at_stations, averages, simulation
from .days import Days
from .distribution import Predictive
from .fitted import Fitted
from .predictor import Predictor, Question
from .targets import Targets


class Answers:
    """The answers of a field that is observed as it is."""

    def __init__(self, fitted: Fitted, show: bool = False) -> None:
        self.fitted, self.show = fitted, show

    def days(self, data: Any, times: Any) -> Days:
        """The days that the arguments of :meth:`Fit.predict` name."""
        return Days.of(self.fitted.problem, data, times)

    def predictor(self, days: Days, targets: Targets, question: Question) -> Predictor:
        """What predicts any block of days and places."""
        return Predictor(self.fitted, days, targets, question)

    def fill(self, days: Days) -> Predictive:
        """Every value at the stations, as (day, station)."""
        return at_stations.fill(self.fitted, days, show=self.show)

    def leave_one_out(self, days: Days, restore: bool) -> Predictive:
        """Each value given that day's others, as (day, station)."""
        return at_stations.leave_one_out(self.fitted, days, restore=restore)

    def day_scale(self, days: Days, ci_prob: float) -> dict[str, Array]:
        """Each day's scale, with an interval."""
        return at_stations.day_scale(self.fitted, days, ci_prob)

    def simulate(
        self,
        days: Days | None,
        targets: Targets,
        question: Question,
        draws: int,
        rng: np.random.Generator,
    ) -> Array:
        """Fields as (draw, point), or as (draw, day, point) given ``days``."""
        fields = self.fitted.fields
        shuffled = self.fitted.using([fields[i] for i in rng.permutation(len(fields))])
        options = draws, question.nugget, question.restore, rng
        return simulation.simulate(shuffled, targets, days, *options, show=self.show)

    def average(
        self, days: Days, targets: Targets, weights: sparse.csr_array, restore: bool
    ) -> Predictive:
        """Means with (region, place) weights, as (day, region)."""
        return averages.average(self.fitted, days, targets, weights, restore, show=self.show)
