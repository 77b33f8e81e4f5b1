import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bayesdeform import DataWarning, InputError, StationData

pytestmark = pytest.mark.filterwarnings("error")

COORDS = [[0, 0], [1, 0], [9, 9]]
DAYS = pd.date_range("1990", "1999-12-31")


def annual(times):
    angle = 2 * np.pi * times.to_julian_date().to_numpy()[:, None] / 365.2425
    return [10, 12, 30] + [8, 9, -5] * np.cos(angle) + 2 * np.sin(2 * angle)


def noise(times, rho=0.0):
    return lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=(len(times), 3)), axis=0)


def network(values, times):
    return StationData.from_arrays(values, COORDS, times=times)


def test_cycle_and_trend_are_recovered_through_gaps_and_extend_to_later_days():
    def truth(times):
        return annual(times) + 1e-3 * (times - DAYS[0]).days.to_numpy()[:, None]

    values = np.where(noise(DAYS) > 0.5, np.nan, truth(DAYS))
    climatology = network(values, DAYS).anomalies(trend=True).climatology
    later = pd.date_range("2005", periods=400)
    np.testing.assert_allclose(climatology.at(later), truth(later), atol=1e-7)
    assert (climatology.harmonics, climatology.trend) == (3, True)
    with pytest.raises(InputError, match="must be dates"):
        climatology.at([1, 2])


def test_monthly_anomalies_are_departures_from_each_calendar_months_mean():
    months = pd.date_range("1980", periods=240, freq="MS")
    frame = pd.DataFrame(noise(months) + months.month.to_numpy()[:, None] ** 2, months)
    expected = frame - frame.groupby(months.month).transform("mean")
    np.testing.assert_allclose(network(frame, months).anomalies().values, expected, atol=1e-9)


def test_hourly_records_lose_a_daily_cycle_that_changes_through_the_year():
    hours = pd.date_range("2001", "2002-06", freq="h")
    daily = np.sin(2 * np.pi * hours.hour.to_numpy() / 24)[:, None]
    data = network(annual(hours) * (1 + daily), hours)
    assert data.seasonal_share() > 0.9
    np.testing.assert_allclose(data.anomalies().values, 0, atol=1e-6)
    with pytest.warns(DataWarning, match="mean and daily cycle could be removed: 20 days"):
        short = network(daily[:480] + np.arange(3), hours[:480]).anomalies()
    np.testing.assert_allclose(short.values, 0, atol=1e-9)


@pytest.mark.parametrize(("times", "reason"), [(DAYS[:90], "90 days"), (range(90), "not dates")])
def test_records_that_cannot_show_a_cycle_lose_their_mean_and_say_so(times, reason):
    values = noise(times)
    with pytest.warns(DataWarning, match=reason):
        data = network(values, times).anomalies()
    np.testing.assert_allclose(data.values, values - values.mean(axis=0))
    assert reason in data.notes[0]
    again = network(values, times).anomalies(harmonics=data.climatology.harmonics)
    np.testing.assert_array_equal(again.values, data.values)


def test_a_summer_only_station_takes_its_neighbours_cycle():
    values = annual(DAYS) + noise(DAYS)
    values[~DAYS.month.isin([6, 7]), 1] = np.nan
    with pytest.warns(DataWarning, match="at 1 are too few or too bunched"):
        climatology = network(values, DAYS).anomalies().climatology
    assert np.abs(climatology.at(DAYS) - annual(DAYS)).max() < 2.5


def test_a_spring_only_network_is_fitted_in_spring_and_stays_tame_elsewhere():
    spring = DAYS[DAYS.month.isin([3, 4, 5])]
    climatology = network(annual(spring) + noise(spring), spring).anomalies().climatology
    assert np.abs(climatology.at(spring) - annual(spring)).max() < 0.6
    assert np.abs(climatology.at(DAYS) - annual(DAYS)).max() < 15


def test_anomalies_taken_twice_and_subset_restore_to_the_original():
    data = network(annual(DAYS) + noise(DAYS), DAYS)
    subset = {"stations": ["2", "0"], "times": slice("1992", "1993")}
    twice = data.anomalies(harmonics=1).anomalies(trend=True).select(**subset)
    np.testing.assert_allclose(twice.restored().values, data.select(**subset).values)
    assert data.restored() is data


@pytest.mark.parametrize(("days", "rho"), [(365, 0.6), (365, 0.95), (3652, 0.95), (100, 0.6)])
def test_autocorrelated_noise_has_no_seasonal_share(days, rho):
    assert network(noise(DAYS[:days], rho), DAYS[:days]).seasonal_share() < 0.15


def test_seasonal_share_is_the_cycles_share_of_variance():
    cycle = np.sqrt(2) * np.cos(2 * np.pi * np.arange(len(DAYS)) / 365.25)[:, None]
    assert network(cycle + noise(DAYS), DAYS).seasonal_share() == pytest.approx(0.5, abs=0.02)


def test_dry_days_are_restored_as_exact_zeros():
    rain = np.random.default_rng(0).normal(size=(800, 3)).clip(0)
    times = pd.date_range("2000", periods=800)
    data = StationData.from_arrays(rain, np.eye(3, 2), times=times).anomalies()
    restored = data.select(stations=["1"], times=np.arange(5, 700, 3)).restored()
    np.testing.assert_array_equal(restored.values[:, 0] == 0, rain[5:700:3, 1] == 0)
