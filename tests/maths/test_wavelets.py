import numpy as np
import pytest
from scipy import integrate, stats

from bayesdeform.wavelets import WAVELETS

X = np.linspace(-4, 4, 161)


def test_mexican_hat_is_the_normal_density_differentiated_twice():
    h = 1e-4
    second = (stats.norm.pdf(X + h) - 2 * stats.norm.pdf(X) + stats.norm.pdf(X - h)) / h**2
    scale = np.sqrt(8 * np.sqrt(np.pi) / 3)
    np.testing.assert_allclose(WAVELETS["mexican_hat"].psi(X), -scale * second, atol=1e-6)


def test_mexican_hat_has_no_mean_and_unit_norm():
    psi = WAVELETS["mexican_hat"].psi
    assert integrate.quad(psi, -12, 12)[0] == pytest.approx(0, abs=1e-10)
    assert integrate.quad(lambda x: psi(x) ** 2, -12, 12)[0] == pytest.approx(1)


def test_shannon_functions_are_their_frequency_bands():
    def band(low, high):
        return [integrate.quad(lambda w, x=x: np.cos(w * x) / np.pi, low, high)[0] for x in X]

    np.testing.assert_allclose(WAVELETS["shannon"].phi(X), band(0, np.pi), atol=1e-10)
    np.testing.assert_allclose(WAVELETS["shannon"].psi(X), band(np.pi, 2 * np.pi), atol=1e-10)


@pytest.mark.parametrize("J", range(5))
@pytest.mark.parametrize(("name", "extra"), [("mexican_hat", 0), ("shannon", 1)])
def test_an_expansion_has_the_papers_terms(name, extra, J):
    wavelet = WAVELETS[name]
    basis = wavelet.basis(X, J)
    assert len(basis) == len(wavelet.terms(J)) == 2 ** (J + 1) - 1 + extra
    np.testing.assert_allclose(basis[-1], 2 ** (J / 2) * wavelet.psi(2**J * X - (2**J - 1)))
