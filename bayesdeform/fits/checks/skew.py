"""Whether the values can be taken as Gaussian."""

import numpy as np

from ...model.spec import Spec
from ..diagnosis import Check
from .records import MANY_ZEROS, SKEWED, Records, skew_of

_AS_RECORDED = "Give the data as recorded, not as anomalies, with"


def distribution(records: Records, spec: Spec) -> Check:
    """Many zeros, or a long tail on one side, that the model's transform does not allow for."""
    if spec.transform == "power":
        return Check("distribution", "ok", "The transform allows for skew and for zeros.")
    if records.zero_share > MANY_ZEROS:
        return Check(
            "distribution",
            "warning",
            f"{records.zero_share:.0%} of the values are zero and the rest positive, which a "
            "Gaussian model cannot produce: it will predict negative amounts. "
            f'{_AS_RECORDED} transform="power" (--transform power).',
        )
    logged = spec.transform == "log"
    skew = skew_of(records.values) if logged else records.skew
    finding = f"The {'logarithms' if logged else 'values'} have a quantile skew of {skew:.2f}."
    limit = SKEWED + 1.5 / np.sqrt(max(records.data.n_times, len(records.ids)))
    if abs(skew) <= limit:
        return Check("distribution", "ok", finding)
    if logged:
        advice = 'transform="power" learns which root suits them.'
    elif skew > 0 and records.transform != "none":
        advice = (
            f'{_AS_RECORDED} transform="{records.transform}" (--transform {records.transform}).'
        )
    else:
        advice = "transform= suits positive amounts with a long upper tail; transform others first."
    # A few fields can be lopsided by chance, or because of their drift.
    doubtful = not records.are_long and abs(skew) < 2 * SKEWED
    return Check(
        "distribution",
        "note" if doubtful else "warning",
        f"{finding} The model is symmetric, so its intervals will be too short on the "
        f"{'high' if skew > 0 else 'low'} side and too long on the other. {advice}",
    )
