"""Let held-out sites decide how far to trust a snapshot's surfaces and deformation.

One field has no sample covariance for the model to miss, but can be fitted too well, and nothing in
the fit itself then shows it. So the model is built up from the stationary one, and each step is
kept only if it predicts sites that it has not seen better than the best so far.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..engine.neighbours import earlier_neighbours
from ..model.field import Field
from ..model.objective import Objective
from ..model.problem import Problem
from ..native.threads import one_thread
from ..progress import report
from ..warps import LayeredWarp
from .optimise import optimise
from .pilot import pilot, pilot_if_needed
from .starts import start

# Fifths of the sites are held out in turn until this many are scored, and no more than that many.
_FOLDS, _ENOUGH, _MOST = 5, 240, 4000
# A trial need only be near its mode.
_TOLERANCE, _ROUNDS = 1.0, 8
# A gain in log loss that is worth less than narrowing every interval by a hundredth.
_SLIGHT = 0.01
# The tempering weights of a model with surfaces, and those that are tried with a deformation.
_HALF, _WEIGHTS = 0.5, (0.25, 1.0)
_WARP = frozenset({"amplitude"})


@dataclass(frozen=True)
class _Fold:
    held: Indices
    kept: Indices
    neighbours: Indices  # Vecchia's terms, among those kept


@dataclass(frozen=True)
class _Trial:
    """A model with some amplitudes switched ``off``, fitted in each fold, and its losses."""

    off: frozenset[str]
    weight: float
    fields: list[Field]
    squares: Array
    log_loss: Array

    def beats(self, other: "_Trial", simplest: "_Trial") -> bool:
        """Whether its log loss is clearly lower, and its squared error below the simplest's."""
        gain = other.log_loss - self.log_loss
        clear = _standardised(gain) > 1 and gain.mean() > _SLIGHT
        return bool(clear and _standardised(simplest.squares - self.squares) > 1)


def choose_by_held_out_sites(problem: Problem) -> tuple[float, Array]:
    """Switch off the amplitudes that do not help. Return the weight, and a start for the fit."""
    spec, vector = problem.spec, problem.vector
    if not spec.warp.n_layers and not vector.scales:
        return 1.0, pilot_if_needed(problem, 1.0, start(problem))
    report(stage="Trials on held-out sites")
    optional, folds = frozenset(vector.amplitudes).difference(spec.priors), _folds(problem)
    rigid = optional == set(vector.amplitudes) and (optional >= _WARP or not spec.warp.n_layers)
    with one_thread():
        simplest = _try(problem, folds, optional, 1.0 if rigid else _WEIGHTS[0], None)
        choose = _build_up if len(simplest.squares) >= _ENOUGH else _unless_harmful
        best = choose(problem, folds, simplest)
    vector.switch_off(best.off)
    if best is simplest and problem.vecchia:
        # The fit depends on the neighbours, so take those that the stationary model itself gets.
        part = _without(problem, best.off)
        field = Field(part, pilot(part, best.weight, start(part), refresh=True))
        problem.neighbours = part.neighbours
        vars(problem).pop("likelihood", None)
        return best.weight, _carried_over(field, problem)
    theta = _carried_over(best.fields[0], problem)
    if problem.vecchia:
        problem.refresh_neighbours(theta)
    return best.weight, theta


def _build_up(problem: Problem, folds: list[_Fold], simplest: _Trial) -> _Trial:
    """Add the surfaces, then the deformation, then the full weight, as far as each helps."""
    best, off = simplest, simplest.off - _WARP
    if off:
        trial = _try(problem, folds, simplest.off & _WARP, _HALF, simplest)
        best = trial if trial.beats(best, simplest) else best
        # Surfaces that only mend the intervals are still worth a trial beside the deformation.
        off = frozenset() if trial.log_loss.mean() < simplest.log_loss.mean() else off
    # From fitted surfaces, the deformation would be left only what they could not explain.
    trial = simplest
    for weight in _WEIGHTS if problem.spec.warp.n_layers else ():
        trial = _try(problem, folds, off, weight, trial)
        if not trial.log_loss.mean() < best.log_loss.mean():
            break
        best = trial if trial.beats(best, simplest) else best
    return best


def _unless_harmful(problem: Problem, folds: list[_Fold], simplest: _Trial) -> _Trial:
    """Few sites can show harm, but not a modest gain. Short of harm, the evidence decides."""
    whole = _try(problem, folds, frozenset(), _HALF, simplest)
    worse = _standardised(whole.squares - simplest.squares) > 2
    # One wild miss can never be more than one standard error, and is harm enough.
    return simplest if worse or _standardised(whole.log_loss - simplest.log_loss) > 1 else whole


def _standardised(differences: Array) -> float:
    """Their mean, in standard errors."""
    return float(differences.mean() * np.sqrt(len(differences)) / (differences.std() or 1.0))


def _folds(problem: Problem) -> list[_Fold]:
    n = problem.data.n_stations
    parts = np.array_split(np.random.default_rng(0).permutation(n), min(_FOLDS, n))
    folds = []
    for held in parts[: -(-_ENOUGH // len(parts[0]))]:
        kept = np.setdiff1d(np.arange(n), held[:_MOST])
        among = earlier_neighbours(problem.unit[kept], problem.spec.neighbours)
        folds.append(_Fold(held[:_MOST], kept, np.where(among < 0, -1, kept[among])))
    return folds


def _try(
    problem: Problem, folds: list[_Fold], off: frozenset[str], weight: float, base: _Trial | None
) -> _Trial:
    """Fit each fold, from where ``base`` ended. The first fit of all settles an open kernel."""
    fields = []
    for k, fold in enumerate(folds):
        part = _without(problem, off)
        part.vecchia, part.neighbours = True, fold.neighbours
        theta = start(part) if base is None else _carried_over(base.fields[k], part)
        if problem.kernel_is_open:
            part.kernel_is_open = True
            theta = pilot(part, weight, theta, refresh=False)
            problem.use_kernel(part.spec.kernel)
        else:
            theta = optimise(Objective(part, weight).sketch(), theta, _TOLERANCE, _ROUNDS).x
        fields.append(Field(part, theta))
    errors, variances = np.hstack([_krige(*each) for each in zip(fields, folds, strict=True)])
    log_loss = (errors**2 / variances + np.log(variances)) / 2
    return _Trial(off, weight, fields, errors**2, log_loss)


def _without(problem: Problem, off: frozenset[str]) -> Problem:
    """The same sites in the same frame, with only the parameters that are in use."""
    spec = problem.spec
    flat = LayeredWarp(layers=0, anisotropy=spec.warp.has_anisotropy)
    smaller = replace(
        spec,
        warp=flat if off >= _WARP else spec.warp,
        variance="constant" if "variance_amplitude" in off else spec.variance,
        nugget="constant" if "nugget_amplitude" in off else spec.nugget,
        priors={},
    )
    return Problem(smaller, problem.data)


def _carried_over(field: Field, problem: Problem) -> Array:
    """A start for ``problem``, with the values of the parameters that it shares with a fit."""
    theta, theirs = start(problem), field.problem.vector.slices
    for name, span in problem.vector.slices.items():
        if name in theirs:
            theta[span] = field.theta[theirs[name]]
    return theta


def _krige(field: Field, fold: _Fold) -> Array:
    """The errors at the held-out sites and their variances, from the nearest of those kept."""
    sites, count = field.stations, fold.neighbours.shape[1] - 1
    tree = KDTree(sites.position[fold.kept])
    nearest = tree.query(sites.position[fold.held], range(1, count + 1))[1]
    members = np.column_stack([fold.kept[nearest], fold.held])
    row = np.linalg.inv(field.blocks(sites, members, nugget=True))[:, -1]
    residuals = (field.problem.residuals[0] - sites.mean)[members]
    return np.array([(row * residuals).sum(axis=1), np.ones(len(row))]) / row[:, -1]
