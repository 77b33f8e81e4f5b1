"""Today's arguments as release 0.1.0 would have seen them, so that its checkpoints resume.

A digest cannot be read backwards. So today's objects are cut down to the fields that they had then,
with each default that has since changed read both as it stands and as it was.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

from ..data import StationData
from ..data.climatology import Terms
from ..fits import Fit
from ..model.spec import PLAIN, Spec
from ..warps import AdditiveWarp, LayeredWarp
from .fingerprint import Fingerprints

_FIELDS: dict[type, str] = {
    Spec: "warp kernel variance nugget weight priors",
    LayeredWarp: "wavelet J layers anisotropy",
    AdditiveWarp: "wavelet J",
    StationData: "coords n_times _names _series covariance crs variable units notes climatology",
    Terms: "annual daily monthly dated trend origin scale",
}
_WARP_DEFAULTS = {"J": 3, "layers": 3}
_DECAY = 0.5


class Reading(Fingerprints):
    """Format 1's digests, if a warp's ``defaulted`` fields were left to their defaults."""

    def __init__(self, defaulted: tuple[str, ...]) -> None:
        super().__init__()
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
        if type(value) not in _FIELDS or (isinstance(value, Spec) and not _existed(value)):
            return super()._fields(value)
        if isinstance(value, Spec):
            value = _with_kernel(value)
        return {name: getattr(value, name) for name in _FIELDS[type(value)].split()}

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


def _with_kernel(spec: Spec) -> Spec:
    return replace(spec, kernel="powered_exponential") if spec.kernel == "auto" else spec


def _existed(spec: Spec) -> bool:
    return not spec.covariates and spec.transform == "none" and spec.likelihood != "vecchia"
