"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from .errors import InputError


def local(path: str | os.PathLike[str]) -> Path:
    """Make a path absolute, so that no library takes its first folder for a URL's scheme."""
    return Path(os.path.expanduser(path)).absolute()


@contextmanager
def replacing(path: str | os.PathLike[str], side_files: tuple[str, ...] = ()) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of ``path`` only if the block succeeds.

    ``side_files`` are the endings of files that belong to it: they come with the new file, or go.
    """
    if (target := local(path).resolve()).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    with _scratch_beside(target) as scratch:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
        # A library looks for them beside a link as well as beside its target.
        for ending, home in product(side_files, {target, local(path)}):
            if os.path.isfile(side := f"{home}{ending}"):
                os.remove(side)
            if os.path.isfile(made := f"{scratch}{ending}"):
                shutil.copyfile(made, side)


@contextmanager
def replacing_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """As :func:`replacing`, for a folder. The caller checks that an existing one may go."""
    target = local(path).resolve()
    with _scratch_beside(target) as scratch:
        yield scratch
        former = scratch.with_name("former")
        try:
            if target.exists():
                target.rename(former)
            scratch.rename(target)
        finally:
            if former.exists() and not target.exists():
                former.rename(target)


@contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent} to write {target.name} in. Make it.")
    try:
        folder = tempfile.TemporaryDirectory(
            ".part", ".", target.parent, ignore_cleanup_errors=True
        )
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    with folder as name:
        yield Path(name, "new")
