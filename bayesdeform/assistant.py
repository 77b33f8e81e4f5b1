"""A second process that works ahead, on a core that would otherwise be idle.

Importing, compiling and drawing all hold the GIL, so a thread cannot help with them. The process
may fail, or decline for want of a core: its caller then does the work itself, and meets any error
there.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self


class Assistant:
    """Runs calls in the order given, until the ``with`` block ends."""

    def __enter__(self) -> Self:
        self._process: Any = None
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the caller, who may carry on after it
            )
        return self

    def give(self, function: Callable[..., object], *arguments: Any) -> None:
        """Add a call of a module's function."""
        if self._process:
            with suppress(OSError):
                pickle.dump((function, arguments), self._process.stdin)
                self._process.stdin.flush()

    def finish(self) -> bool:
        """Wait for the calls, and tell whether all were made."""
        if self._process is None:
            return False
        with suppress(OSError):
            self._process.stdin.close()
        return self._process.wait() == 0

    def __exit__(self, *error: object) -> None:
        if self._process:
            self._process.kill()
        self.finish()


def _serve() -> None:
    gc.disable()  # it lives for seconds, and what it imports is never garbage
    from joblib import cpu_count

    if cpu_count() < 2:
        sys.exit("There is no core to spare.")
    calls: Any = sys.stdin.buffer
    while calls.peek(1):
        function, arguments = pickle.load(calls)
        function(*arguments)
    os._exit(0)  # the caller is waiting, and taking the interpreter down is slow


if __name__ == "__main__":
    _serve()
