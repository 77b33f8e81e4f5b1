"""The command line. Commands import the scientific stack only when they run."""

import warnings
from typing import Any

import click

from .. import __version__
from ..errors import InputError
from .demo import demo
from .fit import fit
from .ghcn import ghcn
from .inputs import inspect
from .predict import average, predict
from .reproduce import reproduce


class _Commands(click.Group):
    """Shows warnings, and errors that a user can mend, as a line each."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except click.UsageError as error:
                error.ctx = None  # its context would print the whole usage text first
                raise
            except (InputError, ImportError) as error:
                raise click.ClickException(str(error)) from None
            except BrokenPipeError:
                raise
            except OSError as error:
                where = f"{error.filename}: " if error.filename else ""
                raise click.ClickException(f"{where}{error.strerror or error}") from None
            except MemoryError:
                raise click.ClickException("Out of memory. Use fewer times or points.") from None


@click.group(cls=_Commands, commands=[demo, fit, predict, average, reproduce, inspect, ghcn])
@click.version_option(__version__, prog_name="bayesdeform")
def main() -> None:
    """Bayesian nonstationary spatial covariance, by deforming the map."""
