"""A study's folder: ``study.json``, and a JSON file in ``tasks/`` for each finished task.

Every later release must open every earlier version of this format.
"""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import DataWarning, InputError, warn
from ..files import replacing
from .fingerprint import Fingerprints
from .plain import encode
from .tasks import Outcome, Task, digest_of

FORMAT_VERSION = 1


class Checkpoint:
    """Keeps the outcomes of one study's tasks, and refuses those of any other."""

    def __init__(
        self,
        folder: str | PathLike[str],
        function: Callable[..., Any],
        tasks: list[Task],
        random_seed: int,
    ) -> None:
        self.folder, fingerprint = Path(folder).expanduser(), Fingerprints()
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint must be a folder, and {folder} is a file.")
        self._claim({"function": fingerprint(function), "random_seed": random_seed})
        # Taken now, since a task that runs in this process could change its arguments.
        self._arguments = {task.name: fingerprint(task.arguments) for task in tasks}

    def _claim(self, identity: dict[str, Any]) -> None:
        path = self.folder / "study.json"
        if not path.exists():
            if any(self.folder.glob("tasks/*.json")):
                raise self._refusal("has results, but no study.json to say whose they are")
            self.folder.mkdir(parents=True, exist_ok=True)
            _write(path, {"format": FORMAT_VERSION, "version": __version__, **identity})
        if (found := _read(path, "format")) is None:
            raise self._refusal("has a study.json that is damaged, or is not a checkpoint's")
        if found["format"] not in range(FORMAT_VERSION + 1):
            raise InputError(f"{self.folder} was written by a later bayesdeform. Upgrade it.")
        if (seed := found.get("random_seed")) != identity["random_seed"]:
            raise self._refusal(f"holds a study with random_seed={seed}")
        if found.get("function") != identity["function"]:
            raise self._refusal("holds a study of another function, or of data that it reads")
        if (version := found.get("version")) != __version__:
            warn(f"{self.folder} holds results from bayesdeform {version}.", DataWarning)
        (self.folder / "tasks").mkdir(exist_ok=True)

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"The checkpoint {self.folder} {fault}. Use another folder, or empty it.")

    def _path(self, name: Any) -> Path:
        return self.folder / "tasks" / f"{digest_of(name)[:24]}.json"

    def finished(self) -> list[Outcome]:
        """The outcomes that earlier runs left."""
        outcomes = []
        for name, arguments in self._arguments.items():
            if not (path := self._path(name)).exists():
                continue
            if (found := _read(path, "arguments", "result", "warnings")) is None:
                warn(f"{path} is damaged, so task {name!r} runs again.", DataWarning)
            elif found["arguments"] != arguments:
                raise self._refusal(f"holds task {name!r} with other data or settings")
            else:
                outcomes.append(Outcome(name, found["result"], tuple(found["warnings"])))
        return outcomes

    def keep(self, outcome: Outcome) -> None:
        """Write the outcome of a task that succeeded."""
        entries = {"name": encode(outcome.name), "arguments": self._arguments[outcome.name]}
        entries |= {"warnings": outcome.warnings, "result": outcome.result}
        _write(self._path(outcome.name), entries)


def _write(path: Path, entries: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(entries), encoding="utf-8")


def _read(path: Path, *keys: str) -> dict[str, Any] | None:
    try:
        entries = json.loads(path.read_bytes())
    except ValueError:
        return None
    return entries if isinstance(entries, dict) and entries.keys() >= set(keys) else None
