"""A fit by optimisation."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ..arguments import require_count
from ..arrays import Array
from ..errors import InputError
from ..model.field import Field
from . import groups, released
from .base import Fit
from .diagnosis import Check


class MapFit(Fit):
    """The posterior's mode, or the likelihood's, from :meth:`DeformationModel.fit_map`.

    ``idata.posterior`` holds the mode as a single draw, ``idata.laplace`` holds draws from the
    Laplace approximation about it, and ``idata.optima`` tells where each start ended. Learned
    amplitudes and the decay are held fixed in it. Their intervals are of their own marginals.
    """

    _interval = "Laplace"

    @property
    def converged(self) -> bool:
        """Whether the optimiser stopped because it could gain no more."""
        return bool(self.idata.attrs["converged"])

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the estimate, with no weight."""
        return float(self.idata.attrs["log_likelihood"])

    @property
    def trace(self) -> pd.DataFrame:
        """Each step of an alternating fit.

        ``objective`` never falls. It is the weighted log likelihood, plus the log prior unless the
        fit had ``prior=False``.
        """
        if "trace" not in self.idata.children:
            raise InputError('Only fit_map(method="alternating") keeps a trace.')
        return self.idata["trace"].to_dataset().to_dataframe()

    @cached_property
    def _laplace(self) -> Array:
        return groups.vectors(self._problem, self.idata["laplace"].to_dataset())[0]

    def _draws(self, count: int = 400) -> list[Field]:
        return [Field(self._problem, t, about=self._thetas[0]) for t in self._laplace[:count]]

    def _predictors(self, count: int) -> list[Field]:
        # A flexible model's mode alone predicts with too much confidence; a rigid one's does not.
        vector = self._problem.vector
        flexible = vector.amplitudes != vector.switched_off and self.idata.attrs["prior"]
        if require_count("draws", count) == 1 or not (flexible or "drift" in self.spec.priors):
            return [self._centre]
        mode, count = self._thetas[0], count + count % 2
        if released.rescales_draws(self.idata):
            return released.laplace_draws(self._centre, self._draws(count), self.idata)
        # Where the nugget is slight the data bound it only from above, which a normal cannot
        # know. Its draws would make it huge there, so its surface stays at the mode.
        thetas, level = self._laplace[:count].copy(), self._learned.level
        if level is None or level.apart:
            thetas[:, vector.span("nugget_surface")] = mode[vector.span("nugget_surface")]
        return [Field(self._problem, theta, about=mode) for theta in thetas]

    def _summarise(self, names: list[str], ci_prob: float) -> pd.DataFrame:
        mode, draws = (self.idata[name].to_dataset() for name in ("posterior", "laplace"))
        if "deformed" in names:
            images = [field.deform(self._problem.planar) for field in self._draws()]
            draws["deformed"] = mode["deformed"].dims, np.array([images])
        return pd.concat([self._rows(mode[name], draws[name], ci_prob) for name in names])

    def _rows(self, mode: xr.DataArray, draws: xr.DataArray, ci_prob: float) -> pd.DataFrame:
        estimate, sample = groups.flat(mode)[0], groups.flat(draws)
        p = self._problem.vector.parameters.get(str(mode.name))
        if p is None or p.name in self.spec.priors:
            ends = np.quantile(sample, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
        else:
            reach = ndtri((1 + ci_prob) / 2) * p.unconstrain(sample).std(axis=0)
            ends = p.constrain(p.unconstrain(estimate) + np.array([-reach, reach]))
        table = pd.DataFrame(
            {"estimate": estimate, "sd": sample.std(axis=0), "lower": ends[0], "upper": ends[1]},
            groups.row_names(mode),
        )
        if p is not None and p.name in self._problem.vector.scales:
            # With no prior there is no amplitude either.
            table.iloc[:, int(self.idata.attrs["prior"]) :] = np.nan
            table.iloc[0, 1:] = self._amplitudes.interval(p.name, ci_prob)
        return table

    def _method_checks(self) -> list[Check]:
        finding = f"The optimiser {'converged' if self.converged else 'had not converged'}."
        advice = "Try more starts or a smaller J, and keep the prior, which steadies the fit."
        return [Check.of("convergence", self.converged, finding, advice)]
