"""What a fit says of its amplitudes: their intervals, and whether the data show a deformation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..inference.evidence import Evidence
from ..model.objective import Objective
from ..model.problem import Problem
from ..native.threads import one_thread
from .diagnosis import Check

# Under a stationary truth, a Bayes factor exceeds this in a few data sets of a hundred.
_SHOWN = 3.0


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """The learned scales of a fit whose mode, or posterior mean, is ``theta``."""

    problem: Problem
    weight: float
    theta: Array
    with_prior: bool

    @cached_property
    def _evidence(self) -> Evidence | None:
        try:
            with one_thread():
                return Evidence(Objective(self.problem, self.weight), self.theta)
        except np.linalg.LinAlgError:  # the fit has run off, which its other checks report
            return None

    @cached_property
    def _marginals(self) -> dict[str, tuple[Array, Array]]:
        given = {*self.problem.spec.priors, *self.problem.vector.switched_off}
        found: dict[str, tuple[Array, Array]] = {}
        for p in self.problem.vector.parameters.values():
            if p.amplitude and self.with_prior and not given & p.scales.keys() and self._evidence:
                with one_thread():
                    found |= self._evidence.marginals(p.amplitude)
        return found

    def interval(self, name: str, ci_prob: float) -> list[float]:
        """A scale's sd and interval; NaN unless it is in use, with its default prior."""
        if name not in self._marginals:
            return [np.nan] * 3
        values, mass = self._marginals[name]
        tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
        ends = np.exp(np.interp(tails, mass.cumsum() - mass / 2, np.log(values)))
        return [float(np.sqrt(mass @ (values - mass @ values) ** 2)), *ends]

    def deformation(self) -> Check:
        """Whether the data show more of a deformation than a linear stretch."""
        vector = self.problem.vector
        if "amplitude" in vector.switched_off:
            return _note(
                "A deformation beyond a linear stretch did not predict held-out sites better, so "
                "it is switched off. A number for weight= fits it regardless."
            )
        if "amplitude" not in vector or not self.with_prior or self._evidence is None:
            return _note(
                "This fit learns no amplitude, so it is deformed whether or not the data call for "
                "that. bd.compare tests the deformation at places that it has not seen."
            )
        with one_thread():
            log_factor = self._evidence.log_bayes_factor("amplitude")
        extreme = "over 100" if log_factor > 0 else "under 0.01"
        factor = f"{np.exp(log_factor):.2g}" if abs(log_factor) < np.log(99) else extreme
        finding = f"deformation beyond a linear stretch (Bayes factor {factor})."
        if log_factor > np.log(_SHOWN):
            return Check("deformation", "ok", f"The data show a {finding}")
        reading = (
            "Any that there is must be slight."
            if log_factor < -np.log(_SHOWN)
            else "What the figures show of one is mostly the prior: do not read it as a finding."
        )
        return _note(f"The data show no {finding} {reading}")


def _note(message: str) -> Check:
    return Check("deformation", "note", message)
