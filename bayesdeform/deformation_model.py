"""The model that users hold: it joins a specification, data, the algorithms and their fits."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from .arguments import require_choice, require_count, require_probability
from .arrays import Array, Seed
from .data import StationData
from .display import Displayed
from .errors import DataWarning, InputError, warn
from .fits import Fit, MapFit, PosteriorFit, assemble, groups, imported, pointwise
from .fits.diagnosis import warn_of
from .inference.alternating import alternate
from .inference.nuts import run_nuts, usual_acceptance
from .inference.starts import search, usual_starts
from .inference.weight import choose_weight
from .model.cycles import CYCLE_ADVICE, CYCLE_LIMIT, describe_cycle
from .model.geometry import warn_if_flattened
from .model.objective import LikelihoodObjective, Objective
from .model.requirements import require_size, without_repeats
from .model.spec import Prior, Spec
from .native.threads import threads_for
from .progress import status
from .transforms import pose
from .warps import LayeredWarp, Warp

if TYPE_CHECKING:
    import pymc as pm

    from .model.definition import Definition


class DeformationModel(Displayed):
    """A Gaussian field whose correlation is isotropic once the map has been deformed.

    With deformation ``f`` and kernel ``ρ``, two observations on one day have covariance ::

        sqrt(variance(x) variance(x')) ρ(|f(x) - f(x')| / range) + nugget(x) [x is x']

    The defaults make the recommended model, which learns how much to bend and can be stationary.

    Parameters
    ----------
    data
        The stations' values, with any seasonal cycle removed (:meth:`StationData.anomalies`).
    warp
        :class:`LayeredWarp` (the default) or :class:`AdditiveWarp`.
    kernel : {"auto", "powered_exponential", "exponential", "matern32", "matern52", "cauchy"}
        The correlation function. ``"auto"`` is the powered exponential, but a smooth field gets
        the Cauchy kernel's long tail if that fits better.
    variance : {"auto", "constant", "surface"}
        Whether the variance varies smoothly over the map. With ``"auto"`` it does, unless the
        warp has no layers.
    nugget : {"auto", "constant", "surface", "station"}
        Likewise for the nugget, which can also be each station's own.
    weight : "auto" or float
        The power to which the likelihood is raised. ``"auto"`` lowers it from 1 to allow for
        serial correlation and for misfit.
    priors
        A :class:`Prior` for any parameter, by name. Printing the model lists the defaults.
    covariates
        Columns of ``data.covariates``, such as ``["elevation"]``. Each is a further dimension of
        the deformed space, has a slope of its own on each day, and helps take the climatology to
        new places, which must then have it too.
    transform : {None, "log", "power"}
        Model the logarithm, or a learned root that is censored at zero, as for rain. Give the
        data as recorded, not as anomalies. Every answer is on the recorded scale.
    likelihood : {"auto", "exact", "vecchia"}
        Vecchia's conditions each station on its neighbours alone. ``"auto"`` takes it for a large
        network.
    neighbours
        How many each station has, under Vecchia's likelihood.
    day_scale
        Let each day have its own size, so that intervals are narrow on calm days and wide on
        rough ones.
    residual
        Let the covariance among the stations lean towards their sample covariance.
    persistence
        Learn how one time follows another, for gaps, means over periods and simulated series.
    station_effects
        Give each station a timing and a noise of its own, so that the deformation need not
        explain them.
    geometry : {"auto", "plane", "sphere"}
        ``"auto"`` takes the sphere if a plane would distort the network's distances.

    Attributes
    ----------
    data : StationData
        The data, less any station with no value or a constant one.
    """

    def __init__(
        self,
        data: StationData,
        *,
        warp: Warp | None = None,
        kernel: str = "auto",
        variance: str = "auto",
        nugget: str = "auto",
        weight: float | str = "auto",
        priors: Mapping[str, Prior] | None = None,
        covariates: Sequence[str] = (),
        transform: str | None = None,
        likelihood: str = "auto",
        neighbours: int = 20,
        day_scale: bool = True,
        residual: bool = True,
        persistence: bool = True,
        station_effects: bool = True,
        geometry: str = "auto",
    ) -> None:
        if not isinstance(data, StationData):
            raise InputError(
                f"data must be StationData, not {type(data).__name__}. Make it with "
                "bd.read_stations or bd.StationData.from_arrays."
            )
        warp = LayeredWarp() if warp is None else warp
        spec = Spec(
            warp=warp,
            kernel=kernel,
            variance=variance,
            nugget=nugget,
            weight=weight,
            priors=priors or {},
            covariates=covariates,
            transform=transform or "none",
            likelihood=likelihood,
            neighbours=neighbours,
            day_scale=day_scale,
            residual=residual,
            persistence=persistence,
            station_effects=station_effects,
            geometry=geometry,
        )
        require_size(spec, data)
        self._problem = pose(spec, without_repeats(data))
        self._asked = spec
        self.data = self._problem.recorded
        warn_if_flattened(self._problem.geometry, self.data)
        if self._problem.seasonal_share > CYCLE_LIMIT:
            warn(f"{describe_cycle(self._problem)} {CYCLE_ADVICE}", DataWarning)

    @classmethod
    def paper(
        cls,
        data: StationData,
        wavelet: str = "mexican_hat",
        J: int = 3,
        *,
        priors: Mapping[str, Prior] | None = None,
    ) -> Self:
        """The model as published: :class:`AdditiveWarp`, equation 38, and independent days."""
        return cls.from_spec(data, replace(Spec.paper(wavelet, J), priors=priors or {}))

    @classmethod
    def from_spec(cls, data: StationData, spec: str | PathLike[str] | Mapping | Spec) -> Self:
        """The model in a TOML file, in a dict of that layout, or in another model's ``spec``."""
        if not isinstance(spec, Spec):
            spec = Spec.from_dict(spec) if isinstance(spec, Mapping) else Spec.read(spec)
        return cls(data, **vars(spec))

    @cached_property
    def spec(self) -> Spec:
        """The model's choices, which :meth:`from_spec` can apply to other data.

        A pilot fit settles ``kernel="auto"``, unless the network is so large that it would be slow.
        """
        if self._asked.kernel == "auto":
            if self._problem.vecchia:
                return self._asked
            _ = self._pilot
        return self._problem.spec

    @cached_property
    def _pilot(self) -> tuple[float, Array]:
        with threads_for(self.data.n_stations):
            return choose_weight(self._problem)

    @property
    def weight(self) -> float:
        """The power to which the likelihood is raised. ``"auto"`` is found by a pilot fit."""
        return self._pilot[0]

    @cached_property
    def _definition(self) -> "Definition":
        from .model.definition import Definition  # PyMC takes seconds to import

        return Definition(self._problem, self.weight)

    @property
    def pymc_model(self) -> "pm.Model":
        """The PyMC model. Whatever is added to it takes part in later fits.

        Assign to it what ``pm.do`` or ``pm.observe`` made of it, and :meth:`sample` follows that.
        Delete it to start afresh.
        """
        return self._definition.model

    @pymc_model.setter
    def pymc_model(self, model: "pm.Model") -> None:
        self._definition.assign(model)

    @pymc_model.deleter
    def pymc_model(self) -> None:
        vars(self).pop("_definition", None)

    @property
    def _extended(self) -> bool:
        return "_definition" in vars(self) and self._definition.extended

    def _objective(self) -> Objective:
        if self._extended or self._asked.priors:
            return self._definition.objective()
        return Objective(self._problem, self.weight)

    def _starts(self, starts: int | None) -> int:
        usual = usual_starts(self._problem)
        return usual if starts is None else require_count("starts", starts)

    def _status(self, show: bool) -> AbstractContextManager[None]:
        return status(show and self.data.n_stations > 200)  # smaller fits take seconds

    def fit_map(
        self,
        method: str = "joint",
        *,
        prior: bool = True,
        starts: int | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
    ) -> MapFit:
        """Find the posterior's mode, on the scale on which the parameters are unconstrained.

        Amplitudes are set to the mode of their own marginal posterior, by Laplace's method.

        Parameters
        ----------
        method : {"joint", "alternating"}
            Optimise everything together, or the covariance's parameters and the map's in turn,
            as in the paper's section 3.4.
        prior
            If false, maximise the likelihood alone.
        starts
            The number of starting points: by default 4, or 12 for :class:`AdditiveWarp`, which
            has more local optima. Large networks get fewer, and a map that cannot bend gets one.
        random_seed
            Picks the starts and the Laplace draws. By default a fit repeats exactly.
        progressbar
            Show progress, on a network that is large enough to need it.

        Warns
        -----
        FitWarning
            For each check of :meth:`Fit.diagnose` that fails.
        """
        require_choice("method", "joint" if method == "map" else method, ("joint", "alternating"))
        if self._extended and not prior:
            raise InputError("prior=False would ignore what was added to pymc_model. Leave it out.")
        began, rng = perf_counter(), np.random.default_rng(random_seed)
        starts = self._starts(starts)
        with threads_for(self.data.n_stations), self._status(progressbar):
            objective = (
                self._objective() if prior else LikelihoodObjective(self._problem, self.weight)
            )
            if method == "alternating":
                optima, trace = alternate(objective, self._pilot[1], starts, rng)
                found = {"trace": assemble.of_trace(trace)}
            else:
                optima, found, method = search(objective, self._pilot[1], starts, rng), {}, "map"
            found = assemble.of_mode(objective, optima, rng) | found
            facts = {
                "method": method,
                "prior": int(prior),
                "converged": int(optima[0].converged),
                "log_likelihood": objective.log_likelihood(optima[0].x),
            }
            return self._finish(MapFit, found, began, facts)

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int = 400,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        starts: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        log_likelihood: bool = False,
        prior_predictive: bool | int = False,
        posterior_predictive: bool | int = False,
    ) -> PosteriorFit:
        """Sample the posterior with nutpie's NUTS. An interruption keeps the draws made so far.

        The mode is found first. Chains start overdispersed about it, and move in coordinates in
        which the posterior is nearly a standard normal.

        Parameters
        ----------
        draws, tune, chains
            Kept and warm-up draws in each chain, and the number of chains.
        cores
            How many chains run at once. The default is one for each core.
        target_accept
            Raise it if draws diverge. It is 0.9, or 0.97 where the data say too little to smooth
            out the prior's funnels: under 20 stations, or under 100 with under 100 effective days.
        starts
            As in :meth:`fit_map`.
        random_seed
            The same seed gives the same draws, on any number of cores.
        progressbar
            Show progress.
        log_likelihood
            Add each day's log likelihood now. :meth:`PosteriorFit.loo` otherwise adds it.
        prior_predictive, posterior_predictive
            Add replicates of the data: this many for each chain, or 10 if True. Each is as large
            as the data. ``prior_predictive`` adds the group ``prior`` too.

        Warns
        -----
        FitWarning
            For each check of :meth:`Fit.diagnose` that fails.
        """
        options: dict[str, Any] = {
            "draws": require_count("draws", draws),
            "tune": require_count("tune", tune),
            "chains": require_count("chains", chains),
            "cores": None if cores is None else require_count("cores", cores),
            "progress_bar": progressbar,
        }
        if target_accept is not None:
            options["target_accept"] = require_probability("target_accept", target_accept)
        n_prior = pointwise.count_replicates("prior_predictive", prior_predictive)
        n_posterior = pointwise.count_replicates("posterior_predictive", posterior_predictive)
        if log_likelihood:
            pointwise.require_days(self._problem)
        began, rng = perf_counter(), np.random.default_rng(random_seed)
        starts = self._starts(starts)
        with threads_for(self.data.n_stations):
            found, facts = self._draw(starts, rng, options)
            if n_posterior:
                found["posterior_predictive"] = pointwise.predictive(
                    self._problem, found["posterior"], n_posterior, rng
                )
            if n_prior:
                found["prior"] = self.sample_prior(draws, random_seed=rng)["prior"].to_dataset()
                replicated = pointwise.predictive(self._problem, found["prior"], n_prior, rng)
                found["prior_predictive"] = replicated
            facts["draws_requested"] = draws * chains
            fit = self._finish(PosteriorFit, found, began, facts)
        if log_likelihood:
            fit.compute_log_likelihood(progressbar=progressbar)
        return fit

    def _draw(
        self, starts: int, rng: np.random.Generator, options: dict[str, Any]
    ) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """The groups that NUTS gives, and the facts about it."""
        with self._status(options["progress_bar"]):
            options = {"target_accept": usual_acceptance(self.data, self.weight)} | options
        if self._extended and self._definition.altered:
            return imported.of_pymc(self._problem, self._definition.sample(rng, **options))
        with self._status(options["progress_bar"]):
            objective = self._objective()
            optima = search(objective, self._pilot[1], starts, rng)
        began, chains = perf_counter(), run_nuts(objective, optima[0].x, rng, **options)
        effort = {"sampling_time": perf_counter() - began, "tuning_steps": options["tune"]}
        found = assemble.of_chains(objective, optima, chains, rng)
        for name in ("posterior", "sample_stats"):
            found[name].attrs |= effort
        return found, {"method": "nuts", "sampler": "nutpie"}

    def sample_prior(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Draw the parameters and the deformed stations from the prior, as the group ``prior``."""
        from .model.variables import draw_prior

        rng = np.random.default_rng(random_seed)
        theta = draw_prior(self.pymc_model, self._problem, require_count("draws", draws), rng)
        prior = groups.parameters(self._problem, theta[None])
        return xr.DataTree.from_dict({"prior": groups.described(prior)})

    def from_idata(self, idata: xr.DataTree) -> PosteriorFit:
        """Make a fit of draws from ``pymc_model``, by ``pm.sample`` or ``pm.fit(...).sample``.

        The fit's ``method`` says what made them: ``"nuts"``, ``"variational"``, ``"smc"``,
        ``"mcmc"`` for another of PyMC's steps, or ``"unknown"``.
        """
        found, facts = imported.of_pymc(self._problem, idata)
        began = perf_counter() - found["posterior"].attrs.get("sampling_time", np.nan)
        return self._finish(PosteriorFit, found, began, facts)

    def _finish[F: Fit](
        self, kind: type[F], found: dict[str, Any], began: float, facts: dict[str, Any]
    ) -> F:
        idata = xr.DataTree.from_dict({name: groups.described(g) for name, g in found.items()})
        idata.attrs = {"weight": self.weight, "extended": int(self._extended)} | facts
        fit = kind(self._problem, idata)
        warn_of(fit.diagnose())
        fit.idata.attrs["seconds"] = perf_counter() - began
        return fit

    def _facts(self) -> dict[str, str]:
        return self._problem.facts() | {"weight": str(self._asked.weight)}

    def _table(self) -> pd.DataFrame:
        rows = {
            name: (int(np.prod(p.shape)), str(self._asked.priors.get(name, p.describe())))
            for name, p in self._problem.vector.parameters.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["size", "prior"])
