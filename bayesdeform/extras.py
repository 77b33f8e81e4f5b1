"""Import what an optional extra installs."""

import importlib
from types import ModuleType

from .errors import InputError


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say which extra ``purpose`` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the extra bayesdeform[{extra}]. "
            f'In your clone of the project, run: pip install ".[{extra}]"'
        ) from None
