import pickle

import numpy as np
import pytest
from shapely import box
from support import small

import bayesdeform as bd
from bayesdeform.model.field import Field
from bayesdeform.prediction import anchors, roots
from bayesdeform.prediction.patches import Patches
from bayesdeform.prediction.predictor import Predictor, Question

POINTS = np.random.default_rng(5).uniform(-0.05, 1.05, (60, 2))


def test_patches_blend_without_seams_across_holes_clusters_and_the_edge():
    rng = np.random.default_rng(0)
    stations = np.r_[rng.random((1500, 2)), rng.normal(0.8, 0.01, (400, 2)), np.full((200, 2), 0.1)]
    stations = stations[np.hypot(*(stations - 0.4).T) > 0.2]
    line = np.linspace([-0.2, 0.0], [1.2, 0.9], 20_000)
    total, value = np.zeros((2, len(line)))
    parts = Patches(stations, True).cover(line)
    for members, rows, blend in parts:
        assert len(members) < 450
        total[rows] += blend
        value[rows] += blend * rng.random()
    np.testing.assert_allclose(total, 1)
    assert len(parts) > 8
    assert np.abs(np.diff(value)).max() < 0.02


def test_the_patches_answers_are_near_the_exact_ones_with_no_whole_matrix(
    large, large_exact, monkeypatch
):
    assert large._learned.share > 0.1
    assert np.isfinite(large._learned.day_scale.day_dof)
    questions = [
        lambda fit: fit.predict(POINTS, times=[0, 1, 2], nugget=True),
        lambda fit: fit.predict(times=[0], nugget=True),
        lambda fit: fit.average([box(0, 0, 1, 1), box(0.4, 0.4, 0.6, 0.7)], times=[0, 1]),
    ]
    exact, filled = [ask(large_exact) for ask in questions], large_exact.fill_gaps()
    correlation, scale = large_exact.correlation(POINTS), large_exact.day_scale()["scale"]
    monkeypatch.setattr(Field, "station_covariance", None)
    for ask, theirs in zip(questions, exact, strict=True):
        ours = ask(large)
        assert float(abs((ours["estimate"] - theirs["estimate"]) / theirs["sd"]).mean()) < 0.12
        assert float(abs(ours["sd"] / theirs["sd"] - 1).mean()) < 0.07
    gaps, ours = filled["filled"].to_numpy(), large.fill_gaps()
    assert (
        np.nanmean(abs((ours["estimate"] - filled["estimate"]) / filled["sd"]).to_numpy()[gaps])
        < 0.3
    )
    np.testing.assert_allclose(large.correlation(POINTS), correlation, atol=0.02)
    np.testing.assert_allclose(large.day_scale()["scale"], scale, rtol=0.15)
    assert (
        np.nanstd((large.data.values - large._leave_one_out().mean) / large._leave_one_out().sd)
        < 1.1
    )
    assert len(bd.suggest_stations(large, POINTS, 2)) == 2
    assert len(bd.redundant_stations(large, POINTS)) == 450


def test_the_residual_layer_stays_positive_over_patches(large):
    points = np.r_[large.data.coords[:40], POINTS]
    assert np.linalg.eigvalsh(large.covariance(points, nugget=True))[0] > 1e-3
    lower, upper = large.correlation_interval(points[::10], nugget=True)
    assert (lower <= upper).all()


@pytest.mark.parametrize("name", ["large", "rough", "hills", "paper"])
@pytest.mark.parametrize("nugget", [False, True])
def test_sequential_fields_have_the_kriging_mean_and_sd(request, name, nugget, monkeypatch):
    if name == "paper":
        fit = bd.DeformationModel.paper(small(gaps=0.1), J=1).fit_map(starts=1)
    else:
        fit = request.getfixturevalue(name)
    monkeypatch.setattr(roots, "DENSE", 0)
    gap = np.isnan(fit.data.values.to_numpy()[:2]).any(axis=0)
    points = np.c_[100 * POINTS, np.linspace(0, 2000, 60)] if name == "hills" else POINTS
    points = np.r_[points[:30], np.c_[fit.data.coords, fit._problem.covariates][gap][:3]]
    fields = fit.simulate(points, times=[0, 1], draws=2000, nugget=nugget, random_seed=0)
    kriged = fit.predict(points, times=[0, 1], nugget=nugget)
    assert float(abs((fields.mean("draw") - kriged["estimate"]) / kriged["sd"]).max()) < 0.1
    np.testing.assert_allclose(fields.std("draw"), kriged["sd"], rtol=0.12)
    assert float((fields.std("draw") / kriged["sd"]).mean()) == pytest.approx(1, abs=0.03)
    free = fit.simulate(points, draws=5000, nugget=nugget, random_seed=0)
    covariance = fit.covariance(points, nugget=nugget)
    np.testing.assert_allclose(np.cov(free.T), covariance, atol=0.1 * covariance.max())


@pytest.fixture
def few_anchors(monkeypatch):
    monkeypatch.setattr(anchors, "COUNT", 1500)


@pytest.mark.usefixtures("few_anchors")
def test_anchors_keep_the_sd_within_two_percent_of_the_full_average(either_fit, monkeypatch):
    grid = either_fit.data.grid(60)
    quick = either_fit.predict(grid, times=[3, 4], draws=20)
    monkeypatch.setattr(anchors, "COUNT", 10**6)
    full = either_fit.predict(grid, times=[3, 4], draws=20)
    assert not quick.equals(full)
    np.testing.assert_allclose(quick["sd"], full["sd"], rtol=0.02)
    assert float(abs((quick["estimate"] - full["estimate"]) / full["sd"]).max()) < 0.05


@pytest.mark.usefixtures("few_anchors")
@pytest.mark.parametrize("name", ["weather_map", "large"])
def test_a_pickled_predictor_gives_any_block_the_same(request, name):
    fit = request.getfixturevalue(name)
    fitted, targets = fit._fitted(4), fit._targets(fit._places(fit.data.grid(56)))
    question = Question(quantiles=(0.1,), above=1.0)
    predictor = Predictor(fitted, fitted.training().take(slice(8)), targets, question)
    whole, points = predictor.block(), np.random.default_rng(0).permutation(56**2)[:70]
    part = pickle.loads(pickle.dumps(predictor)).block(slice(2, 5), points)
    assert set(part) == set(question.names)
    for variable, values in part.items():
        np.testing.assert_allclose(values, whole[variable][..., 2:5, points], atol=1e-9)


def test_a_lazy_masked_result_is_the_eager_one(rough):
    options = {"times": [0, 1, 2], "quantiles": 0.9, "above": 0, "mask": box(0, 0, 0.5, 1)}
    eager, lazy = (rough.predict(rough.data.grid(9), lazy=on, **options) for on in (False, True))
    assert lazy["sd"].chunks is not None
    for name in eager:
        np.testing.assert_allclose(lazy[name], eager[name])
    assert (eager["probability"].isnull() == (eager["x"] > 0.5)).all()
    with pytest.raises(bd.InputError, match="lazy=True"):
        rough.predict(rough.data.grid(700))


@pytest.mark.parametrize(
    "options",
    [
        {"quantiles": [5, 95]},
        {"quantiles": [0.5, 0.5]},
        {"quantiles": "a"},
        {"above": [1, 2]},
        {"above": np.nan},
    ],
)
def test_bad_quantiles_and_thresholds_are_refused(rough, options):
    with pytest.raises(bd.InputError, match=next(iter(options))):
        rough.predict(**options)
