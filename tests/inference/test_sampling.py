import _thread
import itertools
import signal

import arviz as az
import numpy as np
import pytest
from scipy import stats
from support import autoregressive, small

import bayesdeform as bd
from bayesdeform.fits import groups
from bayesdeform.inference import nuts, reweighting
from bayesdeform.inference.whitening import unwhiten, whiten
from bayesdeform.model.field import Field

ISOTROPIC = {"warp": bd.LayeredWarp(layers=0, anisotropy=False), "kernel": "exponential"}


def test_the_whitened_density_is_an_exact_change_of_variables():
    model = bd.DeformationModel(small(), warp=bd.LayeredWarp(J=1, layers=1))
    target = model._objective()
    whitening = whiten(target, model.fit_map()._thetas[0])
    density, size = nuts._whitened(target, whitening), len(whitening.offset)
    constants, steps = [], 1e-6 * np.eye(size)
    for z in np.random.default_rng(0).normal(size=(3, size)):
        jacobian = [
            (unwhiten(z + h, whitening)[0] - unwhiten(z - h, whitening)[0]) / 2e-6 for h in steps
        ]
        constants.append(
            density(z)[0] - target(unwhiten(z, whitening)[0])[0] - np.linalg.slogdet(jacobian)[1]
        )
        differences = [(density(z + h)[0] - density(z - h)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(density(z)[1], differences, atol=1e-4)
    assert np.ptp(constants) < 1e-4


def test_the_posterior_matches_quadrature():
    model = bd.DeformationModel(small(n=8, n_times=25), weight=1, day_scale=False, **ISOTROPIC)
    fit, target = model.sample(1500, random_seed=0, progressbar=False), model._objective()
    draws = fit._thetas
    axes = [np.linspace(d.min() - 0.5, d.max() + 0.5, 36) for d in draws.T]
    grid = np.array(list(itertools.product(*axes)))
    density = np.array([target(theta)[0] for theta in grid])
    weights = np.exp(density - density.max())
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    assert (np.abs(draws.mean(axis=0) - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "case"), [(bd.DeformationModel.paper, "linear"), (bd.DeformationModel, "nonlinear")]
)
def test_the_defaults_converge_at_the_papers_size(build, case):
    data, truth = bd.simulate_paper(case, random_seed=0)
    fit = build(data).sample(random_seed=0, progressbar=False)
    table = fit.summary(["variance", "range", "nugget", "deformed"])
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert fit.idata["sample_stats"]["diverging"].mean() <= 0.001
    assert (
        abs(table.loc["range", "estimate"] - truth.range(data.coords))
        < 4 * table.loc["range", "sd"]
    )


@pytest.mark.slow
def test_resampling_a_surrogates_draws_gives_the_posterior_of_data_with_gaps(monkeypatch):
    model = bd.DeformationModel(small("linear", 25, 400, gaps=0.15), weight=0.3, **ISOTROPIC)
    options = {"tune": 200, "chains": 2, "random_seed": 0, "progressbar": False}
    quick = model.sample(1000, **options)
    assert quick.idata["sample_stats"].attrs[reweighting.EFFICIENCY] > 0.8
    monkeypatch.setattr(nuts, "surrogate_for", lambda objective, *_: objective)
    ours, exact = quick._thetas, model.sample(1000, **options)._thetas
    assert (abs(ours.mean(axis=0) - exact.mean(axis=0)) < 0.15 * exact.std(axis=0)).all()
    np.testing.assert_allclose(ours.std(axis=0), exact.std(axis=0), rtol=0.12)


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores():
    model = bd.DeformationModel(small())
    first, second, other = (
        model.sample(30, tune=50, chains=2, cores=cores, random_seed=seed, progressbar=False)
        for cores, seed in [(1, 3), (2, 3), (2, 4)]
    )
    assert first.idata["posterior"].equals(second.idata["posterior"])
    assert not np.array_equal(first._thetas, other._thetas)


def test_the_result_has_arvizs_groups_with_named_dimensions(weather_posterior):
    idata, data = weather_posterior.idata, weather_posterior.data
    assert idata["posterior"]["deformed"].dims == ("chain", "draw", "station", "axis")
    assert idata["posterior"]["range"].attrs["units"] == "km"
    assert {"diverging", "energy", "n_steps"} <= set(idata["sample_stats"].data_vars)
    assert idata["observed_data"]["observations"].equals(data.values)
    assert idata["prior"].sizes["draw"] == 150
    assert idata["prior_predictive"]["observations"].shape == (1, 2, *data.values.shape)
    replicates = idata["posterior_predictive"]["observations"]
    assert (replicates.isnull() == data.values.isnull()).all()
    assert float(replicates.std()) == pytest.approx(float(data.values.std()), rel=0.05)
    assert az.summary(idata, var_names=["range"]).shape[0] == 1


def test_the_pointwise_log_likelihood_sums_to_the_whole(weather_model, weather_posterior):
    days = weather_posterior.idata["log_likelihood"]["observations"].isel(chain=0, draw=7)
    whole = weather_model._objective().log_likelihood(weather_posterior._thetas[7])
    assert float(days.sum()) == pytest.approx(whole)


def test_every_draw_is_in_the_same_gauge(weather_posterior):
    planar = weather_posterior.data.projection.forward(weather_posterior.data.coords)
    deformed = weather_posterior.idata["posterior"]["deformed"]
    assert np.allclose(deformed.mean("station"), planar.mean(axis=0))
    assert np.allclose(deformed.var("station").sum("axis"), planar.var(axis=0).sum())
    np.testing.assert_allclose(weather_posterior.deform(), deformed.mean(["chain", "draw"]))


@pytest.fixture
def interruptible():
    """Under nohup SIGINT is ignored, and an interruption would never arrive."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interruption_keeps_the_draws_so_far(monkeypatch):
    whitened, calls = nuts._whitened, itertools.count()

    def interrupting(*arguments):
        density = whitened(*arguments)
        return lambda z: (next(calls) == 8000 and _thread.interrupt_main(), density(z))[1]

    monkeypatch.setattr(nuts, "_whitened", interrupting)
    model = bd.DeformationModel(small(), **ISOTROPIC)
    with pytest.warns(bd.FitWarning, match="interrupted"):
        fit = model.sample(1_000_000, tune=100, cores=2, random_seed=0, progressbar=False)
    assert 100 < len(fit._thetas) < 1_000_000
    assert np.isfinite(fit.idata["posterior"]["range"]).all()
    assert fit.idata["sample_stats"].sizes == {
        k: fit.idata["posterior"].sizes[k] for k in ("chain", "draw")
    }


@pytest.mark.slow
def test_ranks_of_the_truth_among_the_draws_are_uniform():
    """A short simulation-based calibration. benchmarks/calibration.py has the full one."""
    rng = np.random.default_rng(0)
    coords, ranks = rng.random((6, 2)), []
    options = {"warp": bd.LayeredWarp(J=0, layers=1), "variance": "constant", "nugget": "constant"}
    seed_model = bd.DeformationModel(
        bd.StationData.from_arrays(rng.normal(size=(60, 6)), coords), **options
    )
    prior = groups.vectors(seed_model._problem, seed_model.sample_prior(30, random_seed=0)["prior"])
    for theta in prior[0]:
        covariance = Field(seed_model._problem, theta).station_covariance
        data = bd.StationData.from_arrays(
            rng.multivariate_normal(np.zeros(6), covariance, 60), coords
        )
        fit = bd.DeformationModel(data, weight=1, **options).sample(
            200, tune=150, chains=1, starts=1, random_seed=rng, progressbar=False
        )
        # These priors do not depend on the data's scale: range, power and amplitude.
        ranks.append((fit._thetas < theta).mean(axis=0)[[1, 3, -1]])
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.005


@pytest.mark.parametrize("memory", [0.0, 0.6])
def test_intervals_for_correlations_cover_the_truth(memory):
    """A short run of benchmarks/calibration.py, with Laplace intervals."""
    covered = []
    for seed in range(6):
        data, truth = bd.simulate_paper("quadratic", n_stations=25, n_times=800, random_seed=seed)
        fit = bd.DeformationModel(autoregressive(data, memory)).fit_map(starts=1)
        lower, upper = fit.correlation_interval(nugget=True)
        true = truth.correlation(data.coords, nugget=True)
        covered.append(((lower <= true) & (true <= upper))[np.triu_indices(25, 1)].mean())
    assert 0.82 < np.mean(covered) < 0.98
