"""What a fit holds, and the fields that its answers are made from."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import xarray as xr

from ..arguments import require_count
from ..arrays import Array
from ..data import StationData
from ..io.points import as_points
from ..model.field import Field
from ..model.problem import Problem
from ..model.spec import Spec
from ..native.threads import threads_for
from ..prediction import second_stage
from ..prediction.fitted import Fitted, central
from ..prediction.targets import Targets
from . import groups, released
from .places import Places

# Draws behind a mean or an interval. Monte Carlo error is then a twentieth of the posterior sd.
DRAWS = 400
# Over patches, the stations times the draws that a prediction is averaged over. The more
# stations there are, the less of the variance is due to the parameters.
_STATION_DRAWS = 20_000


class FitCore:
    """A problem and its results."""

    def __init__(self, problem: Problem, idata: xr.DataTree) -> None:
        self._problem, self.idata = problem, idata
        if "layers" not in idata.children:
            with threads_for(problem.data.n_stations):
                for name, group in second_stage.learn(self._centre, idata.attrs).items():
                    idata[name] = groups.described(group)

    @property
    def data(self) -> StationData:
        """The data that were fitted."""
        return self._problem.recorded

    @property
    def spec(self) -> Spec:
        """The model's specification, which :meth:`DeformationModel.from_spec` takes."""
        return self._problem.spec

    @property
    def method(self) -> str:
        """``"map"``, ``"alternating"``, ``"nuts"``, or what ``from_idata`` found."""
        return str(self.idata.attrs["method"])

    @property
    def weight(self) -> float:
        """The power to which the likelihood was raised."""
        return float(self.idata.attrs["weight"])

    @property
    def seconds(self) -> float:
        """How long the fit took."""
        return float(self.idata.attrs["seconds"])

    @cached_property
    def _thetas(self) -> Array:
        theta = groups.vectors(self._problem, self.idata["posterior"].to_dataset())
        return theta.reshape(-1, theta.shape[-1])

    def _estimates(self, count: int = DRAWS) -> list[Field]:
        """The fields whose mean is the estimate: posterior draws, or the mode alone."""
        chosen = self._thetas[groups.spaced(len(self._thetas), count)]
        return [Field(self._problem, theta) for theta in chosen]

    def _draws(self, count: int = DRAWS) -> list[Field]:
        """Fields that show the uncertainty."""
        return self._estimates(count)

    def _predictors(self, count: int) -> list[Field]:
        """The fields that predictions are averaged over."""
        return self._draws(require_count("draws", count))

    @cached_property
    def _centre(self) -> Field:
        fields = self._estimates(30)
        return fields[0] if len(fields) == 1 else central(fields)

    @cached_property
    def _learned(self) -> Fitted:
        return released.meaning(Fitted.of(self._centre, self.idata))

    def _using(self, fields: Sequence[Field], residual: bool = True) -> Fitted:
        return self._learned.using(fields, residual=residual)

    def _fitted(self, draws: int, residual: bool = True) -> Fitted:
        """All that predictions are made from, with up to ``draws`` fields."""
        if self._learned.network.split:
            most = _STATION_DRAWS // self.data.n_stations // 2 * 2
            draws = min(require_count("draws", draws), most)
            if draws < 2:
                return self._using([self._centre], residual)
        return self._using(self._predictors(draws), residual)

    def _places(self, points: Any, mask: Any = None) -> Places:
        """Places that carry the model's covariates."""
        return Places.of(
            points, self.data, self.spec.covariates, mask=mask, locate=self._problem.locate
        )

    def _count(self, points: Any) -> tuple[Any, int]:
        """The points, read but not yet projected, and how many they are."""
        if points is None:
            return None, self.data.n_stations
        found = as_points(points, self.data, self.spec.covariates)
        return found, len(found.coords)

    def _targets(self, places: Places) -> Targets:
        if places.are_stations:
            return Targets.stations(self._problem)
        return self._learned.targets(places.planar, places.covariates)
