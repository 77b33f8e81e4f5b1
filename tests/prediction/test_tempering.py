import numpy as np
import pytest
from support import small

import bayesdeform as bd
from bayesdeform.prediction.tempering import resized


@pytest.fixture(scope="module")
def loose():
    """A fit whose days count as ten, so that its Laplace draws are far apart."""
    warp = bd.LayeredWarp(J=1, layers=1)
    return bd.DeformationModel(small(n=10, n_times=500), warp=warp, weight=0.02).fit_map(starts=1)


def left_out(fields):
    return 1 / np.array([np.diag(np.linalg.inv(field.station_covariance)) for field in fields])


def test_one_factor_takes_the_mean_variance_to_the_harmonic_mean(loose):
    draws = loose._draws(100)
    before, after = left_out(draws), left_out(resized(loose._centre, draws, 0.0))
    harmonic = 1 / (1 / before).mean(axis=0)
    np.testing.assert_allclose(after / before, after[0, 0] / before[0, 0])
    assert (before.mean(axis=0) / harmonic).mean() > 1.03
    assert (harmonic / after.mean(axis=0)).mean() == pytest.approx(1)
    assert (left_out(loose._predictors(100)) < before).all()


def test_an_ordinary_posterior_is_left_alone(loose):
    draws = loose._draws(4)
    np.testing.assert_array_equal(left_out(resized(loose._centre, draws, 1.0)), left_out(draws))
