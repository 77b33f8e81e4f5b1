import numpy as np
import pytest
from scipy import integrate, stats

from bayesdeform.transforms.scales import Log, Power


@pytest.mark.parametrize("scale", [Power(1.0), Power(1.4, 0.15), Power(2.8, 0.05), Power(10, 0.05)])
@pytest.mark.parametrize(("mean", "sd"), [(-2, 1), (0, 3), (0.4, 0.05), (1, 0.3), (50, 0.01)])
def test_power_moments_are_the_integrals(scale, mean, sd):
    def expected(function):
        def integrand(z):
            return function(z**scale.exponent) * np.exp(-(((z - mean) / sd) ** 2) / 2)

        ends = max(scale.threshold, mean - 12 * sd), mean + 15 * sd
        wet = integrate.quad(integrand, *ends, epsabs=0)[0] / (sd * np.sqrt(2 * np.pi))
        return wet + function(0.0) * stats.norm.cdf(scale.threshold, mean, sd)

    first = expected(lambda y: y)
    found = scale.moments(np.array([mean], float), np.array([sd], float))
    assert np.ravel(found) == pytest.approx([first, expected(lambda y: (y - first) ** 2)], rel=1e-4)


def test_a_certain_value_has_no_spread():
    mean, variance = Power(2.0, 0.25).moments(np.array([-1.0, 0.4, 3.0]), np.zeros(3))
    assert mean.tolist() == [0, 0, 9]
    assert not variance.any()


def test_log_moments_are_the_lognormals():
    assert Log().moments(0.3, 0.8) == pytest.approx(stats.lognorm(0.8, scale=np.exp(0.3)).stats())


def test_recorded_values_survive_the_round_trip():
    scale, recorded = Power(2.7, 0.05), np.array([0.0, 0.1, 35.0, np.nan])
    np.testing.assert_allclose(scale.to_recorded(scale.to_latent(recorded)), recorded)
