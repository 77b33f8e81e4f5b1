"""How to make a fit again, on other data."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..arguments import require_choice
from ..data import StationData
from ..deformation_model import DeformationModel
from ..errors import InputError
from ..fits import Fit, MapFit
from ..model.geometry import choose_geometry
from ..model.requirements import uses_vecchia
from ..model.spec import Spec

# Folds run side by side, so a fit's chains do not.
_QUIET = {"cores": 1, "progressbar": False}


@dataclass(frozen=True)
class Recipe:
    """A specification and a way to fit it. It holds nothing that was learned from data."""

    spec: Spec
    method: str = "map"
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, source: Any, method: str | None = None, options: Mapping[str, Any] | None = None
    ) -> Self:
        """The recipe of a model, or the one that made a fit, with any changes."""
        if not isinstance(source, DeformationModel | Fit):
            raise InputError(f"Expected a DeformationModel or a fit, not {type(source).__name__}.")
        if source.idata.attrs["extended"] if isinstance(source, Fit) else source._extended:
            raise InputError(
                "What was added to pymc_model is not in the model's spec, so it cannot be refitted "
                "on each fold. Use priors=, or build and score the model in a task of bd.run_study."
            )
        own, inherited = _settings(source) if isinstance(source, Fit) else ("map", {})
        method = own if method is None else method
        require_choice("method", method, ("map", "alternating", "nuts"))
        fitter = DeformationModel.sample if method == "nuts" else DeformationModel.fit_map
        known = sorted({*inspect.signature(fitter).parameters} - {"self", "method", "random_seed"})
        for key in options or {}:
            require_choice(f"{method} fit option", key, known)
        inherited = {key: value for key, value in inherited.items() if key in known}
        return cls(source.spec, method, inherited | dict(options or {}))

    def resolved(self, data: StationData, source: DeformationModel | Fit | None = None) -> Self:
        """With what ``"auto"`` means for all of ``data``, which a fold is too small to tell."""
        spec = replace(self.spec, geometry=choose_geometry(self.spec, data).name)
        vecchia = uses_vecchia(spec, data)
        if vecchia and spec.kernel == "auto" and isinstance(source, DeformationModel):
            _ = source.weight  # its pilot fit chooses the kernel
            spec = replace(spec, kernel=source._problem.spec.kernel)
        return replace(self, spec=replace(spec, likelihood="vecchia" if vecchia else "exact"))

    def fit(self, data: StationData, random_seed: int) -> Fit:
        """Fit from the start, the likelihood's weight and the amplitudes included."""
        model = DeformationModel.from_spec(data, self.spec)
        if self.method == "nuts":
            options: dict[str, Any] = {**_QUIET, **self.options}
            return model.sample(**options, random_seed=random_seed)
        options = {"progressbar": False, **self.options}
        return model.fit_map(self.method, **options, random_seed=random_seed)

    def __str__(self) -> str:
        return self.method + ("" if self.options.get("prior", True) else ", no prior")


def _settings(fit: Fit) -> tuple[str, dict[str, Any]]:
    if isinstance(fit, MapFit):
        return fit.method, {} if fit.idata.attrs["prior"] else {"prior": False}
    sizes = fit.idata["posterior"].sizes
    return "nuts", {"draws": sizes["draw"], "chains": sizes["chain"]}
