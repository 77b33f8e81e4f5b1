"""One progress bar for terminals and notebooks."""

from collections.abc import Iterable


def progress[T](
    items: Iterable[T], description: str, *, total: int | None = None, show: bool = True
) -> Iterable[T]:
    """Iterate over ``items`` under a bar that vanishes when it is done."""
    if not show:
        return items
    from rich.console import Console  # slow to import, and most calls show no bar
    from rich.progress import track

    return track(items, description, total=total, transient=True, console=Console(stderr=True))
