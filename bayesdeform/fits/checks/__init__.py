"""The checks behind ``fit.diagnose()``. None holds a matrix of all the stations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...data import StationData
from ...data.text import listing
from ...model.field import Field
from ...model.spec import Spec
from ..diagnosis import Check
from . import model
from .covariates import unused_covariates
from .generator import of_generator
from .method import of_optima, of_sampler
from .model import seasonal_cycle
from .positions import coordinates
from .records import LEAST_TIMES, Records
from .seasons import seasons
from .series import overlap, timing, units
from .skew import distribution
from .suspects import wild_values

__all__ = ["of_data", "of_generator", "of_model", "of_optima", "of_sampler", "seasonal_cycle"]

_SPOIL_A_FIT = ("coordinates", "units", "wild_values")


def of_model(fields: Sequence[Field], weight: float) -> Iterator[Check]:
    """The data, and the model's assumptions. ``fields`` are posterior draws, or the mode alone."""
    problem, typical = fields[0].problem, fields[len(fields) // 2]
    yield from (found := list(of_data(problem.recorded, problem.spec, typical)))
    yield model.folds(fields)
    if problem.data.is_snapshot:
        return
    if problem.data.has_series:
        yield model.serial_correlation(problem, weight)
        yield seasonal_cycle(problem)
    yield model.effective_days(problem, weight)
    spoilers = [c.name for c in found if c.status == "warning" and c.name in _SPOIL_A_FIT]
    for check in (model.stations(typical), model.correlations(fields, weight)):
        if spoilers and check.status == "warning":
            caveat = f"This may only follow from the fault in {listing(spoilers)}: mend that first."
            check = replace(check, message=f"{check.message} {caveat}")
        yield check


def of_data(data: StationData, spec: Spec, field: Field | None = None) -> Iterator[Check]:
    """Faults in the data. Only records too short to speak for themselves need a ``field``."""
    records = Records(data, spec.transform)
    yield coordinates(records)
    if records.are_long:
        yield units(records)
    if not data.has_series:
        yield Check(
            "scope",
            "note",
            "A covariance matrix has no days, so timing, wild values, skew and seasons are not "
            "checked.",
        )
        return
    yield wild_values(records, field)
    yield distribution(records, spec)
    yield from unused_covariates(records, spec)
    if not data.is_snapshot:
        yield from overlap(records)
    if records.are_long:
        yield timing(records)
        yield from seasons(records, spec)
    else:
        what = "One realisation shows" if data.is_snapshot else f"Under {LEAST_TIMES} times show"
        yield Check(
            "scope",
            "note",
            f"{what} too little of each station to check its place, units or timing, except "
            "through a wild value. bd.cross_validate tests the fit at places that it has not seen.",
        )
