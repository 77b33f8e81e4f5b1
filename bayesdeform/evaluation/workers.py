"""Where tasks run: in this process, in local workers, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from pickle import PicklingError
from time import perf_counter
from typing import Any

import joblib
import numpy as np

from ..data import StationData
from ..deformation_model import DeformationModel
from ..errors import InputError
from ..model.spec import Spec
from ..warps import LayeredWarp
from .tasks import Outcome, Task, within_task

# Seconds of work from which workers repay the time that they take to start.
WORTH_WORKERS = 6.0


def run_locally(tasks: list[Task], n_jobs: int | None) -> Iterator[Outcome]:
    """Yield outcomes as tasks end. With no ``n_jobs``, workers start once they look worthwhile."""
    jobs = joblib.effective_n_jobs(n_jobs or (1 if within_task() else -1))
    began = perf_counter()
    for done, task in enumerate(tasks):
        left = len(tasks) - done
        expected = left * (perf_counter() - began) / done if done else 0.0
        if min(jobs, left) > 1 and (n_jobs is not None or expected > WORTH_WORKERS):
            _compile()
            yield from _in_workers(tasks[done:], min(jobs, left))
            return
        yield task.run()


def _in_workers(tasks: list[Task], jobs: int) -> Iterator[Outcome]:
    waiting, singly = {task.name: task for task in tasks}, False
    while waiting:
        batch = list(waiting.values())[: 1 if singly else None]
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            pool = joblib.Parallel(
                jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
        try:
            for outcome in pool(joblib.delayed(task.run)() for task in batch):
                del waiting[outcome.name]
                yield outcome
        except PicklingError as error:
            raise InputError(
                "The function or its arguments cannot be sent to another process. Make open files, "
                "locks and the like within the task, or pass n_jobs=1."
            ) from error
        except BrokenProcessPool as error:
            # A dying worker takes the pool with it, so tasks go singly until the culprit shows.
            if singly:
                del waiting[batch[0].name]
                yield _lost(batch[0], error)
            singly = not singly


def run_on_cluster(tasks: list[Task], client: Any) -> Iterator[Outcome]:
    """Yield outcomes as the workers of a ``distributed.Client`` finish them."""
    from distributed import as_completed

    one_for_each_host = {worker.rpartition(":")[0]: worker for worker in client.nthreads()}
    if tasks and one_for_each_host:
        warming = [
            client.submit(_compile, workers=[worker], allow_other_workers=True, pure=False)
            for worker in one_for_each_host.values()
        ]
        client.gather(warming)
    futures = {client.submit(task.run, pure=False): task for task in tasks}
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield _lost(futures[future], error)
    finally:
        if client.status == "running":
            client.cancel(list(futures))


def _lost(task: Task, error: Exception) -> Outcome:
    summary = "Its worker died or could not start it, perhaps for lack of memory."
    return Outcome(task.name, error=f"{summary}\n\n{type(error).__name__}: {error}")


def _compile() -> None:
    """Fill the cache of compiled code, or each worker would compile the same code at once."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((12, 5))
    values[0, 0] = np.nan
    data = StationData.from_arrays(values, rng.random((5, 2)))
    for spec in (Spec(LayeredWarp(J=0, layers=1), weight=1.0), Spec.paper(J=0)):
        # As a task, so that what the checks say of these made-up data reaches nobody.
        Task("compile", _fit, {"model": DeformationModel.from_spec(data, spec)}, 0).run()


def _fit(model: DeformationModel, random_seed: int) -> None:
    model.fit_map(starts=1, random_seed=random_seed)
