import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist, pdist
from support import autoregressive, small, with_values

import bayesdeform as bd

ISOTROPIC = bd.LayeredWarp(layers=0, anisotropy=False)


@pytest.mark.parametrize("method", ["joint", "alternating"])
def test_maximum_likelihood_matches_scipy_on_the_raw_table(method):
    data = small(n=15, n_times=400)
    x, values = data.coords.to_numpy(), data.values.to_numpy()

    def loss(p):
        covariance = np.exp(p[0] - cdist(x, x) / np.exp(p[1])) + np.exp(p[2]) * np.eye(15)
        return -stats.multivariate_normal.logpdf(values, values.mean(axis=0), covariance).sum()

    best = optimize.minimize(loss, [0, -1, -3], method="Nelder-Mead", options={"xatol": 1e-6})
    options = {"kernel": "exponential", "weight": 1, "day_scale": False}
    fit = bd.DeformationModel(data, warp=ISOTROPIC, **options).fit_map(method, prior=False)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    np.testing.assert_allclose(fit.summary()["estimate"], np.exp(best.x), rtol=5e-3)


@pytest.mark.parametrize("prior", [True, False])
@pytest.mark.parametrize("build", [bd.DeformationModel.paper, bd.DeformationModel])
def test_the_alternating_objective_never_falls(build, prior):
    fit = build(small(n=20, n_times=500)).fit_map("alternating", prior=prior, starts=2)
    trace = fit.trace
    assert (np.diff(trace["objective"]) >= 0).all()
    assert list(trace["step"][:5]) == ["start", *["covariance", "coefficients"] * 2]
    assert trace["log_likelihood"].iloc[-1] == pytest.approx(fit.log_likelihood)
    if not prior:
        np.testing.assert_allclose(trace["objective"], fit.weight * trace["log_likelihood"])


def test_both_methods_find_one_mode():
    model = bd.DeformationModel.paper(small("wavelet", n=25, n_times=600))
    joint, alternating = model.fit_map(), model.fit_map("alternating")
    np.testing.assert_allclose(joint.correlation(), alternating.correlation(), atol=3e-3)
    with pytest.raises(bd.InputError, match="alternating"):
        _ = joint.trace


@pytest.mark.parametrize(
    ("case", "limit"),
    [("linear", 1e-5), ("quadratic", 4e-5), ("nonlinear", 8e-5), ("wavelet", 5e-5)],
)
def test_the_default_model_recovers_correlations_at_new_points(case, limit):
    """The error varies tenfold between data sets, so this takes a median, as the benchmark does."""
    points, errors = np.random.default_rng(0).uniform(0.05, 0.95, (100, 2)), []
    for seed in range(3):
        data, truth = bd.simulate_paper(case, random_seed=seed)
        fit = bd.DeformationModel(data).fit_map()
        miss = fit.correlation(points, nugget=True) - truth.correlation(points, nugget=True)
        errors.append(np.mean(miss**2))
        assert fit.diagnose().ok
        estimate = fit.summary().loc["range", "estimate"]
        assert estimate == pytest.approx(truth.range(data.coords), rel=0.06)
    assert np.median(errors) < limit


def test_a_stationary_field_gives_a_nearly_affine_map():
    data, _ = bd.simulate_paper("linear", random_seed=1)
    deformed, design = bd.DeformationModel(data).fit_map().deform(), np.c_[data.coords, np.ones(50)]
    bend = deformed - design @ np.linalg.lstsq(design, deformed)[0]
    assert np.abs(bend).max() < 0.005


def test_a_variance_surface_is_found_at_new_places():
    def sd(x):
        return np.exp(0.6 * x[:, 0] - 0.4 * x[:, 1])

    data = small("linear", n=40, n_times=1500)
    fit = bd.DeformationModel(
        with_values(data, data.values.values * sd(data.coords.values))
    ).fit_map()
    points = np.random.default_rng(0).uniform(0.15, 0.85, (20, 2))
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance(points))), sd(points), rtol=0.08)


def test_a_noisy_station_gets_a_nugget_of_its_own():
    data = small(n=25, n_times=1500)
    values = data.values.to_numpy().copy()
    values[:, 3] += np.random.default_rng(0).normal(size=1500)
    fit = bd.DeformationModel(with_values(data, values), nugget="station").fit_map()
    nuggets = np.diag(fit.covariance(nugget=True) - fit.covariance())
    assert nuggets[3] == pytest.approx(1.05, rel=0.25)
    assert np.median(nuggets) < 0.1


@pytest.mark.parametrize("build", [bd.DeformationModel.paper, bd.DeformationModel])
def test_units_and_origins_do_not_matter(build):
    data = small(n=16, n_times=300)
    values, km = data.values.to_numpy(), 300 * data.coords.to_numpy()
    plain = build(bd.StationData.from_arrays(values, km)).fit_map()
    odd = build(
        bd.StationData.from_arrays(10 * values + 2731.5, 1e3 * km + [8084396, 12073405])
    ).fit_map()
    np.testing.assert_allclose(
        odd.correlation(nugget=True), plain.correlation(nugget=True), atol=1e-4
    )
    ratio = odd.summary()["estimate"] / plain.summary()["estimate"]
    np.testing.assert_allclose(ratio[["variance", "range", "nugget"]], [100, 1000, 100], rtol=1e-3)


def test_longitudes_may_cross_the_date_line():
    data = small()
    lon, lat = (data.coords.to_numpy() * [10, 5] + [0, 45]).T
    fits = [
        bd.DeformationModel(
            bd.StationData.from_arrays(data.values.values, np.c_[x, lat], True)
        ).fit_map()
        for x in (lon, lon + 175, (lon + 355) % 360 - 180)
    ]
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.correlation(), fits[0].correlation(), atol=1e-4)
        np.testing.assert_allclose(pdist(fit.deform()), pdist(fits[0].deform()), atol=0.1)


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
def test_em_finds_the_mode_of_the_density_with_its_gaps(likelihood):
    options = {"weight": 0.5, "likelihood": likelihood, "neighbours": 6}
    model = bd.DeformationModel(small(n=15, gaps=0.4), warp=bd.LayeredWarp(layers=0), **options)
    objective, found = model._objective(), model.fit_map()._thetas[0]
    best = optimize.minimize(lambda x: [-part for part in objective(x)], found + 0.1, jac=True)
    assert objective(found)[0] == pytest.approx(-best.fun, abs=5e-3)


@pytest.mark.parametrize(
    ("correlation", "kernel"),
    [
        (lambda d: np.exp(-d / 0.3), "powered_exponential"),
        (lambda d: np.exp(-((d / 0.2) ** 1.8)), "powered_exponential"),
        (lambda d: (1 + (d / 0.1) ** 2) ** -0.1, "cauchy"),
    ],
)
@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
def test_the_long_tail_is_taken_where_it_is_true(correlation, kernel, likelihood, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random((150, 2))
    values = rng.multivariate_normal(np.zeros(150), correlation(cdist(x, x)), 60)
    data = bd.StationData.from_arrays(values + 0.02 * rng.normal(size=values.shape), x)
    fit = bd.DeformationModel(data, warp=ISOTROPIC, likelihood=likelihood).fit_map()
    fit.save(tmp_path / "fit.nc")
    assert fit.spec.kernel == bd.load(tmp_path / "fit.nc").spec.kernel == kernel
    assert np.abs(fit.correlation(residual=False) - correlation(cdist(x, x))).max() < 0.1


@pytest.mark.parametrize("show", [True, False])
def test_a_large_fit_shows_its_progress(show, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    bd.DeformationModel(small(n=201, n_times=10), warp=ISOTROPIC).fit_map(progressbar=show)
    assert ("Start 1 of 1" in capsys.readouterr().err) == show


def test_the_information_is_finite_at_the_edge_of_what_rounding_allows():
    problem = bd.DeformationModel.paper(small(), "shannon", 1)._problem
    inside, outside = np.zeros((2, problem.vector.size))
    # Ever steeper slopes grow the map, until its size overflows.
    away = np.linalg.lstsq(
        problem.spec.warp.stack.basis.T, -np.ones(problem.spec.warp.stack.basis.shape[1])
    )[0]
    outside[problem.warp_span] = -300 * np.tile(away, 4)
    assert np.isnan(problem.likelihood(outside)[0])
    for _ in range(60):
        middle = (inside + outside) / 2
        lost = np.isnan(problem.likelihood.sites(middle)[0].position).any()
        inside, outside = (inside, middle) if lost else (middle, outside)
    assert np.isfinite(problem.likelihood.information(inside)).all()


def test_a_sketch_of_many_terms_starts_the_same_fit(monkeypatch):
    data = small(n=120, n_times=100)
    options = {"warp": bd.LayeredWarp(layers=0), "likelihood": "vecchia", "neighbours": 10}
    options |= {"weight": 1}
    whole = bd.DeformationModel(data, **options).fit_map()
    monkeypatch.setattr("bayesdeform.model.likelihoods.vecchia._SKETCHED", 36)
    model = bd.DeformationModel(data, **options)
    assert len(model._objective().sketch().likelihood.gaussian.terms.days) == 36
    np.testing.assert_allclose(model.fit_map().correlation(), whole.correlation(), atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_snapshot_is_not_threaded_by_its_map(seed):
    data, _ = bd.simulate_paper("quadratic", n_stations=400, n_times=1, random_seed=seed)
    x, values = data.coords.to_numpy(), data.values.to_numpy()
    losses, few = [], bd.StationData.from_arrays(values[:, :80], x[:80])
    for warp in (bd.LayeredWarp(), bd.LayeredWarp(layers=0)):
        fit = bd.DeformationModel(few, warp=warp).fit_map(starts=1)
        found = fit.predict(x[80:], nugget=True, draws=20)
        losses.append(-stats.norm.logpdf(values[:, 80:], found["estimate"], found["sd"]).mean())
    assert losses[0] < losses[1] + 0.05


def test_fewer_days_than_stations_and_no_complete_day():
    data = small("linear", n=60, n_times=25, gaps=0.3)
    fit = bd.DeformationModel(data).fit_map()
    truth = bd.simulate_paper("linear", n_stations=3, n_times=1)[1].correlation(data.coords)
    assert fit.converged
    assert np.sqrt(np.mean((fit.correlation() - truth) ** 2)) < 0.05


def test_the_weight_is_one_for_the_model_and_falls_with_serial_correlation_or_misfit():
    data = small("nonlinear", n=30, n_times=2000)
    assert bd.DeformationModel(data).weight > 0.9
    bartlett = (1 - 0.6**2) / (1 + 0.6**2)
    assert bd.DeformationModel(autoregressive(data, 0.6)).weight == pytest.approx(
        bartlett, rel=0.12
    )
    assert bd.DeformationModel(data, warp=ISOTROPIC).weight < 0.2
    assert bd.DeformationModel.paper(autoregressive(data, 0.6)).weight == 1


def test_laplace_intervals_are_labelled_and_match_the_hessian():
    model = bd.DeformationModel(small("linear", n=25, n_times=1500), warp=bd.LayeredWarp(layers=0))
    fit, target = model.fit_map(), model._objective()
    hessian = optimize.approx_fprime(fit._thetas[0], lambda x: target(x)[1], 1e-6)
    sd = np.sqrt(np.diag(np.linalg.inv(-hessian)))[1]
    row = fit.summary(ci_prob=0.8).loc["range"]
    assert row["interval"] == "80% Laplace"
    assert np.log(row["upper"] / row["lower"]) == pytest.approx(
        2 * stats.norm.ppf(0.9) * sd, rel=0.05
    )


def test_a_field_with_no_noise_converges():
    rng = np.random.default_rng(0)
    x = rng.random((60, 2))
    values = rng.multivariate_normal(np.zeros(60), np.exp(-cdist(x, x, "sqeuclidean")), 200)
    fit = bd.DeformationModel(bd.StationData.from_arrays(values, x), warp=ISOTROPIC).fit_map()
    assert fit.converged
    assert fit.summary("range")["estimate"].item() == pytest.approx(1, rel=0.2)


def test_a_costly_surrogate_lasts_several_rounds_and_ends_at_the_same_mode(monkeypatch):
    data = small(n=25, n_times=200, gaps=0.1)
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1), likelihood="vecchia", weight=1)
    each_round = model.fit_map(starts=1)
    monkeypatch.setattr("bayesdeform.inference.optimise._ROUND_WORK", 4)
    kept = model.fit_map(starts=1)
    assert kept.converged
    np.testing.assert_allclose(kept.correlation(), each_round.correlation(), atol=0.005)
