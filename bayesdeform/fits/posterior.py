"""A fit by sampling."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from ..native.threads import threads_for
from . import checks, groups
from .base import Fit
from .diagnosis import Check


class PosteriorFit(Fit):
    """Draws from the posterior, from :meth:`DeformationModel.sample`.

    ArviZ works on ``idata`` as it is. Its ``posterior`` has ``variance``, ``range``, ``nugget``,
    the model's other parameters, and the ``deformed`` stations, each draw in the same gauge.
    """

    _interval = "posterior"

    def compute_log_likelihood(self, *, progressbar: bool = True) -> xr.DataTree:
        """Add each day's log likelihood to ``idata``, for ``az.loo``, and return ``idata``.

        It stands in for ``pm.compute_log_likelihood``. Leaving out a day tests the model at the
        stations that it has seen; :func:`cross_validate` tests it at places that it has not.
        """
        with threads_for(self.data.n_stations):
            self.idata["log_likelihood"] = groups.log_likelihood(
                self._problem, self.idata["posterior"].to_dataset(), progressbar
            )
        return self.idata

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
        found = list(checks.of_sampler(self.idata))
        made = len(self._thetas)
        if made < (asked := self.idata.attrs.get("draws_requested", made)):
            finding = f"Sampling was interrupted, and the posterior has {made} of {asked} draws."
            if "unfinished" in self.idata.children:
                finding += " Those that did not make chains of one length are in idata.unfinished."
            found.append(Check("interruption", "warning", finding))
        return found
