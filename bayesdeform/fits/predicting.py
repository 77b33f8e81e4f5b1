"""The questions that a fit answers about values: at places, in gaps and over regions."""

import math
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import require_count, require_probability
from ..arrays import Seed
from ..errors import InputError
from ..prediction import at_stations, generator, simulation
from ..prediction.limits import require_room
from ..prediction.predictor import Predictor, Question
from ..prediction.regions import average
from .areas import Areas
from .core import FitCore
from .generated import read_dates
from .given import resolve
from .lazy import lazy_variables
from .periods import cut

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
        freq: str | None = None,
        how: str = "mean",
        quantiles: Any = None,
        above: float | None = None,
        mask: Any = None,
        nugget: bool = False,
        noise: float | None = None,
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
            Values with any gaps, in the units that the training data had before ``anomalies()``:
            whatever :func:`read_stations` takes, a DataFrame with a column for each station id, or
            an array in the fit's order. They may lie at other places than the fit's, as gauges do
            under a covariance that was learned from a grid. The default is the training data.
        times
            The days to predict, as in :meth:`StationData.select`. The default is all.
        freq, how : str, {"mean", "sum"}
            Answer for the mean or the total of each period, such as ``"MS"`` for months or
            ``"YS"`` for years, allowing for errors that persist. The coordinate ``complete`` is
            false where the record covers a period only in part, and ``time_bounds`` has its ends.
        quantiles
            Probabilities, such as ``[0.05, 0.95]``, whose quantiles are wanted.
        above
            A value, for the probability that it is exceeded.
        mask
            Polygons, outside which the result is NaN: a GeoDataFrame, a geometry or a file.
        nugget
            Predict a new observation, not the underlying field. That at a station with a gap is
            the missing value, as in :meth:`fill_gaps`.
        noise
            The sd of the errors of ``data`` at other places than the fit's, on top of the fit's
            nugget, and on the latent scale under a transform. By default it is learned from them.
            The result's attribute ``noise`` has the value that was used.
        restore
            Add the mean and seasonal cycle, interpolated from the stations, with the error of
            that in the sd. Otherwise the result is a departure from them.
        residual
            Lean towards the stations' sample covariance, which improves days with gaps.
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
        asked, (points, size) = _asked(quantiles, above), self._count(points)
        fitted, days = resolve(self._fitted(draws, residual), data, times, restore, noise=noise)
        periods, rows = cut(days, self.data, freq, how)
        question = Question(nugget, restore, *asked, periods)
        if not lazy:
            layers = 1 + (len(question.quantiles) + (above is not None)) // 2
            require_room(len(periods or days), size, layers, way_out=_LAZY)
        places = self._places(points, mask)
        predictor = Predictor(fitted, days, self._targets(places), question)
        leading = _leading(question, predictor.shape[0])
        if lazy:
            dataset = places.wrap(lazy_variables(predictor, places), **leading)
        else:
            dataset = places.label(predictor.block(show=progressbar), **leading)
        return self._described(dataset.assign_coords(rows), question, fitted.noise, "kriged")

    def average(
        self,
        regions: Any,
        *,
        points: Any = None,
        data: Any = None,
        times: Any = None,
        freq: str | None = None,
        how: str = "mean",
        quantiles: Any = None,
        above: float | None = None,
        noise: float | None = None,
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
        data, times, freq, how, quantiles, above, noise, restore, draws, progressbar
            As in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            As from :meth:`predict`, over (time, region). The coordinate ``coverage`` is the share
            of each region that the points stand for.
        """
        asked = _asked(quantiles, above)
        areas = Areas.of(regions, points, self.data, self.spec.covariates, self._problem.locate)
        fitted, days = resolve(self._fitted(draws), data, times, restore, noise=noise)
        periods, rows = cut(days, self.data, freq, how)
        question = Question(False, restore, *asked, periods)
        require_room(len(days), len(areas.names), 4)
        targets = self._targets(areas.places)
        found = average(fitted, days, targets, areas.weights, question, progressbar)
        coords = _leading(question, len(periods or days)) | {"region": areas.names}
        variables = {k: (tuple(coords)[-v.ndim :], v) for k, v in question.answer(found).items()}
        dataset = xr.Dataset(variables, coords | rows | {"coverage": ("region", areas.coverage)})
        return self._described(dataset, question, fitted.noise, "regional mean of")

    def fill_gaps(
        self,
        data: Any = None,
        *,
        ci_prob: float = 0.9,
        residual: bool = True,
        draws: int = 40,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Estimate each missing observation from other stations and from adjacent times.

        ``data``, ``residual``, ``draws`` and ``progressbar`` are as in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper`` over (time, station), with means and
            cycles restored, and ``filled``, which marks the gaps. Other values are as observed.
        """
        tail = (1 - require_probability("ci_prob", ci_prob)) / 2
        fitted, days = resolve(self._fitted(draws, residual), data, None, own=True)
        found = at_stations.fill(fitted, days, progressbar)
        out = {"estimate": found.mean, "sd": found.sd}
        out |= {"lower": found.quantile(tail), "upper": found.quantile(1 - tail)}
        out["filled"] = np.isnan(days.recorded)
        coords = {"time": days.times.to_numpy(), "station": self.data.stations}
        return xr.Dataset({name: (tuple(coords), values) for name, values in out.items()}, coords)

    def simulate(
        self,
        points: Any = None,
        *,
        draws: int = 1,
        dates: Any = None,
        conditional: bool = False,
        data: Any = None,
        times: Any = None,
        mask: Any = None,
        nugget: bool = False,
        noise: float | None = None,
        restore: bool = True,
        residual: bool = True,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Draw whole fields, with the parameters' uncertainty and the day's scale.

        Parameters
        ----------
        points, mask, nugget, noise, residual, progressbar
            As in :meth:`predict`.
        draws
            The number of fields, or of series.
        dates
            Run a weather generator over these times, which may be any, in any calendar. Each
            series has the record's seasons and persistence, and no day of it is given.
        conditional
            Condition on the stations' values. Giving ``data`` or ``times`` implies it.
        data, times, restore
            As in :meth:`predict`, for conditional fields. ``restore`` applies to series too.
            Single free fields have mean zero, or under a transform are on the recorded scale.
        random_seed
            The same seed gives the same fields.

        Returns
        -------
        xarray.DataArray
            Over (draw, point), or (draw, time, point) if conditional or given ``dates``.
        """
        (points, size), rng = self._count(points), np.random.default_rng(random_seed)
        leading: dict[str, Any] = {"draw": range(require_count("draws", draws))}
        fitted, days = self._fitted(100, residual), None
        conditional = conditional or data is not None or times is not None
        if dates is not None and conditional:
            raise InputError(
                "dates= makes a free-running series, which takes no data=, times= or conditional=. "
                "To condition on some days, name them with times=."
            )
        if dates is not None:
            dates = read_dates(fitted, dates)
            leading["time"] = dates.to_numpy()
        elif conditional:
            fitted, days = resolve(fitted, data, times, restore, noise=noise)
            leading["time"] = days.times.to_numpy()
        sizes = *(len(labels) for labels in leading.values()), size
        require_room(*sizes, way_out="Ask for fewer draws, points or days (times=) in each call.")
        places = self._places(points, mask)
        asked = self._targets(places), Question(nugget, restore), draws, rng
        fitted = fitted.observing(nugget, jointly=True)
        if dates is not None:
            values = generator.Generator.of(fitted).series(dates, *asked, show=progressbar)
        elif days is None:
            values = generator.single_days(fitted, *asked)
        else:
            values = simulation.simulate(fitted, days, *asked, show=progressbar)
        return places.label({"field": values}, **leading)["field"]

    def day_scale(self, data: Any = None, *, times: Any = None, ci_prob: float = 0.9) -> xr.Dataset:
        """Say how rough each day was: the factor on its variance, which is 1 on average.

        ``data`` and ``times`` are as in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            ``scale``, ``lower`` and ``upper`` over time. They are near 1 if the days proved alike.
            The attribute ``dof`` is ν: the smaller it is, the more the days differ.
        """
        if not self.spec.day_scale:
            raise InputError("This model has no scale for each day. Fit one with day_scale=True.")
        if self.data.is_snapshot:
            raise InputError("A snapshot is one day, whose scale is the model's own variance.")
        fitted, days = resolve(self._fitted(1).without_time(), data, times)
        found = at_stations.day_scale(fitted, days, require_probability("ci_prob", ci_prob))
        variables = {name: ("time", values) for name, values in found.items()}
        dataset = xr.Dataset(variables, {"time": days.times.to_numpy()})
        dataset["scale"].attrs["long_name"] = "factor on the day's variance"
        return dataset.assign_attrs(dof=fitted.day_scale.day_dof)

    def _predictive(
        self,
        points: Any,
        *,
        data: Any = None,
        times: Any = None,
        nugget: bool = False,
        restore: bool = True,
        draws: int = 100,
    ) -> Any:
        """The distribution behind :meth:`predict`, over (day, live point)."""
        fitted, days = resolve(self._fitted(draws), data, times, restore)
        targets = self._targets(self._places(points))
        return Predictor(fitted, days, targets, Question(nugget, restore)).predictive()

    def _leave_one_out(
        self,
        data: Any = None,
        *,
        times: Any = None,
        restore: bool = True,
        residual: bool = True,
        draws: int = 40,
    ) -> Any:
        """Each value's distribution given that day's others, as (day, station); NaN at a gap."""
        fitted, days = resolve(self._fitted(draws, residual).without_time(), data, times, own=True)
        return at_stations.leave_one_out(fitted, days, restore)

    def _described(
        self, dataset: xr.Dataset, question: Question, noise: float, how: str
    ) -> xr.Dataset:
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
        for variable in dataset.values() if question.periods else ():
            variable.attrs["cell_methods"] = f"time: {question.periods.how}"  # type: ignore[union-attr]
        if noise:
            dataset.attrs["noise"] = math.sqrt(noise)
        return dataset.assign_attrs(Conventions="CF-1.11", source="bayesdeform")


def set_units(variable: xr.DataArray, units: str | None) -> None:
    """Record a variable's units, if they are known."""
    if units:
        variable.attrs["units"] = units


def _leading(question: Question, rows: int) -> dict[str, Any]:
    quantile = {"quantile": list(question.quantiles)} if question.quantiles else {}
    return quantile | {"time": range(rows)}


def _asked(quantiles: Any, above: Any) -> tuple[tuple[float, ...], float | None]:
    return _as_quantiles(quantiles), _as_threshold(above)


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
