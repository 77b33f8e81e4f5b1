import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from support import awkward_gaps, reference_covariance, small, somewhere

import bayesdeform as bd
from bayesdeform.model.field import Field

MODELS = {
    "paper": bd.DeformationModel.paper,
    "default": lambda data: bd.DeformationModel(data, weight=0.5, day_scale=False),
    "station_nuggets": lambda data: bd.DeformationModel(
        data,
        warp=bd.LayeredWarp("shannon", 1, 2),
        kernel="matern32",
        nugget="station",
        weight=1,
        day_scale=False,
    ),
    "isotropic": lambda data: bd.DeformationModel(
        data,
        warp=bd.LayeredWarp(layers=0, anisotropy=False),
        kernel="matern52",
        weight=1,
        day_scale=False,
    ),
}
DATA = {
    "complete": lambda: small(n=8, n_times=30),
    "gaps": lambda: awkward_gaps(small(n=8, n_times=30)),
    "few_days": lambda: small(n=8, n_times=4),
}
every_model = pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)


def evaluate(model, theta):
    return model._problem.likelihood(theta)


@every_model
@pytest.mark.parametrize("make", DATA.values(), ids=DATA)
def test_the_likelihood_is_each_days_normal_density_of_what_was_seen(build, make):
    model = build(make())
    theta, values = somewhere(model), model.data.values.to_numpy()
    covariance, means = (
        Field(model._problem, theta).station_covariance,
        np.nanmean(values, axis=0),
    )
    days = [
        stats.multivariate_normal.logpdf(day[seen], means[seen], covariance[np.ix_(seen, seen)])
        if seen.any()
        else 0.0
        for day, seen in zip(values, np.isfinite(values), strict=True)
    ]
    assert evaluate(model, theta)[0] == pytest.approx(sum(days), rel=1e-11)
    np.testing.assert_allclose(model._problem.table.log_likelihood(covariance), days, atol=1e-9)


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("kind", ["complete", "gaps"])
def test_the_gradient_matches_automatic_differentiation(build, kind):
    model = build(DATA[kind]())
    problem, theta = model._problem, pt.dvector()
    seen = np.isfinite(problem.residuals)
    # A gap is given a unit variance of its own and the value 0, which adds only a constant.
    both = seen[:, :, None] & seen[:, None, :]
    covariances = reference_covariance(problem, theta) * both + ~seen[:, :, None] * np.eye(8)
    days = pm.MvNormal.dist(np.zeros(8), covariances)
    value = pm.logp(days, np.nan_to_num(problem.residuals)).sum()
    value += 0.5 * np.log(2 * np.pi) * np.sum(~seen)
    reference = pytensor.function([theta], [value, pt.grad(value, theta)], mode="FAST_COMPILE")
    at = somewhere(model)
    for ours, theirs in zip(evaluate(model, at), reference(at), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@every_model
def test_the_posteriors_gradient_matches_differences(build):
    model = build(DATA["gaps"]())
    target, theta = model._objective(), somewhere(model)
    steps = 1e-6 * np.eye(len(theta))
    differences = [(target(theta + h)[0] - target(theta - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(target(theta)[1], differences, rtol=1e-5, atol=1e-5)


def test_a_covariance_matrix_has_the_likelihood_of_its_days():
    data = small()
    matrix = np.cov(data.values.to_numpy().T, bias=True)
    alone = bd.StationData.from_covariance(matrix, data.coords.to_numpy(), data.n_times)
    models = [bd.DeformationModel.paper(d) for d in (data, alone)]
    first, second = (evaluate(model, somewhere(models[0]))[0] for model in models)
    assert first == pytest.approx(second, rel=1e-12)


@every_model
def test_the_fisher_information_is_the_trace_formula(build):
    model = build(DATA["complete"]())
    problem, theta = model._problem, somewhere(model)
    slopes = approx_fprime(theta, lambda t: Field(problem, t).station_covariance.ravel(), 1e-7)
    whitened = np.linalg.solve(Field(problem, theta).station_covariance, slopes.T.reshape(-1, 8, 8))
    expected = 0.5 * model.data.n_times * np.einsum("aij,bji->ab", whitened, whitened)
    np.testing.assert_allclose(
        problem.likelihood.information(theta), expected, atol=1e-4 * expected.max()
    )


def test_with_gaps_the_information_is_near_the_exact_one():
    data = small(n=20, n_times=300, gaps=0.1)
    model = bd.DeformationModel.paper(data)
    problem, theta = model._problem, model.fit_map()._thetas[0]
    covariance = Field(problem, theta).station_covariance
    slopes = approx_fprime(theta, lambda t: Field(problem, t).station_covariance.ravel(), 1e-7)
    exact = np.zeros((len(theta), len(theta)))
    for seen in problem.table.seen:
        block = slopes.T.reshape(-1, 20, 20)[:, seen][:, :, seen]
        whitened = np.linalg.solve(covariance[np.ix_(seen, seen)], block)
        exact += 0.5 * np.einsum("aij,bji->ab", whitened, whitened, optimize=True)
    prior = model._objective().prior_curvature(theta)
    ours, theirs = (
        np.sqrt(np.diag(np.linalg.inv(f + prior)))
        for f in (problem.likelihood.information(theta), exact)
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.06)


@pytest.mark.parametrize("apart", [0.0, 2e-8])
@every_model
def test_stations_at_one_place_have_a_finite_gradient_and_are_told_apart(build, apart):
    data = small()
    coords, values = data.coords.to_numpy() * 5 + [10, 50], data.values.to_numpy().copy()
    coords[1] = coords[0] + apart
    values[:, 1] = values[:, 0] + 0.3 * np.random.default_rng(0).normal(size=len(values))
    model = build(bd.StationData.from_arrays(values, coords, lonlat=True))
    assert np.isfinite(model._objective()(somewhere(model))[1]).all()
    fit = model.fit_map(starts=2)
    assert fit.correlation()[0, 1] == pytest.approx(1, abs=1e-3)
    assert 0.8 < fit.correlation(nugget=True)[0, 1] < 0.99


@pytest.mark.parametrize("value", [np.nan, 1e4, -1e4])
def test_absurd_parameters_have_no_likelihood(value):
    model = bd.DeformationModel.paper(small())
    assert model._objective()(np.full(model._problem.vector.size, value))[0] == -np.inf
