"""Compile numerical code once, cache it on disk, and join the pieces by address.

Numba cannot cache a function that takes another function as an argument. Kernels, warps and
LAPACK are therefore passed as addresses, so that one cached log density serves every model.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic

# Sums may be reordered so that loops vectorise, but NaN and infinity must keep their meaning.
_njit: Any = partial(numba.njit, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})

VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function on first use and cache it. It runs without the GIL."""
    return _njit(function, cache=True, nogil=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each loop that calls it."""
    return _njit(function, forceinline=True)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that only compiled code calls, sparing the time to wrap it for Python."""
    return _njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@cache
def address(function: Any, signature: Any) -> int:
    """The address of a compiled function. It holds in this process only."""
    function.compile(signature)
    wrapper: Any = types.CompileResultWAP(function.overloads[signature.args])
    return wrapper.address


@intrinsic
def _call(typing_context: Any, target: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(context.get_value_type(types.void), [v.type for v in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.void(target, arguments), generate


# In compiled code, `call(address, arguments)` runs a function that returns nothing.
call: Any = _call


class _CompilationNotice(event.Listener):
    """Say once why nothing is happening, when the cache on disk turns out to be empty."""

    told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.startswith("bayesdeform."):
            self.told = True
            print(
                "bayesdeform is compiling its numerical code. This takes some seconds, once: "
                "the result is kept on disk.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
