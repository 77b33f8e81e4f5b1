"""The layered warp on the sphere, and the warp as a PyTensor operation."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode
from pytensor.graph import vectorize_graph
from scipy.integrate import lebedev_rule

import bayesdeform as bd
from bayesdeform.warps import formula
from bayesdeform.warps.ops import Deform

WARP = bd.LayeredWarp()
AS_WRITTEN = Mode(linker="py", optimizer=None)


def directions(count, seed=0):
    x = np.random.default_rng(seed).normal(size=(count, 3))
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def parameters(warp, size, anisotropy=0.4):
    rng = np.random.default_rng(1)
    coefficients = size * 0.5**warp.levels * rng.normal(size=warp.shape)
    return np.r_[coefficients.ravel(), anisotropy * rng.normal(size=2 * warp.has_anisotropy)]


def images(c, p, warp=WARP):
    return 2 * warp.apply(c, p / 2 + 0.5) - 1


def test_zero_coefficients_leave_the_sphere_as_it_is():
    p = np.r_[directions(50), np.eye(3), -np.eye(3)]
    np.testing.assert_allclose(images(parameters(WARP, 0, 0), p), p, atol=1e-7)


@pytest.mark.parametrize("size", [0.3, 3, 1e6])
@pytest.mark.parametrize("warp", [WARP, bd.LayeredWarp("shannon", 2, 1)], ids=str)
def test_the_layers_take_the_sphere_one_to_one_onto_itself(warp, size):
    c, p = parameters(warp, size, 0), directions(300)
    np.testing.assert_allclose(np.linalg.norm(images(c, p, warp), axis=1), 1, atol=1e-9)
    assert (np.linalg.det(warp.jacobian(c, p / 2 + 0.5)) > 0).all()
    c, x = parameters(warp, size), p / 2 + 0.5
    np.testing.assert_allclose(warp.invert(c, warp.apply(c, x)), x, atol=1e-6)


def test_the_image_covers_the_sphere_once():
    points, weights = lebedev_rule(131)
    area = np.linalg.det(WARP.jacobian(parameters(WARP, 0.3, 0), points.T / 2 + 0.5))
    assert area.max() > 3 * area.min()
    assert area @ weights == pytest.approx(4 * np.pi, rel=1e-3)


def test_the_jacobian_matches_differences_even_across_the_poles():
    c, h = parameters(WARP, 0.4), 1e-4
    p = np.r_[directions(40), 1.3 * directions(5), [[0, 0, 1], [0, 0, -1], [1e-7, 0, 1]]]
    columns = [(images(c, p + h * e) - images(c, p - h * e)) / 2 / h for e in np.eye(3)]
    np.testing.assert_allclose(WARP.jacobian(c, p / 2 + 0.5), np.stack(columns, -1), atol=3e-4)


def graphs(warp, d):
    """A scalar of the images, by the operation and by the formula; its input; a value for that."""
    rng, c = np.random.default_rng(0), parameters(warp, 0.4)
    points = np.r_[directions(7), [[0, 0, 1]]] if d == 3 else rng.uniform(-1, 2, (8, 2))
    v, weights = pt.dvector(shape=(len(c) + d,)), rng.normal(size=points.shape)
    x = points + v[-d:] * (np.arange(8) < 7)[:, None]
    x = x / pt.sqrt((x**2).sum(axis=1, keepdims=True)) / 2 + 0.5 if d == 3 else x
    both = Deform(warp.stack)(v[:-d], x), formula.deform(warp.stack, v[:-d], x)
    return [(y**2 * weights).sum() for y in both], v, np.r_[c, np.full(d, 0.01)]


@pytest.mark.parametrize(
    ("warp", "d"),
    [
        (bd.LayeredWarp(J=1, layers=2), 3),
        (bd.LayeredWarp("shannon", 1, 2), 2),
        (bd.LayeredWarp(layers=0), 3),
        (bd.AdditiveWarp(J=1), 2),
    ],
    ids=str,
)
def test_the_operation_is_the_formula_in_value_and_gradient(warp, d):
    costs, v, at = graphs(warp, d)
    outputs = [pt.concatenate([cost[None], pt.grad(cost, v)]) for cost in costs]
    ours, theirs = pytensor.function([v], outputs, mode=AS_WRITTEN)(at)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)


def test_the_operation_has_second_derivatives():
    (cost, _), v, at = graphs(bd.LayeredWarp(J=0, layers=1), 2)
    way, gradient = np.random.default_rng(2).normal(size=len(at)), pt.grad(cost, v)
    function = pytensor.function([v], [gradient, pt.grad(gradient @ way, v)], mode=AS_WRITTEN)
    differences = (function(at + 1e-6 * way)[0] - function(at - 1e-6 * way)[0]) / 2e-6
    np.testing.assert_allclose(function(at)[1], differences, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
@pytest.mark.parametrize("d", [2, 3])
def test_each_back_end_runs_the_operation_alone_and_in_batches(mode, d):
    pytest.importorskip(mode.lower())
    (cost, _), v, at = graphs(bd.LayeredWarp(J=1, layers=1), d)
    gradient, batch = pt.grad(cost, v), pt.dmatrix(shape=(2, len(at)))
    outputs, given = [gradient, vectorize_graph(gradient, {v: batch})], (at, [at, at / 2])
    found, expected = (
        pytensor.function([v, batch], outputs, m)(*given) for m in (mode, AS_WRITTEN)
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)


def test_the_pymc_block_deforms_a_sphere_of_any_size():
    domain, points = 50 * directions(12), 50 * directions(5, seed=1)
    with pm.Model() as model:
        f = WARP.prior("w", domain)
    wanted = [f(np.r_[domain, points]), model["w_coefficients"], model["w_anisotropy"]]
    found, *values = pm.draw(wanted, random_seed=0, mode=AS_WRITTEN)
    raw = images(np.concatenate([v.ravel() for v in values]), np.r_[domain, points] / 50)
    size = np.sqrt(domain.var(axis=0).sum() / raw[:12].var(axis=0).sum())
    np.testing.assert_allclose(found, (raw - raw[:12].mean(axis=0)) * size + domain.mean(axis=0))
    with pm.Model(), pytest.raises(bd.InputError, match="sphere about the origin"):
        WARP.prior("w", domain + 20)
    with pm.Model(), pytest.raises(bd.InputError, match="planar"):
        bd.AdditiveWarp().prior("w", domain)


def test_nested_models_may_each_have_a_warp_of_the_same_name():
    with pm.Model() as model:
        for name, J in [("coarse", 1), ("fine", 2)]:
            with pm.Model(name):
                bd.LayeredWarp(J=J, layers=J).prior("warp", directions(5)[:, :2])
    drawn = pm.sample_prior_predictive(2, model=model, compile_kwargs={"mode": AS_WRITTEN})["prior"]
    assert drawn["coarse::warp_coefficients"].shape == (1, 2, 1, 4, 3)
    assert drawn["fine::warp_coefficients"].shape == (1, 2, 2, 4, 7)
