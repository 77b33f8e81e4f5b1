"""Leave-one-day-out cross-validation of a posterior whose likelihood has a weight.

A day enters the posterior as its likelihood to the power ``w``, so that is what importance
sampling has to divide out. It is then scored by its likelihood itself. ArviZ uses one array for
both, and with ``w`` below 1 it overstates a model's complexity by a factor of ``1 / w``.
"""

from typing import Any

import xarray as xr

from ..errors import FitWarning, warn
from .groups import OBSERVATIONS, SAMPLE_DIMS


def leave_days_out(posterior: xr.Dataset, days: xr.DataArray, weight: float) -> Any:
    """ArviZ's ``ELPDData``, from the days' log likelihoods with no weight."""
    import arviz as az  # slow to import, and a MAP fit does not need it

    # How fast the chains mix sets the length of the tail that is smoothed.
    mixing = az.ess(days.sum("time").to_dataset(), method="mean", relative=True)
    efficiency = float(mixing[OBSERVATIONS])
    log_weights, pareto_k = (weight * days).azstats.psislw(r_eff=efficiency, dim=list(SAMPLE_DIMS))
    tree = xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": days.to_dataset()})
    return az.loo(tree, pointwise=True, reff=efficiency, log_weights=log_weights, pareto_k=pareto_k)


def as_arviz_needs(posterior: xr.Dataset, days: xr.DataArray, weight: float) -> xr.DataArray:
    """Each day's term of the log posterior, with a constant that makes ArviZ's score its own."""
    terms = weight * days
    wanted, given = leave_days_out(posterior, days, weight), leave_days_out(posterior, terms, 1.0)
    return (terms + wanted.elpd_i - given.elpd_i).rename(OBSERVATIONS)


class WeightedTree(xr.DataTree):
    """A DataTree that warns when ArviZ takes its log likelihood, which it does by attribute."""

    __slots__ = ()

    @property
    def log_likelihood(self) -> Any:
        """The group, which ``tree["log_likelihood"]`` gives with no warning."""
        if "log_likelihood" not in self.children:
            raise AttributeError("log_likelihood")
        warn(
            f"This fit's likelihood has the weight {self.attrs.get('weight', 1):.3g}, which "
            "az.loo, az.compare, az.psense and az.plot_loo_pit know nothing of, so they are wrong "
            "on fit.idata. Use fit.loo(), or give them fit.for_arviz().",
            FitWarning,
        )
        return self["log_likelihood"]


def guarded(idata: xr.DataTree) -> xr.DataTree:
    """``idata``, made to warn of a weight that is large enough to mislead ArviZ."""
    if abs(idata.attrs["weight"] - 1) < 0.01 or isinstance(idata, WeightedTree):
        return idata
    return WeightedTree(idata.to_dataset(), dict(idata.children))
