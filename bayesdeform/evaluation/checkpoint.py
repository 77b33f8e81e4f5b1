"""A study's folder: ``study.json``, and a JSON file for each finished task.

Every later release must open every earlier version of this format. Format 1 kept its results in
``tasks/``. Format 2 keeps them in ``results/``, even in a folder that format 1 began, so that it
is always known which release made a result and none is ever overwritten by another's.
"""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from .. import __version__
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..files import replacing
from .encoding import encode
from .fingerprint import Fingerprints, Schema
from .released import UNLISTED, readings
from .tasks import Name, Outcome, Task, digest_of

FORMAT_VERSION = 2
_RESULTS = {1: "tasks", 2: "results"}
_KEYS = "arguments", "result", "warnings"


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
        self._function, self._tasks, self._readings = function, tasks, readings()
        self._schema, self._earlier = fingerprint.schema, dict[str, Fingerprints]()
        # Taken now, since a task that runs in this process could change its arguments.
        self._arguments = {task.name: fingerprint([function, task.arguments]) for task in tasks}
        self._same_function = self._claim(function, fingerprint(function), random_seed)

    def _claim(self, function: Callable[..., Any], digest: str, random_seed: int) -> bool:
        """Refuse another study's folder. Return whether it is sure to be this function's."""
        path = self.folder / "study.json"
        if not path.exists():
            if any(any(self.folder.glob(f"{name}/*.json")) for name in _RESULTS.values()):
                raise self._refusal("has results, but no study.json to say whose they are")
            self.folder.mkdir(parents=True, exist_ok=True)
            identity = {"function": digest, "random_seed": random_seed, "fields": self._schema}
            _write(path, {"format": FORMAT_VERSION, "version": __version__, **identity})
        if (found := _read(path, "format")) is None:
            raise self._refusal("has a study.json that is damaged, or is not a checkpoint's")
        if found["format"] not in range(FORMAT_VERSION + 1):
            raise InputError(f"{self.folder} was written by a later bayesdeform. Upgrade it.")
        if (seed := found.get("random_seed")) != random_seed:
            raise self._refusal(f"holds a study with random_seed={seed}")
        if found["format"] == FORMAT_VERSION:
            same: bool | None = found.get("function") == self._as_in(found)(function)
            if same and (version := found.get("version")) != __version__:
                warn(f"{self.folder} holds results from bayesdeform {version}.", DataWarning)
        else:
            same = self._was(function, found.get("function"))
        if same is False:
            raise self._refusal("holds a study of another function, or of data that it reads")
        return bool(same)

    def _as_in(self, found: dict[str, Any]) -> Fingerprints:
        """The digests of the release that wrote a file."""
        schema = found.get("fields", UNLISTED)
        return self._earlier.setdefault(json.dumps(schema), Fingerprints(schema))

    def _was(self, value: Any, digest: Any) -> bool | None:
        """Whether format 1 gave a value this digest; None if there is no telling."""
        if any(reading(value) == digest for reading in self._readings):
            return True
        return None if self._readings[0].holds_a_fit(value) else False

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"The checkpoint {self.folder} {fault}. Use another folder, or empty it.")

    def finished(self) -> list[Outcome]:
        """The outcomes that earlier runs left."""
        outcomes, again = [], []
        for task in self._tasks:
            if found := self._kept(task.name, FORMAT_VERSION):
                digest = found["arguments"]
                same: bool | None = digest == self._arguments[task.name] or (
                    digest == self._as_in(found)([self._function, task.arguments])
                )
                inherited = False
            elif found := self._kept(task.name, 1):
                same = self._was(task.arguments, found["arguments"])
                same, inherited = same if self._same_function else None, True
            else:
                continue
            if same is False:
                raise self._refusal(f"holds task {task.name!r} with other data or settings")
            if same:
                heard = tuple(found["warnings"])
                outcomes.append(Outcome(task.name, found["result"], heard, inherited=inherited))
            else:
                again.append(repr(task.name))
        if again:
            warn(
                f"Running {listing(again)} again: the result in {self.folder} came from a fit that "
                "is not the one given now, as an earlier release made it. It stays in tasks/.",
                DataWarning,
            )
        return outcomes

    def _kept(self, name: Name, version: int) -> dict[str, Any] | None:
        if not (path := _path(self.folder, name, version)).exists():
            return None
        if (found := _read(path, *_KEYS)) is None:
            warn(f"{path} is damaged, so task {name!r} runs again.", DataWarning)
        return found

    def keep(self, outcome: Outcome) -> None:
        """Write the outcome of a task that succeeded."""
        entries = {"name": encode(outcome.name), "arguments": self._arguments[outcome.name]}
        entries |= {"warnings": outcome.warnings, "result": outcome.result, "fields": self._schema}
        path = _path(self.folder, outcome.name, FORMAT_VERSION)
        path.parent.mkdir(exist_ok=True)
        _write(path, entries)


def has_inherited(folder: str | PathLike[str]) -> bool:
    """Whether a folder holds results of format 1."""
    return any(Path(folder).expanduser().glob(f"{_RESULTS[1]}/*.json"))


def schema_of(folder: str | PathLike[str]) -> Schema:
    """The fields that were known to the release that began a folder; empty if it is not begun."""
    path = Path(folder).expanduser() / "study.json"
    found = _read(path, "format") if path.is_file() else None
    return found.get("fields", UNLISTED) if found else {}


def inherited_digest(folder: str | PathLike[str], name: Name) -> str | None:
    """Format 1's digest of a task's arguments, if the folder holds that task."""
    path = _path(Path(folder).expanduser(), name, 1)
    found = _read(path, *_KEYS) if path.exists() else None
    return found["arguments"] if found else None


def _path(folder: Path, name: Name, version: int) -> Path:
    return folder / _RESULTS[version] / f"{digest_of(name)[:24]}.json"


def _write(path: Path, entries: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(entries), encoding="utf-8")


def _read(path: Path, *keys: str) -> dict[str, Any] | None:
    try:
        entries = json.loads(path.read_bytes())
    except ValueError:
        return None
    return entries if isinstance(entries, dict) and entries.keys() >= set(keys) else None
