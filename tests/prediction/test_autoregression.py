"""The smoother against a dense Gaussian, and the autoregression against one that is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_lyapunov

from bayesdeform.model.conditional import Conditional, GappyTable
from bayesdeform.prediction import smoother
from bayesdeform.prediction.autoregression import Autoregression
from bayesdeform.prediction.persistence import Persistence

N = 5


def true_autocovariance(lags):
    """That of a series in which each station also follows its neighbour."""
    first = 0.6 * np.eye(N) + 0.3 * np.eye(N, k=1)
    companion = np.block([[first, -0.15 * np.eye(N)], [np.eye(N), np.zeros((N, N))]])
    noise = np.zeros((2 * N, 2 * N))
    noise[:N, :N] = 0.5 + 0.5 * np.eye(N)
    state = solve_discrete_lyapunov(companion, noise)
    return np.array([(np.linalg.matrix_power(companion, k) @ state)[:N, :N].T for k in range(lags)])


def joint(length):
    lags, times = true_autocovariance(length), range(length)
    return np.block([[lags[j - i] if j >= i else lags[i - j].T for j in times] for i in times])


def dense(values):
    covariance, flat = joint(len(values)), values.ravel()
    seen = np.isfinite(flat)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return (gain @ flat[seen]).reshape(values.shape), covariance - gain @ covariance[seen]


@pytest.mark.parametrize(("length", "stored"), [(1, 2e7), (2, 2e7), (90, 2e7), (90, 2000)])
@pytest.mark.parametrize("missing", [0.05, 0.5])
def test_the_smoother_is_a_dense_gaussians(length, stored, missing, monkeypatch):
    monkeypatch.setattr(smoother, "_STORED", stored)
    rng = np.random.default_rng(0)
    values = np.where(rng.random((length, N)) < missing, np.nan, rng.normal(size=(length, N)))
    values[20:30] = values[40:, 2] = values[0, 0] = np.nan
    found = smoother.smooth(smoother.Precision(true_autocovariance(3)), values)
    mean, covariance = dense(values)
    np.testing.assert_allclose(found.mean, mean, atol=1e-9)
    np.testing.assert_allclose(found.variance.ravel(), covariance.diagonal(), atol=1e-9)
    blocks = covariance.reshape(length, N, length, N)
    for lag in range(3):
        np.testing.assert_allclose(found.lagged[lag], blocks.trace(lag, 0, 2), atol=1e-9)


def test_missing_rows_are_gaps():
    model = Autoregression(Persistence(1.0, True, (0.7, 0.0)), true_autocovariance(3))
    values, times = np.random.default_rng(0).normal(size=(30, N)), pd.date_range("2001", periods=30)
    kept = ~np.isin(np.arange(30), [4, 10, 11, 12])
    values[~kept] = values[[3, 13], 1] = np.nan
    mean, _ = model.smooth(times[kept], values[kept])
    np.testing.assert_allclose(mean, dense(values)[0][kept], atol=1e-9)


def learned(values):
    times, covariance = pd.RangeIndex(len(values)), true_autocovariance(1)[0]
    persistence = Persistence.learn(times, values, values)
    days = Conditional(GappyTable(values), np.linalg.inv(covariance))
    return Autoregression.learn(persistence, covariance, times, days).autocovariance


def test_the_autocovariances_are_learned_through_gaps():
    rng, truth = np.random.default_rng(0), true_autocovariance(3)
    values = rng.multivariate_normal(np.zeros(N), 0.5 + 0.5 * np.eye(N), 12000)
    for t in range(2, len(values)):
        values[t] += 0.6 * values[t - 1] - 0.15 * values[t - 2]
        values[t, :-1] += 0.3 * values[t - 1, 1:]
    values[rng.random(values.shape) < 0.3] = np.nan
    found = learned(values)
    np.testing.assert_allclose(found[0], truth[0], atol=1e-9)
    np.testing.assert_allclose(found, truth, atol=0.05 * truth.max())


@pytest.mark.parametrize("length", [1, 2, 4, 30])
def test_a_short_record_with_a_constant_station_gives_a_valid_model(length):
    values = np.random.default_rng(0).normal(size=(length, N)).cumsum(axis=0)
    values[:, 0], values[0, 1] = 0.0, np.nan
    assert np.isfinite(smoother.Precision(learned(values)).bands).all()
