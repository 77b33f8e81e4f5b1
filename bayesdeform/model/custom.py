"""The density of a PyMC model whose priors were replaced, or that a user has extended.

PyTensor compiles everything but the likelihood, which stays with the cached compiled code.
"""

import sys
import threading
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile, join_nonshared_inputs

from ..arrays import Array
from ..errors import InputError
from .density import likelihood
from .graph import LIKELIHOOD, parameter_vector
from .information import fisher_information
from .structure import Structure
from .target import Target

_STEP = 1e-5


class GraphTarget(Target):
    """The log density of ``model``. Its vector ``x`` holds PyMC's unconstrained values.

    The layout's parameters come first and in its order, and then the user's own variables.
    """

    def __init__(self, structure: Structure, weight: float, model: pm.Model) -> None:
        super().__init__(structure, weight)
        if model.discrete_value_vars:
            names = ", ".join(str(v.name) for v in model.discrete_value_vars)
            raise InputError(f"{names} is discrete, and these fits need gradients. Use pm.sample.")
        print("Compiling the custom priors or extensions of this model.", file=sys.stderr)
        self.model, self.size = model, structure.layout.size
        self._lock = threading.Lock()
        ours = [model[name] for name in structure.layout.parameters]
        variables = ours + [v for v in model.free_RVs if v not in ours]
        self._values: list[Any] = [model.rvs_to_values[v] for v in variables]
        self._point = model.initial_point(random_seed=0)
        self._initial = np.concatenate([self._point[v.name].ravel() for v in self._values])
        terms = [*model.basic_RVs, *(p for p in model.potentials if p.name != LIKELIHOOD)]
        (theta,) = model.replace_rvs_by_values([parameter_vector(model, structure)])
        (rest, theta), x = self._of_vector([model.logp(terms), theta])
        # Each entry of theta depends on the same entry of x alone.
        self._rest = compile([x], [rest, pt.grad(rest, x), theta, pt.grad(theta.sum(), x)])
        if not np.isfinite(self._rest(self._initial)[0]):
            raise InputError(
                "The custom priors or extensions have no finite density at PyMC's initial point. "
                "Check their parameters; model.pymc_model.debug() finds the one at fault."
            )

    def _of_vector(self, outputs: list[Any]) -> tuple[list[Any], Any]:
        return join_nonshared_inputs(self._point, outputs, self._values)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        with self._lock:  # chains share the PyTensor function, which keeps state between calls
            rest, gradient, theta, slope = (output.copy() for output in self._rest(x))
        value, by_theta = likelihood(theta, *self.arguments[:2])
        gradient[: self.size] += self.weight * by_theta * slope[: self.size]
        return self.weight * value + float(rest), gradient

    def theta(self, x: Array) -> Array:
        """The layout's parameter vector at ``x``, or at each of its rows."""
        return np.apply_along_axis(lambda row: self._rest(row)[2], -1, x)

    def from_theta(self, theta: Array) -> Array:
        """``theta``, but with PyMC's initial value where a new prior may have ruled it out."""
        x, layout = self._initial.copy(), self.structure.layout
        for name, span in layout.slices.items():
            unbounded = self.model.rvs_to_transforms[self.model[name]] is None
            if unbounded or name not in self.structure.spec.priors:
                x[span] = theta[span]
        return x

    def information(self, x: Array) -> Array:
        """The likelihood's expected curvature."""
        _, _, theta, slope = self._rest(x)
        information, ours = np.zeros((len(x), len(x))), slice(self.size)
        information[ours, ours] = self.weight * fisher_information(self.structure, theta)
        return information * np.outer(slope, slope)

    def prior_curvature(self, x: Array) -> Array:
        """The curvature of all but the likelihood, by differences, made positive definite."""
        base = self._rest(x)[1].copy()
        curvature = np.array([base - self._rest(x + h)[1] for h in _STEP * np.eye(len(x))]) / _STEP
        for at, start, stop in self.groups:
            own = curvature[at, at] - 2 * np.diag(curvature)[start:stop] @ x[start:stop] ** 2
            curvature[at] = curvature[:, at] = 0.0
            curvature[at, at] = own
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return vectors * np.maximum(np.abs(values), 1e-4) @ vectors.T

    @cached_property
    def _added(self) -> tuple[list[str], Any]:
        known = {*self.structure.layout.parameters, "deformed"}
        added = [v for v in self.model.unobserved_RVs if v.name not in known]
        outputs, x = self._of_vector(self.model.replace_rvs_by_values(added))
        return [str(v.name) for v in added], compile([x], outputs) if added else None

    def extras(self, x: Array) -> xr.Dataset:
        """The variables that a user has added to the model, at (chain, draw, parameter) ``x``."""
        (names, function), extras = self._added, xr.Dataset()
        rows = [function(row) for row in x.reshape(-1, x.shape[-1])] if names else []
        for name, draws in zip(names, zip(*rows, strict=True), strict=True):
            shape = np.shape(draws[0])
            given = self.model.named_vars_to_dims.get(name, [None] * len(shape))
            dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]
            labels = {d: list(c) for d in dims if (c := self.model.coords.get(d)) is not None}
            values = np.reshape(draws, x.shape[:2] + shape)
            extras[name] = xr.DataArray(values, labels, ("chain", "draw", *dims))
        return extras
