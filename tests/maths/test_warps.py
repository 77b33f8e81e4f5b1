import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate
from scipy.spatial.distance import pdist

import bayesdeform as bd
from bayesdeform.paper.simulations import CASES
from bayesdeform.wavelets import WAVELETS

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
layered = st.builds(
    bd.LayeredWarp, st.sampled_from(list(WAVELETS)), st.integers(0, 5), st.integers(0, 8)
)
sizes = st.sampled_from([0.1, 1.0, 10.0, 1e3, 1e8])
seeds = st.integers(0, 1000)


def parameters(warp, size, rng):
    decay = 0.5**warp.levels if warp.n_layers and warp.learns_decay else 1
    coefficients = size * (decay * warp.prior_sd * rng.normal(size=warp.shape)).ravel()
    return np.r_[coefficients, rng.normal(size=2 * warp.has_anisotropy)]


@pytest.mark.parametrize("J", [0, 3, 5])
@pytest.mark.parametrize("wavelet", WAVELETS)
def test_the_additive_warp_is_the_integral_of_equations_22_and_23(wavelet, J):
    warp, rng = bd.AdditiveWarp(wavelet, J), np.random.default_rng(0)
    c, x = parameters(warp, 0.5, rng), rng.random((4, 2))

    def g(function, upper):
        def slope(t):
            return np.exp(c.reshape(4, -1)[function] @ WAVELETS[wavelet].basis(t, J))

        t = np.linspace(0, upper, 4001)
        return integrate.simpson(slope(t), x=t)

    expected = [[g(0, a) + g(1, b), g(2, a) + g(3, b)] for a, b in x]
    np.testing.assert_allclose(warp.apply(c, x), expected, atol=1e-4)
    np.testing.assert_allclose(
        warp.integrals(c, x[:1, 0]).ravel(), [g(i, x[0, 0]) for i in range(4)], atol=1e-4
    )


def test_the_papers_wavelet_truth_folds_in_a_small_patch():
    x = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * 2), axis=-1)
    y = CASES["wavelet"](x.reshape(-1, 2)).reshape(x.shape)
    by_x2, by_x1 = np.gradient(y, 1 / 200, axis=(0, 1), edge_order=2)
    determinant = np.linalg.det(np.stack([by_x1, by_x2], axis=-1))
    assert determinant.min() == pytest.approx(-0.047, abs=0.003)
    assert determinant.max() == pytest.approx(1.43, abs=0.01)


@pytest.mark.parametrize(
    "warp", [bd.AdditiveWarp("shannon", 2), bd.LayeredWarp(), bd.LayeredWarp(layers=0)]
)
def test_the_jacobian_matches_differences_inside_and_beyond_the_square(warp):
    rng, h = np.random.default_rng(1), 1e-6
    c, x = parameters(warp, 0.5, rng), rng.uniform(-0.5, 1.5, (50, 2))
    columns = [(warp.apply(c, x + h * e) - warp.apply(c, x - h * e)) / 2 / h for e in np.eye(2)]
    np.testing.assert_allclose(warp.jacobian(c, x), np.stack(columns, axis=-1), atol=1e-6)


@seeded
@given(layered)
def test_zero_coefficients_give_the_identity(warp):
    x = np.random.default_rng(0).uniform(-2, 3, (20, 2))
    np.testing.assert_allclose(warp.apply(np.zeros(np.prod(warp.shape) + 2), x), x, atol=1e-12)


@seeded
@given(layered, sizes, seeds)
def test_the_layered_warp_never_folds(warp, size, seed):
    rng = np.random.default_rng(seed)
    c = parameters(warp, size, rng)
    x = np.r_[rng.random((300, 2)), rng.uniform(-20, 20, (100, 2))]
    assert (np.linalg.det(warp.jacobian(c, x)) > 0).all()
    assert pdist(warp.apply(c, x)).min() > 0


@seeded
@given(layered, sizes, seeds)
def test_the_inverse_returns_each_point(warp, size, seed):
    rng = np.random.default_rng(seed)
    c, x = parameters(warp, size, rng), rng.uniform(-1, 2, (40, 2))
    np.testing.assert_allclose(warp.invert(c, warp.apply(c, x)), x, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"wavelet": "mexican"}, "Did you mean 'mexican_hat'"),
        ({"J": -1}, "J must be a whole number"),
        ({"J": 2.5}, "J must be a whole number"),
        ({"J": 40}, "past the limit of 7"),
        ({"layers": -1}, "layers must be"),
        ({"anisotropy": "no"}, "true or false"),
    ],
)
def test_a_bad_warp_is_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.LayeredWarp(**arguments)
