"""Run many independent tasks, with the same results however they are spread."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any

import pandas as pd

from ..arguments import require_count
from ..data.text import count, listing
from ..display import Displayed
from ..errors import DataWarning, FitWarning, InputError, warn
from ..progress import progress
from .checkpoint import Checkpoint
from .encoding import decode
from .tasks import Task, seed_of
from .workers import run_locally, run_on_cluster


@dataclass(frozen=True, eq=False, repr=False)
class Study(Displayed):
    """What :func:`run_study` returns. Each attribute is by task, in the tasks' order.

    Attributes
    ----------
    results
        What each task that succeeded returned.
    failures
        The error and traceback of each task that failed.
    warnings
        The messages of each task that succeeded with warnings.
    inherited
        The names of the tasks whose results an earlier release left in the checkpoint.
    """

    results: dict[Any, Any]
    failures: dict[Any, str]
    warnings: dict[Any, tuple[str, ...]]
    inherited: tuple[Any, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the results: a row for each number or dict, or the tables one under another.

        Names that are tuples become the levels of the index.
        """
        values = list(self.results.values())
        if values and all(isinstance(value, pd.DataFrame) for value in values):
            return pd.concat(self.results)
        rows = [dict(v) if isinstance(v, dict | pd.Series) else {"result": v} for v in values]
        return pd.DataFrame(rows, pd.Index(list(self.results)))

    def _facts(self) -> dict[str, str]:
        troubled: dict[str, Any] = {"failed": self.failures, "warned": self.warnings}
        troubled["from an earlier release"] = self.inherited
        return {"finished": count(len(self.results), "task")} | {
            verb: f"{count(len(names), 'task')}: {listing(names)}"
            for verb, names in troubled.items()
            if names
        }

    def _table(self) -> pd.DataFrame:
        return self.to_frame().head(10)


def run_study(
    function: Callable[..., Any],
    tasks: Mapping[Any, Mapping[str, Any]],
    *,
    random_seed: int,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> Study:
    """Call ``function(**arguments, random_seed=...)`` for each task, in parallel.

    Parameters
    ----------
    function
        It returns numbers, text, arrays, pandas tables, or lists and dicts of them.
    tasks
        Each task's keyword arguments, by name. A name is text, a number or a tuple of them.
    random_seed
        A task's seed derives from this and from its name alone.
    n_jobs
        The number of local processes: 1 for this one alone, -1 for one on each core. By default
        tasks start in this process, and move to every core once they prove slow enough.
    client
        A ``distributed.Client``, to run on its cluster instead.
    checkpoint
        A folder for each result as it comes. A rerun does only the tasks that are not there. A
        folder made with another function, seed or arguments is refused.
    progressbar
        Show progress.

    Returns
    -------
    Study
        With ``results``, ``failures``, ``warnings`` and ``to_frame()``.

    Warns
    -----
    FitWarning
        Naming the tasks that failed, and those that warned. The others' results are kept.
    DataWarning
        Naming the tasks whose results come from an earlier release.
    """
    study = run_tasks(function, tasks, random_seed, n_jobs, client, checkpoint, progressbar)
    if study.inherited:
        warn(
            f"{len(study.inherited)} of {count(len(tasks), 'task')} come from an earlier release, "
            f"whose default model had no scale for each day, residual layer or learned decay: "
            f"{listing(map(repr, study.inherited))}. They are kept as they were, and named in "
            "study.inherited. Any others ran under this release. To run all, use another folder.",
            DataWarning,
        )
    report(study)
    return study


def run_tasks(
    function: Callable[..., Any],
    tasks: Mapping[Any, Mapping[str, Any]],
    random_seed: int,
    n_jobs: int | None,
    client: Any,
    checkpoint: str | PathLike[str] | None,
    progressbar: bool,
) -> Study:
    """:func:`run_study`, without its warnings."""
    random_seed = require_count("random_seed", random_seed, 0)
    _require_place(n_jobs, client)
    _require_tasks(function, tasks)
    every = [Task(n, function, dict(given), seed_of(random_seed, n)) for n, given in tasks.items()]
    folder = None if checkpoint is None else Checkpoint(checkpoint, function, every, random_seed)
    done = {outcome.name: outcome for outcome in folder.finished()} if folder else {}
    left = [task for task in every if task.name not in done]
    running = run_locally(left, n_jobs) if client is None else run_on_cluster(left, client)
    for outcome in progress(running, "Tasks", total=len(left), show=progressbar and bool(left)):
        done[outcome.name] = outcome
        if folder and outcome.error is None:
            folder.keep(outcome)

    return Study(
        {name: decode(done[name].result) for name in tasks if done[name].error is None},
        {name: error for name in tasks if (error := done[name].error) is not None},
        {name: done[name].warnings for name in tasks if done[name].warnings},
        tuple(name for name in tasks if done[name].inherited),
    )


def report(study: Study) -> None:
    """Warn of the tasks that failed, and of those that warned."""
    total = count(len(study.results) + len(study.failures), "task")
    for verb, messages in [
        ("failed", {name: error.partition("\n")[0] for name, error in study.failures.items()}),
        ("warned", {name: heard[0] for name, heard in study.warnings.items()}),
    ]:
        if messages:
            names, first = listing(map(repr, messages)), next(iter(messages.values()))
            warn(f"{len(messages)} of {total} {verb}: {names}. The first: {first}", FitWarning)


def _require_place(n_jobs: int | None, client: Any) -> None:
    if n_jobs not in (None, -1):
        require_count("n_jobs, unless it is -1 for every core,", n_jobs)
    if client is not None and n_jobs is not None:
        raise InputError("Give n_jobs for this machine or client for a cluster, but not both.")
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(
            f"client must be a distributed.Client, not {type(client).__name__}. Install "
            "bayesdeform[dask], and pass Client(cluster)."
        )


def _require_tasks(function: Callable[..., Any], tasks: Mapping[Any, Any]) -> None:
    if not callable(function):
        raise InputError(f"function must be callable, not {type(function).__name__}.")
    if not isinstance(tasks, Mapping) or not tasks:
        raise InputError('tasks must map one or more names to arguments: {"small": {"n": 20}}.')
    for name, arguments in tasks.items():
        if not all(isinstance(x, str | Real) for x in (name if type(name) is tuple else [name])):
            raise InputError(f"A task's name is text, a number or a tuple of them, not {name!r}.")
        if not isinstance(arguments, Mapping):
            raise InputError(f"Task {name!r} must be a dict of keyword arguments.")
        if "random_seed" in arguments:
            raise InputError(
                f"Task {name!r} sets random_seed, which the study gives to each task. For a seed "
                "that tasks share, use an argument of another name."
            )
        try:
            inspect.signature(function).bind(**arguments, random_seed=0)
        except TypeError as error:
            raise InputError(
                f"The function must take the arguments of task {name!r}, and random_seed: {error}."
            ) from None
