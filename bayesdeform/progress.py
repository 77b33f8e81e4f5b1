"""Progress for terminals and notebooks: a bar, or a line of status if the end is not known."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_status: ContextVar[Callable[..., None] | None] = ContextVar("status", default=None)


def progress[T](
    items: Iterable[T], description: str, *, total: int | None = None, show: bool = True
) -> Iterable[T]:
    """Iterate over ``items`` under a bar that vanishes when it is done."""
    if not show:
        return items
    from rich.console import Console  # slow to import, and most calls show no bar
    from rich.progress import track

    return track(items, description, total=total, transient=True, console=Console(stderr=True))


@contextmanager
def status(show: bool) -> Iterator[None]:
    """Show what is given to :func:`report`, and the time so far, until the block ends."""
    if not show:
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.fields[stage]}", "{task.fields[step]}", TimeElapsedColumn()
    with Progress(*columns, transient=True, console=Console(stderr=True)) as line:
        task = line.add_task("", total=None, stage="Fitting", step="")
        token = _status.set(lambda **fields: line.update(task, **fields))
        try:
            yield
        finally:
            _status.reset(token)


def report(**fields: str) -> None:
    """Set the ``stage`` or the ``step`` of the status, if one is shown."""
    if update := _status.get():
        update(**fields)
