"""Compile numerical code with Numba, and keep it on disk for as long as it is current."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from .. import __version__

_PACKAGE = Path(__file__).parents[1]

# Sums may be reordered so that loops vectorise, but NaN and infinity must keep their meaning.
# Without inlining, the process that compiled a function and one that loaded it would run different
# copies of what it calls, which round differently, and a seed would not repeat.
OPTIONS: Any = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "forceinline": True,
}


@cache
def _digest() -> str:
    """A digest of the package's version and of all its source."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, and cache it if there is anywhere to. It frees the GIL."""
    # Numba notices a change only in a function's own file, and not in what it calls. It files
    # the code under this name, so other source never finds it.
    function.__qualname__ += f"_{_digest()}"
    try:
        return numba.njit(function, cache=True, nogil=True, **OPTIONS)
    except RuntimeError:  # no folder can be written to
        return numba.njit(function, nogil=True, **OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """Let compiled code call a function, which stays plain Python for any other caller."""
    return register_jitable(**OPTIONS)(function)


def switch(first: Any, *others: Any) -> Any:
    """Join :func:`inner` functions into ``call(index, arguments)``, which runs one of them.

    Numba cannot cache a function that takes another as an argument. With an index, one cached
    log density serves every kernel and warp.
    """
    if not others:
        return inner(lambda index, arguments: first(*arguments))
    rest = switch(*others)

    @inner
    def call(index: int, arguments: tuple[Any, ...]) -> Any:
        return first(*arguments) if index == 0 else rest(index - 1, arguments)

    return call


class _Notice(event.Listener):
    """Hears of whatever Numba has to compile, and not of what it finds on disk."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__qualname__.endswith(_digest()):
            _announce()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@cache
def _announce() -> None:
    """Say why there is a wait, and clear away what older source left."""
    print(
        "bayesdeform is compiling its numerical code. This can take a minute, once: the result "
        "is kept on disk.",
        file=sys.stderr,
    )
    for path in _PACKAGE.rglob("__pycache__/*.nb[ic]"):
        if _digest() not in path.name:
            with suppress(OSError):
                path.unlink()
