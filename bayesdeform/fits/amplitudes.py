"""What a fit says of its amplitudes: their intervals, and whether the data show a deformation."""

from collections.abc import Callable

import numpy as np

from ..inference.evidence import Evidence
from ..model.problem import Problem
from .diagnosis import Check

# Under a stationary truth, a Bayes factor exceeds this in a few data sets of a hundred.
_SHOWN = 3.0


def intervals(problem: Problem, evidence: Evidence, ci_prob: float) -> dict[str, list[float]]:
    """The sd and the interval's ends for each learned scale that has its default prior."""
    rows, tails = {}, [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
    for p in problem.vector.parameters.values():
        if p.amplitude is None or p.scales.keys() & problem.spec.priors.keys():
            continue
        for name, (values, mass) in evidence.marginals(p.amplitude).items():
            sd = np.sqrt(mass @ (values - mass @ values) ** 2)
            rows[name] = [sd, *np.exp(np.interp(tails, mass.cumsum() - mass / 2, np.log(values)))]
    return rows


def deformation(problem: Problem, with_prior: bool, evidence: Callable[[], Evidence]) -> Check:
    """Whether the data show more of a deformation than a linear stretch."""
    if not problem.spec.warp.n_layers:
        return Check("deformation", "note", "This model allows only a linear stretch.")
    if "amplitude" not in problem.vector or not with_prior:
        return Check(
            "deformation",
            "note",
            "This fit learns no amplitude, so it deforms the plane whether or not the data call "
            "for that. bd.compare tests the deformation at places that it has not seen.",
        )
    log_factor = evidence().log_bayes_factor("amplitude")
    factor = f"{np.exp(log_factor):.2g}" if abs(log_factor) < np.log(99) else None
    factor = factor or ("over 100" if log_factor > 0 else "under 0.01")
    if log_factor > np.log(_SHOWN):
        shown = f"The data show a deformation beyond a linear stretch (Bayes factor {factor})."
        return Check("deformation", "ok", shown)
    reading = (
        "They favour a linear stretch alone: any deformation is slight."
        if log_factor < -np.log(_SHOWN)
        else "What the figures show of one is mostly the prior: do not read it as a finding."
    )
    return Check(
        "deformation",
        "note",
        f"The data show no deformation beyond a linear stretch (Bayes factor {factor}). {reading}",
    )
