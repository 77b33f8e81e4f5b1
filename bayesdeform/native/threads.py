"""Use the cores, without starting more threads than there is work or there are cores for."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from joblib import cpu_count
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


@cache
def _cores() -> int:
    return cpu_count()


def side_by_side[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map a function that frees the GIL over the cores, unless the caller is a worker already."""
    if len(items) == 1 or threading.current_thread() is not threading.main_thread():
        return [function(item) for item in items]
    with one_thread(), ThreadPoolExecutor(_cores()) as pool:
        return list(pool.map(function, items))
