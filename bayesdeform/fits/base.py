"""The questions that every fit answers, in one layout whatever did the fitting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..arguments import require_choice, require_probability
from ..arrays import Array
from ..display import Displayed, number
from ..errors import InputError
from ..model.field import Field
from ..prediction import covariance as pairs
from ..prediction import second_stage
from ..prediction.limits import require_joint
from ..warps.inverse import solve_map
from . import checks, effects, geometry, netcdf, station_effects
from .amplitudes import Amplitudes
from .diagnosis import Check, Diagnosis
from .places import Places
from .predicting import Predictions, set_units


class Fit(Displayed, Predictions, ABC):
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
        table.loc[table["lower"].isna(), "interval"] = "none"
        return table.rename_axis("parameter")

    def diagnose(self) -> Diagnosis:
        """Say in plain words whether the fit can be trusted, and what to do if not."""
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        found = checks.of_model(self._estimates(40), self.weight)
        simulated, optima = checks.of_generator(self._learned), checks.of_optima(self.idata)
        shown = [self._amplitudes.deformation()] if self.spec.warp.n_layers else []
        return Diagnosis((*self._method_checks(), *optima, *found, *simulated, *shown))

    @cached_property
    def _amplitudes(self) -> Amplitudes:
        with_prior = bool(self.idata.attrs.get("prior", True))
        return Amplitudes(self._problem, self.weight, self._thetas.mean(axis=0), with_prior)

    def deform(self, points: Any = None, *, inverse: bool = False) -> Array:
        """Map points to the deformed plane, in which correlation is isotropic.

        The plane is aligned with the input coordinates at equal size, and has their units. For
        longitude and latitude it is aligned with ``data.projection``, in km. A fit on the sphere
        has a deformed globe instead, with x towards 0°E, y towards 90°E and z towards the north.

        Parameters
        ----------
        points
            Places; or, with ``inverse``, an array of deformed points.
        inverse
            Map back to the data's coordinates. A map that folds has no inverse.

        Returns
        -------
        numpy.ndarray
            (m, 2), or (m, 3) on the sphere.
        """
        if inverse:
            return self._undeform(self.deform() if points is None else points)
        places = self._locations(points)
        return places.spread(_mean(Field.deform, self._all, places.planar), axis=0)

    def jacobian(self, points: Any = None) -> Array:
        """The derivatives ``d deformed[i] / d input[j]`` as (m, 2, 2); km per km for lon/lat.

        On the sphere they are (m, 3, 2), by steps to the east and to the north.
        """
        places = self._locations(points)
        found = _mean(Field.jacobian, self._all, places.planar)
        if self.spec.geometry == "sphere":
            found = found @ self._problem.geometry.tangents(places.coords, self.data.lonlat)
        return places.spread(found, axis=0)

    def _locations(self, points: Any) -> Places:
        """Places that need no covariates."""
        return Places.of(points, self.data, locate=self._problem.locate)

    @cached_property
    def _all(self) -> list[Field]:
        return self._estimates(len(self._thetas))

    def _undeform(self, points: Any) -> Array:
        deformed, d = np.atleast_2d(np.asarray(points, float)), self._problem.planar.shape[1]
        if deformed.shape[1:] != (d,) or not np.isfinite(deformed).all():
            raise InputError(f"The inverse takes an (m, {d}) array of finite deformed points.")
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
        return self._problem.geometry.coordinates(planar)

    def folds(self, points: Any = None) -> xr.DataArray:
        """The probability that the map is turned over at each point; 0 or 1 for a MAP fit.

        ``points`` defaults to a grid over the stations' box.
        """
        places = self._locations(self.data.grid(geometry.FOLD_GRID) if points is None else points)
        return places.label({"fold": _mean(geometry.folded, self._estimates(100), places.planar)})[
            "fold"
        ]

    def covariance(
        self,
        points: Any = None,
        *,
        nugget: bool = False,
        residual: bool = True,
        labels: bool = False,
    ) -> Any:
        """The (m, m) covariance between points.

        It has what the stations' own records add to the smooth model, unless ``residual=False``.
        With ``nugget=True``, a point at a station's own place is that station. With
        ``labels=True`` it is a DataArray over ``point`` and ``point_other``, not a NumPy array.
        """
        return self._pairwise(pairs.covariance, self._estimates(), points, residual, labels, nugget)

    def correlation(
        self,
        points: Any = None,
        *,
        nugget: bool = False,
        residual: bool = True,
        labels: bool = False,
    ) -> Any:
        """The (m, m) correlation between points. The arguments are as in :meth:`covariance`."""
        return self._pairwise(
            pairs.correlation, self._estimates(), points, residual, labels, nugget
        )

    def correlation_interval(
        self,
        points: Any = None,
        *,
        nugget: bool = False,
        residual: bool = True,
        labels: bool = False,
        ci_prob: float = 0.9,
    ) -> tuple[Any, Any]:
        """The lower and upper ends of an equal-tailed interval for each correlation."""
        options = residual, labels, nugget, require_probability("ci_prob", ci_prob)
        lower, upper = self._pairwise(pairs.correlation_interval, self._draws(), points, *options)
        return lower, upper

    def _pairwise(
        self,
        answer: Callable[..., Any],
        fields: list[Field],
        points: Any,
        residual: bool,
        labels: bool,
        *options: Any,
    ) -> Any:
        places = self._places(points)
        require_joint(len(places.points.coords))
        found = np.asarray(answer(self._using(fields, residual), self._targets(places), *options))
        found = places.spread(places.spread(found), axis=-2)
        if not labels:
            return found
        names = list(places.points.labels or range(found.shape[-1]))
        dims = ("end", "point", "point_other")[-found.ndim :]
        return xr.DataArray(found, {"point": names, "point_other": names}, dims)

    def covariate_effects(self, *, ci_prob: float = 0.9) -> pd.DataFrame:
        """Say what each covariate does, for each of its own units, with intervals.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``sd``, ``lower``, ``upper`` and ``units``, by covariate and effect.
            ``slope`` is the change in the mean at a given place: for elevation, the lapse rate.
            ``slope_sd`` is how much one day's slope differs from the usual. ``distance`` is the
            distance along the ground over which correlation falls as much.
        """
        return effects.table(self._learned, self.summary, require_probability("ci_prob", ci_prob))

    def station_effects(self, *, ci_prob: float = 0.9) -> pd.DataFrame:
        """List each station's timing and noise, with intervals.

        Returns
        -------
        pandas.DataFrame
            By station. ``timing`` is how many time steps later than the network it records the same
            weather, as when a maximum is read the next morning. ``noise`` is the factor on its
            nugget. Each has a ``_lower`` and an ``_upper`` column. Where the record shows no
            differences, or ``station_effects=False``, they are 0 and 1 throughout.
        """
        ci_prob = require_probability("ci_prob", ci_prob)
        return station_effects.table(self._problem, self.summary, ci_prob)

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
        places = self._locations(points)
        centre = self._estimates()[0] if len(self._thetas) == 1 else None
        ci_prob = require_probability("ci_prob", ci_prob)
        measures = geometry.local_geometry(centre, self._draws(200), places, ci_prob)
        dataset = places.label(measures, statistic=geometry.STATISTICS)
        for name in ("range", "major_range", "minor_range"):
            set_units(dataset[name], self.data.projection.units)
        set_units(dataset["direction"], "degrees")
        return dataset

    def save(self, path: str | PathLike[str]) -> None:
        """Write specification, data and results to one NetCDF file, for :func:`load`.

        If the write fails, any earlier file at ``path`` is left as it was.
        """
        netcdf.write(path, self._problem, self.idata)

    def _facts(self) -> dict[str, str]:
        problem, n_times = self._problem, self.data.n_times
        facts = problem.facts()
        likelihood = f"{facts.pop('likelihood', 'exact')}, weight {self.weight:.3g}"
        if self.weight != 1 and n_times > 1:
            effective = number(float(f"{self.weight * n_times:.3g}"))
            likelihood += f": {n_times} times count as {effective} effective days"
        return {
            **facts,
            "likelihood": likelihood,
            **second_stage.describe(self._learned),
            "fit": f"{self.method}, {self.seconds:.1f} s",
            "checks": self.diagnose().verdict,
        }

    def _table(self) -> pd.DataFrame:
        return self.summary()


def _mean(function: Callable[..., Any], fields: Sequence[Field], *arguments: Any) -> Array:
    return sum(function(field, *arguments) / len(fields) for field in fields)  # type: ignore
