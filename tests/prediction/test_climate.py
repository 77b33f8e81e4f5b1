import gstools as gs
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support import small

import bayesdeform as bd
from bayesdeform.model.conditional import Conditional
from bayesdeform.prediction.climate import offsets
from bayesdeform.prediction.targets import Targets

POINTS = np.random.default_rng(5).random((6, 3)) * [100, 100, 2000]


@pytest.mark.parametrize("c", [0, 1])
def test_each_coefficient_agrees_with_gstools_external_drift(hills, c):
    problem, field, level = hills._problem, hills._centre, hills._learned.level
    climate, coefficients = level.climate, level.coefficients
    ours = level.at(Targets.new(POINTS[:, :2], POINTS[:, 2:]), True)
    value = hills.summary()["estimate"]
    height = climate.height[c] * field.values["covariate_scale"]
    model = gs.Stable(
        dim=3,
        var=climate.variance[c] * value["variance"],
        len_scale=climate.range[c] * value["range"],
        alpha=value["power"],
        nugget=climate.variance[c] * climate.nugget[c] * value["nugget"],
    )
    stations = np.c_[hills.deform(), height * problem.covariates]
    drift = np.c_[problem.planar, problem.covariates].T
    theirs = gs.krige.ExtDrift(model, stations.T, coefficients[c], drift)
    mean, variance = theirs(
        np.c_[hills.deform(POINTS[:, :2]), height * POINTS[:, 2]].T, ext_drift=POINTS.T
    )
    np.testing.assert_allclose(ours[0][c], mean, rtol=1e-5)
    np.testing.assert_allclose(ours[1][c], variance, rtol=1e-5)


def test_the_effects_of_height_are_recovered(hills):
    table = hills.covariate_effects(ci_prob=0.999).loc["elevation"]
    for effect, true in {"slope": -0.0065, "slope_sd": 0.001, "distance": 0.02}.items():
        assert table.at[effect, "lower"] < true < table.at[effect, "upper"]
        assert table.at[effect, "sd"] < 0.2 * abs(true)
    place = pd.DataFrame({"x": 50.0, "y": 50.0, "elevation": [200, 1800]})
    low, high = hills.predict(place)["estimate"].mean("time")
    assert float(high - low) == pytest.approx(-10.4, abs=1.5)


def test_points_need_the_covariate_and_are_warned_of_a_wild_one(hills, rough):
    with pytest.raises(bd.InputError, match="elevation"):
        hills.predict(POINTS[:, :2])
    with pytest.warns(bd.DataWarning, match="far outside"):
        hills.predict([[50, 50, 9000]], times=[0])
    gappy = np.r_[POINTS[:2], [[50, 50, np.nan]]]
    assert np.isnan(hills.covariance(gappy)).sum() == 5
    assert hills.local_geometry(POINTS[:, :2])["range"].notnull().all()
    with pytest.raises(bd.InputError, match="no covariates"):
        rough.covariate_effects()


def test_a_station_is_known_by_its_place_and_its_height(hills):
    place = np.c_[hills.data.coords, hills.data.covariates][:3]
    own = hills.predict(times=[300]).isel(point=slice(3))
    np.testing.assert_allclose(hills.predict(place, times=[300])["sd"], own["sd"])
    above = hills.predict(place + np.array([0, 0, 100]), times=[300])
    assert (above["sd"].to_numpy() > own["sd"].to_numpy()).all()


def test_the_offsets_are_generalised_least_squares_over_the_values_seen():
    problem = bd.DeformationModel(small(n=8, n_times=120, gaps=0.4))._problem
    K = np.exp(-np.linalg.norm(problem.unit[:, None] - problem.unit, axis=2)) + 0.1 * np.eye(8)
    terms = np.c_[np.ones(120), np.linspace(-1, 1, 120), np.zeros(120)]
    normal, pull = np.kron(terms.T @ terms / 120, np.linalg.inv(K)), np.zeros(24)
    for row, x in zip(terms, problem.residuals, strict=True):
        seen, precision = np.isfinite(x), np.zeros((8, 8))
        precision[np.ix_(seen, seen)] = np.linalg.inv(K[np.ix_(seen, seen)])
        normal += np.kron(np.outer(row, row), precision)
        pull += np.kron(row, precision @ np.nan_to_num(x))
    expected = (np.linalg.pinv(normal) @ pull).reshape(3, 8)
    found = offsets(Conditional(problem.table, np.linalg.inv(K)), K, terms)
    np.testing.assert_allclose(found, expected, atol=0.05 * np.abs(expected).max())


def test_conditional_fields_carry_the_climates_error_from_day_to_day(hills):
    days = [0, 1, 380]
    fields, kriged = (
        hills.simulate(POINTS, times=days, draws=6000, random_seed=0),
        hills.predict(POINTS, times=days),
    )
    assert float(abs((fields.mean("draw") - kriged["estimate"]) / kriged["sd"]).max()) < 0.06
    np.testing.assert_allclose(fields.std("draw"), kriged["sd"], rtol=0.05)
    assert np.corrcoef(fields[:, 0, 0], fields[:, 1, 0])[0, 1] > 0.1


def test_a_record_of_summers_has_an_honest_sd_at_new_places():
    rng, times = np.random.default_rng(0), pd.date_range("2001-01-01", "2003-12-31")
    times, coords = times[times.month.isin(range(5, 10))], rng.random((40, 2))
    weather = np.exp(-cdist(coords, coords) / 0.5) + 0.05 * np.eye(40)
    values = rng.multivariate_normal(np.zeros(40), weather, len(times))
    values += np.cos((times.day_of_year.to_numpy()[:, None] - 200) / 58.13) * rng.normal(8, 1, 40)
    seen = np.where(rng.random((len(times), 25)) < 0.1, np.nan, values[:, :25])
    data = bd.StationData.from_arrays(seen, coords[:25], times=times).anomalies()
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0)).fit_map()
    out = fit.predict(coords[25:], nugget=True)
    assert float((((values[:, 25:] - out["estimate"]) / out["sd"]) ** 2).mean()) == pytest.approx(
        1, abs=0.4
    )
    days = fit._learned.training()
    np.testing.assert_allclose(days.level + days.values, seen)


@pytest.mark.parametrize("even", [False, True])
def test_the_means_show_whether_their_nugget_follows_the_weathers(even):
    rng = np.random.default_rng(0)
    coords = rng.random((60, 2))
    sd = np.exp(4 * coords[:, 0] - 3)
    values = rng.multivariate_normal(np.zeros(60), np.exp(-cdist(coords, coords)), 200)
    values += sd * rng.normal(size=values.shape) + (1 if even else 3 * sd) * rng.normal(size=60)
    data, flat = bd.StationData.from_arrays(values, coords), bd.LayeredWarp(layers=0)
    fit = bd.DeformationModel(data, warp=flat, nugget="surface").fit_map(starts=1)
    places = [[0.2, 0.5], [0.8, 0.5]]
    whole, weather = (fit.predict(places, times=[0], restore=on)["sd"][0] for on in (True, False))
    west, east = np.sqrt(whole**2 - weather**2).to_numpy()
    assert 0.5 < east / west < 2 if even else east / west > 3


@pytest.mark.parametrize("n", [3, 4])
def test_a_handful_of_stations_with_equal_means_still_predicts(n):
    data = small(n=n)
    data = bd.StationData.from_arrays(data.values - data.values.mean("time"), data.coords)
    out = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0)).fit_map().predict([[0.4, 0.4]])
    assert np.isfinite(out.to_dataarray()).all()


def test_a_snapshot_is_universal_kriging():
    rng = np.random.default_rng(4)
    xy, height = rng.random((80, 2)), 1000 * rng.random(80)
    value = (
        gs.SRF(gs.Exponential(dim=2, len_scale=0.2), seed=1, mode_no=100)(xy.T) + 5 - 0.01 * height
    )
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "height": height, "value": value})
    data = bd.StationData.from_snapshot(table)
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0), covariates="height").fit_map()
    assert fit.covariate_effects().at[("height", "slope"), "estimate"] == pytest.approx(
        -0.01, rel=0.1
    )
    points, field = POINTS / [100, 100, 2], fit._centre
    sites = field.sites(points[:, :2], points[:, 2:])
    model = gs.Stable(dim=3, var=sites.variance[0], alpha=field.power, nugget=sites.nugget[0])
    theirs = gs.krige.ExtDrift(model, field.stations.position.T, value, np.c_[xy, height].T)
    mean, variance = theirs(sites.position.T, ext_drift=points.T)
    ours = fit.predict(points, nugget=True, draws=1)
    np.testing.assert_allclose(ours["estimate"][0], mean, atol=1e-6)
    np.testing.assert_allclose(ours["sd"][0] ** 2, variance, atol=1e-6)
    lower = fit.predict(points, data=value - 15, nugget=True)
    np.testing.assert_allclose(lower["estimate"], ours["estimate"] - 15, atol=1e-5)
    with pytest.warns(bd.DataWarning, match="far outside"):
        low, high = fit.predict([[0.5, 0.5, 500], [0.5, 0.5, 30_000]])["sd"][0]
    assert high > 2 * low
    fields, ours = (
        fit.simulate(points, conditional=True, draws=4000, random_seed=0),
        fit.predict(points),
    )
    np.testing.assert_allclose(fields.mean("draw"), ours["estimate"], atol=0.05)
    np.testing.assert_allclose(fields.std("draw"), ours["sd"], rtol=0.06)
    with pytest.raises(bd.InputError, match="snapshot"):
        fit.day_scale()
