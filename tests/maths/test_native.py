import numba
import numpy as np
import pytest

from bayesdeform.native import elementary, linalg, sparse


@numba.njit
def exp(x):
    return elementary.exp(x)


@numba.njit
def log(x):
    return elementary.log(x)


def test_exp_matches_numpy_over_its_whole_range():
    x = np.r_[np.linspace(-707, 708, 2001), np.random.default_rng(0).normal(size=2000)]
    error = np.array([exp(v) for v in x]) / np.exp(x) - 1
    assert (np.abs(error) < 1e-15 * (1 + np.abs(x))).all()
    ends = [exp(v) for v in (-np.inf, -1e4, 0.0, 1e4, np.inf, np.nan)]
    np.testing.assert_array_equal(ends, [0, 0, 1, np.inf, np.inf, np.nan])


def test_log_matches_numpy_over_its_whole_range():
    x = np.r_[np.logspace(-300, 300, 2001), np.linspace(0.5, 2, 2001)]
    np.testing.assert_allclose([log(v) for v in x], np.log(x), rtol=1e-15)


@numba.njit
def _invert(lapack, matrix, size):
    return linalg.invert(lapack.contents, matrix, size)


def invert(matrix, size):
    return _invert(linalg.lapack(), matrix, size)


@pytest.mark.parametrize("size", [*range(1, 11), 50, 200, 201])
def test_a_leading_block_is_inverted_as_numpy_does_it(size):
    root = np.random.default_rng(size).normal(size=(size + 2, 2 * size + 4))
    matrix = root @ root.T
    block = matrix[:size, :size].copy()
    assert invert(matrix, size) == pytest.approx(np.linalg.slogdet(block)[1])
    np.testing.assert_allclose(matrix[:size, :size], np.linalg.inv(block), atol=1e-13)
    assert np.isnan(invert(-block, size))


@numba.njit
def products(strips, vector, shift):
    return sparse.times(strips, vector, shift), sparse.transpose_times(strips, vector)


@pytest.mark.parametrize("size", [1, 3, 4, 5, 10, 39])
@pytest.mark.parametrize("shape", [np.tril, np.triu, lambda a: a * (a > 1), np.zeros_like])
def test_products_in_strips_equal_those_of_the_whole_matrix(size, shape):
    rng = np.random.default_rng(size)
    matrix = shape(rng.normal(size=(size, size)).astype(np.float32)).astype(float)
    vector, shift = rng.normal(size=(2, size))
    forward, backward = products(sparse.in_strips(matrix), vector, shift)
    np.testing.assert_allclose(forward, shift + matrix @ vector, atol=1e-13)
    np.testing.assert_allclose(backward, matrix.T @ vector, atol=1e-13)
