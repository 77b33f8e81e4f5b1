"""Leaving out days under a weight, and ArviZ's checks that reweight the draws."""

import copy
import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import awkward_gaps, small, with_values

import bayesdeform as bd
from bayesdeform.model.field import Field

ISOTROPIC = {"warp": bd.LayeredWarp(layers=0, anisotropy=False), "kernel": "exponential"}
WEIGHT = 0.1


def sample(data, weight, draws=500, transform=None, **options):
    model = bd.DeformationModel(data, weight=weight, transform=transform, **ISOTROPIC)
    return model.sample(draws, tune=100, chains=2, random_seed=0, progressbar=False, **options)


@pytest.fixture(scope="module")
def fit():
    return sample(small(n=6, n_times=40), WEIGHT, log_likelihood=True)


def test_loo_agrees_with_refits_where_arviz_alone_does_not(fit):
    values, ours = fit.data.values.to_numpy(), fit.loo()
    with pytest.warns(bd.FitWarning, match="weight"):
        naive = az.loo(fit.idata, pointwise=True)
    days, refitted = np.argsort(ours.elpd_i.values)[:4], []
    for day in days:
        # The stations' means count as known, so the other days keep their residuals' scatter.
        residuals = values - values.mean(axis=0)
        rest = np.delete(residuals, day, axis=0)
        coords = fit.data.coords.to_numpy()
        refit = sample(bd.StationData.from_covariance(rest.T @ rest / 39, coords, 39), WEIGHT)
        fields = (Field(refit._problem, theta) for theta in refit._thetas[::2])
        scores = [
            stats.multivariate_normal.logpdf(residuals[day], cov=field.station_covariance)
            for field in fields
        ]
        refitted.append(logsumexp(scores) - np.log(len(scores)))
    assert ours.elpd_i[days].sum() == pytest.approx(sum(refitted), abs=0.6)
    assert naive.elpd_i[days].sum() < sum(refitted) - 3


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_the_wrong_call_warns_on_a_copy_and_on_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc").idata
    calls = [
        lambda: az.loo(loaded),
        lambda: az.loo(fit.idata.isel(draw=slice(300), missing_dims="ignore")),
        lambda: az.compare({"a": fit.idata, "b": copy.deepcopy(fit.idata)}),
        lambda: az.psense(fit.idata, group="likelihood", var_names=["range"]),
    ]
    for call in calls:
        with pytest.warns(bd.FitWarning, match=r"fit\.loo\(\)"):
            call()


@pytest.mark.filterwarnings("error::bayesdeform.errors.FitWarning")
def test_arviz_is_right_on_the_tree_made_for_it(fit):
    tree = fit.for_arviz()
    assert az.loo(tree).elpd == pytest.approx(fit.loo().elpd, abs=0.01)
    table = az.compare({"tree": tree, "loo": fit.loo()}, round_to="none")
    assert np.ptp(table["elpd"]) < 0.01
    # Scaling the likelihood by a power is a change of weight, whatever the constants.
    terms = tree["log_likelihood"]["observations"] - WEIGHT * fit._days(False)
    assert terms.std(["chain", "draw"]).max() < 1e-10
    assert 0 < az.psense(tree, group="likelihood", var_names=["range"])["range"] < 1


def test_with_no_weight_arviz_works_on_idata_itself():
    data = small(n=5, n_times=30)
    fit = sample(data, 1, 150, log_likelihood=True)
    with warnings.catch_warnings(action="error", category=bd.FitWarning):
        assert az.loo(fit.idata).elpd == pytest.approx(fit.loo().elpd, abs=0.05)


def test_loo_pit_is_uniform_for_a_true_model_with_gaps():
    data = small(n=8, n_times=250)
    distances = np.linalg.norm(data.coords.values[:, None] - data.coords.values, axis=2)
    covariance = np.exp(-distances / 0.5) + 0.1 * np.eye(8)
    values = np.random.default_rng(0).multivariate_normal(np.arange(8), covariance, 250)
    fit = sample(awkward_gaps(with_values(data, values)), 0.3, 150)
    tree = fit.for_arviz(progressbar=False)
    pit = az.loo_pit(tree)["observations"]
    assert len(pit) == fit.data.values.notnull().any("station").sum() < 250
    assert stats.kstest(pit, "uniform").pvalue > 0.01
    az.plot_loo_pit(tree)
    plt.close("all")


def test_a_log_models_score_is_in_the_recorded_units():
    data = small(n=5, n_times=30)
    fits = [
        sample(with_values(data, unit * np.exp(data.values.values)), 1, 100, transform="log")
        for unit in (1, 100)
    ]
    assert fits[0].loo().elpd - fits[1].loo().elpd == pytest.approx(150 * np.log(100), abs=1)


def test_groups_carry_arvizs_attributes(fit):
    for group in fit.idata.children.values():
        assert {"created_at", "creation_library", "inference_library_version"} <= set(group.attrs)
    assert fit.idata["posterior"].attrs["sample_dims"] == ["chain", "draw"]
    assert fit.idata["posterior"].attrs["tuning_steps"] == 100
