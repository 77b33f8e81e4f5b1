"""The questions that every fit answers, in one layout whatever did the fitting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ..arguments import require_choice, require_count, require_probability
from ..arrays import Array, Seed
from ..data import StationData
from ..display import Displayed
from ..errors import InputError
from ..model.field import Field, to_correlation
from ..model.problem import Problem
from ..model.spec import Spec
from ..warps.inverse import solve_map
from . import checks, geometry, groups, kriging, netcdf, simulation
from .days import Days
from .diagnosis import Check, Diagnosis
from .places import Places

# Draws behind a mean or an interval. Monte Carlo error is then a twentieth of the posterior sd.
_DRAWS = 400


class Fit(Displayed, ABC):
    """What :class:`MapFit` and :class:`PosteriorFit` have in common.

    ``points`` is always an (m, 2) array, a table or a grid, in the coordinates that the data came
    in, and defaults to the stations. ``nugget=True`` speaks of an observation, and
    ``nugget=False`` of the underlying field. A posterior's estimates are means over its draws.
    A MAP fit's are taken at the mode, and its intervals come from the Laplace approximation.

    Attributes
    ----------
    idata : xarray.DataTree
        The results, in ArviZ's layout.
    """

    _interval: ClassVar[str]

    def __init__(self, problem: Problem, idata: xr.DataTree) -> None:
        self._problem, self.idata = problem, idata

    @property
    def data(self) -> StationData:
        """The data that were fitted."""
        return self._problem.data

    @property
    def spec(self) -> Spec:
        """The model's specification, which :meth:`DeformationModel.from_spec` takes."""
        return self._problem.spec

    @property
    def method(self) -> str:
        """``"map"``, ``"alternating"`` or ``"nuts"``."""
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

    def _estimates(self, count: int = _DRAWS) -> list[Field]:
        """The fields whose mean is the estimate: posterior draws, or the mode alone."""
        chosen = self._thetas[groups.spaced(len(self._thetas), count)]
        return [Field(self._problem, theta) for theta in chosen]

    def _draws(self, count: int = _DRAWS) -> list[Field]:
        """Fields that show the uncertainty."""
        return self._estimates(count)

    def _predictors(self, count: int) -> list[Field]:
        """The fields that predictions are averaged over."""
        return self._draws(require_count("draws", count))

    @abstractmethod
    def _summarise(self, names: list[str], ci_prob: float) -> pd.DataFrame:
        """The columns estimate, sd, lower and upper, and any diagnostics."""

    @abstractmethod
    def _method_checks(self) -> list[Check]:
        """Checks on the optimiser or sampler."""

    def summary(
        self, var_names: str | Sequence[str] | None = None, *, ci_prob: float = 0.9
    ) -> pd.DataFrame:
        """Tabulate estimates with equal-tailed intervals; for a posterior, R-hat and ESS too.

        Parameters
        ----------
        var_names
            Variables of ``idata.posterior``. The default is every scalar one.
        ci_prob
            The intervals' probability. The column ``interval`` says of what kind they are.
        """
        posterior = self.idata["posterior"].data_vars
        if var_names is None:
            var_names = [str(name) for name, values in posterior.items() if values.ndim == 2]
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        for name in names:
            require_choice("variable", name, [str(known) for known in posterior])
        table = self._summarise(names, require_probability("ci_prob", ci_prob))
        table.insert(4, "interval", f"{100 * ci_prob:g}% {self._interval}")
        return table.rename_axis("parameter")

    def diagnose(self) -> Diagnosis:
        """Say in plain words whether the fit can be trusted, and what to do if not."""
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        found = checks.of_model(self._estimates(40), self.weight)
        return Diagnosis((*self._method_checks(), *checks.of_optima(self.idata), *found))

    def deform(self, points: Any = None, *, inverse: bool = False) -> Array:
        """Map points to the deformed plane, in which correlation is isotropic.

        The plane is aligned with the input coordinates at equal size, and has their units. For
        longitude and latitude it is aligned with ``data.projection``, in km.

        Parameters
        ----------
        points
            Places; or, with ``inverse``, an (m, 2) array of points of the deformed plane.
        inverse
            Map back to the data's coordinates. A map that folds has no inverse.

        Returns
        -------
        numpy.ndarray
            (m, 2).
        """
        if inverse:
            return self._undeform(self.deform() if points is None else points)
        return _mean(Field.deform, self._all, Places.of(points, self.data).planar)

    def jacobian(self, points: Any = None) -> Array:
        """The derivatives ``d deformed[i] / d input[j]`` as (m, 2, 2); km per km for lon/lat."""
        return _mean(Field.jacobian, self._all, Places.of(points, self.data).planar)

    @cached_property
    def _all(self) -> list[Field]:
        return self._estimates(len(self._thetas))

    def _undeform(self, points: Any) -> Array:
        deformed = np.atleast_2d(np.asarray(points, float))
        if deformed.shape[1:] != (2,) or not np.isfinite(deformed).all():
            raise InputError("The inverse takes an (m, 2) array of finite deformed points.")
        if self.folds().max() > 0.5:
            raise InputError("This map folds, so it has no inverse. LayeredWarp cannot fold.")
        planar = solve_map(
            lambda x: _mean(Field.deform, self._all, x),
            lambda x: _mean(Field.jacobian, self._estimates(20), x),
            deformed,
            start=self._all[0].undeform(deformed),
            size=self._problem.side,
        )
        if (lost := np.isnan(planar).any(axis=1)).any():
            raise InputError(f"No place was found that is deformed to {deformed[lost][0]}.")
        return self.data.projection.inverse(planar)

    def folds(self, points: Any = None) -> xr.DataArray:
        """The probability that the map is turned over at each point; 0 or 1 for a MAP fit.

        ``points`` defaults to a grid over the stations' box.
        """
        places = Places.of(
            self.data.grid(geometry.FOLD_GRID) if points is None else points, self.data
        )
        return places.label({"fold": _mean(geometry.folded, self._estimates(100), places.planar)})[
            "fold"
        ]

    def covariance(self, points: Any = None, *, nugget: bool = False) -> Array:
        """The (m, m) covariance between points."""
        return _mean(_covariance, self._estimates(), self._pairwise(points), nugget)

    def correlation(self, points: Any = None, *, nugget: bool = False) -> Array:
        """The (m, m) correlation between points."""
        return _mean(_correlation, self._estimates(), self._pairwise(points), nugget)

    def correlation_interval(
        self, points: Any = None, *, nugget: bool = False, ci_prob: float = 0.9
    ) -> tuple[Array, Array]:
        """The lower and upper ends of an equal-tailed interval for each correlation."""
        tail = (1 - require_probability("ci_prob", ci_prob)) / 2
        places, fields = self._pairwise(points), self._draws()
        kriging.require_room(len(fields), len(places.planar), len(places.planar))
        draws = [_correlation(field, places, nugget) for field in fields]
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="median_unbiased")
        return lower, upper

    def _pairwise(self, points: Any) -> Places:
        places = Places.of(points, self.data)
        simulation.require_joint(len(places.planar))
        return places

    def local_geometry(self, points: Any = None, *, ci_prob: float = 0.9) -> xr.Dataset:
        """Say what the deformation means on the ground, with intervals.

        Returns
        -------
        xarray.Dataset
            Over ``statistic`` (estimate, lower, upper) and the points. ``major_range`` and
            ``minor_range`` are the longest and shortest range in input units, ``range`` their
            geometric mean and ``ratio`` their ratio. ``direction`` is the bearing of the longest,
            in degrees clockwise from north (or the y axis); its interval may run past 0 or 180.
            ``area`` is the factor by which the map enlarges, and ``variance`` and ``nugget`` are
            the local ones. A posterior's estimate is its median.
        """
        places = Places.of(points, self.data)
        centre = self._estimates()[0] if len(self._thetas) == 1 else None
        ci_prob = require_probability("ci_prob", ci_prob)
        measures = geometry.local_geometry(centre, self._draws(200), places, ci_prob)
        dataset = places.label(measures, statistic=geometry.STATISTICS)
        for name in ("range", "major_range", "minor_range"):
            _set_units(dataset[name], self.data.projection.units)
        _set_units(dataset["direction"], "degrees")
        return dataset

    def predict(
        self,
        points: Any = None,
        *,
        data: Any = None,
        times: Any = None,
        nugget: bool = False,
        restore: bool = True,
        draws: int = 100,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Krige each day from the stations' values on that day, in chunks.

        Parameters
        ----------
        points
            Where to predict.
        data
            Values at the fit's stations, with any gaps: :class:`StationData`, a DataFrame with a
            column for each station id, or an array in the fit's order. They are in the units that
            the training data had before ``anomalies()``. The default is the training data.
        times
            The days to predict, as in :meth:`StationData.select`. The default is all.
        nugget
            Predict a new observation, not the underlying field.
        restore
            Add the mean and seasonal cycle, interpolated from the stations, with the error of
            that in the sd. Otherwise the result is a departure from them.
        draws
            How many draws of the parameters to average over. A MAP fit with learned amplitudes
            uses Laplace draws, or its mode if ``draws=1``; any other MAP fit uses its mode.
        progressbar
            Show progress, if the work is long.

        Returns
        -------
        xarray.Dataset
            ``estimate`` and ``sd`` over (time, point), or over time and a grid's two axes.
        """
        places, days = Places.of(points, self.data), Days.of(self._problem, data, times)
        results = kriging.krige(self._predictors(draws), days, places, nugget, restore, progressbar)
        dataset = places.label(results, time=days.times.to_numpy())
        subject = (self.data.variable or "value") + ("" if restore else " anomaly")
        for name, meaning in [("estimate", "kriged"), ("sd", "standard deviation of kriged")]:
            dataset[name].attrs["long_name"] = f"{meaning} {subject}"
            _set_units(dataset[name], self.data.units)
        return dataset.assign_attrs(Conventions="CF-1.11", source="bayesdeform")

    def fill_gaps(self, data: Any = None, *, ci_prob: float = 0.9, draws: int = 40) -> xr.Dataset:
        """Estimate each missing observation from that day's other stations.

        ``data`` and ``draws`` are as in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper`` over (time, station), with means and
            cycles restored, and ``filled``, which marks the gaps. Other values are as observed.
        """
        half = ndtri((1 + require_probability("ci_prob", ci_prob)) / 2)
        days = Days.of(self._problem, data, None)
        out = kriging.fill(self._predictors(draws), days)
        out["lower"], out["upper"] = (out["estimate"] + k * out["sd"] for k in (-half, half))
        out["filled"] = ~days.table.seen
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
        nugget: bool = False,
        restore: bool = True,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Draw whole fields, with the uncertainty of the parameters as in :meth:`predict`.

        Parameters
        ----------
        points, nugget
            As in :meth:`predict`.
        draws
            The number of fields.
        conditional
            Condition on the stations' values. Giving ``data`` or ``times`` implies it.
        data, times, restore
            As in :meth:`predict`, for conditional fields. Unconditional ones have mean zero.
        random_seed
            The same seed gives the same fields.

        Returns
        -------
        xarray.DataArray
            Over (draw, point), or (draw, time, point) if conditional.
        """
        places, rng = Places.of(points, self.data), np.random.default_rng(random_seed)
        leading: dict[str, Any] = {"draw": range(require_count("draws", draws))}
        days = None
        if conditional or data is not None or times is not None:
            days = Days.of(self._problem, data, times)
            leading["time"] = days.times.to_numpy()
        fields = self._predictors(100)
        fields = [fields[i] for i in rng.permutation(len(fields))]
        values = simulation.simulate(fields, places, days, draws, nugget, restore, rng)
        return places.label({"field": values}, **leading)["field"]

    def save(self, path: str | PathLike[str]) -> None:
        """Write specification, data and results to one NetCDF file, for :func:`load`.

        If the write fails, any earlier file at ``path`` is left as it was.
        """
        netcdf.write(path, self._problem, self.idata)

    def _facts(self) -> dict[str, str]:
        return {
            **self._problem.facts(),
            "fit": f"{self.method}, {self.seconds:.1f} s, likelihood weight {self.weight:.3g}",
            "checks": self.diagnose().verdict,
        }

    def _table(self) -> pd.DataFrame:
        return self.summary()


def _mean(function: Callable[..., Any], fields: Sequence[Field], *arguments: Any) -> Array:
    return sum(function(field, *arguments) / len(fields) for field in fields)  # type: ignore


def _covariance(field: Field, places: Places, nugget: bool) -> Array:
    return field.covariance(field.sites(places.new), nugget=nugget)


def _correlation(field: Field, places: Places, nugget: bool) -> Array:
    return to_correlation(_covariance(field, places, nugget))


def _set_units(variable: xr.DataArray, units: str | None) -> None:
    if units:
        variable.attrs["units"] = units
