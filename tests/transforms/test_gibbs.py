import numpy as np
import pytest
from scipy import sparse, stats

from bayesdeform.transforms.gibbs import Sampler

LINE = np.array([0.0, 0.2, 0.3, 0.7, 1.0])
COVARIANCE = np.exp(-np.abs(LINE - LINE[:, None]))  # Markov, so its precision is sparse


def chain(covariance, df, start, ceilings):
    precision = np.linalg.inv(covariance)
    precision[np.abs(precision) < 1e-9] = 0
    values, ceilings = np.tile(start, (40, 1)), np.tile(ceilings, (40, 1))
    sampler = Sampler(sparse.csr_array(precision), df)
    states, distances = sampler.draw(values, ceilings, 500, 20, 2, np.random.default_rng(0))
    np.testing.assert_allclose(distances, ((states @ precision) * states).sum(axis=2))
    return states.reshape(-1, len(start))


@pytest.mark.parametrize("df", [3.0, np.inf])
@pytest.mark.parametrize("nugget", [0.0, 0.1])
def test_draws_agree_with_rejection_sampling(df, nugget):
    covariance = COVARIANCE + nugget * np.eye(5)
    seen, ceilings = 1.2, np.array([np.nan, 0.5, np.inf, -0.2, 0.3])
    slope = covariance[0, 1:] / covariance[0, 0]
    left = covariance[1:, 1:] - np.outer(slope, covariance[0, 1:])
    if np.isfinite(df):
        left *= (df + seen**2 / covariance[0, 0]) / (df + 1)
    free = stats.multivariate_t(slope * seen, left, df + 1, seed=1).rvs(600_000)
    exact = free[(free < ceilings[1:]).all(axis=1)]

    drawn = chain(covariance, df, np.array([seen, 0, 0, -1, -1]), ceilings)
    assert (drawn[:, 0] == seen).all()
    assert (drawn[:, 1:] < ceilings[1:]).all()
    for ours, theirs in zip(drawn[:, 1:].T, exact.T, strict=True):
        assert stats.ks_2samp(ours, theirs).statistic < 0.02


def test_a_ceiling_far_in_the_tail_gives_the_truncated_normal():
    drawn = chain(np.eye(1), np.inf, np.array([-41.0]), np.array([-40.0]))
    assert stats.kstest(drawn[:, 0], stats.truncnorm(-np.inf, -40).cdf).statistic < 0.015
