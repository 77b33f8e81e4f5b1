"""The engine against the PyMC definition, and PyMC's own tools on that definition."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile import Mode
from pytensor.graph import graph_replace
from support import awkward_gaps, small, somewhere

import bayesdeform as bd
from bayesdeform.fits import groups
from bayesdeform.model.field import Field
from bayesdeform.model.station_effects import StationEffects

pytestmark = pytest.mark.filterwarnings("ignore:The effect of Potentials")

TINY = bd.LayeredWarp(J=1, layers=1)
# Rewriting these graphs would take far longer than running them.
AS_WRITTEN = Mode(linker="py", optimizer=None)
FLAT = bd.LayeredWarp(layers=0)


@pytest.fixture(autouse=True, scope="module")
def interpreted():
    with pytensor.config.change_flags(mode=AS_WRITTEN):
        yield


def network(kind):
    data = small(n=9, n_times=30)
    data = awkward_gaps(data) if kind == "gaps" else data
    values, coords = data.values.to_numpy() + 3, data.coords.to_numpy() * [300, 200] + [40, -70]
    if kind == "covariance":
        return bd.StationData.from_covariance(np.cov(values.T), coords, 30)
    if kind.startswith("globe"):
        coords = np.r_[data.coords.to_numpy()[1:] * [360, 160] - [180, 80], [[0, 90]]]
        values = values[:1] if kind == "globe_snapshot" else values
        heights = {"elevation": np.linspace(0, 800, 9)}
        return bd.StationData.from_arrays(values, coords, lonlat=True, covariates=heights)
    if kind == "twins":
        coords[1] = coords[0]
    heights = np.random.default_rng(0).normal([500, 0], [200, 1], (9, 2))
    covariates = pd.DataFrame(heights, columns=["elevation", "aspect"])
    if kind == "snapshot":
        table = covariates.assign(x=coords[:, 0], y=coords[:, 1], value=values[0])
        return bd.StationData.from_snapshot(table, variable="value")
    return bd.StationData.from_arrays(values, coords, covariates=covariates)


BOTH = {"covariates": ["elevation", "aspect"]}
VECCHIA = {"likelihood": "vecchia", "neighbours": 3}
OPTIONS = {
    "default": ("gaps", {"warp": bd.LayeredWarp()}),
    "paper": ("complete", {"warp": bd.AdditiveWarp(J=1), "kernel": "exponential", "weight": 1}),
    "shannon": ("gaps", {"warp": bd.LayeredWarp("shannon", 1, 2, False, 0.4), "nugget": "station"}),
    "isotropic": ("complete", {"warp": bd.LayeredWarp(layers=0, anisotropy=False)}),
    "matern32": ("twins", {"warp": bd.LayeredWarp(J=0, layers=1), "kernel": "matern32"}),
    "matern52": ("covariance", {"warp": FLAT, "kernel": "matern52"}),
    "cauchy": ("snapshot", {"kernel": "cauchy"}),
    "covariates": ("gaps", BOTH),
    "snapshot": ("snapshot", {"warp": FLAT, **BOTH}),
    "effects": ("gaps", {"warp": FLAT, **BOTH}),
    "vecchia_effects": ("complete", {"warp": FLAT, **VECCHIA}),
    "gaussian_days": ("gaps", {"warp": FLAT, "day_scale": False}),
    "vecchia": ("complete", VECCHIA),
    "vecchia_gaps": ("gaps", {"warp": FLAT, **VECCHIA, **BOTH}),
    "vecchia_snapshot": ("snapshot", {"warp": FLAT, **VECCHIA}),
    "vecchia_covariance": ("covariance", {"warp": FLAT, **VECCHIA}),
    "sphere": ("globe", {"covariates": ["elevation"]}),
    "sphere_snapshot": ("globe_snapshot", {"warp": FLAT, **VECCHIA}),
    "priors": (
        "complete",
        {
            "priors": {
                "power": bd.Prior("Uniform", lower=0.5, upper=1.5),
                "amplitude": bd.Prior("Gamma", mu=0.2, sigma=0.1),
                "decay": bd.Prior("Gamma", mu=0.5, sigma=0.1),
                "nugget_surface": bd.Prior("StudentT", nu=4, sigma=0.05),
                "slope_sd": bd.Prior("HalfNormal", sigma=1),
            },
            **BOTH,
        },
    ),
    "given_coefficients": ("complete", {"priors": {"coefficients": bd.Prior("Normal", sigma=1)}}),
}


def build(case):
    kind, options = OPTIONS[case]
    options = {"warp": TINY, "weight": 0.4, "station_effects": False} | options
    model = bd.DeformationModel(network(kind), **options)
    if case.endswith("effects"):
        model._problem.use_effects(StationEffects(*np.random.default_rng(0).random((4, 9)) - 0.5))
    return model


def centred(model, outputs):
    """The PyMC model's tensors as functions of the engine's vector; that; its log Jacobian."""
    vector, graph, x = model._problem.vector, model.pymc_model, pt.dvector()
    values, jacobian = {}, 0.0
    for name, p in vector.parameters.items():
        value = x[vector.slices[name]].reshape(p.shape) if p.shape else x[vector.slices[name].start]
        if p.scales:
            logs = sum(x[vector.slices[h].start] * power for h, power in p.scales.items())
            sd = np.array(p.sd) * pt.exp(logs)
            name, value, jacobian = f"{name}_z", value / sd, jacobian - pt.log(sd).sum()
        values[graph.rvs_to_values[graph[name]]] = value
    return graph_replace(outputs, values, strict=False), x, jacobian


@pytest.mark.parametrize("case", OPTIONS)
def test_the_engine_is_the_definition_in_value_and_gradient(case):
    model = build(case)
    graph, objective = model.pymc_model, model._objective()
    outputs = [graph.logp(), *graph.replace_rvs_by_values([graph["deformed"]])]
    (logp, deformed), x, jacobian = centred(model, outputs)
    logp += jacobian
    definition = pytensor.function([x], [logp, pt.grad(logp, x), deformed])
    for seed in range(2):
        at = somewhere(model, seed)
        value, gradient, images = definition(at)
        assert objective(at)[0] == pytest.approx(value, rel=1e-8)
        np.testing.assert_allclose(objective(at)[1], gradient, rtol=1e-6, atol=1e-6)
        field = Field(model._problem, objective.theta(at))
        np.testing.assert_allclose(field.deform(model._problem.planar), images, atol=1e-7)


def as_fit(model, draws=3):
    theta = np.array([[somewhere(model, seed) for seed in range(draws)]])
    posterior = groups.parameters(model._problem, theta)
    return model.from_idata(xr.DataTree.from_dict({"posterior": posterior}))


@pytest.mark.parametrize("case", ["covariates", "snapshot", "vecchia_gaps"])
def test_pymc_finds_the_same_pointwise_log_likelihood(case):
    model = build(case)
    fit = as_fit(model)
    theirs = pm.compute_log_likelihood(
        fit.idata, model=model.pymc_model, extend_inferencedata=False, progressbar=False
    )["observations"]
    ours = fit.compute_log_likelihood(progressbar=False)["log_likelihood"]["observations"]
    np.testing.assert_allclose(theirs.sel(time=ours["time"]), ours, rtol=1e-8)
    np.testing.assert_allclose(theirs.sum("time"), ours.sum("time"), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"likelihood": "vecchia", "neighbours": 5}])
def test_pymcs_replicates_have_the_fits_mean_and_covariance(options):
    data = small(n=6, n_times=3000, gaps=0.01)
    model = bd.DeformationModel(data, warp=TINY, weight=0.4, **options)
    fit = as_fit(model, 2)
    drawn = pm.sample_posterior_predictive(
        fit.idata, model=model.pymc_model, random_seed=0, progressbar=False
    )["posterior_predictive"]["observations"]
    assert drawn.dims == ("chain", "draw", "time", "station")
    covariance = Field(model._problem, fit._thetas[1]).station_covariance
    np.testing.assert_allclose(np.cov(drawn[0, 1].T), covariance, atol=0.1 * covariance.max())
    np.testing.assert_allclose(drawn[0, 1].mean("time"), data.values.mean("time"), atol=0.1)


@pytest.mark.parametrize("case", ["paper", "matern52", "vecchia_covariance", "snapshot"])
def test_the_prior_predictive_has_the_shape_of_the_data(case):
    model = build(case)
    drawn = pm.sample_prior_predictive(2, model=model.pymc_model, random_seed=0)
    ((name, data),) = groups.observed(model._problem).items()
    assert drawn["prior_predictive"][name].shape == (1, 2, *data.shape)
    assert np.isfinite(drawn["prior_predictive"][name]).all()
    np.testing.assert_array_equal(drawn["observed_data"][name], data)


def test_lp_is_the_pymc_models_log_density():
    model = build("covariates")
    fit = model.sample(10, tune=30, chains=2, starts=1, random_seed=0, progressbar=False)
    (logp,), x, _ = centred(model, [model.pymc_model.logp()])
    density = pytensor.function([x], logp)
    expected = [density(theta) for theta in fit._thetas]
    np.testing.assert_allclose(fit.idata["sample_stats"]["lp"].values.ravel(), expected, rtol=1e-8)


def test_the_graph_can_be_drawn():
    pytest.importorskip("graphviz")
    source = pm.model_to_graphviz(build("matern32").pymc_model).source
    assert "Replicates" in source
    assert "amplitude -> coefficients" in source


def test_the_weight_follows_new_observations_but_not_new_gaps():
    model = bd.DeformationModel(network("gaps"), warp=FLAT, weight=0.4)
    graph, values = model.pymc_model, model.data.values.to_numpy()
    changed = pm.observe(graph, {"observations": values + 1})
    terms = changed.logp([changed["observations"], changed["likelihood"]], sum=False)
    days, rest = changed.compile_fn(terms, inputs=changed.value_vars)(graph.initial_point())
    assert rest == pytest.approx(-0.6 * days.sum())
    filled = pm.observe(graph, {"observations": np.nan_to_num(values)})
    assert np.isnan(filled.compile_logp()(graph.initial_point()))
