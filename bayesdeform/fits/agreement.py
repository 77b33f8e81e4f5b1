"""Where a mode and a posterior of the same data disagree, and the likely cause."""

import numpy as np
import pandas as pd
from scipy.stats import skew

from .base import Fit
from .checks.method import is_prior_scale
from .groups import flat

# A difference in any correlation from which a map would look different.
CORRELATION_GAP = 0.05
_TIED, _SKEWED = 0.3, 0.8


def disagreements(mode: Fit, posterior: Fit, ci_prob: float, largest: float) -> dict[str, str]:
    """A few sentences on each. ``largest`` is the largest difference in a correlation."""
    ours, draws = _scalars(mode), _scalars(posterior)
    shared = ours.columns.intersection(draws.columns, sort=False)
    estimate, draws = ours[shared].iloc[0], draws[shared]
    ends = draws.quantile([(1 - ci_prob) / 2, (1 + ci_prob) / 2])
    fault, found = _fault(mode, posterior), {}
    for name in shared:
        lower, upper = ends[name]
        if not (is_prior_scale(name) or lower <= estimate[name] <= upper):
            found[name] = (
                f"The MAP's {name}, {estimate[name]:.3g}, is outside the posterior's "
                f"{100 * ci_prob:g}% interval of {lower:.3g} to {upper:.3g}. "
                f"{fault or _cause(name, estimate, draws)}"
            )
    if largest > CORRELATION_GAP:
        cause = fault or (
            "The data leave the map uncertain, and the posterior averages over many where the MAP "
            "picks one."
        )
        found["correlations"] = f"Their correlations differ by up to {largest:.2f}. {cause}"
    elif found:
        found[next(reversed(found))] += (
            f" No correlation differs by more than {largest:.2g}, so the fits predict much alike; "
            "quote parameters from the posterior."
        )
    if found and "r_hat" in _failed(posterior):
        found[next(reversed(found))] += (
            " The chains have not converged, so sample for longer first."
        )
    return found


def _scalars(fit: Fit) -> pd.DataFrame:
    variables = fit.idata["posterior"].to_dataset()
    return pd.DataFrame({k: flat(v)[:, 0] for k, v in variables.items() if v.ndim == 2})


def _failed(fit: Fit) -> set[str]:
    return {check.name for check in fit.diagnose().warnings}


def _fault(mode: Fit, posterior: Fit) -> str | None:
    """A reason that has nothing to do with the shape of the posterior."""
    if mode.spec != posterior.spec:
        return "The two are fits of different models."
    if not mode.idata.attrs["prior"]:
        return "The MAP fit left out the prior."
    failed = _failed(mode)
    if "convergence" in failed:
        return "The optimiser had not converged."
    if "optima" in failed:
        return "There are rival optima, and the MAP is only one of them."
    return None


def _cause(name: str, estimate: pd.Series, draws: pd.DataFrame) -> str:
    """Look for another parameter whose own shift from the posterior mean accounts for this one."""
    shift = (estimate - draws.mean()) / draws.std()
    ties = draws.corr("spearman")[name].drop(name)
    accounted = (ties * shift / shift[name])[ties.index[ties.abs() > _TIED]].dropna()
    causes = []
    if len(accounted) and accounted.max() > 0.2:
        other = str(accounted.idxmax())
        held = ", which the MAP holds at one value" if is_prior_scale(other) else ""
        causes.append(
            f"It trades off against {other}{held} (correlation {ties[other]:.2f} in the draws), "
            f"and the MAP lies towards one end of that ridge, with {other} {estimate[other]:.3g} "
            f"against a posterior mean of {draws[other].mean():.3g}."
        )
    if abs(lean := skew(draws[name])) > _SKEWED and np.sign(lean) != np.sign(shift[name]):
        causes.append(f"Its posterior is skewed ({lean:.1f}), which parts the peak from the bulk.")
    causes.append(
        "A mode is the peak over all parameters at once, with the map's coefficients at their "
        "best, while the posterior averages over them and goes where there is most room."
    )
    return " ".join(causes)
