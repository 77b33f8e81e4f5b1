"""The three stages against SciPy, differences and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, multivariate_t, norm
from support import awkward_gaps, small, with_values

import bayesdeform as bd
from bayesdeform.engine.neighbours import earlier_neighbours, spread_order
from bayesdeform.engine.sites import zeros_like
from bayesdeform.inference.starts import start
from bayesdeform.model.field import Field
from bayesdeform.model.objective import Objective
from bayesdeform.model.problem import Problem
from bayesdeform.model.spec import Spec

WARP = bd.LayeredWarp(J=1, layers=2)
N = 12


def network(kind):
    data, rng = small(n=N, n_times=40), np.random.default_rng(3)
    table = pd.DataFrame(rng.normal(size=(N, 2)) * [500, 3], data.stations, ["height", "wet"])
    if kind == "snapshot":
        x, y = data.coords.to_numpy().T
        return bd.StationData.from_snapshot(table.assign(x=x, y=y, v=5 + data.values[0]), "v")
    if kind == "covariance":
        sample = np.cov(data.values.to_numpy().T)
        return bd.StationData.from_covariance(sample, data.coords, 40, covariates=table)
    data = awkward_gaps(data) if kind == "gaps" else data
    return with_values(data, data.values.to_numpy(), covariates=table)


def problem_at(kind, **options):
    usual = {"warp": WARP, "covariates": ["height", "wet"], "day_scale": False}
    problem = Problem(Spec(**usual | options), network(kind))
    rng = np.random.default_rng(0)
    return problem, start(problem, rng) + 0.1 * rng.normal(size=problem.vector.size)


def differences(function, x):
    steps = 1e-6 * np.eye(len(x))
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps])


KINDS = ["complete", "gaps", "snapshot", "covariance"]
CASES = [*((kind, False) for kind in KINDS), ("complete", True), ("gaps", True)]


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_exact_likelihood_is_scipys(kind):
    problem, theta = problem_at(kind)
    field, expected = Field(problem, theta), 0.0
    for day in problem.residuals - field.stations.mean:
        if (seen := np.isfinite(day)).any():
            block = field.station_covariance[np.ix_(seen, seen)]
            expected += multivariate_normal(cov=block).logpdf(day[seen])
    assert problem.likelihood(theta)[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_each_t_day_has_scipys_density(kind, likelihood):
    problem, theta = problem_at(kind, day_scale=True, likelihood=likelihood, neighbours=N)
    field, expected = Field(problem, theta), np.zeros(problem.data.n_times)
    dof = field.values["day_dof"]
    for t, day in enumerate(problem.residuals):
        if (seen := np.isfinite(day)).any():
            shape = field.station_covariance[np.ix_(seen, seen)] * (dof - 2) / dof
            expected[t] = multivariate_t(shape=shape, df=dof).logpdf(day[seen])
    np.testing.assert_allclose(problem.likelihood.of_days(theta), expected, rtol=1e-9)
    assert problem.likelihood(theta)[0] == pytest.approx(expected.sum(), rel=1e-10)


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_the_surrogate_of_t_days_is_exact_in_the_size_and_the_degrees(kind, likelihood):
    problem, theta = problem_at(kind, day_scale=True, likelihood=likelihood, neighbours=4)
    objective = Objective(problem, 0.7)
    surrogate, moved = objective.about(theta), theta + 0.8 * problem.vector.growth
    moved[problem.vector.slices["day_dof"]] -= 1.5
    assert surrogate(moved)[0] == pytest.approx(objective.value(moved), rel=1e-9)
    expected = differences(lambda x: surrogate(x)[0], moved)
    np.testing.assert_allclose(surrogate(moved)[1], expected, rtol=1e-5, atol=1e-5)


def test_covariates_are_further_dimensions_and_random_slopes():
    problem, theta = problem_at("complete", warp=bd.LayeredWarp(layers=0, anisotropy=False))
    field = Field(problem, theta)
    v, c = field.values, problem.covariates - problem.covariates.mean(axis=0)
    x = np.column_stack([problem.planar, c * v["covariate_scale"]]) / v["range"]
    expected = v["variance"] * np.exp(-(cdist(x, x) ** v["power"])) + c * v["slope_sd"] ** 2 @ c.T
    elsewhere = field.sites(problem.planar, problem.covariates)
    np.testing.assert_allclose(field.between(field.stations, elsewhere), expected, atol=1e-9)
    np.testing.assert_allclose(field.station_covariance, expected + v["nugget"] * np.eye(N))


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
@pytest.mark.parametrize(("kind", "day_scale"), CASES)
def test_the_gradient_is_that_of_differences(kind, day_scale, likelihood):
    problem, theta = problem_at(kind, likelihood=likelihood, neighbours=4, day_scale=day_scale)
    objective = Objective(problem, 0.7)
    expected = differences(lambda x: objective(x)[0], theta)
    np.testing.assert_allclose(objective(theta)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kernel", ["powered_exponential", "matern52"])
@pytest.mark.parametrize(("kind", "day_scale"), CASES)
def test_with_every_site_a_neighbour_vecchia_is_exact(kind, day_scale, kernel):
    options = {"kernel": kernel, "day_scale": day_scale}
    exact, theta = problem_at(kind, **options)
    ours = problem_at(kind, **options, likelihood="vecchia", neighbours=N)[0].likelihood
    for found, expected in zip(ours(theta), exact.likelihood(theta), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    if kind != "gaps":
        expected = exact.likelihood.information(theta)
        np.testing.assert_allclose(ours.information(theta), expected, atol=1e-6 * expected.max())
    if kind in ("complete", "covariance"):
        assert ours.dispersion(theta) == pytest.approx(exact.likelihood.dispersion(theta))


def test_vecchia_conditions_each_value_on_the_neighbours_that_were_seen():
    problem, theta = problem_at("gaps", likelihood="vecchia", neighbours=3)
    covariance, expected = Field(problem, theta).station_covariance, 0.0
    for day in problem.residuals:
        for *others, site in problem.neighbours:
            given = [i for i in others if i >= 0 and np.isfinite(day[i])]
            weights = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, site])
            sd = np.sqrt(covariance[site, site] - weights @ covariance[given, site])
            expected += np.nan_to_num(norm.logpdf(day[site], weights @ day[given], sd))
    assert problem.likelihood(theta)[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("kind", ["complete", "snapshot"])
def test_the_information_is_that_of_the_trace_formula(kind):
    problem, theta = problem_at(kind)
    precision = np.linalg.inv(Field(problem, theta).station_covariance)
    changes = precision @ differences(lambda x: Field(problem, x).station_covariance, theta)
    shifts = differences(lambda x: Field(problem, x).stations.mean, theta)
    expected = np.einsum("aij,bji->ab", changes, changes) / 2 + shifts @ precision @ shifts.T
    expected *= problem.data.n_times
    found = problem.likelihood.information(theta)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())


def test_a_sample_of_the_terms_gives_nearly_the_information(monkeypatch):
    problem = Problem(Spec(WARP, likelihood="vecchia"), small(n=900, n_times=5))
    theta = start(problem, np.random.default_rng(0))
    whole = np.diag(problem.likelihood.information(theta))
    monkeypatch.setattr("bayesdeform.model.likelihoods.vecchia._SAMPLED", 400)
    np.testing.assert_allclose(np.diag(problem.likelihood.information(theta)), whole, rtol=0.35)


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
@pytest.mark.parametrize("share", [1.0, 0.8])
@pytest.mark.parametrize("day_scale", [False, True])
def test_an_em_surrogate_has_no_gaps_and_touches_the_objective(likelihood, share, day_scale):
    problem, theta = problem_at("gaps", likelihood=likelihood, neighbours=4, day_scale=day_scale)
    objective = Objective(problem, 0.7)
    surrogate = objective.about(theta, share)
    assert objective.likelihood.day_work > surrogate.likelihood.day_work == 0
    for found, expected in zip(surrogate(theta), objective(theta), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_the_expected_scatters_are_those_of_gaussian_conditioning():
    problem, theta = problem_at("gaps", likelihood="vecchia", neighbours=N)
    covariance, members = Field(problem, theta).station_covariance, problem.neighbours[-1]
    each = []
    for day in problem.residuals:
        seen = np.isfinite(day)
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen])
        mean = day[seen] @ weights
        each.append(np.outer(mean, mean) + covariance - covariance[:, seen] @ weights)
    each, seen = np.array(each), np.isfinite(problem.residuals)
    found = problem.likelihood.completed(theta)[0].terms.scatters[-1]
    expected = each[seen[:, members[-1]]].sum(axis=0)[np.ix_(members, members)]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    found = problem_at("gaps")[0].likelihood.completed(theta)[0].summary.scatter
    np.testing.assert_allclose(found, each[seen.any(axis=1)].sum(axis=0), atol=1e-8)


@pytest.mark.parametrize("greedy", [5, 2000])
def test_neighbours_are_the_nearest_earlier_sites_in_a_spread_order(greedy, monkeypatch):
    monkeypatch.setattr("bayesdeform.engine.neighbours._GREEDY", greedy)
    position = np.random.default_rng(0).random((400, 3))
    position[-3:] = position[0]
    table, order = earlier_neighbours(position, 6), spread_order(position)
    assert sorted(order) == list(range(400))
    assert (table[:, -1] == order).all()
    distance = cdist(position[order], position)
    for i, row in enumerate(table):
        found = np.sort(distance[i, row[:-1][row[:-1] >= 0]])
        np.testing.assert_allclose(found, np.sort(distance[i, order[:i]])[:6])
    nearest = [distance[i, order[:i]].min() for i in range(1, 400)]
    assert np.median(nearest[:40]) > 3 * np.median(nearest[-100:])


@pytest.mark.parametrize("day_scale", [False, True])
def test_vecchias_surrogate_needs_no_linear_term(day_scale):
    """One would be unbounded as the layers saturate, and lead the optimiser off."""
    problem, theta = problem_at("gaps", likelihood="vecchia", neighbours=4, day_scale=day_scale)
    complete = problem.likelihood.completed(theta)[0]
    expected = differences(lambda x: problem.likelihood.of_days(x).sum(), theta)
    np.testing.assert_allclose(complete(theta)[1], expected, rtol=1e-5, atol=1e-5)
    moved = theta + 0.05 * np.random.default_rng(0).normal(size=len(theta))
    expected = differences(lambda x: complete(x)[0], moved)
    np.testing.assert_allclose(complete(moved)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("share", [1e-9, 1e-14])
def test_the_nugget_has_a_floor_with_a_gradient(share):
    problem, theta = problem_at("complete")
    theta[2] = theta[0] + np.log(share)
    sites = problem.likelihood.sites(theta)[0]
    assert (sites.nugget >= 0.999e-9 * sites.variance).all()
    weights = np.random.default_rng(0).normal(size=N)

    def logs(sites, power):
        return 0.0, zeros_like(sites)._replace(nugget=weights), 0.0, 0.0

    expected = differences(lambda x: weights @ np.log(problem.likelihood.sites(x)[0].nugget), theta)
    np.testing.assert_allclose(problem.likelihood._through(logs, theta)[1], expected, atol=1e-6)
