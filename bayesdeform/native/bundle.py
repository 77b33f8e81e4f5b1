"""Hand many arguments to compiled code as one.

Numba checks and converts every array of every argument on each call, and holds the GIL meanwhile.
For a small network that is a fifth of a gradient's time, and makes chains wait for each other.
"""

from types import SimpleNamespace
from typing import Any

from numba import types
from numba.experimental import structref
from numba.extending import is_jitted

from .jit import compiled


@structref.register
class _BundleType(types.StructRef):
    pass


class Bundle(structref.StructRefProxy):
    """Arguments that were converted once. Compiled code reads them as ``contents``."""

    contents: Any


structref.define_proxy(Bundle, _BundleType, ["contents"])


@compiled
def _convert(contents: Any) -> Bundle:
    return Bundle(contents)


def bundle(contents: Any) -> Any:
    """Convert a tuple of arguments. Its arrays are shared, not copied."""
    # Under NUMBA_DISABLE_JIT=1 there is nothing to convert for.
    return _convert(contents) if is_jitted(_convert) else SimpleNamespace(contents=contents)
