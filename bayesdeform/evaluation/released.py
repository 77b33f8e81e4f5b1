"""Today's arguments as earlier releases would have seen them, so that their checkpoints resume.

A digest cannot be read backwards. So today's objects are cut down to the fields that they had then,
with each default that has since changed read both as it stands and as it was. A checkpoint now
lists those fields itself, so the two lists here will never need to grow.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

from ..fits import Fit
from ..model.spec import PLAIN, Spec
from ..warps import LayeredWarp
from .fingerprint import Fingerprints, Schema

_FORMAT_1 = {
    "Spec": "warp kernel variance nugget weight priors",
    "LayeredWarp": "wavelet J layers anisotropy",
    "AdditiveWarp": "wavelet J",
    "StationData": "coords n_times _names _series covariance crs variable units notes climatology",
    "Terms": "annual daily monthly dated trend origin scale",
    "Climatology": "terms coefficients",
    "Recipe": "spec method options",
    "Fold": "stations block seed",
}
_ADDED_IN_FORMAT_2 = {
    "Spec": "covariates transform likelihood neighbours day_scale residual",
    "LayeredWarp": "decay",
    "StationData": "_covariates true_distances",
    "Terms": "calendar",
    "DriftKriging": "covariates",
}
_SCHEMA_1: Schema = {name: names.split() for name, names in _FORMAT_1.items()}
# That of a checkpoint of format 2 which lists none.
UNLISTED: Schema = {
    name: f"{_FORMAT_1.get(name, '')} {_ADDED_IN_FORMAT_2.get(name, '')}".split()
    for name in _FORMAT_1 | _ADDED_IN_FORMAT_2
}
_WARP_DEFAULTS = {"J": 3, "layers": 3}
_DECAY = 0.5


class Reading(Fingerprints):
    """Format 1's digests, if a warp's ``defaulted`` fields were left to their defaults."""

    def __init__(self, defaulted: tuple[str, ...]) -> None:
        super().__init__(_SCHEMA_1)
        self._defaulted, self._fits = defaulted, 0
        self._holders: set[int] = set()

    def __call__(self, value: Any) -> str:
        """The digest, in hexadecimal."""
        before, digest = self._fits, super().__call__(value)
        if isinstance(value, Fit) or self._fits > before or id(value) in self._holders:
            self._holders.add(id(value))
            self._fits += 1
        return digest

    def holds_a_fit(self, value: Any) -> bool:
        """Whether a value that has been digested holds a fit, which no two releases make alike."""
        return id(value) in self._holders

    def _fields(self, value: Any) -> dict[str, Any]:
        if isinstance(value, LayeredWarp):
            value = self._warp(value)
        if not isinstance(value, Spec):
            return super()._fields(value)
        if not _existed(value):
            return vars(value)
        return {name: getattr(_with_kernel(value), name) for name in _SCHEMA_1["Spec"]}

    def _warp(self, warp: LayeredWarp) -> LayeredWarp:
        names = [k for k in self._defaulted if getattr(warp, k) == getattr(LayeredWarp, k)]
        then: dict[str, Any] = {name: _WARP_DEFAULTS[name] for name in names}
        return replace(warp, **then, decay=_DECAY)

    def spec(self, spec: Spec) -> Spec:
        """The model that the same words made then; or ``spec``, if it could not have been made."""
        if not _existed(spec):
            return spec
        warp = self._warp(spec.warp) if isinstance(spec.warp, LayeredWarp) else spec.warp
        return replace(_with_kernel(spec), warp=warp, **PLAIN)


def readings() -> list[Reading]:
    """Every way to read the defaults that have changed, the likeliest first."""
    changed = [name for name, then in _WARP_DEFAULTS.items() if getattr(LayeredWarp, name) != then]
    sizes = range(len(changed), -1, -1)
    return [Reading(names) for size in sizes for names in combinations(changed, size)]


def lacking(spec: Spec, schema: Schema) -> dict[str, Any]:
    """The defaults that the release with this schema did not have, set as it behaved."""
    known, default = schema.get("Spec", vars(spec)), Spec()
    added = [k for k in PLAIN if k not in known and getattr(spec, k) == getattr(default, k)]
    return {name: PLAIN[name] for name in added}


def _with_kernel(spec: Spec) -> Spec:
    return replace(spec, kernel="powered_exponential") if spec.kernel == "auto" else spec


def _existed(spec: Spec) -> bool:
    return not spec.covariates and spec.transform == "none" and spec.likelihood != "vecchia"
