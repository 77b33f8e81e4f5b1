"""Whether a covariate that the model leaves out would have helped."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...data.text import printable
from ...model.spec import Spec
from ..diagnosis import Check
from .records import Records, median

# A covariate matters if it explains this share of how stations' means differ from their
# neighbours', and if those differences reach this share of a day's standard deviation.
EXPLAINS, OF_A_DAY = 0.25, 0.1
UNUSED = "is not used, yet explains"


def unused_covariates(records: Records, spec: Spec) -> Iterator[Check]:
    """Regress each station's level less its neighbours' on the same contrast of a covariate."""
    table = records.data.covariates
    unused = [name for name in table if name not in spec.covariates]
    if not unused:
        return
    near = records.neighbourhoods[:, 1:6]

    def contrast(values: Array) -> Array:
        return values - values[near].mean(axis=1)

    level = contrast(_levels(records))
    used = [contrast(table[name].to_numpy(float)) for name in spec.covariates]
    found = {name: _effect(level, contrast(table[name].to_numpy(float)), used) for name in unused}
    day = np.median(records.sd) if records.are_long and records.transform == "none" else 0.0
    matter = [
        k for k, (share, size, _) in found.items() if share > EXPLAINS and size > OF_A_DAY * day
    ]
    if not matter:
        yield Check("covariates", "ok", "No unused covariate explains the stations' means.")
        return
    name = "elevation" if "elevation" in matter else max(matter, key=lambda k: found[k][0])
    share, _, slope = found[name]
    yield Check(
        "covariates",
        "note",
        f"The stations' {printable(name)} {UNUSED} {share:.0%} of how their means "
        f"differ from their neighbours' (slope {slope:.2g}). Maps of the recorded values will miss "
        f"that. Add covariates={[*spec.covariates, name]} (--covariate {printable(name)}).",
    )


def _levels(records: Records) -> Array:
    """Each station's mean, with no bias from gaps that fall in one season."""
    if (climatology := records.data.climatology) is not None:
        return climatology.coefficients[0]
    if records.data.is_snapshot:
        return records.recorded[:, 0]
    each_day = np.nan_to_num(median(records.recorded.T))
    return np.nanmean(records.recorded - each_day, axis=1)


def _effect(level: Array, candidate: Array, used: list[Array]) -> tuple[float, float, float]:
    """The share that a covariate adds to those in use, its size and its slope; zeros if unsure."""
    table = np.column_stack([level, candidate, np.ones(len(level)), *used])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 10:
        return 0.0, 0.0, 0.0
    pair, design = table[:, :2], table[:, 2:]
    y, x = (pair - design @ np.linalg.lstsq(design, pair)[0]).T
    if x @ x <= 1e-12 * (pair[:, 1] @ pair[:, 1]) or not y.any():
        return 0.0, 0.0, 0.0
    share, slope = (x @ y) ** 2 / (x @ x * (y @ y)), x @ y / (x @ x)
    # Four standard errors, as neighbours' contrasts are not independent.
    if share * len(y) < 16 * (1 - share):
        return 0.0, 0.0, 0.0
    return float(share), float(abs(slope) * x.std()), float(slope)
