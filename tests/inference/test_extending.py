import copy

import numpy as np
import pymc as pm
import pytest
from support import pymc_point, small, somewhere

import bayesdeform as bd

WARP = bd.LayeredWarp(J=1, layers=1)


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
        pm.Normal("survey", graph["deformed"][0, 0], 0.5, observed=0.4)
        pm.Deterministic("reach", 3 * graph["range"] + 0 * offset[0])
    return model


def test_the_custom_density_is_the_pymc_models(extended):
    target, graph = extended._objective(), extended.pymc_model
    x = np.r_[somewhere(extended), 2.5, 3.5]
    variables = [graph[name] for name in [*extended._problem.vector.parameters, "offset"]]
    outputs = [graph.logp(), graph.dlogp(variables)]
    function = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    logp, gradient = function(pymc_point(extended, x) | {"offset": x[-2:]})
    assert target(x)[0] == pytest.approx(logp, rel=1e-8)
    np.testing.assert_allclose(target(x)[1], gradient, rtol=1e-6, atol=1e-6)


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


def test_pymcs_own_sampler_agrees():
    model = bd.DeformationModel(small("linear", n=15), warp=bd.LayeredWarp(layers=0))
    idata = pm.sample(
        500, tune=300, chains=2, model=model.pymc_model, random_seed=0, progressbar=False
    )
    theirs = model.from_idata(idata)
    ours = model.sample(500, random_seed=0, progressbar=False).summary()
    assert (abs(theirs.summary()["estimate"] - ours["estimate"]) < 0.3 * ours["sd"]).all()
    np.testing.assert_allclose(
        theirs.idata["posterior"]["deformed"], idata["posterior"]["deformed"]
    )
    days = theirs.compute_log_likelihood(progressbar=False)["log_likelihood"]["observations"]
    assert days.shape == (2, 500, 200)


def test_a_copy_of_a_compiled_model_has_the_same_density(extended):
    x = np.r_[somewhere(extended), 2.5, 3.5]
    before = extended._objective()(x)[0]
    assert copy.deepcopy(extended)._objective()(x)[0] == pytest.approx(before)
