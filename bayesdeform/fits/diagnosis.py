"""The outcome of a fit's checks."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Literal

from ..data.text import listing
from ..display import as_rows
from ..errors import DataWarning, FitWarning, warn


@dataclass(frozen=True)
class Check:
    """One check.

    Attributes
    ----------
    name : str
        What was checked.
    status : {"ok", "note", "warning"}
        A note does not put the fit in doubt, but is worth knowing.
    message : str
        What was found, and what to do about it.
    """

    name: str
    status: Literal["ok", "note", "warning"]
    message: str

    @classmethod
    def of(cls, name: str, passed: object, finding: str, advice: str) -> "Check":
        """A check that gives its advice only if it fails."""
        return cls(name, "ok", finding) if passed else cls(name, "warning", f"{finding} {advice}")


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether a fit can be trusted. Print it, or look a check up by name: ``d["folds"]``.

    Attributes
    ----------
    checks : tuple of Check
        Each has a ``name``, a ``status`` and a ``message``.
    """

    checks: tuple[Check, ...]

    @property
    def warnings(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if check.status == "warning"]

    @property
    def notes(self) -> list[Check]:
        """The checks that passed with something worth knowing."""
        return [check for check in self.checks if check.status == "note"]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.warnings

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        if self.ok:
            noted = listing(check.name for check in self.notes)
            aside = f" diagnose() has notes on {noted}." if noted else ""
            return f"No check found a reason to distrust this fit.{aside}"
        return f"Use this fit with care: see {', '.join(check.name for check in self.warnings)}."

    def __getitem__(self, name: str) -> Check:
        checks = {check.name: check for check in self.checks}
        if name not in checks:
            raise KeyError(f"This fit has no check {name!r}. It has {', '.join(checks)}.")
        return checks[name]

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(f"{c.status:<8}{c.name}: {c.message}", 100, subsequent_indent=" " * 8)
            for c in self.checks
        )
        return "\n".join([self.verdict, *lines])

    def _repr_html_(self) -> str:
        rows = as_rows([(check.name, check.status, check.message) for check in self.checks])
        return f"<div><b>{escape(self.verdict)}</b>{rows}</div>"


def warn_of(diagnosis: Diagnosis) -> None:
    """Raise a warning for each check that failed, and for a covariate that was left out."""
    for check in diagnosis.warnings:
        warn(check.message, FitWarning)
    # The covariance is sound without it, but a map of the recorded values is not.
    for check in diagnosis.notes:
        if check.name == "covariates":
            warn(check.message, DataWarning)
