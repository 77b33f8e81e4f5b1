"""Score models on data that they have not seen, alone or against one another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import require_choice
from ..data import StationData
from ..data.text import listing
from ..deformation_model import DeformationModel
from ..display import Displayed
from ..errors import DataWarning, InputError, warn
from ..fits import Fit
from ..fits.checks.covariates import UNUSED
from . import baselines, scores
from .checkpoint import has_inherited, inherited_digest, schema_of
from .folds import Fold, Folds, make_folds, score_fold
from .recipe import Recipe
from .released import UNLISTED, lacking, readings
from .study import report, run_tasks


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Displayed):
    """What :func:`cross_validate` returns.

    Attributes
    ----------
    hold_out : str
        What was held out.
    target : str
        What was scored: ``"anomalies"`` or ``"recorded"`` values.
    failures : dict
        The error of each fold that failed. The scores are those of the other folds.
    warnings : dict
        The messages of each fold that warned.
    """

    hold_out: str
    failures: dict[int, str]
    warnings: dict[int, tuple[str, ...]]
    _totals: pd.DataFrame
    target: str = "anomalies"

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
        return "fold" if self.hold_out in ("times", "regions") else "station"

    def _facts(self) -> dict[str, str]:
        what = "recorded values" if self.target == "recorded" else "values"
        facts = {
            "held out": f"{self.hold_out}, in {len(self.by_fold)} folds",
            "scored": f"{self._totals['n'].sum():,.0f} {what} at {len(self.by_station)} stations",
            "errors": f"clustered by {self._cluster}",
        }
        return facts | ({"failed": _describe(self.failures)} if self.failures else {})

    def _table(self) -> pd.DataFrame:
        return self.scores


def cross_validate(
    model: DeformationModel | Fit,
    hold_out: str = "stations",
    *,
    target: str | None = None,
    folds: Folds = 5,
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
    all learned again, but the likelihood and kernel are those that ``"auto"`` chose for the whole
    network. Scores are in the data's units, and are those of the distribution that
    ``predict(nugget=True)`` gives, with each day's own scale.

    Parameters
    ----------
    model
        A model, or a fit, which is then refitted in the way that it was made.
    hold_out : {"stations", "regions", "times", "both"}
        Krige random groups of stations from the rest; or contiguous groups, across the gap that
        each leaves; or, on consecutive blocks of days, krige each station from the others; or
        krige a group of new stations on a block of new days.
    target : {"anomalies", "recorded"}, optional
        Score each value's departure from its own station's mean and cycle, which judges the
        covariance alone; or the value as recorded, with the climatology kriged to the unseen
        station, which judges a map. The default is ``"anomalies"``, unless the model has a
        transform or the data are a snapshot.
    folds
        The number of groups or blocks. Or your own groups: a label for each station id, or the
        name of a column of ``data.covariates``.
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
    trial = _Trial.of(model.data, recipes, hold_out, target, folds, random_seed)
    recipes = trial.settle(recipes, {"fold": model}, checkpoint)
    return trial.run(recipes, n_jobs, client, checkpoint, progressbar)["fold"]


def compare(
    models: Mapping[str, DeformationModel | Fit],
    hold_out: str = "stations",
    *,
    target: str | None = None,
    folds: Folds = 5,
    random_seed: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Cross-validate models of one data set on the same folds, and say where a gain comes from.

    The table gains up to three kinds of row. ``"stationary"`` is plain anisotropic kriging.
    ``"no warp"`` has everything of a model but its warp: the surfaces of variance and nugget, the
    day's scale and the covariates. ``"drift kriging"`` is the standard method for recorded values
    at new places.

    Parameters
    ----------
    models
        By name. A fit is refitted in the way that it was made, and a model by ``fit_map()``.
    hold_out, target, folds, random_seed, n_jobs, client, checkpoint, progressbar
        As in :func:`cross_validate`.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first. ``difference`` is its log loss less the stationary one,
        paired value by value. ``warp_difference`` is that against its own row with no warp, and
        ``warp`` says whether the deformation ``"helps"`` or ``"harms"`` by two standard errors, or
        is ``"unclear"``. Each score has its standard error. If a fold failed, ``failed`` says why,
        the differences are over the other folds, and the scores are blank.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('Give one or more models or fits by name: compare({"map": fit}).')
    recipes = {name: Recipe.of(model) for name, model in models.items()}
    trial = _Trial.of(_common_data(models), recipes, hold_out, target, folds, random_seed)
    recipes |= {baselines.STATIONARY: baselines.stationary(recipes)}
    recipes = trial.settle(recipes, models, checkpoint)
    added, against = baselines.without_warps(recipes)
    every: dict[str, Any] = recipes | added
    if trial.target == "recorded" and hold_out != "times":
        every |= baselines.drift_kriging(trial.data, recipes)
    results = trial.run(every, n_jobs, client, checkpoint, progressbar)
    table = pd.DataFrame(
        [{"method": str(every[name]), **_row(name, results, against)} for name in results],
        pd.Index(list(results), name="model", tupleize_cols=False),
    )
    return table.sort_values(["difference", "log_loss"], kind="stable")


@dataclass(frozen=True, eq=False)
class _Trial:
    """The data and the folds on which any number of models are scored."""

    data: StationData
    hold_out: str
    target: str
    folds: list[Fold]
    random_seed: int

    @classmethod
    def of(
        cls,
        data: StationData,
        recipes: Mapping[str, Recipe],
        hold_out: str,
        target: str | None,
        folds: Folds,
        random_seed: int,
    ) -> "_Trial":
        transformed = any(recipe.spec.transform != "none" for recipe in recipes.values())
        no_anomalies = transformed or data.is_snapshot
        target = ("recorded" if no_anomalies else "anomalies") if target is None else target
        require_choice("target", target, ("anomalies", "recorded"))
        if target == "anomalies" and no_anomalies:
            what = "A model with a transform" if transformed else "A snapshot"
            raise InputError(
                f'{what} has no anomalies in the data\'s units. Use target="recorded".'
            )
        if target == "recorded" and not data.has_series:
            raise InputError('A covariance matrix has no recorded values. Use target="anomalies".')
        splits = make_folds(data, hold_out, folds, random_seed)
        return cls(data, hold_out, target, splits, random_seed)

    def _tasks(self, name: str, recipe: Any) -> dict[tuple[str, int], dict[str, Any]]:
        # The default is left out, as it is in the checkpoints of format 1.
        target = {} if self.target == "anomalies" else {"target": self.target}
        return {
            (str(name), k): {"data": self.data, "recipe": recipe, "fold": fold, **target}
            for k, fold in enumerate(self.folds)
        }

    def settle(
        self, recipes: dict[str, Recipe], models: Mapping[str, Any], checkpoint: Any
    ) -> dict[str, Recipe]:
        """The models that every fold fits: the user's own, or those that began the checkpoint.

        Folds are pooled and rows are compared, so all must be of one release's models.
        """
        if checkpoint is not None and has_inherited(checkpoint):
            return self._of_format_1(recipes, checkpoint)
        schema = {} if checkpoint is None else schema_of(checkpoint)
        unset = {name: lacking(recipe.spec, schema) for name, recipe in recipes.items()}
        if added := sorted(set().union(*unset.values())):
            _warn_of_earlier_release(checkpoint, listing(added))
        recipes = {k: replace(r, spec=replace(r.spec, **unset[k])) for k, r in recipes.items()}
        if schema is UNLISTED:  # that release let each fold choose for itself
            return recipes
        return {name: r.resolved(self.data, models.get(name)) for name, r in recipes.items()}

    def _of_format_1(self, recipes: dict[str, Recipe], checkpoint: Any) -> dict[str, Recipe]:
        ways, begun = readings(), {}
        for name, recipe in recipes.items():
            tasks = self._tasks(name, recipe)
            saved = {task: found for task in tasks if (found := inherited_digest(checkpoint, task))}
            fitting = (way for way in ways if all(way(tasks[t]) == saved[t] for t in saved))
            begun[name] = replace(recipe, spec=next(fitting, ways[0]).spec(recipe.spec))
        _warn_of_earlier_release(checkpoint, "day_scale, residual or learned decay")
        return begun

    def run(self, recipes: Mapping[str, Any], *running: Any) -> dict[str, CrossValidation]:
        """Score each recipe. ``running`` is what :func:`run_tasks` takes after the seed."""
        tasks = {k: v for name in recipes for k, v in self._tasks(name, recipes[name]).items()}
        study = run_tasks(score_fold, tasks, self.random_seed, *running)
        # A baseline leaves covariates out on purpose, and the scores show what that costs.
        heard = {k: tuple(m for m in v if UNUSED not in m) for k, v in study.warnings.items()}
        study = replace(study, warnings={k: v for k, v in heard.items() if v})
        report(study)
        if not study.results:
            raise InputError(f"Every fold failed. {next(iter(study.failures.values()))}")
        empty, results = next(iter(study.results.values()))[:0], {}
        for name in recipes:
            parts = _by_fold(study.results, name) or {0: empty}
            totals = pd.concat(parts, names=["fold", "station"])
            failures, warnings = _by_fold(study.failures, name), _by_fold(study.warnings, name)
            results[name] = CrossValidation(self.hold_out, failures, warnings, totals, self.target)
        return results


def _warn_of_earlier_release(checkpoint: Any, options: str) -> None:
    warn(
        f"An earlier release began the checkpoint {checkpoint}, so these are the scores of its "
        f"models, which had no {options}. To score today's models, use another folder.",
        DataWarning,
    )


def _by_fold[T](by_task: dict[tuple[str, int], T], name: str) -> dict[int, T]:
    return {k: value for (owner, k), value in by_task.items() if owner == str(name)}


def _common_data(models: Mapping[str, DeformationModel | Fit]) -> StationData:
    """The models' data. One with a transform takes as recorded what others take as anomalies."""
    (first, plain), *others = sorted(models.items(), key=lambda m: m[1].spec.transform != "none")
    for name, model in others:
        data = plain.data if model.spec.transform == "none" else plain.data.restored()
        if odd := sorted(set(data.stations) ^ set(model.data.stations)):
            raise InputError(
                f"{first!r} and {name!r} are models of different data: only one has "
                f"{listing(odd)}. Leave those out of both, with data.select(stations=...). A "
                'station that is always dry is kept under transform="power" alone.'
            )
        if not _alike(data, model.data):
            raise InputError(
                f"{first!r} and {name!r} are models of different data, so their scores cannot be "
                "compared. Give both the same stations, times and anomalies."
            )
    return plain.data


def _alike(one: StationData, other: StationData) -> bool:
    """Whether two data sets differ by no more than the rounding of taking and restoring a cycle."""
    a, b = (data.to_dataset().drop_vars("name") for data in (one, other))
    if a.equals(b) or not (one.has_series and other.has_series):
        return a.equals(b)
    return (
        one.coords.equals(other.coords)
        and one.covariates.equals(other.covariates)
        and one.values["time"].equals(other.values["time"])
        and (one.climatology is None and other.climatology is None)
        and np.allclose(one.values, other.values, 1e-12, 1e-12 * float(one.values.std()), True)
    )


def _row(name: str, results: dict[str, CrossValidation], against: dict[str, str]) -> dict[str, Any]:
    result = results[name]
    difference, error = _difference(result, results[baselines.STATIONARY])
    row: dict[str, Any] = {"difference": difference, "difference_se": error}
    # Scores over fewer folds would be of other values than the rest of the table's.
    table = result.scores * (np.nan if result.failures else 1.0)
    for score, (estimate, se) in table.iterrows():
        row |= {str(score): estimate, f"{score}_se": se}
    gain, error, verdict = np.nan, np.nan, ""
    if name in against:
        gain, error = _difference(result, results[against[name]])
        verdict = "helps" if gain < -2 * error else "harms" if gain > 2 * error else "unclear"
    warp = {"warp": verdict, "warp_difference": gain, "warp_difference_se": error}
    return row | {"failed": _describe(result.failures)} | warp


def _difference(result: CrossValidation, baseline: CrossValidation) -> tuple[float, float]:
    """The mean of one log loss less another, paired value by value, and its standard error."""
    gains = result._totals["log_loss"] - baseline._totals["log_loss"]
    paired = pd.DataFrame({"log_loss": gains, "n": result._totals["n"]}).dropna()
    return scores.pooled(scores.add_up(paired, result._cluster), "log_loss")


def _describe(failures: dict[int, str]) -> str:
    return "; ".join(f"fold {k}: {error.splitlines()[0]}" for k, error in failures.items())
