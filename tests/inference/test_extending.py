import copy

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from support import small, somewhere

import bayesdeform as bd
from bayesdeform.model.field import Field

WARP = bd.LayeredWarp(J=1, layers=1)
ISOTROPIC = {"warp": bd.LayeredWarp(layers=0, anisotropy=False), "kernel": "exponential"}


@pytest.fixture(autouse=True, scope="module")
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def extended():
    priors = {
        "range": bd.Prior("Uniform", lower=0.5, upper=0.6),
        "amplitude": bd.Prior("Gamma", mu=0.2, sigma=0.1),
        "nugget_surface": bd.Prior("StudentT", nu=4, sigma=0.05),
    }
    model = bd.DeformationModel(small(), warp=WARP, priors=priors)
    with model.pymc_model as graph:
        graph.add_coord("gauge_site", ["a", "b"])
        offset = pm.Normal("offset", 3.0, 0.5, dims="gauge_site")
        pm.Normal("survey", graph["coefficients"][0, 0, 1], 0.5, observed=0.4)
        pm.Deterministic("reach", 3 * graph["range"] + 0 * offset[0])
    return model


def test_the_custom_density_adds_the_users_terms():
    model = bd.DeformationModel(small(), warp=WARP, weight=0.5)
    plain, x = model._objective(), np.r_[somewhere(model), 2.5, 3.5]
    with model.pymc_model as graph:
        pm.Normal("offset", 3.0, 0.5, shape=2)
        pm.Normal("survey", graph["deformed"][0, 0], 0.5, observed=0.4)
    objective = model._objective()

    def added(x):
        place = Field(plain.problem, plain.theta(x[:-2])).deform(plain.problem.planar)[0, 0]
        return stats.norm.logpdf([*x[-2:], place], [3, 3, 0.4], 0.5).sum()

    value, gradient = plain(x[:-2])
    assert objective(x)[0] == pytest.approx(value + added(x), rel=1e-9)
    expected = np.r_[gradient, 0, 0] + approx_fprime(x, added, 1e-7)
    np.testing.assert_allclose(objective(x)[1], expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "alternating", "nuts"])
def test_every_fit_honours_priors_and_extensions(extended, method, tmp_path):
    if method == "nuts":
        fit = extended.sample(200, tune=150, chains=2, random_seed=0, progressbar=False)
    else:
        fit = extended.fit_map(method, starts=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    table = loaded.summary(["range", "reach", "offset"])
    assert loaded.spec == extended.spec
    assert 0.5 <= table.loc["range", "lower"] < table.loc["range", "upper"] <= 0.6
    assert table.loc["reach", "estimate"] == pytest.approx(3 * table.loc["range", "estimate"])
    np.testing.assert_allclose(
        table.loc["offset[b]", ["estimate", "sd"]].tolist(), [3, 0.5], atol=0.1
    )


def test_maximum_likelihood_will_not_ignore_an_extension(extended):
    with pytest.raises(bd.InputError, match="would ignore"):
        extended.fit_map(prior=False)


def test_a_copy_of_a_compiled_model_has_the_same_density(extended):
    x = np.r_[somewhere(extended), 2.5, 3.5]
    before = extended._objective()(x)[0]
    assert copy.deepcopy(extended)._objective()(x)[0] == pytest.approx(before)


@pytest.fixture
def simple():
    return bd.DeformationModel(small(n=6, n_times=60), weight=1, **ISOTROPIC)


@pytest.mark.slow
@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_fixed_parameter_is_sampled_around_and_is_refused_by_fit_map(simple, change, tmp_path):
    free = simple.fit_map().summary().loc["nugget", "estimate"]
    simple.pymc_model = change(simple.pymc_model, {"range": 5.0})
    with pytest.raises(bd.InputError, match="changed range"):
        simple.fit_map()
    fit = simple.sample(20, tune=40, chains=1, random_seed=0, progressbar=False)
    fit.save(tmp_path / "fit.nc")
    table = bd.load(tmp_path / "fit.nc").summary()
    assert table.loc["range", "estimate"] == pytest.approx(5)
    assert table.loc["nugget", "estimate"] > 2 * free  # it takes up the short range
    assert "range" not in fit.diagnose()["ess"].message
    del simple.pymc_model
    assert simple.fit_map().summary().loc["nugget", "estimate"] == pytest.approx(free)


def test_observing_an_added_variable_keeps_the_engine(simple):
    with simple.pymc_model as graph:
        pm.Normal("survey", graph["range"], 0.001)
    simple.pymc_model = pm.observe(graph, {"survey": 0.7})
    assert simple.fit_map().summary().loc["range", "estimate"] == pytest.approx(0.7, abs=0.003)


def test_a_change_that_keeps_every_name_is_noticed():
    model = bd.DeformationModel(small(), warp=WARP, weight=1)
    graph = model.pymc_model
    model.pymc_model = pm.do(graph, {"variance_surface": 2 * graph["nugget_surface"]})
    with pytest.raises(bd.InputError, match="changed observations"):
        model.fit_map()


def test_a_model_that_no_fit_could_speak_for_is_refused(simple):
    graph, values = simple.pymc_model, simple.data.values.to_numpy()
    for model, said in [
        (pm.observe(graph, {"observations": values + 1}), "new DeformationModel"),
        (pm.do(graph, {"observations": values}), "new DeformationModel"),
        (pm.do(graph, {"deformed": np.zeros((6, 2))}), "only reports"),
        (pm.Model(), "has no variance"),
        ("model", "must be a pm.Model"),
    ]:
        with pytest.raises(bd.InputError, match=said):
            simple.pymc_model = model
    assert simple.pymc_model is graph


def test_variational_draws_are_named_and_warned_of(simple, tmp_path):
    idata = pm.fit(20, model=simple.pymc_model, random_seed=0, progressbar=False).sample(10)
    with pytest.warns(bd.FitWarning, match="variational"):
        simple.from_idata(idata).save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.method) == (bd.PosteriorFit, "variational")
    other = bd.DeformationModel(small(n=6, n_times=60, seed=1), weight=1, **ISOTROPIC)
    with pytest.raises(bd.InputError, match="other data"):
        other.from_idata(idata)
