"""The errors and warnings that bayesdeform raises."""

import warnings
from pathlib import Path


class InputError(ValueError):
    """Data, a specification or an argument cannot be used. The message gives the way out."""


class DataWarning(UserWarning):
    """Something in the data was left out, or is likely to mislead a fit."""


class FitWarning(UserWarning):
    """A fit should not be trusted as it stands. ``fit.diagnose()`` says more."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the caller's own line, however deep in the package the cause was found."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),), stacklevel=2)
