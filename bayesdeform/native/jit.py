"""Compile numerical code once, cache it on disk, and join the pieces by address.

Numba cannot cache a function that takes another function as an argument. Kernels and warps are
therefore passed as addresses, so that one cached log density serves every model. So are its own
large pieces, because Numba would otherwise optimise each of them again inside every caller.

Whatever compiled code calls by name must be inlined. If not, the process that compiled it and a
process that loaded it run different copies, which round differently, and a seed does not repeat.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic

# Sums may be reordered so that loops vectorise, but NaN and infinity must keep their meaning.
_njit: Any = partial(
    numba.njit,
    error_model="numpy",
    fastmath={"reassoc", "contract", "nsz"},
    no_cfunc_wrapper=True,
)

VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function on first use and cache it. It runs without the GIL."""
    return _njit(function, cache=True, nogil=True)


def addressed(function: Callable[..., Any]) -> Any:
    """Compile and cache a function that is only called by its address, never from Python."""
    return _njit(function, cache=True, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """The same as :func:`compiled`, for a function that compiled code calls by name too."""
    return _njit(function, cache=True, nogil=True, forceinline=True)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that only compiled code calls, sparing the time to wrap it for Python."""
    return _njit(function, no_cpython_wrapper=True, forceinline=True)


@cache
def address(function: Any, *argument_types: Any) -> int:
    """The address of a function compiled for these types. It holds in this process only."""
    function.compile(argument_types)
    result = function.overloads[argument_types]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def addresses(*pieces: tuple[Any, ...]) -> list[int]:
    """The :func:`address` of each function with its types."""
    return [address(*piece) for piece in pieces]


def caller(returned: Any) -> Any:
    """Make ``call(address, arguments)``, by which compiled code runs a function of that result."""

    def call(typing_context: Any, target: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(returned, arguments.types)
            function = builder.inttoptr(values[0], kind.as_pointer())
            unpacked = cgutils.unpack_tuple(builder, values[1])
            status, result = context.call_conv.call_function(
                builder, function, returned, arguments.types, unpacked
            )
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        return returned(target, arguments), generate

    return intrinsic(call)


call = caller(types.void)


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


_notice = _CompilationNotice()
event.register("numba:compile", _notice)
