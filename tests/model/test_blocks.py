"""``Warp.prior`` and ``Replicates``, in models of a user's own."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import ancestors
from scipy import stats

import bayesdeform as bd
from bayesdeform.model import replicates

RNG = np.random.default_rng(0)
COORDS = RNG.random((6, 2)) * [300, 200] + [1000, -50]
COVARIANCE = stats.wishart(12, np.eye(6) / 12).rvs(random_state=0)
TABLE = 1e4 + RNG.normal(size=(20, 6))
GAPPY = np.where(RNG.random(TABLE.shape) < 0.25, np.nan, TABLE)
GAPPY[3] = GAPPY[4, 1:] = np.nan


@pytest.fixture(autouse=True, scope="module")
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def by_scipy(table, mean, covariance):
    return [
        stats.multivariate_normal.logpdf(day[seen], mu[seen], covariance[np.ix_(seen, seen)])
        if seen.any()
        else 0.0
        for day, mu, seen in zip(*np.broadcast_arrays(table, mean), np.isfinite(table), strict=True)
    ]


def regression(table, shape):
    with pm.Model() as model:
        mu, log_scale = pm.Flat("mu", shape=shape), pm.Flat("log_scale")
        bd.Replicates("y", mu=mu, cov=pt.exp(log_scale) * COVARIANCE, observed=table)
    return model


@pytest.mark.parametrize("shape", [(), (6,), (1, 6), (20, 1), (20, 6)], ids=str)
@pytest.mark.parametrize("table", [TABLE, GAPPY], ids=["complete", "gaps"])
def test_each_day_and_the_quick_total_are_scipys_density(table, shape):
    model, mu = regression(table, shape), 1e4 + np.random.default_rng(1).normal(size=shape)
    outputs = [model.logp(model["y"], sum=False)[0], rewrite_pregrad(model.logp())]
    days, total = model.compile_fn(outputs)({"mu": mu, "log_scale": 0.3})
    expected = by_scipy(table, mu, np.exp(0.3) * COVARIANCE)
    np.testing.assert_allclose(days, expected, atol=1e-8)
    assert total == pytest.approx(sum(expected), abs=1e-8)


@pytest.mark.parametrize("table", [TABLE, GAPPY], ids=["complete", "gaps"])
def test_with_nu_each_day_is_scipys_t_and_cov_is_still_the_covariance(table):
    with pm.Model() as model:
        y = bd.Replicates("y", 1e4, COVARIANCE, nu=pm.Flat("nu"), observed=table)
    density, shape = model.compile_fn(model.logp(y, sum=False)[0]), COVARIANCE * 3 / 5
    expected = [
        stats.multivariate_t.logpdf(day[seen] - 1e4, None, shape[np.ix_(seen, seen)], 5)
        if seen.any()
        else 0.0
        for day, seen in zip(table, np.isfinite(table), strict=True)
    ]
    np.testing.assert_allclose(density({"nu": 5.0}), expected, rtol=1e-9)
    with np.errstate(invalid="ignore"):
        assert np.isneginf(density({"nu": 1.5})).all()


def test_each_drawn_day_has_a_scale_of_its_own():
    days = pm.draw(bd.Replicates.dist(0, COVARIANCE, nu=8, shape=(5000, 6)), random_seed=0)
    squares = np.einsum("ti,ij,tj->t", days, np.linalg.inv(COVARIANCE), days)
    assert stats.kstest(squares / 6 * 8 / (8 - 2), stats.f(6, 8).cdf).pvalue > 0.01


@pytest.mark.parametrize("nu", [2, [5, 6], np.nan])
def test_degrees_that_give_no_covariance_are_refused(nu):
    with pytest.raises(bd.InputError, match="above 2"):
        bd.Replicates.dist(0, COVARIANCE, nu=nu)


@pytest.mark.parametrize("nu", [None, 6])
def test_the_table_follows_its_dims_when_more_days_are_set(nu):
    with pm.Model(coords={"time": range(20), "station": range(6)}):
        trend = pm.Data("trend", np.arange(20.0), dims="time")
        mu = pm.Normal("slope") * trend[:, None]
        y = bd.Replicates("y", mu, COVARIANCE, nu=nu, observed=GAPPY, dims=("time", "station"))
        pm.set_data({"trend": np.arange(30.0)}, coords={"time": range(30)})
    assert pm.draw(y).shape == (30, 6)


def test_the_gradient_matches_differences_with_days_in_two_batches(monkeypatch):
    monkeypatch.setattr(replicates, "_WORTH_A_BATCH", 0)
    assert len(replicates._batches(np.isfinite(GAPPY))) == 2
    mu = np.full(6, 1e4)
    gradient = regression(GAPPY, (6,)).compile_dlogp()({"mu": mu, "log_scale": 0.0})

    def density(step):
        return sum(by_scipy(GAPPY, mu + step[:6], np.exp(step[6]) * COVARIANCE))

    differences = [(density(h) - density(-h)) / 2e-4 for h in 1e-4 * np.eye(7)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_first_and_second_derivatives_in_the_covariance_match_differences(nu):
    x = pt.vector("x", shape=(6,))
    days = bd.Replicates.dist(mu=1e4, cov=COVARIANCE + pt.outer(x, x), nu=nu, shape=GAPPY.shape)
    density = pm.logp(days, GAPPY).sum()
    slope = pytensor.grad(density, x)
    found = pytensor.function([x], [density, slope, pytensor.grad(slope[0], x)])
    at = np.linspace(-0.5, 0.7, 6)
    for order in (0, 1):
        rises = [found(at + h)[order] - found(at - h)[order] for h in 1e-5 * np.eye(6)]
        differences = np.reshape(rises, (6, -1))[:, 0] / 2e-5
        np.testing.assert_allclose(found(at)[order + 1], differences, rtol=1e-5)


def test_complete_days_with_a_steady_mean_leave_no_table_in_a_samplers_graph():
    logp = rewrite_pregrad(regression(TABLE, (6,)).logp())
    assert not [v for v in ancestors([logp]) if 20 in getattr(v.type, "shape", ())]


def test_a_labelled_table_keeps_its_gaps_and_is_drawn_whole():
    with pm.Model(coords={"time": range(20), "station": list("abcdef")}) as model:
        table = pd.DataFrame(GAPPY).astype("Float64")
        bd.Replicates("y", 5.0, COVARIANCE, observed=table, dims=("time", "station"))
        drawn = pm.sample_prior_predictive(300, random_seed=0)
    assert not model.free_RVs
    np.testing.assert_array_equal(drawn["observed_data"]["y"], GAPPY)
    days = drawn["prior_predictive"]["y"].values.reshape(-1, 6)
    np.testing.assert_allclose(days.mean(axis=0), 5, atol=0.06)
    np.testing.assert_allclose(np.cov(days.T), COVARIANCE, atol=0.1)


def test_it_works_unobserved_on_changing_data_and_outside_a_model():
    expected = by_scipy(TABLE, 1e4, COVARIANCE)
    with pm.Model() as model:
        latent = bd.Replicates("latent", 1e4, COVARIANCE, shape=(20, 6))
        y = bd.Replicates("y", 1e4, COVARIANCE, observed=pm.Data("table", TABLE[:5] + 1))
        pm.set_data({"table": TABLE})
    for days in model.compile_logp([latent, y], sum=False)({"latent": TABLE}):
        np.testing.assert_allclose(days, expected)
    alone = bd.Replicates.dist(1e4, COVARIANCE)
    assert pm.logp(alone, GAPPY[0]).eval() == pytest.approx(by_scipy(GAPPY, 1e4, COVARIANCE)[0])


def test_a_covariance_that_is_not_positive_definite_has_no_density():
    assert (pm.logp(bd.Replicates.dist(0, -COVARIANCE), GAPPY).eval() == -np.inf).all()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"observed": TABLE.T}, "a column for each station"),
        ({"observed": TABLE[0]}, "single day"),
        ({"observed": TABLE * np.inf}, "infinite"),
        ({"observed": pd.DataFrame(TABLE).assign(date="May")}, "numbers only"),
        ({"observed": pd.DataFrame(TABLE[:, 1:]).assign(t=pd.Timestamp(0))}, "numbers only"),
        ({"mu": np.zeros(20)}, r"mu\[:, None\]"),
        ({"cov": pm.gp.cov.Matern12(2, ls=1)}, "Call a kernel"),
    ],
)
def test_a_wrong_table_is_explained(arguments, said):
    with pm.Model(), pytest.raises(bd.InputError, match=said):
        bd.Replicates("y", **{"cov": COVARIANCE, "observed": TABLE} | arguments)


@pytest.mark.parametrize(
    "warp", [bd.LayeredWarp(J=2), bd.AdditiveWarp("shannon", 1), bd.LayeredWarp(layers=0)], ids=str
)
def test_the_symbolic_map_is_the_compiled_one_inside_the_domain_and_far_outside(warp):
    points = np.r_[COORDS, np.random.default_rng(2).normal(COORDS.mean(axis=0), 500, (30, 2))]
    with pm.Model() as model:
        f = warp.prior("w", domain=pd.DataFrame(COORDS))
    variables = [model[name] for name in ("w_coefficients", "w_anisotropy") if name in model]
    images, *values = pm.draw([f(points), *variables], random_seed=1)
    low, high = COORDS.min(axis=0), COORDS.max(axis=0)
    unit = (points - (low + high) / 2) / (high - low).max() + 0.5
    raw = warp.apply(np.concatenate([value.ravel() for value in values]), unit)
    scale = np.sqrt(COORDS.var(axis=0).sum() / raw[:6].var(axis=0).sum())
    np.testing.assert_allclose(images, (raw - raw[:6].mean(axis=0)) * scale + COORDS.mean(axis=0))


def test_two_warps_serve_pymcs_marginal_and_latent_processes():
    def kernel(warp, name):
        f = warp.prior(name, domain=COORDS)
        return pm.gp.cov.WarpedInput(2, cov_func=pm.gp.cov.Matern32(2, ls=100), warp_func=f)

    with pm.Model() as model:
        marginal = pm.gp.Marginal(cov_func=kernel(bd.LayeredWarp(J=1, layers=1), "a"))
        y = marginal.marginal_likelihood("y", COORDS, TABLE[0] - 1e4, sigma=0.5)
        pm.gp.Latent(cov_func=kernel(bd.AdditiveWarp(J=0), "b")).prior("field", COORDS)
    start = model.initial_point()
    # The layered warp starts at the identity.
    plain = pm.gp.cov.Matern32(2, ls=100)(COORDS).eval() + 0.25 * np.eye(6)
    expected = stats.multivariate_normal.logpdf(TABLE[0] - 1e4, cov=plain)
    assert model.compile_logp(y)(start) == pytest.approx(expected, rel=1e-5)
    assert np.isfinite(model.compile_dlogp()(start)).all()
    assert np.abs(start["b_coefficients"]).min() > 0  # at zero, the paper's map is a line
    with model:
        point = {v.name: pm.draw(v, random_seed=0) for v in model.unobserved_RVs if "a_" in v.name}
        mean, variance = marginal.predict(COORDS[:2] + 1, point=point, diag=True)
    assert np.isfinite(mean).all()
    assert (variance < 0.5).all()


@pytest.mark.parametrize("domain", [COORDS.T, COORDS[:1], COORDS * np.nan, pt.matrix(), "Iowa"])
def test_a_wrong_domain_is_explained(domain):
    with pm.Model(), pytest.raises(bd.InputError, match="domain"):
        bd.LayeredWarp().prior("warp", domain)
