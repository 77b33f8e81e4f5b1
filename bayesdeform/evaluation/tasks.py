"""One task of a study: its name, its seed, and what comes of running it."""

import hashlib
import json
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from ..native.threads import one_thread
from .encoding import encode

type Name = str | int | float | tuple[str | int | float, ...]


def digest_of(*labels: Any) -> str:
    """A digest of plain labels. Seeds and checkpoints derive from it, so it must never change."""
    return hashlib.sha256(json.dumps(encode(list(labels))).encode()).hexdigest()


def seed_of(random_seed: int, name: Name) -> int:
    """The seed that belongs to a name within a study."""
    return int(digest_of(random_seed, name)[:15], 16)


@dataclass(frozen=True)
class Outcome:
    """An encoded result, or else a traceback."""

    name: Name
    result: Any = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    inherited: bool = False  # from a checkpoint that an earlier release began


@dataclass(frozen=True, eq=False)
class Task:
    """A call that can be sent to another process."""

    name: Name
    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    random_seed: int

    def run(self) -> Outcome:
        """Make the call. An error becomes part of the outcome."""
        with _ROOM.entered() as heard:
            try:
                result = encode(self.function(**self.arguments, random_seed=self.random_seed))
            except Exception as error:
                summary = f"{type(error).__name__}: {error}"
                return Outcome(self.name, error=f"{summary}\n\n{traceback.format_exc()}")
        return Outcome(self.name, result, tuple(dict.fromkeys(heard)))


class _Room:
    """Holds BLAS to one thread, and collects warnings, for as long as any task is running.

    Both settings belong to the process, and a Dask worker runs tasks on several threads. So the
    first task to enter makes them, and the last to leave undoes them.
    """

    def __init__(self) -> None:
        self._lock, self._settings = threading.Lock(), ExitStack()
        self.running: list[tuple[int, list[str]]] = []

    @contextmanager
    def entered(self) -> Iterator[list[str]]:
        heard: list[str] = []
        with self._lock:
            if not self.running:
                self._settings.enter_context(one_thread())
                self._settings.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.simplefilter("always", RuntimeWarning)
                self._show, warnings.showwarning = warnings.showwarning, self._hear
            self.running = [*self.running, (threading.get_ident(), heard)]
        try:
            yield heard
        finally:
            with self._lock:
                self.running = [entry for entry in self.running if entry[1] is not heard]
                if not self.running:
                    self._settings.close()

    def _hear(self, message: Warning | str, *details: Any, **more: Any) -> None:
        if (heard := dict(self.running).get(threading.get_ident())) is None:
            self._show(message, *details, **more)
        else:
            heard.append(str(message))


_ROOM = _Room()


def within_task() -> bool:
    """Whether the caller is itself a task of some study."""
    return threading.get_ident() in dict(_ROOM.running)
