"""The PyMC model that a user holds, and what has been done to it."""

from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr
from pymc.pytensorf import extract_obs_data

from ..data.text import listing
from ..errors import InputError
from .custom import GraphObjective
from .graph import build_graph
from .problem import Problem


class Definition:
    """A problem's PyMC model, which the user may add to or replace.

    The engine can run it so long as the terms that it was built with are as they were.

    Attributes
    ----------
    model
        The model as it stands.
    altered
        The variables whose terms are no longer those built, as after ``pm.do``.
    """

    def __init__(self, problem: Problem, weight: float) -> None:
        self._problem, self._weight = problem, weight
        self.model = self._built = build_graph(problem, weight)
        self._names = set(self.model.named_vars)
        self._terms = [v.name for v in self.model.basic_RVs + self.model.potentials]
        self.altered: list[str] = []
        self._compiled: GraphObjective | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code cannot be copied, so a copy makes its own. A PyMC model holds closures.
        return vars(self) | {
            "_compiled": None,
            "_built": None,
            "model": cloudpickle.dumps(self.model),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.model = cloudpickle.loads(state["model"])
        self._built = build_graph(self._problem, self._weight)
        # A CustomDist's density is known only to the process that made it, so take ours anew.
        nodes = {v.name: v.owner for v in self.model.basic_RVs}
        for variable in self._built.basic_RVs:
            node, op = nodes.get(variable.name), variable.owner.op
            if node and type(node.op) is not type(op) and str(node.op) == str(op):
                node.op = op

    @property
    def extended(self) -> bool:
        """Whether the model is other than its specification says."""
        return bool(self.altered) or set(self.model.named_vars) != self._names

    def assign(self, model: pm.Model) -> None:
        """Take a model that was derived from this one, as by ``pm.do`` or ``pm.observe``."""
        if not isinstance(model, pm.Model):
            raise InputError(f"pymc_model must be a pm.Model, not {type(model).__name__}.")
        if absent := [name for name in self._problem.vector.parameters if name not in model]:
            raise InputError(
                f"This PyMC model has no {listing(absent)}, which a fit needs. Derive it from "
                "pymc_model, without prune_vars; or sample a model of your own with pm.sample."
            )
        if "deformed" not in {v.name for v in model.deterministics}:
            raise InputError(
                "deformed only reports the map, so fixing it would change nothing. Fix "
                "coefficients and anisotropy, or add a noisy observation of deformed."
            )
        data = self._built.observed_RVs[0].name
        ours, theirs = _observed(self._built, data), _observed(model, data)
        if theirs is None or not np.array_equal(ours, theirs, equal_nan=True):
            raise InputError(
                f"This PyMC model's {data} are not the data that a fit would predict from. Make a "
                "new DeformationModel from the new data."
            )
        self.model, self.altered, self._compiled = model, self._alterations(model), None

    def _alterations(self, model: pm.Model) -> list[str]:
        built = self._built
        if changed := [n for n in sorted(self._names) if _role(model, n) != _role(built, n)]:
            return changed
        # What is left can only show in the numbers, so compare the terms at an arbitrary point.
        rng = np.random.default_rng(0)
        start = built.initial_point(random_seed=0) | model.initial_point(random_seed=0)
        point = {name: value + 0.1 * rng.normal(size=value.shape) for name, value in start.items()}
        ours, theirs = (_evaluate(graph, self._terms, point) for graph in (built, model))
        same = np.isclose(ours, theirs, rtol=1e-9)
        return [name for name, alike in zip(self._terms, same, strict=True) if not alike]

    def objective(self) -> GraphObjective:
        """The model's density, with the engine for the terms that it was built with."""
        if self.altered:
            raise InputError(
                f"pymc_model has changed {listing(self.altered)}, which fit_map() cannot follow. "
                "Use sample(), which can; or hold a parameter with a narrow prior in priors=."
            )
        if self._compiled is None or self._compiled.variables != set(self.model.named_vars):
            self._compiled = GraphObjective(self._problem, self._weight, self.model, self._names)
        return self._compiled

    def sample(self, rng: np.random.Generator, progress_bar: bool, **options: Any) -> xr.DataTree:
        """Run PyMC's sampler on the model, without the engine."""
        return pm.sample(
            **options,
            model=self.model,
            random_seed=rng,
            progressbar=progress_bar,
            compute_convergence_checks=False,
        )


def _observed(model: pm.Model, name: str) -> Any:
    found = [v for v in model.observed_RVs if v.name == name]
    return extract_obs_data(model.rvs_to_values[found[0]]) if found else None


def _role(model: pm.Model, name: str) -> Any:
    """What kind of variable this is; for a free one, the name of its unconstrained value."""
    variable = model.named_vars.get(name)
    if variable in model.free_RVs:
        return model.rvs_to_values[variable].name
    kinds = model.observed_RVs, model.deterministics, model.potentials
    return [variable in kind for kind in kinds]


def _evaluate(model: pm.Model, names: list[str], point: dict[str, Any]) -> list[float]:
    terms = [term.sum() for term in model.logp([model[name] for name in names], sum=False)]
    function = model.compile_fn(
        terms, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    return function({v.name: point[v.name].astype(v.dtype) for v in model.value_vars})
