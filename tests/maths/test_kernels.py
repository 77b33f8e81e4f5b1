import gstools as gs
import numpy as np
import pytest
from scipy import special

from bayesdeform.kernels import KERNELS

D = np.geomspace(1e-3, 8, 40)


@pytest.mark.parametrize(
    ("name", "nu"), [("exponential", 0.5), ("matern32", 1.5), ("matern52", 2.5)]
)
def test_matern_kernels_match_the_bessel_form(name, nu):
    s = np.sqrt(2 * nu) * D
    expected = 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    np.testing.assert_allclose(KERNELS[name](D), expected, rtol=1e-10)


@pytest.mark.parametrize("power", [0.4, 1.0, 1.9])
def test_powered_exponential_matches_gstools(power):
    expected = gs.Stable(dim=2, alpha=power).correlation(D)
    np.testing.assert_allclose(KERNELS["powered_exponential"](D, power), expected, rtol=1e-12)


def test_cauchy_matches_gstools_rational_quadratic():
    expected = gs.Rational(dim=2, alpha=0.5).correlation(D / np.sqrt(2)) ** 0.2
    np.testing.assert_allclose(KERNELS["cauchy"](D, 2.0), expected, rtol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_derivatives_match_differences_and_are_finite_at_zero(kernel):
    h = 1e-7
    _, by_distance, by_power = kernel.with_derivatives(D, 1.3)
    np.testing.assert_allclose(
        by_distance * D, (kernel(D + h, 1.3) - kernel(D - h, 1.3)) / 2 / h, atol=1e-7
    )
    np.testing.assert_allclose(
        by_power, (kernel(D, 1.3 + h) - kernel(D, 1.3 - h)) / 2 / h, atol=1e-7
    )
    at_zero = kernel.with_derivatives(np.zeros(1), 0.5)
    assert at_zero[0] == 1
    assert np.isfinite(at_zero).all()
