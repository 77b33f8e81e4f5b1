"""Score models on data that they have not seen, alone or against one another."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

from ..data import StationData
from ..deformation_model import DeformationModel
from ..display import Displayed
from ..errors import InputError
from ..fits import Fit
from ..model.spec import Spec
from . import scores
from .folds import make_folds, score_fold
from .recipe import Recipe
from .study import run_study

BASELINE = "stationary"


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Displayed):
    """What :func:`cross_validate` returns.

    Attributes
    ----------
    hold_out : str
        What was held out.
    failures : dict
        The error of each fold that failed. The scores are those of the other folds.
    warnings : dict
        The messages of each fold that warned.
    """

    hold_out: str
    failures: dict[int, str]
    warnings: dict[int, tuple[str, ...]]
    _totals: pd.DataFrame

    @property
    def scores(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of ``rmse``, ``log_loss``, ``crps`` and ``coverage_90``."""
        return scores.summarise(scores.add_up(self._totals, self._cluster))

    @property
    def by_station(self) -> pd.DataFrame:
        """Each station's scores, and the number ``n`` of values behind them."""
        return scores.means(scores.add_up(self._totals, "station"))

    @property
    def by_fold(self) -> pd.DataFrame:
        """Each fold's scores, likewise."""
        return scores.means(scores.add_up(self._totals, "fold"))

    @property
    def _cluster(self) -> str:
        return "fold" if self.hold_out == "times" else "station"

    def _facts(self) -> dict[str, str]:
        facts = {
            "held out": f"{self.hold_out}, in {len(self.by_fold)} folds",
            "scored": f"{self._totals['n'].sum():,.0f} values at {len(self.by_station)} stations",
            "errors": f"clustered by {self._cluster}",
        }
        return facts | ({"failed": _describe(self.failures)} if self.failures else {})

    def _table(self) -> pd.DataFrame:
        return self.scores


def cross_validate(
    model: DeformationModel | Fit,
    hold_out: str = "stations",
    *,
    folds: int = 5,
    method: str | None = None,
    fit_options: Mapping[str, Any] | None = None,
    random_seed: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> CrossValidation:
    """Refit a model without some of its data, and score its predictions of them.

    Each fold starts from the specification: anomalies, the likelihood's weight and amplitudes are
    all learned again. What is scored is an observation's departure from its station's own mean and
    cycle, in the data's units.

    Parameters
    ----------
    model
        A model, or a fit, which is then refitted in the way that it was made.
    hold_out : {"stations", "times", "both"}
        Krige random groups of stations from the rest; or, on consecutive blocks of days, krige
        each station from the others; or krige a group of new stations on a block of new days.
    folds
        The number of groups or blocks.
    method : {"map", "alternating", "nuts"}, optional
        The default is a fit's own, and ``"map"`` for a model.
    fit_options
        Keywords for ``fit_map`` or ``sample``, such as ``{"prior": False}``.
    random_seed
        Picks the groups and seeds the fits. By default the result repeats exactly.
    n_jobs, client, checkpoint, progressbar
        As in :func:`run_study`.

    Returns
    -------
    CrossValidation
        With the tables ``scores``, ``by_station`` and ``by_fold``. A covariance matrix gives no
        CRPS or coverage.
    """
    recipes = {"fold": Recipe.of(model, method, fit_options)}
    running = dict(n_jobs=n_jobs, client=client, checkpoint=checkpoint, progressbar=progressbar)
    return _validate(model.data, recipes, hold_out, folds, random_seed, running)["fold"]


def compare(
    models: Mapping[str, DeformationModel | Fit],
    hold_out: str = "stations",
    *,
    folds: int = 5,
    random_seed: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Cross-validate models of one data set on the same folds, beside stationary kriging.

    Parameters
    ----------
    models
        By name. A fit is refitted in the way that it was made, and a model by ``fit_map()``. The
        row ``"stationary"`` is added.
    hold_out, folds, random_seed, n_jobs, client, checkpoint, progressbar
        As in :func:`cross_validate`.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first. ``difference`` is its log loss less the stationary
        one, paired value by value: the deformation helps if that is below ``-2 * difference_se``.
        Each score and its standard error follow. If a fold failed, ``failed`` says why, the
        difference is over the other folds, and the scores are blank.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('Give one or more models or fits by name: compare({"map": fit}).')
    recipes = {name: Recipe.of(model) for name, model in models.items()}
    if recipes.setdefault(BASELINE, Recipe(Spec.stationary())).spec.warp.n_layers:
        raise InputError(f"{BASELINE!r} names the baseline, but this model has a warp. Rename it.")
    running = dict(n_jobs=n_jobs, client=client, checkpoint=checkpoint, progressbar=progressbar)
    results = _validate(_common_data(models), recipes, hold_out, folds, random_seed, running)
    rows = [_row(recipes[name], result, results[BASELINE]) for name, result in results.items()]
    table = pd.DataFrame(rows, pd.Index(list(results), name="model", tupleize_cols=False))
    return table.sort_values(["difference", "log_loss"], kind="stable")


def _validate(
    data: StationData,
    recipes: dict[str, Recipe],
    hold_out: str,
    folds: int,
    random_seed: int,
    running: dict[str, Any],
) -> dict[str, CrossValidation]:
    splits = make_folds(data, hold_out, folds, random_seed)
    tasks = {
        (str(name), k): {"data": data, "recipe": recipe, "fold": fold}
        for name, recipe in recipes.items()
        for k, fold in enumerate(splits)
    }
    study = run_study(score_fold, tasks, random_seed=random_seed, **running)
    if not study.results:
        raise InputError(f"Every fold failed. {next(iter(study.failures.values()))}")
    empty, results = next(iter(study.results.values()))[:0], {}
    for name in recipes:
        totals = pd.concat(_by_fold(study.results, name) or {0: empty}, names=["fold", "station"])
        failures, warnings = _by_fold(study.failures, name), _by_fold(study.warnings, name)
        results[name] = CrossValidation(hold_out, failures, warnings, totals)
    return results


def _by_fold[T](by_task: dict[tuple[str, int], T], name: str) -> dict[int, T]:
    return {k: value for (owner, k), value in by_task.items() if owner == str(name)}


def _common_data(models: Mapping[str, DeformationModel | Fit]) -> StationData:
    (first, data), *others = ((name, model.data) for name, model in models.items())
    for name, other in others:
        if not other.to_dataset().drop_vars("name").equals(data.to_dataset().drop_vars("name")):
            raise InputError(
                f"{first!r} and {name!r} are models of different data, so their scores cannot be "
                "compared. Give both the same stations, times and anomalies."
            )
    return data


def _row(recipe: Recipe, result: CrossValidation, baseline: CrossValidation) -> dict[str, Any]:
    gains = result._totals["log_loss"] - baseline._totals["log_loss"]
    paired = pd.DataFrame({"log_loss": gains, "n": result._totals["n"]}).dropna()
    difference, error = scores.pooled(scores.add_up(paired, result._cluster), "log_loss")
    row = {"method": str(recipe), "difference": difference, "difference_se": error}
    # Scores over fewer folds would be of other values than the rest of the table's.
    table = result.scores * (float("nan") if result.failures else 1.0)
    for name, (estimate, se) in table.iterrows():
        row |= {str(name): estimate, f"{name}_se": se}
    return row | {"failed": _describe(result.failures)}


def _describe(failures: dict[int, str]) -> str:
    return "; ".join(f"fold {k}: {error.splitlines()[0]}" for k, error in failures.items())
