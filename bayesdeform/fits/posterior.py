"""A fit by sampling."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Seed
from ..errors import FitWarning, InputError, warn
from ..model.problem import Problem
from ..native.threads import threads_for
from . import checks, groups, loo, pointwise
from .base import Fit
from .diagnosis import Check


class PosteriorFit(Fit):
    """Draws from the posterior, from :meth:`DeformationModel.sample`.

    ``idata`` is in ArviZ's layout. Its ``posterior`` has ``variance``, ``range``, ``nugget``,
    the model's other parameters, and the ``deformed`` stations, each draw in the same gauge.
    ArviZ's checks that reweight the draws need :meth:`loo` or :meth:`for_arviz`.
    """

    _interval = "posterior"

    def __init__(self, problem: Problem, idata: xr.DataTree) -> None:
        super().__init__(problem, loo.guarded(idata))

    def compute_log_likelihood(self, *, progressbar: bool = True) -> xr.DataTree:
        """Add each day's log likelihood, with no weight, to ``idata``, and return ``idata``.

        It gives what ``pm.compute_log_likelihood`` does, with nothing to compile. Unless the
        weight is 1, ``az.loo`` is wrong on it and warns: use :meth:`loo`.
        """
        with threads_for(self.data.n_stations):
            self.idata["log_likelihood"] = pointwise.log_likelihood(
                self._problem, self.idata["posterior"].to_dataset(), progressbar
            )
        return self.idata

    def loo(self, *, progressbar: bool = True) -> Any:
        """Score each day as if it had been left out of the fit, allowing for the weight.

        This is ``az.loo``, with no refit. It tests the model at the stations that it has
        seen; :func:`cross_validate` tests it at places that it has not.

        Returns
        -------
        arviz.ELPDData
            Which ``az.compare({"a": a.loo(), "b": b.loo()})`` takes.
        """
        posterior = self.idata["posterior"].to_dataset()
        return loo.leave_days_out(posterior, self._days(progressbar), self.weight)

    def for_arviz(self, *, random_seed: Seed = 0, progressbar: bool = True) -> xr.DataTree:
        """The draws, laid out for ``az.plot_loo_pit``, ``az.psense`` and ``az.compare``.

        They are right on it under any weight, with any gaps, and it is small for any network.

        Returns
        -------
        xarray.DataTree
            ``log_likelihood`` has each day's weighted term, plus a constant that makes ArviZ's
            ``elpd`` that of :meth:`loo`; take the effective parameters from :meth:`loo` itself.
            ``observed_data`` has one station's value for each day, picked by ``random_seed``, and
            ``posterior_predictive`` has its replicate under every draw.
        """
        posterior = self.idata["posterior"].to_dataset()
        terms = loo.as_arviz_needs(posterior, self._days(progressbar), self.weight)
        rng = np.random.default_rng(random_seed)
        observed, replicated = pointwise.one_value_a_day(self._problem, posterior, rng)
        kept = {"posterior", "sample_stats", "prior", "log_prior"} & set(self.idata.children)
        return xr.DataTree.from_dict(
            {name: self.idata[name].to_dataset() for name in sorted(kept)}
            | {"log_likelihood": groups.described(terms.to_dataset())}
            | {"observed_data": observed, "posterior_predictive": replicated}
        )

    def _days(self, progressbar: bool) -> xr.DataArray:
        """The log likelihood of each day that has a value."""
        pointwise.require_days(self._problem)
        if self.data.is_snapshot:
            raise InputError("A snapshot has no days to leave out. Use bd.cross_validate.")
        if groups.OBSERVATIONS not in self.idata.children.get("log_likelihood", ()):
            self.compute_log_likelihood(progressbar=progressbar)
        days: Any = self.idata["log_likelihood"][groups.OBSERVATIONS]
        seen = np.isfinite(self._problem.residuals).any(axis=1)
        days = days.isel(time=seen) if days.sizes["time"] == len(seen) else days
        if self.spec.transform == "log":  # the Jacobian, which makes it the recorded values'
            days = days - np.nansum(np.log(self.data.values.to_numpy()[seen]), axis=1)
        if self.spec.transform == "power":
            warn(
                'Under transform="power" this scores latent values, some of them drawn, so it '
                "cannot be compared with another model's score. Use bd.compare.",
                FitWarning,
            )
        return days

    def _summarise(self, names: list[str], ci_prob: float) -> pd.DataFrame:
        import arviz as az  # slow to import, and a MAP fit does not need it

        draws, tables = self.idata["posterior"].to_dataset()[names], []
        with warnings.catch_warnings(action="ignore"):  # too few draws give NaN, which says enough
            diagnostics = {
                "r_hat": az.rhat(draws),
                "ess_bulk": az.ess(draws, method="bulk"),
                "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
            }
        for name in names:
            sample = groups.flat(draws[name])
            lower, upper = np.quantile(sample, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
            columns = {"estimate": sample.mean(axis=0), "sd": sample.std(axis=0)}
            columns |= {"lower": lower, "upper": upper}
            columns |= {key: value[name].to_numpy().ravel() for key, value in diagnostics.items()}
            tables.append(pd.DataFrame(columns, groups.row_names(draws[name])))
        return pd.concat(tables)

    def _method_checks(self) -> list[Check]:
        if self.method == "variational":
            finding = (
                "These draws are from a variational approximation, whose intervals are usually too "
                "narrow, and which R-hat cannot check. Report those of sample()."
            )
            return [Check("approximation", "warning", finding)]
        sampled = self.idata.copy()
        for name in self.idata.attrs.get("fixed", "").split():
            del sampled["posterior"][name]
        found = list(checks.of_sampler(sampled))
        made = len(self._thetas)
        if made < (asked := self.idata.attrs.get("draws_requested", made)):
            finding = f"Sampling was interrupted, and the posterior has {made} of {asked} draws."
            if "unfinished" in self.idata.children:
                finding += " Those that did not make chains of one length are in idata.unfinished."
            found.append(Check("interruption", "warning", finding))
        return found
