"""The likelihood and the solver may change the cost of an answer, and never its meaning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist
from shapely import box
from support import small

import bayesdeform as bd

FLAT = bd.LayeredWarp(layers=0)
POINTS = np.random.default_rng(5).random((6, 2))


def warming(n, n_days, seed=0):
    """Persistent days of unequal size, with a trend, shared effects and late starters."""
    rng = np.random.default_rng(seed)
    coords, effects = rng.random((n, 2)), np.eye(4)[np.arange(n) % 4]
    covariance = (
        np.exp(-cdist(coords, coords) / 0.5) + 0.05 * np.eye(n) + 0.05 * effects @ effects.T
    )
    true = rng.standard_normal((n_days, n)) @ np.linalg.cholesky(covariance).T
    true[1:] += 0.4 * true[:-1]
    true *= np.sqrt(6 / rng.chisquare(8, (n_days, 1)))
    true += np.linspace(-1.5, 1.5, n_days)[:, None] + 10 + coords[:, 0]
    values = true.copy()
    values[: int(0.6 * n_days), ::5] = np.nan
    times = pd.date_range("1990-01-01", periods=n_days)
    return bd.StationData.from_arrays(values, coords, times=times), true


@pytest.fixture(scope="module")
def twins():
    data = warming(15, 5000)[0]
    options = {"warp": bd.LayeredWarp(J=1, layers=1), "neighbours": 14}
    models = [bd.DeformationModel(data, likelihood=k, **options) for k in ("exact", "vecchia")]
    return [model.fit_map(starts=1) for model in models]


DAYS = {"times": slice("1997-12-01", "1998-05-31")}
ANSWERS = {
    "predict": lambda fit: fit.predict(POINTS, quantiles=0.9, **DAYS),
    "observations": lambda fit: fit.predict(nugget=True, **DAYS),
    "anomalies": lambda fit: fit.predict(POINTS, restore=False, **DAYS),
    "months": lambda fit: fit.predict(POINTS, freq="MS", **DAYS),
    "average": lambda fit: fit.average(box(0.2, 0.2, 0.7, 0.8), points=fit.data.grid(9), **DAYS),
    "fill_gaps": lambda fit: fit.fill_gaps().drop_vars("filled"),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_independent_fits_by_either_likelihood_give_the_same_answers(twins, name):
    exact, vecchia = map(ANSWERS[name], twins)
    assert float((abs(vecchia - exact) / (exact["sd"] + 1e-9)).to_dataarray().max()) < 0.01


def test_independent_fits_by_either_likelihood_give_the_same_model(twins):
    exact, vecchia = twins
    np.testing.assert_allclose(vecchia.covariance(POINTS), exact.covariance(POINTS), rtol=0.01)
    xr.testing.assert_allclose(vecchia.day_scale(), exact.day_scale(), rtol=0.01)
    fields = [fit.simulate(POINTS, times=[9], draws=20, random_seed=0) for fit in twins]
    assert float(abs(fields[0] - fields[1]).max()) < 0.01 * float(fields[0].std())


def test_a_late_stations_gaps_are_unbiased_and_covered_over_patches(monkeypatch):
    monkeypatch.setattr("bayesdeform.prediction.fitted.EXACT_UP_TO", 0)
    data, true = warming(200, 400)
    fit = bd.DeformationModel(data, warp=FLAT, likelihood="vecchia", neighbours=8).fit_map()
    assert len(fit._learned.network.sample(4)) > 1
    out, gaps = fit.fill_gaps(), data.values.isnull().to_numpy()
    assert abs(((out["estimate"] - true) / out["sd"]).to_numpy()[gaps].mean()) < 0.1
    inside = (out["lower"] < true) & (true < out["upper"])
    assert inside.to_numpy()[gaps].mean() == pytest.approx(0.9, abs=0.04)


def test_naming_the_likelihood_that_auto_takes_changes_no_map():
    options = {"warp": FLAT, "day_scale": False, "residual": False}
    named, auto = (
        bd.DeformationModel(small(gaps=0.1), likelihood=name, **options).fit_map().predict(POINTS)
        for name in ("exact", "auto")
    )
    xr.testing.assert_identical(named, auto)


@pytest.mark.parametrize("nugget", [False, True])
def test_a_stations_place_asked_for_twice_gets_one_answer(rough, nugget):
    points = np.r_[rough.data.coords[:2], POINTS[:1], rough.data.coords[:2]]
    out = rough.predict(points, nugget=nugget).to_dataarray().to_numpy()
    np.testing.assert_allclose(out[..., :2], out[..., 3:])
    covariance = rough.covariance(points, nugget=nugget)
    np.testing.assert_allclose(np.diag(covariance)[:2], np.diag(covariance)[3:])
    np.testing.assert_allclose(covariance[2, :2], covariance[2, 3:])


def test_the_mean_of_a_short_record_is_not_taken_as_known():
    rng, squares = np.random.default_rng(0), []
    for _ in range(8):
        coords = rng.random((40, 2))
        root = np.linalg.cholesky(np.exp(-cdist(coords, coords) / 0.3) + 0.1 * np.eye(40))
        values = rng.standard_normal((43, 40)) @ root.T
        hidden = rng.random((40, 40)) < 0.1
        data = bd.StationData.from_arrays(values[:3], coords)
        fit = bd.DeformationModel(data, warp=FLAT, day_scale=False).fit_map()
        out = fit.fill_gaps(np.where(hidden, np.nan, values[3:]))
        squares.append(((out["estimate"] - values[3:]) / out["sd"]).to_numpy()[hidden] ** 2)
    # With the means taken as known, this is (1 + 1/3) / (1 - 1/3).
    assert np.concatenate(squares).mean() == pytest.approx(1, abs=0.25)


@pytest.fixture(scope="module")
def stormy():
    """Each day is rough on one side of the map and calm on the other, with heavy tails."""
    rng = np.random.default_rng(0)
    coords = rng.random((90, 2))
    values = rng.multivariate_normal(np.zeros(90), np.exp(-cdist(coords, coords) / 0.3), 400)
    sd = np.exp(rng.normal(0, 1.2, (400, 1)) * (coords[:, 0] - 0.5))
    values = sd * (values + 0.4 * rng.standard_t(4, values.shape))
    data = bd.StationData.from_arrays(values[:, :70], coords[:70])
    return bd.DeformationModel(data, warp=FLAT).fit_map(), coords[70:], values[:, 70:], sd[:, 70:]


def test_the_scale_is_local_where_the_data_show_it(stormy, uneven):
    fit, points, values, sd = stormy
    even = bd.MapFit(fit._problem, fit.idata.copy(deep=True))
    even.idata["layers/local_dof"] = np.inf
    for cells in (sd < 0.75, sd > 1.33):
        outs = (f.predict(points, nugget=True, quantiles=[0.05, 0.95]) for f in (fit, even))
        ours, theirs = (
            ((lower < values) & (values < upper))[cells].mean()
            for lower, upper in (out["quantiles"].to_numpy() for out in outs)
        )
        assert abs(ours - 0.9) < 0.8 * abs(theirs - 0.9)
    assert "local scale" in repr(fit)
    assert "local scale" not in repr(uneven)


def test_a_regions_tails_are_a_points_if_it_is_tiny_and_nearly_normal_if_it_is_wide(stormy):
    fit, regions = stormy[0], [box(0.5, 0.5, 0.5001, 0.5001), box(0, 0, 1, 1)]
    point = stats.t(fit._learned.day_scale.tail_dof)
    out = fit.average(regions, times=[0], quantiles=0.9999, restore=False)
    tiny, wide = ((out["quantiles"] - out["estimate"]) / out["sd"]).to_numpy().ravel()
    assert tiny == pytest.approx(point.ppf(0.9999) / point.std(), rel=0.02)
    assert wide == pytest.approx(stats.norm.ppf(0.9999), rel=0.05)
    assert tiny > 1.15 * wide
