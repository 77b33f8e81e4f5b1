import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import bayesdeform as bd
from bayesdeform.model.factor import sparse_precision
from bayesdeform.model.field import Field
from bayesdeform.transforms.mixture import RecordedMixture
from bayesdeform.transforms.scales import Power

FLAT = bd.LayeredWarp(layers=0)
PLACES = [[0.3, 0.4], [0.8, 0.7]]


def mixed_days(data, count=3):
    """Positions of days with both wet and dry stations."""
    wet = (data.values > 0).mean("station").to_numpy()
    return np.flatnonzero((wet > 0.3) & (wet < 0.7))[:count]


@pytest.fixture
def many_zeros(monkeypatch):
    """The usual 48 tables of zeros leave a dry day's mean as uncertain as the tests' tolerances."""
    monkeypatch.setattr("bayesdeform.prediction.censored._TABLES", 400)


def test_the_exponent_and_the_covariance_are_recovered(rain, rain_model, rain_fit):
    assert rain_model.data.values.equals(rain[0].values)
    assert rain_fit.data.values.equals(rain[0].values)
    assert rain_fit._problem.scale.exponent == pytest.approx(2.5, abs=0.2)
    assert rain_fit._problem.scale.limit == 0.05
    pair = rain_fit.correlation([[0.3, 0.5], [0.7, 0.5]], nugget=True)[0, 1]
    assert pair == pytest.approx(np.exp(-0.4 / 0.6) / 1.1, abs=0.07)
    assert "exponent" in repr(rain_fit)


def test_predictions_at_new_places_are_calibrated(rain, rain_fit):
    truth = rain[2][:, 16:]
    found = rain_fit.predict(rain[1], nugget=True, quantiles=[0.05, 0.95], above=0)
    assert all((found[name] >= 0).all() for name in found.data_vars)
    assert float(found.estimate.mean()) == pytest.approx(truth.mean(), rel=0.1)
    assert float(found.probability.mean()) == pytest.approx((truth > 0).mean(), abs=0.02)
    assert 0.025 < (truth > found.quantiles[1].to_numpy()).mean() < 0.07
    squares = ((truth - found.estimate.to_numpy()) ** 2).mean()
    assert float((found.sd**2).mean()) == pytest.approx(squares, rel=0.3)


def test_a_prediction_agrees_with_rejection_sampling(rain, rain_fit):
    """A day with one wet station and two dry ones."""
    problem, field, scale = rain_fit._problem, rain_fit._centre, rain_fit._problem.scale
    time, record = rain[0].values.indexes["time"][[70]], np.array([2.0, 0, 0])
    day = pd.DataFrame([record], time, rain[0].stations[:3])
    ours = rain_fit.fill_gaps(day, draws=1, residual=False).isel(time=0, station=3)

    level, covariance = problem.data.climatology.at(time)[0, :4], field.station_covariance[:4, :4]
    slope = covariance[0, 1:] / covariance[0, 0]
    mean = level[1:] + slope * (2 ** (1 / scale.exponent) - level[0])
    left = covariance[1:, 1:] - np.outer(slope, covariance[0, 1:])
    z = stats.multivariate_normal(mean, left, seed=0).rvs(400_000)
    exact = scale.to_recorded(z[(z[:, :2] < scale.threshold).all(axis=1), 2])
    found = [ours.estimate, ours.sd, ours.upper]
    assert found == pytest.approx([exact.mean(), exact.std(), np.quantile(exact, 0.95)], rel=0.2)


def test_a_days_answer_does_not_depend_on_how_it_is_asked_for(rain, rain_fit):
    rows = mixed_days(rain[0])
    together = rain_fit.predict(PLACES, times=rows, quantiles=[0.9])
    table = rain[0].values.to_pandas().iloc[rows[1:2], ::-1]
    alone = rain_fit.predict(PLACES, data=table, quantiles=[0.9])
    xr.testing.assert_allclose(alone, together.isel(time=[1]))
    pytest.importorskip("dask")
    lazy = rain_fit.predict(PLACES, times=rows, quantiles=[0.9], lazy=True)
    xr.testing.assert_allclose(lazy.compute(), together)


def test_simulations_and_averages_agree_with_predictions(rain, rain_fit, many_zeros):
    rows, points = mixed_days(rain[0]), np.random.default_rng(0).random((30, 2))
    fields = rain_fit.simulate(points, times=rows, draws=2000, random_seed=0)
    found = rain_fit.predict(points, times=rows, above=1.0)
    assert fields.min() == 0
    np.testing.assert_allclose(fields.mean("draw"), found.estimate, rtol=0.15, atol=0.1)
    np.testing.assert_allclose((fields > 1).mean("draw"), found.probability, atol=0.06)

    grid = xr.Dataset(coords={axis: np.linspace(0.05, 0.95, 10) for axis in "xy"})
    region = rain_fit.average(shapely.box(0, 0, 1, 1), points=grid, times=rows, quantiles=[0.05])
    means = rain_fit.simulate(grid, times=rows, draws=1000, nugget=True, random_seed=0)
    means = means.mean(["x", "y"])
    np.testing.assert_allclose(region.estimate[:, 0], means.mean("draw"), rtol=0.07)
    np.testing.assert_allclose(region.sd[:, 0], means.std("draw"), rtol=0.2)
    assert (region.quantiles >= 0).all()


def test_free_simulations_have_the_records_climate(rain, rain_fit):
    fields = rain_fit.simulate(rain[1], draws=2000, nugget=True, random_seed=0)
    assert float((fields == 0).mean()) == pytest.approx((rain[2] == 0).mean(), abs=0.04)
    assert float(fields.mean()) == pytest.approx(rain[2].mean(), rel=0.2)


def test_filling_keeps_what_was_seen(rain, rain_fit):
    filled, values = rain_fit.fill_gaps(), rain[0].values.to_numpy()
    gaps, truth = np.isnan(values), rain[2][:, :16]
    for name in ("estimate", "lower", "upper"):
        assert (filled[name].to_numpy()[~gaps] == values[~gaps]).all()
        assert (filled[name] >= 0).all()
    assert not filled.sd.to_numpy()[~gaps].any()
    inside = (filled.lower.to_numpy() <= truth) & (truth <= filled.upper.to_numpy())
    assert inside[gaps].mean() > 0.88
    assert np.corrcoef(filled.estimate.to_numpy()[gaps], truth[gaps])[0, 1] > 0.6


def test_a_value_left_out_has_no_say_in_its_own_prediction(rain, rain_fit):
    day = rain[0].values.to_pandas().iloc[mixed_days(rain[0], 1)].fillna(0.0)
    changed = day.copy()
    changed.iloc[0, 2] += 5
    before, after = (rain_fit._leave_one_out(table).mean[0] for table in (day, changed))
    assert before[2] == after[2]
    assert after.sum() > before.sum()


def test_a_fit_survives_saving_and_pickling(rain_fit, tmp_path):
    rain_fit.save(tmp_path / "fit.nc")
    expected = rain_fit.predict(PLACES, times=[3, 80])
    for copy in (bd.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(rain_fit))):
        assert copy.data.values.equals(rain_fit.data.values)
        xr.testing.assert_allclose(copy.predict(PLACES, times=[3, 80]), expected)


def test_nuts_agrees_with_the_mode(rain, rain_model, rain_fit, many_zeros):
    posterior = rain_model.sample(100, tune=100, chains=2, random_seed=0, progressbar=False)
    ours, theirs = (f.predict(PLACES, times=mixed_days(rain[0])) for f in (posterior, rain_fit))
    np.testing.assert_allclose(ours.estimate, theirs.estimate, rtol=0.15, atol=0.05)
    rows = (f.summary().loc["exponent", ["estimate", "sd"]] for f in (posterior, rain_fit))
    np.testing.assert_allclose(*(row.astype(float) for row in rows), rtol=0.4)


def test_log_answers_are_the_lognormals_of_a_fit_to_the_logs(make_field):
    coords, z = make_field(12, 400)
    times = pd.date_range("2001", periods=400)
    logs, values = (bd.StationData.from_arrays(v, coords, times=times) for v in (z, np.exp(z)))
    options = {"nugget": True, "quantiles": [0.1], "times": [5, 6]}
    latent = bd.DeformationModel(logs.anomalies(), warp=FLAT).fit_map().predict(PLACES, **options)
    fit = bd.DeformationModel(values, warp=FLAT, transform="log").fit_map()
    found, exact = (
        fit.predict(PLACES, **options),
        stats.lognorm(latent.sd, 0, np.exp(latent.estimate)),
    )
    np.testing.assert_allclose(found.estimate, exact.mean(), rtol=1e-4)
    np.testing.assert_allclose(found.sd, exact.std(), rtol=1e-4)
    np.testing.assert_allclose(found.quantiles[0], exact.ppf(0.1), rtol=1e-4)
    assert (fit.simulate(PLACES, times=[5], draws=20, random_seed=0) > 0).all()
    with pytest.raises(bd.InputError, match="zero"):
        fit.predict(PLACES, data=np.zeros(12))


@pytest.mark.parametrize("transform", ["log", "power"])
@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
def test_a_snapshot_is_mapped(make_field, transform, likelihood):
    coords, z = make_field(260, 1, seed=3)
    z, covariance = z[0], np.exp(-cdist(coords, coords) / 0.6) + 0.1 * np.eye(260)
    shift = np.median(z)
    # What one who knew the parameters, and the values behind the zeros, would say.
    best = covariance[160:, :160] @ np.linalg.solve(covariance[:160, :160], z[:160])
    z = z - shift
    values = np.exp(z) if transform == "log" else np.maximum(z, 0) ** 2
    table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "value": values})
    data = bd.StationData.from_snapshot(table[:160], variable="value")
    fit = bd.DeformationModel(data, warp=FLAT, transform=transform, likelihood=likelihood).fit_map()
    found = fit.predict(coords[160:], nugget=True, quantiles=[0.05, 0.95]).isel(time=0)
    assert stats.spearmanr(found.estimate, best).statistic > 0.85
    low, high = found.quantiles.to_numpy()
    assert ((low <= values[160:]) & (values[160:] <= high)).mean() > 0.75
    for conditional in (False, True):
        assert fit.simulate(PLACES, draws=3, conditional=conditional, random_seed=0).min() >= 0


def test_the_large_route_agrees_with_the_exact_one(rain, rain_fit):
    fit = bd.DeformationModel(rain[0], warp=FLAT, transform="power", likelihood="vecchia").fit_map()
    ours, theirs = (f.predict(rain[1], times=range(60, 100)).estimate for f in (fit, rain_fit))
    assert float(abs(ours - theirs).mean()) < 0.1 * float(theirs.mean())
    # With every earlier station as a neighbour, the approximation is exact.
    field = Field(fit._problem, fit._thetas[0])
    product = sparse_precision(field) @ field.covariance(field.stations, nugget=True)
    np.testing.assert_allclose(product, np.eye(16), atol=1e-9)


def test_a_station_that_is_always_dry_is_kept(rain):
    values = rain[0].values.to_numpy()[:60].copy()
    values[:, 0], values[:, 1] = 0.0, 3.0
    data = bd.StationData.from_arrays(values, rain[0].coords.to_numpy())
    with pytest.warns(bd.DataWarning) as caught:
        fit = bd.DeformationModel(data, warp=FLAT, transform="power").fit_map()
    assert any("1 station with a constant value" in str(w.message) for w in caught)
    means = fit.predict().estimate.mean("time")
    assert means.to_numpy().argmin() == 0


@pytest.mark.parametrize(
    ("transform", "value", "words"),
    [("power", -9.9, "negative.* -9.9"), ("log", -1, "negative.* -1"), ("log", 0, "zero.* 0")],
)
def test_a_value_out_of_range_is_named(transform, value, words):
    values = np.random.default_rng(0).random((20, 4)) + 1
    values[2, 1] = value
    coords, times = [[0, 0], [0, 1], [1, 0], [1, 1]], pd.date_range("2001-03-01", periods=20)
    data = bd.StationData.from_arrays(values, coords, times=times, stations=list("ABCD"))
    with pytest.raises(bd.InputError, match=f"{words} at time 2001-03-03") as caught:
        bd.DeformationModel(data, transform=transform)
    assert "station B" in str(caught.value)


def test_data_that_are_not_as_recorded_are_refused(rain, rain_fit):
    data, coords = rain[0], rain[0].coords.to_numpy()
    for given, words in [
        (data.anomalies(), "anomalies"),
        (bd.StationData.from_covariance(np.eye(16), coords, 100), "covariance matrix"),
        (bd.StationData.from_arrays(np.zeros((30, 16)), coords), "above zero"),
    ]:
        with pytest.raises(bd.InputError, match=words):
            bd.DeformationModel(given, transform="power")
    with pytest.raises(bd.InputError, match="anomalies"):
        rain_fit.predict(PLACES, data=data.anomalies())
    with pytest.raises(bd.InputError, match="negative"):
        rain_fit.predict(PLACES, data=data.values.to_pandas() - 1)


def test_a_mixtures_summaries_agree_with_its_draws():
    rng, scale = np.random.default_rng(0), Power(2.2, 0.05)
    means, sds = rng.normal([[-1, 0.5, 3]], 0.5, (6, 3)), rng.uniform(0.2, 1, (6, 3))
    mixture = RecordedMixture(scale, means, sds)
    draws = scale.to_recorded(rng.normal(means, sds, (100_000, 6, 3))).reshape(-1, 3)
    np.testing.assert_allclose([mixture.mean, mixture.sd], [draws.mean(0), draws.std(0)], rtol=0.04)
    for level in (0.05, 0.5, 0.99):
        np.testing.assert_allclose(mixture.quantile(level), np.quantile(draws, level, 0), rtol=0.04)
    for value in (-1.0, 0.0, 2.0):
        np.testing.assert_allclose(mixture.cdf(value), (draws <= value).mean(0), atol=0.003)
    slope = (mixture.cdf(2 + 1e-5) - mixture.cdf(2 - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(mixture.logpdf(2.0)), slope, rtol=1e-5)
    np.testing.assert_allclose(np.exp(mixture.logpdf(0.0)), mixture.cdf(0.0))
