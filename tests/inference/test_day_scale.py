"""Fits to days that differ in size."""

import numpy as np
import pytest
from scipy import stats
from support import small, with_values

import bayesdeform as bd
from bayesdeform.fits import groups
from bayesdeform.inference import nuts
from bayesdeform.model.field import Field

FLAT = bd.LayeredWarp(layers=0)


def t_days(dof, n=25, n_times=1500, seed=0, gaps=0.0):
    data = small("linear", n, n_times, seed, gaps)
    scales = (dof - 2) / np.random.default_rng(seed + 1).chisquare(dof, (n_times, 1))
    return with_values(data, data.values.to_numpy() * np.sqrt(scales))


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
@pytest.mark.parametrize("gaps", [0.0, 0.1])
def test_uneven_days_are_learned_and_are_not_taken_for_misfit(likelihood, gaps):
    fit = bd.DeformationModel(t_days(6, gaps=gaps), warp=FLAT, likelihood=likelihood).fit_map()
    table = fit.summary(ci_prob=0.99)
    assert fit.weight > 0.8
    assert table.loc["day_dof", "lower"] < 6 < table.loc["day_dof", "upper"] < 7.5
    assert table.loc["variance", "lower"] < 1 < table.loc["variance", "upper"]


def test_gaussian_days_are_fitted_as_if_they_had_no_scale():
    data = small("linear", 25, 1500)
    ours, plain = (
        bd.DeformationModel(data, warp=FLAT, day_scale=d).fit_map() for d in (True, False)
    )
    assert ours.summary().loc["day_dof", "estimate"] > 200
    np.testing.assert_allclose(ours.covariance(), plain.covariance(), atol=2e-3)


def test_the_information_is_the_curvature_of_many_days():
    model = bd.DeformationModel(t_days(6, n=8, n_times=40_000), warp=FLAT, weight=1)
    theta, likelihood = model.fit_map()._thetas[0], model._problem.likelihood
    steps = 1e-5 * np.eye(len(theta))
    curvature = [(likelihood(theta - h)[1] - likelihood(theta + h)[1]) / 2e-5 for h in steps]
    ratios = np.linalg.eigvals(np.linalg.solve(likelihood.information(theta), curvature)).real
    np.testing.assert_allclose(ratios, 1, atol=0.1)


@pytest.mark.slow
def test_resampled_draws_are_those_of_the_exact_density(monkeypatch):
    model = bd.DeformationModel(t_days(5, n=15, n_times=200), warp=FLAT, weight=1)
    options = {"tune": 200, "chains": 2, "random_seed": 0, "progressbar": False}
    quick = model.sample(600, **options)
    assert quick.idata["sample_stats"].attrs["resampling_efficiency"] > 0.9
    monkeypatch.setattr(nuts, "surrogate_for", lambda objective, *_: objective)
    ours, exact = quick.summary(), model.sample(600, **options).summary()
    assert (abs(ours["estimate"] - exact["estimate"]) < 0.25 * exact["sd"]).all()
    np.testing.assert_allclose(ours["sd"], exact["sd"], rtol=0.25)


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
def test_replicates_have_uneven_days(likelihood):
    model = bd.DeformationModel(t_days(5, n=10), warp=FLAT, weight=1, likelihood=likelihood)
    options = {"tune": 50, "chains": 1, "random_seed": 0, "progressbar": False}
    fit = model.sample(5, posterior_predictive=1, **options)
    problem = model._problem
    field = Field(problem, groups.vectors(problem, fit.idata["posterior"].to_dataset())[0, 0])
    days = fit.idata["posterior_predictive"]["observations"].to_numpy()[0, 0] - problem.means
    squares = np.einsum("ti,ij,tj->t", days, np.linalg.inv(field.station_covariance), days)
    dof = field.values["day_dof"]
    assert stats.kstest(squares / 10 * dof / (dof - 2), stats.f(10, dof).cdf).pvalue > 0.01


def test_covariances_are_those_of_all_days_when_rough_days_differ_in_shape():
    data, rng = t_days(5, n_times=2000), np.random.default_rng(5)
    # A broad pattern that is as strong on calm days as on rough ones.
    broad = rng.standard_normal((2000, 3)) @ np.vstack([np.ones(25), data.coords.to_numpy().T])
    data = with_values(data, data.values.to_numpy() + broad)
    fit = bd.DeformationModel(data, warp=FLAT).fit_map()
    sample = np.cov(data.values.to_numpy().T)
    smooth, found = (
        fit.covariance(nugget=True, residual=residual).mean() / sample.mean() - 1
        for residual in (False, True)
    )
    assert smooth > 0.2
    assert abs(found) < 0.5 * (1 - float(fit.idata["layers"]["residual_share"])) * smooth
