"""Persistence, against series whose autocorrelation is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesdeform.prediction.persistence import Persistence, time_step

DAYS = pd.date_range("2001-01-01", periods=4000)
DRIFTING = Persistence(1.0, True, (0.6, -0.1), (2.0, 200.0), (0.3, 0.1))


def autoregression(coefficients, shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([1], [1, *-np.array(coefficients)], noise, axis=0)


@pytest.mark.parametrize(
    ("times", "step", "words"),
    [
        (DAYS[DAYS.month == 7], 1, "1 day"),
        (pd.date_range("2001", periods=99, freq="6h"), 0.25, "6 hours"),
        (pd.date_range("2001", periods=121, freq="MS"), 30.44, "1 month"),
        (pd.date_range("1901", periods=99, freq="YS"), 365.25, "1 year"),
        (xr.date_range("2001", periods=99, freq="MS", calendar="360_day"), 30, "1 month"),
        (pd.Index([0, 5, 10, 30, 35]), 5, "a lag of 5"),
    ],
)
def test_the_step_is_the_records_own(times, step, words):
    assert time_step(times) == pytest.approx(step, rel=1e-3)
    found = Persistence(time_step(times), times.dtype.kind != "i", (0.5, 0.0))
    assert f"0.50 at {words};" in found.describe()


def test_correlated_noise_has_the_stated_correlation():
    times = DAYS[np.random.default_rng(0).permutation(300)[:40]]
    root = DRIFTING.correlate(np.eye(40)[None], times)[0]
    np.testing.assert_allclose(root @ root.T, DRIFTING.error_correlation(times), atol=1e-12)
    one_day = DRIFTING.error_correlation(DAYS[:2])[0, 1]
    assert one_day == pytest.approx(0.3 * np.exp(-1 / 2) + 0.1 * np.exp(-1 / 200))


def test_independent_replicates_have_none():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table = rng.standard_t(4, (300, 1)) + rng.standard_normal((300, 20))
        assert Persistence.learn(DAYS[:300], table, table) == Persistence()
    np.testing.assert_array_equal(Persistence().error_correlation(DAYS[:3]), np.eye(3))


def test_the_autoregression_and_the_variance_of_means_are_recovered():
    values = autoregression([0.8, -0.2], (4000, 60))
    errors = DRIFTING.correlate(np.random.default_rng(1).standard_normal(values.shape), DAYS)
    gaps = np.where(np.random.default_rng(2).random(values.shape) < 0.2, np.nan, 0)
    found = Persistence.learn(DAYS, values + gaps, errors + gaps)
    np.testing.assert_allclose(found.coefficients, [0.8, -0.2], atol=0.02)
    for length in (7, 30, 365):
        truth = DRIFTING.error_correlation(DAYS[:length]).mean()
        assert found.error_correlation(DAYS[:length]).mean() == pytest.approx(truth, rel=0.15)
    assert Persistence.from_dataset(found.to_dataset()) == found


def test_runs_of_days_are_not_joined_end_to_end():
    kept = np.arange(4000) % 20 < 3
    values = autoregression([0.8], (4000, 30))[kept]
    found = Persistence.learn(DAYS[kept], values, values)
    assert found.autocorrelation == pytest.approx(0.8, abs=0.02)


def test_a_memory_of_one_step_takes_nothing_from_the_drift():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((4001, 100))
    drift = 0.1 * autoregression([0.97], (4000, 100), seed=1)
    errors = noise[1:] + 0.6 * noise[:-1] + drift
    found, variance = Persistence.learn(DAYS, errors, errors), errors.var()
    monthly = errors.reshape(-1, 32, 100).mean(axis=1).var() / variance
    assert found.error_correlation(DAYS[:32]).mean() == pytest.approx(monthly, rel=0.1)
