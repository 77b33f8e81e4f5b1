"""The answers of a model with a transform, which are on the recorded scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtri

from ..arrays import Array
from ..data import StationData
from ..progress import progress
from ..transforms import LatentProblem
from ..transforms.mixture import Filled, RecordedMixture, Simulated
from ..transforms.scales import Latent, Scale
from ..transforms.tables import require_in_range, require_recorded
from . import at_stations, averages
from .answers import Answers
from .censored import Imputer, RecordedDays, runs
from .days import Days, check_scale, given_data
from .fitted import Fitted
from .predictor import Predictor, Question
from .recorded_predictor import RecordedPredictor, components
from .room import require_room
from .targets import Targets

_GROUPS = 12  # of stations that are left out together
_REGION_DRAWS, _REGION_TABLES, _REGION_PLACES = 480, 24, 400
_VALUES = 20_000_000  # in each batch of a region's simulations


class RecordedAnswers(Answers):
    """With ``restore=False``, an answer is the latent field's departure from its climatology."""

    def __init__(self, fitted: Fitted, show: bool = False) -> None:
        # The exponential of a t has no mean, and a power of one need have no variance.
        fitted = replace(fitted, layers=replace(fitted.layers, tail_dof=np.inf))
        assert isinstance(fitted.problem, LatentProblem)
        super().__init__(fitted, show)
        self.problem, self.latent = fitted.problem, Answers(fitted)

    def _scale(self, restore: bool) -> Scale:
        return self.problem.scale if restore else Latent()

    def days(self, data: Any, times: Any) -> RecordedDays:
        """The days that the arguments of :meth:`Fit.predict` name."""
        problem, transform = self.problem, self.problem.spec.transform
        if isinstance(data, StationData):
            require_recorded(data, transform)
        index, recorded = given_data(problem.recorded, data, times)
        require_in_range(recorded, index, problem.data.stations, transform)
        latent = problem.scale.to_latent(recorded)
        days = Days.at(problem, index, latent)
        if data is not None and not problem.data.is_snapshot:
            check_scale(days.values, problem)
        parts = days.times, days.terms, days.coefficients, days.values
        return RecordedDays(*parts, recorded=recorded, censored=latent <= problem.scale.threshold)

    def predictor(self, days: Any, targets: Targets, question: Question) -> Predictor:
        """What predicts any block of days and places."""
        scale = self._scale(question.restore)
        return RecordedPredictor(self.fitted, days, targets, question, scale)

    def fill(self, days: Any) -> Any:
        """Every value at the stations, as (day, station)."""
        gaps = np.isnan(days.values)
        found = self._at_gaps(days, gaps)
        return Filled(days.recorded, RecordedMixture(self.problem.scale, *found))

    def _at_gaps(self, days: RecordedDays, wanted: NDArray[np.bool_]) -> Array:
        """The latent means and sds at some of the gaps, as (2, table, gap)."""
        imputer, rows = Imputer(self.fitted, residual=True), wanted.any(axis=1)
        require_room(imputer.count, int(wanted.sum()), way_out="Pass fewer days as data=.")
        centre, parts = self.fitted.only(self.fitted.centre), [np.empty((2, imputer.count, 0))]
        for run, some, tables in imputer.in_runs(days.take(rows)):
            whole = at_stations.fill(self.fitted, some.drawn(tables[:1]), show=self.show)
            central = at_stations.fill(centre, some.drawn(tables))
            both = components((whole.mean, whole.variance), central, imputer.count)
            parts.append(np.array([part[:, wanted[rows][run]] for part in both]))
        return np.concatenate(parts, axis=2)

    def leave_one_out(self, days: Any, restore: bool) -> Any:
        """Each value given that day's others, as (day, station).

        A value must not inform the draws of its dry neighbours, so those are drawn again without
        it. To bound the cost, stations that lie far apart are left out together.
        """
        count, n = Imputer(self.fitted).count, days.values.shape[1]
        if count == 1:
            found = self.latent.leave_one_out(days, restore)
            return RecordedMixture(self._scale(restore), found.mean[None], found.sd[None])
        require_room(count, len(days), n)
        group = np.empty(n, int)
        group[KDTree(self.problem.planar, leafsize=1).indices] = np.arange(n) % _GROUPS
        both = np.full((2, count, len(days), n), np.nan)
        for out in (group == each for each in np.unique(group)):
            wanted = out & ~np.isnan(days.values)
            both[:, :, wanted] = self._at_gaps(days.without(out), wanted)
        return RecordedMixture(self._scale(restore), both[0] - (not restore) * days.level, both[1])

    def day_scale(self, days: Any, ci_prob: float) -> dict[str, Array]:
        """Each day's scale in the latent field, with an interval."""
        out = {name: np.empty(len(days)) for name in ("scale", "lower", "upper")}
        for run, some, tables in Imputer(self.fitted).in_runs(days):
            each = self.latent.day_scale(some.drawn(tables), ci_prob)
            scale, lower, upper = (each[name].reshape(len(tables), -1) for name in out)
            # On the log scale, the spread between the tables adds to that within each.
            middle, within = np.log(lower * upper) / 2, np.log(upper / lower).mean(axis=0) / 2
            half = np.hypot(within, ndtri((1 + ci_prob) / 2) * middle.std(axis=0))
            out["scale"][run] = scale.mean(axis=0)
            out["lower"][run], out["upper"][run] = np.exp(middle.mean(0) + np.array([-half, half]))
        return out

    def simulate(
        self, days: Any, targets: Targets, question: Question, draws: int, rng: np.random.Generator
    ) -> Array:
        """Fields as (draw, point), or as (draw, day, point) given ``days``."""
        scale = self._scale(question.restore)
        if days is None:
            return scale.to_recorded(self._free(targets, question, draws, rng))
        imputer, out = Imputer(self.fitted), np.empty((draws, len(days), len(targets)))
        count = min(draws, imputer.count) if days.censored.any() else 1
        fields = [self.fitted.fields[i] for i in rng.permutation(len(self.fitted.fields))]
        versions = enumerate(imputer.each(days, count, rng))
        show = self.show and count > 1 and out.size > 1e6
        for k, drawn in progress(versions, "Simulating", total=count, show=show):
            own = self.fitted.using(fields[k % len(fields) :: count])
            answers, share = Answers(own, self.show and count == 1), out[k::count]
            share[:] = scale.to_recorded(
                answers.simulate(drawn, targets, question, len(share), rng)
            )
        return out

    def _free(
        self, targets: Targets, question: Question, draws: int, rng: np.random.Generator
    ) -> Array:
        """Latent fields, each with the season and the scale of a fitted day picked at random."""
        fitted, days = self.fitted, Days.fitted(self.problem)
        days = days.take(rng.choice(np.flatnonzero(np.isfinite(days.values).any(axis=1)), draws))
        # The inverse-gamma's own tail would leave the recorded values with no mean.
        normal = replace(fitted, layers=replace(fitted.layers, day_dof=np.inf))
        out = Answers(normal, self.show).simulate(None, targets, question, draws, rng)
        out *= np.sqrt(self.latent.day_scale(days, 0.9)["scale"])[:, None]
        if question.restore:
            calm = replace(days, values=np.zeros_like(days.values) + fitted.centre.stations.mean)
            out += (
                Predictor(fitted.only(fitted.centre), calm, targets, Question()).predictive().mean
            )
        return out

    def average(self, days: Any, targets: Targets, weights: sparse.csr_array, restore: bool) -> Any:
        """Means with (region, place) weights, as (day, region).

        The mean is that of the places' means. All else comes from conditional simulation, which
        for a region of many places takes a sample of them.
        """
        require_room(_REGION_DRAWS, len(days), weights.shape[0])
        # The nugget averages out over a region, but not its lift to the mean of a convex transform.
        question, n_regions = Question(restore, restore), weights.shape[0]
        nodes, shares = _samples(targets, weights)
        whole = self._mean(days, targets, weights, question)
        part = whole if nodes is targets else self._mean(days, nodes, shares, question)
        scale, imputer = self._scale(restore), Imputer(self.fitted)
        count, rng = min(imputer.count, _REGION_TABLES), np.random.default_rng(0)
        draws = np.empty((_REGION_DRAWS, len(days), n_regions))
        length = _VALUES // (_REGION_DRAWS * max(_REGION_PLACES, days.values.shape[1]))
        steps = runs(len(days), length)
        for run in progress(steps, "Averaging", show=self.show and len(steps) > 1):
            stacked = days.take(run).drawn(imputer.draw(days.take(run), count))
            for region in range(n_regions):
                row = shares[[region]]
                here = nodes.take(row.indices)
                fields = self.latent.simulate(stacked, here, question, _REGION_DRAWS // count, rng)
                means = scale.to_recorded(fields) @ row.data
                draws[:, run, region] = means.reshape(_REGION_DRAWS, -1)
        # A sample of places is a little wetter or drier than its region.
        if restore:
            return Simulated(whole, draws * ((whole + 1e-300) / (part + 1e-300)).clip(0.5, 2))
        return Simulated(whole, draws + whole - part)

    def _mean(
        self, days: RecordedDays, targets: Targets, weights: sparse.csr_array, question: Question
    ) -> Array:
        predictor, mean = self.predictor(days, targets, question), []
        for run in runs(len(days), _VALUES // len(targets)):
            mean.append(predictor.block(run, show=self.show)["estimate"] @ weights.T)
        return np.concatenate(mean)


def _samples(targets: Targets, weights: sparse.csr_array) -> tuple[Targets, sparse.csr_array]:
    """The places themselves if no region has many, and otherwise a sample of each region's."""
    if np.diff(weights.indptr).max() <= 1.5 * _REGION_PLACES:
        return targets, weights
    return averages.thin(targets, weights, _REGION_PLACES)
