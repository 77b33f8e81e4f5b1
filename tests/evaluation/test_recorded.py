import numpy as np
import pytest

import bayesdeform as bd
from bayesdeform.evaluation import drift

QUIET = {"folds": 3, "n_jobs": 1, "progressbar": False}
FLAT = bd.LayeredWarp(layers=0)

pytestmark = pytest.mark.filterwarnings("ignore:.* tasks warned")


@pytest.fixture(scope="module")
def hills():
    """Means that fall by 6 for each 1,000 of height, at stations in three given folds."""
    data, _ = bd.simulate_paper("linear", n_stations=30, n_times=120, random_seed=0)
    height = np.random.default_rng(0).uniform(0, 2000, 30)
    values = data.values.to_numpy() + 20 - 0.006 * height
    covariates = {"elevation": height, "fold": np.arange(30) % 3}
    return bd.StationData.from_arrays(values, data.coords.to_numpy(), covariates=covariates)


def test_a_diffuse_drift_solves_the_universal_kriging_equations():
    rng = np.random.default_rng(0)
    design, days = rng.uniform(-0.5, 0.5, (14, 3)), rng.normal(size=(6, 12))
    days[rng.random(days.shape) < 0.2] = np.nan
    parameters = np.array([0.0, np.log(0.4), np.log(0.1), 0.0, 0.0, 1.0])
    mean, variance = drift.krige(drift.covariance(parameters, design), days)
    distance = np.linalg.norm(design[:, None, :2] - design[:, :2], axis=2)
    field, trend = np.exp(-distance / 0.4) + 0.1 * np.eye(14), np.c_[np.ones(14), design]
    for t, day in enumerate(days):
        seen = np.flatnonzero(np.isfinite(day))
        system = np.block(
            [[field[np.ix_(seen, seen)], trend[seen]], [trend[seen].T, np.zeros((4, 4))]]
        )
        right = np.vstack([field[seen, 12:], trend[12:].T])
        solved = np.linalg.solve(system, right)
        np.testing.assert_allclose(mean[t], day[seen] @ solved[:-4], atol=1e-3)
        np.testing.assert_allclose(variance[t], 1.1 - (solved * right).sum(axis=0), rtol=1e-3)


def test_recorded_values_show_what_a_covariate_is_worth(hills):
    model = bd.DeformationModel(hills, warp=FLAT, covariates=["elevation"])
    table = bd.compare({"with height": model}, target="recorded", **QUIET)
    assert table.index[-1] == "stationary"
    assert table.loc["stationary", "rmse"] > 3
    assert table.loc[["with height", "drift kriging"], "rmse"].max() < 1
    assert table.loc["drift kriging", "method"] == "drift in x, y, elevation"
    assert table.loc["drift kriging", "coverage_90"] == pytest.approx(0.9, abs=0.06)
    # The stations' own means are no part of their anomalies.
    assert bd.compare({"with height": model}, **QUIET)["rmse"].max() < 1


def test_recorded_scores_are_what_a_user_would_get_by_hand(hills):
    model = bd.DeformationModel(hills, warp=FLAT, covariates=["elevation"])
    result = bd.cross_validate(model, target="recorded", **QUIET | {"folds": "fold"})
    held = hills.select(stations=hills.stations[::3])
    rest = hills.select(stations=[s for s in hills.stations if s not in held.stations])
    fit = bd.DeformationModel.from_spec(rest, model.spec).fit_map()
    made, truth = fit.predict(held, nugget=True, quantiles=[0.05, 0.95]), held.values.to_numpy()
    lower, upper = made["quantiles"].to_numpy()
    first = result.by_fold.loc[0]
    assert first["rmse"] == pytest.approx(np.std(truth - made["estimate"].to_numpy()), rel=0.02)
    assert first["coverage_90"] == pytest.approx(np.mean((lower < truth) & (truth < upper)), 0.01)
    assert "3,600 recorded values" in repr(result)


@pytest.fixture(scope="module")
def latent():
    return bd.simulate_paper("linear", n_stations=18, n_times=100, random_seed=0)[0]


def transformed(latent, change):
    return bd.StationData.from_arrays(change(latent.values.to_numpy()), latent.coords.to_numpy())


def test_rain_is_compared_with_a_gaussian_model_on_the_recorded_scale(latent):
    rain = transformed(latent, lambda z: np.maximum(z - 0.3, 0) ** 2)
    models = {
        "power": bd.DeformationModel(rain, warp=FLAT, transform="power"),
        "stationary": bd.DeformationModel(rain.anomalies(harmonics=0), warp=FLAT),
    }
    table = bd.compare(models, **QUIET | {"folds": 2})
    assert table.index[0] == table["crps"].idxmin() == "power"
    assert table.loc["power", "difference"] < -2 * table.loc["power", "difference_se"]
    assert table.loc["power", "coverage_90"] == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("hold_out", ["times", "both"])
def test_the_log_loss_of_a_log_model_is_that_of_the_logs_plus_the_jacobian(latent, hold_out):
    plain = {"warp": FLAT, "day_scale": False, "residual": False}
    logs = bd.DeformationModel(latent, **plain)
    model = bd.DeformationModel(
        transformed(latent, lambda z: np.exp(z + 3)), **plain, transform="log"
    )
    ours, theirs = (
        bd.cross_validate(each, hold_out, target="recorded", **QUIET).scores["estimate"]
        for each in (model, logs)
    )
    assert ours["log_loss"] == pytest.approx(theirs["log_loss"] + 3, abs=0.08)
    assert ours["coverage_90"] == pytest.approx(theirs["coverage_90"], abs=0.02)


def test_a_snapshot_is_scored_as_recorded(hills):
    model = bd.DeformationModel(hills.select(times=[0]), warp=FLAT, covariates=["elevation"])
    table = bd.compare({"with height": model}, **QUIET)
    assert table.loc[["with height", "drift kriging"], "rmse"].max() < 1.2
    with pytest.raises(bd.InputError, match="A snapshot has no days"):
        bd.cross_validate(model, "times")
    with pytest.raises(bd.InputError, match="A snapshot has no anomalies"):
        bd.cross_validate(model, target="anomalies")


@pytest.mark.parametrize("hold_out", ["stations", "times"])
def test_the_large_route_scores_as_the_exact_one(hills, hold_out):
    exact, large = (
        bd.cross_validate(bd.DeformationModel(hills, warp=FLAT, likelihood=way), hold_out, **QUIET)
        for way in ("exact", "vecchia")
    )
    np.testing.assert_allclose(large.scores["estimate"], exact.scores["estimate"], atol=0.015)


def test_a_network_too_large_for_drift_kriging_is_told_so(hills, monkeypatch):
    monkeypatch.setattr(drift, "MAX_STATIONS", 20)
    models = {"stationary": bd.DeformationModel(hills, warp=FLAT)}
    with pytest.warns(bd.DataWarning, match="no row for drift kriging"):
        assert bd.compare(models, target="recorded", **QUIET).index.tolist() == ["stationary"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"folds": "group"}, "no column 'group'"),
        ({"folds": {"0": 1}}, "no label for station 1, 2"),
        ({"folds": dict.fromkeys(range(30), 0)}, "three or more stations"),
        ({"folds": "fold", "hold_out": "times"}, "folds must be a number"),
        ({"target": "record"}, "Did you mean 'recorded'"),
    ],
)
def test_bad_folds_and_targets_are_refused(hills, options, said):
    with pytest.raises(bd.InputError, match=said):
        bd.cross_validate(bd.DeformationModel(hills), **options)
