"""Keep BLAS from starting more threads than there is work or there are cores for."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# Below this many stations, handing a matrix to other threads costs more than it saves.
_THREADED_FROM = 600


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, for work that runs side by side."""
    return _controller().limit(limits=1, user_api="blas")


def threads_for(n_stations: int) -> AbstractContextManager[object]:
    """Limit BLAS to one thread unless the matrices are large."""
    return _controller().limit(limits=1 if n_stations < _THREADED_FROM else None, user_api="blas")
