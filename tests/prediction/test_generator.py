import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats
from scipy.spatial.distance import cdist

import bayesdeform as bd
from bayesdeform.fits.checks import generator as checks
from bayesdeform.fits.generated import Replica
from bayesdeform.prediction import generator
from bayesdeform.prediction.series import Autoregression, Margin, ScaleSeries, matched
from bayesdeform.prediction.spells import spell_lengths

FLAT = bd.LayeredWarp(layers=0)
COORDS = np.random.default_rng(0).random((12, 2))
TIMES = pd.date_range("2001-01-01", "2004-12-31")
FUTURE = pd.date_range("2051-01-01", "2054-12-31")


def ar1(rho, noise):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)


def weather(rho, dof, length=TIMES.size):
    """t days whose field has the lag-1 correlation rho, and whose scale's normal score has 0.7."""
    rng, covariance = np.random.default_rng(1), np.exp(-cdist(COORDS, COORDS)) + 0.1 * np.eye(12)
    field = ar1(rho, rng.multivariate_normal(np.zeros(12), covariance, length, method="cholesky"))
    chance = stats.norm.cdf(ar1(0.7, rng.standard_normal((length, 1))))
    return field * np.sqrt(stats.invgamma(dof / 2, scale=dof / 2 - 1).ppf(chance))


def cycle(times):
    return np.cos(2 * np.pi * (np.asarray(times.day_of_year)[:, None] - 200) / 365.25)


def lagged(values, lag=1):
    return np.corrcoef(values[..., lag:, :].ravel(), values[..., :-lag, :].ravel())[0, 1]


@pytest.fixture(scope="module")
def fit():
    data = bd.StationData.from_arrays(10 + 8 * cycle(TIMES) + weather(0.7, 6), COORDS, times=TIMES)
    return bd.DeformationModel(data.anomalies(), warp=FLAT).fit_map()


@pytest.fixture(scope="module")
def rain_fit():
    """As with real rain, days differ greatly in roughness, yet amounts have a light tail."""
    latent = stats.norm.ppf(stats.t.cdf(weather(0.6, 3) * np.sqrt(3 / 1.1), 3))
    amounts = np.round(3 * np.maximum(latent - 0.4 + 0.4 * cycle(TIMES), 0) ** 2.5, 1)
    data = bd.StationData.from_arrays(amounts, COORDS, times=TIMES)
    return bd.DeformationModel(data, warp=FLAT, transform="power").fit_map()


def test_the_autoregression_has_its_covariance_across_gaps_and_in_any_order():
    rows, rho = np.array([7, 0, 1, 2, 4, 30, 31, 8]), [1, 0.8, 0.5]
    a = np.linalg.solve([[1, 0.8], [0.8, 1]], rho[1:])
    for _ in range(30):
        rho.append(a[0] * rho[-1] + a[1] * rho[-2])
    root = np.eye(len(rows))
    Autoregression(0.8, 0.5).correlate(root, rows)
    np.testing.assert_allclose(root.T @ root, np.take(rho, abs(rows - rows[:, None])), atol=1e-12)


def test_a_thresholds_weakening_is_undone_as_sheppards_formula_says():
    observed = 2 / np.pi * np.arcsin([0.8, 0.5])
    field, _ = matched(observed, ScaleSeries(5.0, np.zeros(1)), np.sign)
    assert (field.first, field.second) == pytest.approx((0.8, 0.5), abs=0.02)


def test_a_varying_scale_does_not_cap_an_hourly_records_autocorrelation():
    field, scale = matched([0.97, 0.93], ScaleSeries(5.0, np.zeros(1)), np.asarray)
    rng, rows = np.random.default_rng(0), np.arange(300)
    values = rng.standard_normal((600, 300))
    field.correlate(values, rows)
    values *= scale.draw(np.ones((300, 1)), rows, 600, rng)
    assert lagged(values[..., None]) == pytest.approx(0.97, abs=0.01)


def test_the_margin_takes_a_t_to_the_records_distribution():
    margin = Margin.learn(stats.norm(1, 2).rvs(100_000, random_state=0), 3.0)
    levels = np.array([0.01, 0.5, 0.999, 1 - 1e-6])
    expected = stats.norm(1, 2).ppf(levels)
    np.testing.assert_allclose(margin(stats.t.ppf(levels, 3) / np.sqrt(3)), expected, rtol=0.05)


def test_a_spell_counts_only_if_both_its_ends_were_seen():
    amounts = np.array([[1, 0, 2, 2, 0, 1, np.nan, 0, 3, 3, 0, 0, 5, 0]]).T
    rows = np.r_[0:9, 20:25]
    assert spell_lengths(rows, amounts, True).tolist() == [2, 1]
    assert spell_lengths(rows, amounts, False).tolist() == [1, 1, 2]


def test_a_future_series_has_the_seasons_the_covariance_and_the_persistence(fit):
    series = fit.simulate(dates=FUTURE, draws=8, nugget=True, random_seed=0)
    assert series.dims[:2] == ("draw", "time")
    assert series.indexes["time"].equals(FUTURE)
    ours, record = series.to_numpy() - 10 - 8 * cycle(FUTURE), fit.data.values.to_numpy()
    assert abs(ours.mean()) < 0.15
    assert ours.std() == pytest.approx(record.std(), rel=0.1)
    assert lagged(ours) == pytest.approx(lagged(record), abs=0.03)
    np.testing.assert_allclose(
        np.corrcoef(ours.reshape(-1, 12).T), fit.correlation(nugget=True), atol=0.08
    )
    # The field's own persistence would give the days' roughness a correlation of under 0.3.
    roughness = [np.log(np.diff(v).var(axis=-1, keepdims=True)) for v in (ours, record)]
    assert lagged(roughness[0]) == pytest.approx(lagged(roughness[1]), abs=0.1)
    assert fit.diagnose()["persistence"].status == "ok"


def test_separate_years_are_not_joined_end_to_end(fit):
    dates = ["2050-08-30", "2050-08-31", "2051-06-01"]
    ours = fit.simulate([[0.5, 0.5]], dates=dates, draws=2000, restore=False, random_seed=0)
    correlation = np.corrcoef(ours[..., 0].T)
    assert correlation[0, 1] == pytest.approx(0.68, abs=0.07)
    assert abs(correlation[1, 2]) < 0.08


@pytest.mark.parametrize("calendar", ["noleap", "standard"])
def test_dates_may_be_cftimes_of_any_century(fit, calendar):
    dates = xr.date_range("2500-01-01", periods=365, calendar=calendar, use_cftime=True)
    series = fit.simulate([[0.5, 0.5]], dates=dates, draws=10, random_seed=0)
    assert series.indexes["time"].equals(dates)
    assert series.sel(time="2500-07").mean() == pytest.approx(17.9, abs=0.7)


def test_a_models_own_calendar_takes_text_and_no_persistence_means_none():
    times = xr.date_range("2001-01-01", periods=720, calendar="360_day")
    data = bd.StationData.from_arrays(weather(0.7, 9, 720), COORDS, times=times).anomalies()
    fit = bd.DeformationModel(data, warp=FLAT, persistence=False).fit_map()
    series = fit.simulate(
        dates=["2100-02-29", "2100-02-30"], draws=500, restore=False, random_seed=0
    )
    assert series.indexes["time"].calendar == "360_day"
    assert abs(lagged(series.to_numpy())) < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dates": []}, "one time or more"),
        ({"dates": [1, 2]}, "must be dates too"),
        ({"dates": ["2050-01-01", "2050-01-01"]}, "has 2050-01-01.* and 2050-01-01"),
        ({"dates": pd.date_range("2050", periods=3, freq="h")}, "or more apart"),
        ({"dates": FUTURE, "conditional": True}, "free-running"),
        ({"dates": FUTURE, "draws": 10**6}, "GB"),
    ],
)
def test_dates_that_make_no_series_are_refused(fit, options, words):
    with pytest.raises(bd.InputError, match=words):
        fit.simulate(**options)


def test_a_season_that_was_never_recorded_is_named(fit):
    summers = bd.DeformationModel(fit.data.select(months="JJA"), warp=FLAT).fit_map()
    with pytest.warns(bd.DataWarning, match="no value in September"):
        summers.simulate(dates=["2050-08-31", "2050-09-01"])


def test_memory_grows_with_the_result_alone(fit, monkeypatch):
    monkeypatch.setattr(generator, "_VALUES", 50_000)
    points = np.random.default_rng(0).random((150, 2))
    tracemalloc.start()
    series = fit.simulate(points, dates=pd.date_range("2050", periods=5000), draws=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * series.nbytes


@pytest.mark.parametrize("options", [{"draws": 20_000}, {"draws": 12, "dates": FUTURE}])
def test_free_rain_has_the_records_margin_however_heavy_the_days_scale(rain_fit, options):
    ours = rain_fit.simulate(nugget=True, random_seed=0, **options).to_numpy()
    record = rain_fit.data.values.to_numpy()
    assert ours.mean() == pytest.approx(record.mean(), rel=0.1)
    assert np.quantile(ours, 0.999) == pytest.approx(np.quantile(record, 0.999), rel=0.3)
    assert (ours > 0).mean() == pytest.approx((record > 0).mean(), abs=0.02)


def test_rain_has_the_records_spells_and_seasons(rain_fit):
    series = rain_fit.simulate(dates=FUTURE, draws=12, nugget=True, random_seed=0)
    ours, record = series.to_numpy() > 0, rain_fit.data.values.to_numpy() > 0
    assert lagged(ours) == pytest.approx(lagged(record), abs=0.03)
    months = series.groupby("time.month").mean(...)
    assert months[6] > 2 * months[0]
    assert {rain_fit.diagnose()[name].status for name in ("margins", "persistence")} == {"ok"}


def test_the_checks_object_to_simulations_unlike_the_record(rain_fit):
    good, rng = Replica.of(rain_fit._fitted(1), 12, 2000, 8), np.random.default_rng(0)
    record, *drawn = good.tables
    wild = Replica([record, *(2 * table for table in drawn)], good.rows, good.link)
    shuffled = Replica([record, *map(rng.permutation, drawn)], good.rows, good.link)
    assert checks.margins(wild).status == checks.persistence(shuffled).status == "warning"
    assert checks.margins(shuffled).status == checks.persistence(wild).status == "ok"


def test_memory_that_the_generator_lacks_is_warned_of():
    values = weather(0.0, 30) + weather(0.99, 30)[::-1] * 0.3
    values[7:] += values[:-7]  # a week's echo
    data = bd.StationData.from_arrays(values, COORDS)
    check = bd.DeformationModel(data, warp=FLAT).fit_map().diagnose()["persistence"]
    assert check.status == "warning"
    assert "at lag 7" in check.message


def test_the_figure_sets_the_record_beside_the_simulations(fit, rain_fit):
    import matplotlib.pyplot as plt

    simulated, recorded = (line.get_ydata() for line in bd.plot_persistence(fit).lines[:2])
    assert recorded[0] == pytest.approx(lagged(fit.data.values.to_numpy()), abs=0.01)
    np.testing.assert_allclose(simulated, recorded, atol=0.1)
    given = plt.subplots(1, 3)[1]
    assert bd.plot_persistence(rain_fit, ax=given) is given
    assert [ax.get_title() for ax in given[1:]] == ["Wet spells", "Dry spells"]
    plt.close("all")
