"""The questions that a fit answers about values: at places, in gaps and over regions."""

import math
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import require_count, require_probability
from ..arrays import Seed
from ..errors import InputError
from ..prediction.distribution import Predictive
from ..prediction.predictor import Question
from ..prediction.room import require_room
from .areas import Areas
from .core import FitCore
from .lazy import lazy_variables

_LAZY = (
    "Choose some days with times= (--start and --end), or fewer points; or pass lazy=True, and "
    "reduce the result or write it with write_prediction, a chunk at a time."
)


class Predictions(FitCore):
    """The methods of a fit that krige."""

    def predict(
        self,
        points: Any = None,
        *,
        data: Any = None,
        times: Any = None,
        quantiles: Any = None,
        above: float | None = None,
        mask: Any = None,
        nugget: bool = False,
        restore: bool = True,
        residual: bool = True,
        draws: int = 100,
        lazy: bool = False,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Krige each day from the stations' values on that day.

        Parameters
        ----------
        points
            Where to predict. They must carry the model's covariates, if it has any.
        data
            Values at the fit's stations, with any gaps: :class:`StationData`, a DataFrame with a
            column for each station id, or an array in the fit's order. They are in the units that
            the training data had before ``anomalies()``. The default is the training data.
        times
            The days to predict, as in :meth:`StationData.select`. The default is all.
        quantiles
            Probabilities, such as ``[0.05, 0.95]``, whose quantiles are wanted.
        above
            A value, for the probability that it is exceeded.
        mask
            Polygons, outside which the result is NaN: a GeoDataFrame, a geometry or a file.
        nugget
            Predict a new observation, not the underlying field. Under the residual layer, that at
            a station with a gap is the missing value, as in :meth:`fill_gaps`.
        restore
            Add the mean and seasonal cycle, interpolated from the stations, with the error of
            that in the sd. Otherwise the result is a departure from them.
        residual
            Use the residual layer, which improves days with gaps.
        draws
            How many draws of the parameters to average over. A MAP fit with learned amplitudes
            uses Laplace draws, or its mode if ``draws=1``; any other MAP fit uses its mode. A
            network of thousands of stations needs fewer, and takes fewer.
        lazy
            Return Dask arrays, which are computed a chunk at a time when they are needed.
        progressbar
            Show progress, if the work is long.

        Returns
        -------
        xarray.Dataset
            ``estimate`` and ``sd`` over (time, point), or over time and a grid's two axes. If they
            are asked for, ``probability`` likewise, and ``quantiles`` over ``quantile`` too.
        """
        question = Question(nugget, restore, _as_quantiles(quantiles), _as_threshold(above))
        (points, size), answers = self._count(points), self._answers(draws, residual)
        days = answers.days(data, times)
        if not lazy:
            layers = 1 + (len(question.quantiles) + (above is not None)) // 2
            require_room(len(days), size, layers, way_out=_LAZY)
        places = self._places(points, mask)
        predictor = answers.predictor(days, self._targets(places), question)
        leading = _leading(question, days.times)
        if lazy:
            dataset = places.wrap(lazy_variables(predictor, places), **leading)
        else:
            dataset = places.label(predictor.block(show=progressbar), **leading)
        return self._described(dataset, question, "kriged")

    def average(
        self,
        regions: Any,
        *,
        points: Any = None,
        data: Any = None,
        times: Any = None,
        quantiles: Any = None,
        above: float | None = None,
        restore: bool = True,
        draws: int = 20,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Estimate the underlying field's mean over each region, weighted by area.

        The sd comes from the joint covariance of the places' errors, which partly cancel, so it is
        less than the mean of their sds.

        Parameters
        ----------
        regions
            Polygons: a GeoDataFrame, a Shapely geometry or a file.
        points
            The places that stand for the regions, usually a raster of the covariates. A model
            with none needs none: a grid is then laid over each region.
        data, times, quantiles, above, restore, draws, progressbar
            As in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            As from :meth:`predict`, over (time, region). The coordinate ``coverage`` is the share
            of each region that the points stand for.
        """
        question = Question(False, restore, _as_quantiles(quantiles), _as_threshold(above))
        areas = Areas.of(regions, points, self.data, self.spec.covariates)
        answers = self._answers(draws, show=progressbar)
        days = answers.days(data, times)
        require_room(len(days), len(areas.names), 4)
        found = answers.average(days, self._targets(areas.places), areas.weights, restore)
        coords = _leading(question, days.times) | {"region": areas.names}
        variables = {k: (tuple(coords)[-v.ndim :], v) for k, v in question.answer(found).items()}
        dataset = xr.Dataset(variables, coords | {"coverage": ("region", areas.coverage)})
        return self._described(dataset, question, "regional mean of")

    def fill_gaps(
        self,
        data: Any = None,
        *,
        ci_prob: float = 0.9,
        residual: bool = True,
        draws: int = 40,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Estimate each missing observation from that day's other stations.

        ``data``, ``residual``, ``draws`` and ``progressbar`` are as in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper`` over (time, station), with means and
            cycles restored, and ``filled``, which marks the gaps. Other values are as observed.
        """
        tail = (1 - require_probability("ci_prob", ci_prob)) / 2
        answers = self._answers(draws, residual, progressbar)
        days = answers.days(data, None)
        found = answers.fill(days)
        out = {"estimate": found.mean, "sd": found.sd}
        out |= {"lower": found.quantile(tail), "upper": found.quantile(1 - tail)}
        out["filled"] = np.isnan(days.values)
        coords = {"time": days.times.to_numpy(), "station": self.data.stations}
        return xr.Dataset({name: (tuple(coords), values) for name, values in out.items()}, coords)

    def simulate(
        self,
        points: Any = None,
        *,
        draws: int = 1,
        conditional: bool = False,
        data: Any = None,
        times: Any = None,
        mask: Any = None,
        nugget: bool = False,
        restore: bool = True,
        residual: bool = True,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Draw whole fields, with the parameters' uncertainty and the day's scale.

        Parameters
        ----------
        points, mask, nugget, residual, progressbar
            As in :meth:`predict`.
        draws
            The number of fields.
        conditional
            Condition on the stations' values. Giving ``data`` or ``times`` implies it.
        data, times, restore
            As in :meth:`predict`, for conditional fields. Unconditional ones have mean zero, or
            under a transform are on the recorded scale.
        random_seed
            The same seed gives the same fields.

        Returns
        -------
        xarray.DataArray
            Over (draw, point), or (draw, time, point) if conditional.
        """
        (points, size), rng = self._count(points), np.random.default_rng(random_seed)
        leading: dict[str, Any] = {"draw": range(require_count("draws", draws))}
        answers, days = self._answers(100, residual, progressbar), None
        if conditional or data is not None or times is not None:
            days = answers.days(data, times)
            leading["time"] = days.times.to_numpy()
        sizes = *(len(labels) for labels in leading.values()), size
        require_room(*sizes, way_out="Ask for fewer draws, points or days (times=) in each call.")
        places = self._places(points, mask)
        values = answers.simulate(
            days, self._targets(places), Question(nugget, restore), draws, rng
        )
        return places.label({"field": values}, **leading)["field"]

    def day_scale(self, data: Any = None, *, times: Any = None, ci_prob: float = 0.9) -> xr.Dataset:
        """Say how rough each day was: the factor on its variance, which is 1 on average.

        ``data`` and ``times`` are as in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            ``scale``, ``lower`` and ``upper`` over time. They are all 1 if the days proved alike.
            The attribute ``dof`` is ν: the smaller it is, the more the days differ.
        """
        if not self.spec.day_scale:
            raise InputError("This model has no scale for each day. Fit one with day_scale=True.")
        if self.data.is_snapshot:
            raise InputError("A snapshot is one day, whose scale is the model's own variance.")
        answers = self._answers(1)
        days = answers.days(data, times)
        found = answers.day_scale(days, require_probability("ci_prob", ci_prob))
        variables = {name: ("time", values) for name, values in found.items()}
        dataset = xr.Dataset(variables, {"time": days.times.to_numpy()})
        dataset["scale"].attrs["long_name"] = "factor on the day's variance"
        return dataset.assign_attrs(dof=self._layers.day_dof)

    def _predictive(
        self,
        points: Any,
        *,
        data: Any = None,
        times: Any = None,
        nugget: bool = False,
        restore: bool = True,
        draws: int = 100,
    ) -> Predictive:
        """The distribution behind :meth:`predict`, over (day, live point)."""
        answers, targets = self._answers(draws), self._targets(self._places(points))
        days, question = answers.days(data, times), Question(nugget, restore)
        require_room(len(days), len(targets))
        return answers.predictor(days, targets, question).predictive()

    def _leave_one_out(
        self,
        data: Any = None,
        *,
        times: Any = None,
        restore: bool = True,
        residual: bool = True,
        draws: int = 40,
    ) -> Predictive:
        """Each value's distribution given that day's others, as (day, station); NaN at a gap."""
        answers = self._answers(draws, residual)
        return answers.leave_one_out(answers.days(data, times), restore)

    def _described(self, dataset: xr.Dataset, question: Question, how: str) -> xr.Dataset:
        subject = f"{how} {self.data.variable or 'value'}{'' if question.restore else ' anomaly'}"
        meanings = {"estimate": "", "sd": "standard deviation of ", "quantiles": "quantile of "}
        for name in meanings.keys() & dataset.keys():
            dataset[name].attrs["long_name"] = meanings[name] + subject
            set_units(dataset[name], self.data.units)
        if self.spec.transform != "none":
            dataset["estimate"].attrs["transform"] = self.spec.transform
        if question.above is not None:
            meaning = (
                f"probability that {subject.removeprefix('kriged ')} exceeds {question.above:g}"
            )
            dataset["probability"].attrs |= {"long_name": meaning, "units": "1"}
            dataset["probability"].attrs["threshold"] = question.above
        return dataset.assign_attrs(Conventions="CF-1.11", source="bayesdeform")


def set_units(variable: xr.DataArray, units: str | None) -> None:
    """Record a variable's units, if they are known."""
    if units:
        variable.attrs["units"] = units


def _leading(question: Question, times: Any) -> dict[str, Any]:
    quantile = {"quantile": list(question.quantiles)} if question.quantiles else {}
    return quantile | {"time": times.to_numpy()}


def _as_quantiles(quantiles: Any) -> tuple[float, ...]:
    given: Any = [] if quantiles is None else np.ravel(np.asarray(quantiles, object))
    levels = tuple(require_probability("Each of quantiles", level) for level in given)
    if len(set(levels)) < len(levels):
        raise InputError(f"quantiles has a probability twice: {list(levels)}. Give each once.")
    return levels


def _as_threshold(above: Any) -> float | None:
    if above is None:
        return None
    if isinstance(above, bool) or not isinstance(above, Real) or not math.isfinite(above):
        raise InputError(f"above must be one number, in the data's units, not {above!r}.")
    return float(above)
