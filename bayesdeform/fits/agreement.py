"""Where a mode and a posterior of the same data disagree, and the likely cause."""

import numpy as np
import pandas as pd
from scipy.stats import skew

from ..inference.optimise import optimise
from ..inference.starts import ROUGH
from ..model.field import Field, to_correlation
from ..model.objective import LikelihoodObjective, Objective
from ..native.threads import threads_for
from .base import Fit
from .checks.method import is_prior_scale
from .groups import flat, spaced

# A difference in any correlation from which a map would look different.
CORRELATION_GAP = 0.05
_TIED, _SKEWED = 0.3, 0.8


def disagreements(mode: Fit, posterior: Fit, ci_prob: float, largest: float) -> dict[str, str]:
    """A few sentences on each. ``largest`` is the largest difference in a correlation."""
    ours, draws = _scalars(mode), _scalars(posterior)
    shared = ours.columns.intersection(draws.columns, sort=False)
    estimate, draws = ours[shared].iloc[0], draws[shared]
    ends = draws.quantile([(1 - ci_prob) / 2, (1 + ci_prob) / 2])
    fault, found = _fault(mode, posterior, largest), dict[str, str]()
    for name in shared:
        lower, upper = ends[name]
        if not (is_prior_scale(name) or lower <= estimate[name] <= upper):
            found[name] = (
                f"The MAP's {name}, {estimate[name]:.3g}, is outside the posterior's "
                f"{100 * ci_prob:g}% interval of {lower:.3g} to {upper:.3g}. "
                f"{'' if fault else _cause(name, estimate, draws)}"
            ).strip()
    if largest > CORRELATION_GAP:
        cause = (
            " The data leave the map uncertain, and the posterior averages over many where the MAP "
            "picks one."
        )
        found["correlations"] = (
            f"Their correlations differ by up to {largest:.2f}.{cause * (not fault)}"
        )
    elif found:
        found[next(reversed(found))] += (
            f" No correlation differs by more than {largest:.2g}, so the fits predict much alike; "
            "quote parameters from the posterior."
        )
    if found and fault:  # it is the cause of them all, and is said once
        found[next(reversed(found))] += f" {fault}"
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


def _fault(mode: Fit, posterior: Fit, largest: float) -> str | None:
    """A reason that has nothing to do with the shape of the posterior."""
    if mode.spec != posterior.spec:
        return "The two are fits of different models."
    if largest > CORRELATION_GAP and (apart := _separate_optima(mode, posterior)):
        return apart
    if not mode.idata.attrs["prior"]:
        return "The MAP fit left out the prior."
    failed = _failed(mode)
    if "convergence" in failed:
        return "The optimiser had not converged."
    if "optima" in failed:
        return "There are rival optima, and the MAP is only one of them."
    return None


def _separate_optima(mode: Fit, posterior: Fit) -> str | None:
    """Start the MAP fit's own objective from the posterior, and see whether it comes back.

    If it does, the two lie on one hill, and only the prior or the averaging parts them.
    """
    kind = Objective if mode.idata.attrs["prior"] else LikelihoodObjective
    if mode.spec.priors or mode.idata.attrs["extended"]:
        return None
    problem, ours = mode._problem, mode._thetas[0]
    objective = kind(problem, mode.weight)
    with threads_for(problem.data.n_stations):
        x = optimise(objective, posterior._thetas[-1], ROUGH, rounds=300).x
    chosen = spaced(problem.data.n_stations, 500)[None]
    fields = Field(problem, ours), Field(problem, x)
    one, other = (to_correlation(f.blocks(f.stations, chosen, nugget=True)[0]) for f in fields)
    if not np.abs(one - other).max() > CORRELATION_GAP:
        return None
    gain = objective.log_likelihood(x) - objective.log_likelihood(ours)
    return (
        "They lie at different optima: started from the chains, the MAP fit's own search ends at "
        f"another, whose log likelihood is {abs(gain):,.0f} {'higher' if gain > 0 else 'lower'}. "
        "Each fit describes only its own. Give both more starts, or use a simpler warp."
    )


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
