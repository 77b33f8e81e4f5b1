"""Two layers on a Gaussian fit: a scale for each day, and the stations' residual covariance.

Each day's covariance is the model's times an inverse-gamma scale of mean 1. The true covariance
is inverse-Wishart about the model's (Brown, Le and Zidek 1994), so its estimate moves part of the
way to the sample's. Both are learned after the fit, and are left out unless the data show them.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from ..arrays import Array
from ..model.conditional import Completion
from ..model.problem import Problem
from .distribution import log_density

_VALUES = 20_000  # enough to learn two numbers from
_EVIDENCE = 5.0  # the gain in log likelihood for which a layer is kept
_DOF = np.log([[0.5, 1000], [1.5, 200]])  # the bounds on each of the degrees of freedom, less 2
_RUNS = 20


@dataclass(frozen=True)
class Layers:
    """What was learned. The defaults are those of no layer.

    Attributes
    ----------
    day_dof
        ν: a day's scale is inverse-gamma with shape ν / 2 and mean 1.
    tail_dof
        The degrees of freedom of a prediction's error, given the day's scale.
    residual_share
        λ: the share of the way from the model's covariance to the sample's.
    residual_days
        The number of independent Gaussian days that the sample covariance is worth.
    """

    day_dof: float = np.inf
    tail_dof: float = np.inf
    residual_share: float = 0.0
    residual_days: float = np.inf

    @classmethod
    def learn(cls, problem: Problem, patches: Sequence[Completion], seed: int = 0) -> Self:
        """Learn the layers that a model asks for from the training days of some patches."""
        dofs, shares = (np.inf, np.inf), (0.0, np.inf)
        if problem.spec.day_scale:
            dofs = _learn_dofs(patches, np.random.default_rng(seed))
        if problem.spec.residual and not problem.data.is_snapshot:
            shares = _learn_share(patches)
        return cls(*dofs, *shares)

    @classmethod
    def of_covariance(cls, sample: Array, model: Array, n_times: int) -> Self:
        """Learn the residual layer from a sample covariance alone, of independent days."""
        n = len(model)
        total = _size(sample, np.linalg.inv(model))
        return cls(np.inf, np.inf, *_share(total, n * (n + 1) / n_times, n * (n + 1)))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of :meth:`to_dataset`."""
        return cls(*(float(dataset[field.name]) for field in fields(cls)))

    def to_dataset(self) -> xr.Dataset:
        """The group ``layers`` of a fit."""
        return xr.Dataset(asdict(self))

    def scale(self, distance: Any, count: Any) -> Any:
        """A day's expected scale, given the squared Mahalanobis distance of its values."""
        if not np.isfinite(self.day_dof):
            return np.ones_like(distance)
        return (self.day_dof - 2 + distance) / (self.day_dof - 2 + count)

    def describe(self, problem: Problem) -> str:
        """The layers in a line, or nothing if the model has none."""
        parts = []
        if problem.spec.day_scale:
            varies, heavy = np.isfinite([self.day_dof, self.tail_dof])
            if problem.data.has_series and not problem.data.is_snapshot:
                parts.append(f"day's scale ν = {self.day_dof:.3g}" if varies else "days alike")
            parts.append(f"t tails, {self.tail_dof:.3g} d.f." if heavy else "normal tails")
        if problem.spec.residual and not problem.data.is_snapshot:
            parts.append(f"residual λ = {self.residual_share:.2f}")
        return "; ".join(parts)


def _learn_dofs(patches: Sequence[Completion], rng: np.random.Generator) -> tuple[float, float]:
    """The two degrees of freedom that best predict each value from that day's others."""
    columns = []
    for completion in patches:
        error, variance = completion.leave_one_out()
        seen = completion.table.seen
        cells = np.flatnonzero(seen)
        cells = rng.choice(cells, min(len(cells), _VALUES // len(patches)), replace=False)
        day, square = cells // seen.shape[1], error.flat[cells] ** 2 / variance.flat[cells]
        columns.append([square, completion.distance[day] - square, seen.sum(axis=1)[day] - 1])
    square, distance, count = np.concatenate(columns, axis=1)

    def loss(dofs: Array) -> float:
        scale = Layers(dofs[0]).scale(distance.clip(0), count)
        return -float(log_density(square, scale, dofs[1]).mean())

    def best(free: Any) -> tuple[float, Array]:
        def dofs(x: Array) -> Array:
            out = np.full(2, np.inf)
            out[free] = 2 + np.exp(x)
            return out

        start, options = np.full(len(free), 2.5), {"ftol": 1e-6}
        found = minimize(lambda x: loss(dofs(x)), start, bounds=_DOF[free], options=options)
        return found.fun, dofs(found.x)

    # One day cannot show that days differ.
    least, dofs = best([0, 1] if len(patches[0].filled) > 1 else [1])
    for layer in range(2):
        without = np.where(np.arange(2) == layer, np.inf, dofs)
        if (loss(without) - least) * len(square) < _EVIDENCE:
            dofs = without
    return float(dofs[0]), float(dofs[1])


def _learn_share(patches: Sequence[Completion]) -> tuple[float, float]:
    """The share of the sample covariance's misfit that recurs from one run of days to another.

    The rest is sampling noise, however the days are correlated and whatever their tails.
    """
    total = noise = terms = 0.0
    for completion in patches:
        precision, n = completion.precision, len(completion.precision)
        days = np.flatnonzero(completion.table.seen.any(axis=1))
        if (count := min(_RUNS, len(days) // 2)) < 2:
            continue
        whole, sizes = np.zeros((n, n)), 0.0
        for run in np.array_split(days, count):
            sample = completion.scatter(run) / len(run)
            whole, sizes = whole + sample / count, sizes + _size(sample, precision) / count
        size = _size(whole, precision)
        total, noise, terms = (
            total + size,
            noise + (sizes - size) / (count - 1),
            terms + n * (n + 1),
        )
    return _share(total, noise, terms) if terms else (0.0, np.inf)


def _size(sample: Array, precision: Array) -> float:
    """The sum of squares of a sample covariance's misfit, after whitening by the model."""
    misfit = sample @ precision - np.eye(len(sample))
    return float((misfit * misfit.T).sum())


def _share(total: float, noise: float, terms: float) -> tuple[float, float]:
    """λ and the effective days. Only misfit past two standard errors of the noise counts."""
    chance = noise * (1 + 4 / np.sqrt(terms))
    if noise <= 0 or total <= chance:
        return 0.0, np.inf
    return float((total - chance) / (total - chance + noise)), terms / noise
