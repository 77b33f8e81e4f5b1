"""Use the cores, without starting more threads than there is work or there are cores for."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

# Below this many stations, handing a matrix to other threads costs more than it saves.
_THREADED_FROM = 600


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _OneThread:
    """The limit is the whole process's, so the first to enter sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._users = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_THREAD = _OneThread()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, for work that runs side by side."""
    return _ONE_THREAD


def threads_for(n_stations: int) -> AbstractContextManager[object]:
    """Limit BLAS to one thread unless the matrices are large."""
    return one_thread() if n_stations < _THREADED_FROM else nullcontext()


@cache
def _cores() -> int:
    return cpu_count()


def side_by_side[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map a function that frees the GIL over the cores, unless the caller is a worker already."""
    if len(items) == 1 or threading.current_thread() is not threading.main_thread():
        return [function(item) for item in items]
    with one_thread(), ThreadPoolExecutor(_cores()) as pool:
        return list(pool.map(function, items))
