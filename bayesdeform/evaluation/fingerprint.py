"""A digest of what a task was asked to do, which is the same in every process."""

import dis
import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from os import PathLike, fspath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from ..deformation_model import DeformationModel
from ..errors import InputError
from ..fits import Fit
from ..model.spec import PLAIN, Spec
from .encoding import encode

# The names of each class's fields, in some release.
type Schema = Mapping[str, Sequence[str]]


class Fingerprints:
    """Digests values by their content. Data that many tasks share are read once.

    Given the ``schema`` of an earlier release, it leaves out the fields that have been added since,
    and so gives that release's digests. Its own ``schema`` lists the fields that it has read.
    """

    def __init__(self, schema: Schema | None = None) -> None:
        self.schema = dict(schema or {})
        # Holding each value keeps its id from passing to another.
        self._known: dict[int, tuple[Any, str]] = {}

    def __call__(self, value: Any) -> str:
        """The digest, in hexadecimal."""
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"  # a function may name itself
            text = json.dumps([type(value).__name__, self._content(value)])
            self._known[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._known[id(value)][1]

    def _content(self, value: Any) -> Any:
        match value:
            case None | bool() | int() | float() | str():
                return value
            case PathLike():
                return fspath(value)
            case np.ndarray() if value.dtype.kind != "O":
                return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
            case Mapping():
                return sorted((self(key), self(item)) for key, item in value.items())
            case set() | frozenset():
                return sorted(map(self, value))
            case ModuleType() | type():
                return value.__name__
        if (parts := _parts(value)) is not None:
            return [self(part) for part in parts]
        if is_dataclass(value):
            return [self(self._fields(value))]
        try:
            return joblib.hash(value)
        except Exception as error:  # pickling fails with errors of every kind
            raise InputError(
                f"A checkpoint cannot tell whether a {type(value).__name__} has changed. Make it "
                "within the task, from plain arguments."
            ) from error

    def _fields(self, value: Any) -> dict[str, Any]:
        found = {field.name: getattr(value, field.name) for field in fields(value)}
        if not type(value).__module__.startswith("bayesdeform."):
            return found
        known = self.schema.setdefault(type(value).__name__, list(found))
        return {k: v for k, v in found.items() if k in known or _was_chosen(value, k)}


def _was_chosen(value: Any, name: str) -> bool:
    """Whether an option is set as no program could have set it before there was such an option."""
    if not isinstance(value, Spec):
        return False
    default = getattr(Spec(), name)
    return getattr(value, name) not in (default, PLAIN.get(name, default))


def _parts(value: Any) -> list[Any] | None:
    """What a value is made of, leaving out whatever it has cached."""
    match value:
        case list() | tuple() | np.ndarray():
            return list(value)
        case pd.Index() | pd.Series() | pd.DataFrame():
            return [json.dumps(encode(value.astype(str)))]
        case xr.DataArray():
            return [value.to_numpy(), {k: v.to_numpy() for k, v in value.coords.items()}]
        case DeformationModel():
            added = sorted(value.pymc_model.named_vars) if value._extended else []
            return [value.spec, value.data, added]
        case Fit():
            return [value.spec, value.data, value._thetas]
        case partial():
            return [value.func, value.args, value.keywords]
        case FunctionType():
            return _function_parts(value)
    return None


def _function_parts(function: FunctionType) -> list[Any]:
    """A function's code, and what it reads from around it, such as a notebook's data."""
    if (function.__module__ or "").partition(".")[0] == "bayesdeform":
        return [function.__name__]  # so that a later release can finish a study
    try:
        code: Any = inspect.getsource(function)
    except OSError:
        code = [
            (c.co_code.hex(), c.co_names, [k for k in c.co_consts if not isinstance(k, CodeType)])
            for c in _nested(function.__code__)
        ]
    steps = (step for c in _nested(function.__code__) for step in dis.get_instructions(c))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    around = {name: function.__globals__[name] for name in sorted(names & {*function.__globals__})}
    for name, value in around.items():
        # Following functions into other modules would end in reading whole libraries.
        if inspect.isroutine(value) and getattr(value, "__module__", "") != function.__module__:
            around[name] = value.__name__
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [code, function.__defaults__, function.__kwdefaults__, closure, around]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
