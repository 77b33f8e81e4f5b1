"""Add to a fit's draws what is unknown under the power transform: the zeros and the exponent.

The optimiser and NUTS see one table of latent values. Another table would move the posterior, to
first order, by a Newton step. So each draw takes such a step, which is multiple imputation at the
cost of one gradient for each table.
"""

import copy

import numpy as np
import xarray as xr

from ..arrays import Array
from ..inference.linear import inverse
from ..model.objective import LikelihoodObjective, Objective
from ..transforms import LatentProblem
from ..transforms.scales import Power
from . import groups


def mode_of(objective: Objective, x: Array) -> xr.Dataset:
    """The mode as a single draw, with the exponent if there is one."""
    group, scale = groups.draws_of(objective, x[None, None]), getattr(objective.problem, "scale", 0)
    return (
        _with_exponent(group, np.array([[scale.exponent]])) if isinstance(scale, Power) else group
    )


def draws_of(
    objective: Objective, mode: Array, x: Array, rng: np.random.Generator, *, deformed: bool = True
) -> xr.Dataset:
    """As :func:`groups.draws_of`, but over all imputations if the values were censored."""
    problem, (chains, draws, _) = objective.problem, x.shape
    if not isinstance(problem, LatentProblem) or problem.estimate is None:
        return groups.draws_of(objective, x, deformed=deformed)
    # The likelihood alone leaves directions free, as in Laplace's approximation.
    proper = objective
    if isinstance(objective, LikelihoodObjective):
        proper = Objective(problem, objective.weight)

    def gradient(table: Array) -> Array:
        other = copy.copy(proper)
        other.likelihood = problem.imputed(table).likelihood
        return other(mode)[1]

    found, exponents = problem.estimate.impute_again(gradient, proper.weight, chains * draws, rng)
    steps = _newton_steps(proper, mode, np.array(found))
    # Mirrored pairs keep the draws' mean, and Laplace's draws come in such pairs already.
    chosen = rng.integers(len(steps), size=(chains, draws)).repeat(2, axis=1)[:, :draws]
    steps = steps[chosen] * (-1) ** np.arange(draws)[:, None]
    # A coefficient moves in proportion to its prior sd, which differs from draw to draw.
    steps *= np.exp((x - mode)[..., proper.scales] @ proper.powers)
    group = groups.draws_of(objective, x + steps, deformed=deformed)
    return _with_exponent(group, exponents.reshape(chains, draws))


def _newton_steps(objective: Objective, mode: Array, gradients: Array) -> Array:
    """How far each table's mode lies from the others', with the prior's scales held."""
    free = np.setdiff1d(np.arange(len(mode)), objective.scales)
    curvature = (objective.information(mode) + objective.prior_curvature(mode))[np.ix_(free, free)]
    steps = np.zeros_like(gradients)
    steps[:, free] = (gradients - gradients.mean(axis=0))[:, free] @ inverse(curvature)
    # Rubin's rule counts this variance twice about an estimate from one table. Tempering widens it.
    return steps * np.sqrt(2 / objective.weight)


def _with_exponent(group: xr.Dataset, values: Array) -> xr.Dataset:
    # A variable of that name in the user's own model keeps its place.
    return group if "exponent" in group else group.assign(exponent=(groups.SAMPLE_DIMS, values))
