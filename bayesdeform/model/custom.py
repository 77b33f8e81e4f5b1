"""The density of a PyMC model whose priors were replaced, or that a user has extended.

PyTensor compiles only what the user wrote. The rest stays with the cached compiled code.
"""

import math
import sys
import threading
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile
from pytensor.graph import ancestors, graph_replace

from ..arrays import Array
from ..errors import InputError
from .objective import Objective
from .problem import Problem

_STEP = 1e-5


class GraphObjective(Objective):
    """The log density of ``model``, in which the variables named ``built_in`` are the engine's.

    Its vector ``x`` is the engine's ``theta``, and then PyMC's unconstrained values of the user's
    own variables. Where a new prior brings its own transform, ``x`` has PyMC's value too.
    """

    def __init__(
        self, problem: Problem, weight: float, model: pm.Model, built_in: set[str]
    ) -> None:
        vector, replaced = problem.vector, problem.spec.priors
        super().__init__(problem, weight, vector.normal_prior(without=replaced))
        if model.discrete_value_vars:
            names = ", ".join(str(v.name) for v in model.discrete_value_vars)
            raise InputError(f"{names} is discrete, and these fits need gradients. Use pm.sample.")
        print("bayesdeform is compiling this model's own priors or terms.", file=sys.stderr)
        self.model, self.variables, self._size = model, set(model.named_vars), vector.size
        self._built_in = built_in
        ours = [model[f"{p.name}_z" if p.scales else p.name] for p in vector.parameters.values()]
        self._values: list[Any] = [
            model.rvs_to_values[v] for v in ours + [v for v in model.free_RVs if v not in ours]
        ]
        self._point = model.initial_point(random_seed=0)
        self._initial = np.concatenate([self._point[v.name].ravel() for v in self._values])
        self.powers = np.pad(self.powers, [(0, 0), (0, len(self._initial) - self._size)])
        self._replaced = np.r_[(*(vector.slices[name] for name in replaced), slice(0))].astype(int)
        self._function, self._involved = self._compile_own_terms()
        self._lock = threading.Lock()
        if not np.isfinite(self._own(self._initial)[0]):
            raise InputError(
                "The custom priors or extensions have no finite density at PyMC's initial point. "
                "Check their parameters; model.pymc_model.debug() finds the one at fault."
            )

    def _compile_own_terms(self) -> tuple[Any, np.ndarray]:
        """The function behind :meth:`_own`, and the entries of ``x`` that it depends on."""
        model, parameters = self.model, self.problem.vector.parameters
        replaced = [parameters[name] for name in self.problem.spec.priors]
        built_in = self._built_in - {p.name for p in replaced}
        terms = [v for v in model.basic_RVs + model.potentials if v.name not in built_in]
        thetas = model.replace_rvs_by_values([p.unconstrain(model[p.name]) for p in replaced])
        # The compiled prior already has the Jacobian of each amplitude's logarithm.
        counted = [t for t, p in zip(thetas, replaced, strict=True) if p.kind == "amplitude"]
        value = (model.logp(terms) if terms else pt.zeros(())) - sum(counted)
        theta = pt.concatenate([t.ravel() for t in thetas] or [pt.zeros(0)])
        used = set(ancestors([value, theta]))
        involved = np.concatenate(
            [np.full(self._point[v.name].size, v in used) for v in self._values]
        )
        prior = self.problem.vector.prior
        involved[prior.scales] |= prior.powers @ involved[: self._size] > 0
        (value, theta), x = self._of_vector([value, theta])
        # Each entry of theta depends on one entry of x, so one gradient gives all their slopes.
        gradients = [pt.grad(y, x, disconnected_inputs="ignore") for y in (value, theta.sum())]
        return compile([x], [value, theta, *gradients]), np.flatnonzero(involved)

    def _of_vector(self, outputs: list[Any]) -> tuple[list[Any], Any]:
        """Tensors of PyMC's values as tensors of ``x``, and ``x``."""
        vector, x = self.problem.vector, pt.vector("x", shape=self._initial.shape, dtype="float64")
        start, values = 0, {}
        for v, p in zip_longest(self._values, vector.parameters.values()):
            shape = self._point[v.name].shape
            values[v] = x[start : (start := start + math.prod(shape))].reshape(shape)
            if p is not None and p.scales:  # PyMC's value is the coefficients over their sd
                logs = sum(x[vector.slices[h].start] * power for h, power in p.scales.items())
                values[v] /= np.array(p.sd) * pt.exp(logs)
        return graph_replace(outputs, values, strict=False), x

    def _own(self, x: Array) -> tuple[float, Array, Array, Array]:
        """The user's terms and their gradient; ``theta``, and its entries' slopes by ``x``."""
        theta, slope = x[: self._size].copy(), np.ones(self._size)
        with self._lock:  # chains share the PyTensor function, which keeps state between calls
            value, theta[self._replaced], gradient, slopes = self._function(x)
            slope[self._replaced] = slopes[self._replaced]
            return float(value), gradient.copy(), theta, slope

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        own, gradient, theta, slope = self._own(x)
        value, by_theta = super().__call__(theta)
        gradient[: self._size] += by_theta * slope
        return value + own, gradient

    def theta(self, x: Array) -> Array:
        """The parameter vector at ``x``, or at each of its rows."""
        return np.apply_along_axis(lambda row: self._own(row)[2], -1, x)

    def from_theta(self, theta: Array) -> Array:
        """``theta``, but with PyMC's initial value where a new prior may have ruled it out."""
        x = self._initial.copy()
        for name, span in self.problem.vector.slices.items():
            replaced = name in self.problem.spec.priors
            if not replaced or self.model.rvs_to_transforms[self.model[name]] is None:
                x[span] = theta[span]
        return x

    def _in_x(self, curvature: Array, slope: Array) -> Array:
        return np.pad(curvature * np.outer(slope, slope), (0, len(self._initial) - self._size))

    def information(self, x: Array) -> Array:
        """The likelihood's expected curvature."""
        _, _, theta, slope = self._own(x)
        return self._in_x(super().information(theta), slope)

    def prior_curvature(self, x: Array) -> Array:
        """The built-in priors' curvature, and that of the user's terms, by differences."""
        _, gradient, theta, slope = self._own(x)
        curvature, involved = self._in_x(super().prior_curvature(theta), slope), self._involved
        if involved.size:
            nudged = x + _STEP * np.eye(len(x))[involved]
            own = np.array([gradient - self._own(row)[1] for row in nudged])[:, involved] / _STEP
            block = np.ix_(involved, involved)
            values, vectors = np.linalg.eigh(curvature[block] + (own + own.T) / 2)
            curvature[block] = vectors * np.maximum(np.abs(values), 1e-6) @ vectors.T
        return curvature

    @cached_property
    def _added(self) -> tuple[list[str], Any]:
        added = [v for v in self.model.unobserved_RVs if v.name not in self._built_in]
        if not added:
            return [], None
        outputs, x = self._of_vector(self.model.replace_rvs_by_values(added))
        return [str(v.name) for v in added], compile([x], outputs, mode="FAST_COMPILE")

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
