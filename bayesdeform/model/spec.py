"""A model's specification: what it is, apart from any data. It is read from TOML and saved."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..arguments import require_choice, require_count
from ..errors import InputError
from ..kernels import KERNELS
from ..warps import AdditiveWarp, LayeredWarp, Warp

# One Gaussian field and nothing more: the paper's model, and every fit of file format 1.
PLAIN: dict[str, Any] = {
    "likelihood": "exact",
    "day_scale": False,
    "residual": False,
    "persistence": False,
    "station_effects": False,
    "geometry": "plane",
}


@dataclass(frozen=True, init=False)
class Prior:
    """A PyMC distribution by name, to replace a default prior.

    Parameters
    ----------
    distribution : str
        The name of a continuous distribution in ``pymc``, such as ``"Gamma"``.
    **arguments : float or array_like
        Its parameters, in the units of the data.

    Examples
    --------
    >>> priors = {"range": Prior("Gamma", mu=800, sigma=300)}
    """

    distribution: str
    arguments: dict[str, Any]

    def __init__(self, distribution: str, **arguments: Any) -> None:
        try:
            numbers = {key: np.asarray(value, float).tolist() for key, value in arguments.items()}
        except (TypeError, ValueError):
            raise InputError(
                f"The parameters of the {distribution} prior must be numbers, not {arguments}."
            ) from None
        object.__setattr__(self, "distribution", str(distribution))
        object.__setattr__(self, "arguments", numbers)

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{k}={v}' for k, v in self.arguments.items())})"


@dataclass(frozen=True)
class Spec:
    """The choices that make a model. :class:`DeformationModel` describes each."""

    warp: Warp = field(default_factory=LayeredWarp)
    kernel: str = "auto"
    variance: str = "auto"
    nugget: str = "auto"
    weight: float | str = "auto"
    priors: Mapping[str, Prior] = field(default_factory=dict)
    covariates: Sequence[str] = ()
    transform: str = "none"
    likelihood: str = "auto"
    neighbours: int = 20
    day_scale: bool = True
    residual: bool = True
    persistence: bool = True
    station_effects: bool = True
    geometry: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.warp, Warp):
            raise InputError(f"warp must be a LayeredWarp or an AdditiveWarp, not {self.warp!r}.")
        require_choice("kernel", self.kernel, ("auto", *KERNELS))
        require_choice("variance", self.variance, ("auto", "constant", "surface"))
        require_choice("nugget", self.nugget, ("auto", "constant", "surface", "station"))
        object.__setattr__(self, "covariates", _as_names(self.covariates))
        require_choice("transform", self.transform, ("none", "log", "power"))
        require_choice("likelihood", self.likelihood, ("auto", "exact", "vecchia"))
        object.__setattr__(self, "neighbours", require_count("neighbours", self.neighbours))
        require_choice("geometry", self.geometry, ("auto", "plane", "sphere"))
        for name in ("day_scale", "residual", "persistence", "station_effects"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        for name in ("variance", "nugget"):
            if getattr(self, name) == "auto":
                object.__setattr__(self, name, "surface" if self.warp.n_layers else "constant")
        if self.weight != "auto":
            if not isinstance(self.weight, Real) or not 0 < float(self.weight) < math.inf:
                raise InputError(
                    f'weight must be "auto" or a positive number, not {self.weight!r}.'
                )
            object.__setattr__(self, "weight", float(self.weight))
        if not isinstance(self.priors, Mapping):
            raise InputError(f"priors must map names of parameters to priors, not {self.priors!r}.")
        object.__setattr__(self, "priors", {k: _as_prior(k, v) for k, v in self.priors.items()})

    @classmethod
    def paper(cls, wavelet: str = "mexican_hat", J: int = 3) -> Self:
        """The model as published: equations 22, 23 and 38, with independent days."""
        return cls(AdditiveWarp(wavelet, J), "exponential", "constant", "constant", 1.0, **PLAIN)

    @classmethod
    def stationary(cls) -> Self:
        """The default model with a linear map, and so with a constant variance and nugget."""
        return cls(LayeredWarp(layers=0))

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read a TOML file."""
        try:
            return cls.from_dict(tomllib.loads(Path(path).read_text(encoding="utf-8-sig")))
        except FileNotFoundError:
            raise InputError(f"There is no model specification at {path}.") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is not TOML in UTF-8: {error}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`. What is left out takes its default."""
        for key in entries:
            require_choice("key", key, [f.name for f in fields(cls)])
        if not isinstance(entries.get("warp", {}), Mapping):
            raise InputError('warp must be a table: write [warp], then kind = "layered".')
        options = dict(entries.get("warp", {}))
        kind = options.pop("kind", LayeredWarp.kind)
        require_choice("warp kind", kind, Warp.kinds)
        for key in options:
            require_choice(f"{kind} warp key", key, [f.name for f in fields(Warp.kinds[kind])])
        entries = {**entries, "warp": Warp.kinds[kind](**options)}
        plain = cls(**{**entries, **PLAIN, "priors": {}})
        # A file that spells out the paper's model means it, though it names none of the layers.
        published = kind == AdditiveWarp.kind and plain == replace(cls.paper(), warp=plain.warp)
        return cls(**(PLAIN | entries if published else entries))

    def to_dict(self) -> dict[str, Any]:
        """Plain values, laid out as in the TOML file."""
        priors = {
            k: {"distribution": p.distribution, **p.arguments} for k, p in self.priors.items()
        }
        plain = {f.name: getattr(self, f.name) for f in fields(self)}
        return plain | {"warp": {"kind": self.warp.kind, **asdict(self.warp)}, "priors": priors}


def _as_names(covariates: Any) -> tuple[str, ...]:
    names = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f'covariates must be names, such as ["elevation"], not {covariates!r}.')
    if len(set(names)) < len(names):
        raise InputError(f"covariates names a column twice: {list(names)}. Give each once.")
    return tuple(names)


def _as_prior(name: str, value: object) -> Prior:
    if isinstance(value, Prior):
        return value
    if isinstance(value, Mapping) and "distribution" in value:
        return Prior(**value)
    raise InputError(
        f'The prior for {name} must name its distribution, as in bd.Prior("Gamma", alpha=2, beta=1)'
        f' or {{distribution = "Gamma", alpha = 2, beta = 1}}, so that it can be saved with a fit.'
    )
