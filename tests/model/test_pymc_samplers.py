"""Real samplers and optimisers on the building blocks. They spend most of their time compiling."""

import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from support import small

import bayesdeform as bd

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page():
    """What the manual's examples leave behind."""
    pytest.importorskip("numpyro")
    text = (Path(__file__).parents[2] / "docs/own-models.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"^```py\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(code, names)
    return names


@pytest.mark.parametrize(
    ("example", "mean", "error"),
    [("regression", {"level": 15, "slope": -6.5}, 0.025), ("poisson", {"level": 4}, 0.05)],
)
def test_the_manuals_models_recover_their_truths(page, example, mean, error):
    draws, truth, coords = page[example]["posterior"], page["truth"], page["coords"]
    true = {"range": truth.range(coords), "variance": truth.variance, "nugget": truth.nugget}
    for name, value in (true | mean).items():
        assert abs(draws[name].mean() - value) < 3 * draws[name].std() < 0.2
    missed = draws["cov"].mean(["chain", "draw"]) - truth.covariance(coords, nugget=True)
    assert np.sqrt((missed**2).mean()) < error


def assert_agree(theirs, ours):
    assert theirs.method == "nuts"
    table = ours.summary()
    assert (abs(theirs.summary()["estimate"] - table["estimate"]) < 0.35 * table["sd"]).all()


def test_a_jax_sampler_agrees_with_ours(page):
    model = bd.DeformationModel(page["data"], warp=bd.LayeredWarp(layers=0))
    assert_agree(page["fit"], model.sample(500, random_seed=0, progressbar=False))


def test_nutpie_on_the_definition_agrees_with_ours(tmp_path):
    model = bd.DeformationModel(small("linear", n=15), warp=bd.LayeredWarp(layers=0), weight=0.5)
    options = {"tune": 300, "chains": 2, "random_seed": 0, "progressbar": False}
    idata = pm.sample(500, model=model.pymc_model, nuts_sampler="nutpie", **options)
    model.from_idata(idata).save(tmp_path / "fit.nc")
    theirs = bd.load(tmp_path / "fit.nc")
    assert_agree(theirs, model.sample(500, **options))
    np.testing.assert_allclose(theirs.idata["posterior/deformed"], idata["posterior/deformed"])


def test_pymcs_mode_does_not_collapse_with_the_amplitude():
    pytest.importorskip("jax")
    model = bd.DeformationModel(bd.simulate_paper("nonlinear", n_stations=30, random_seed=0)[0])
    theirs = pm.find_MAP(
        model=model.pymc_model,
        backend="jax",
        jitter=False,
        return_inferencedata=True,
        progressbar=False,
    )["posterior"]
    ours = model.fit_map()
    assert theirs["range"].item() == pytest.approx(ours.summary()["estimate"]["range"], rel=0.25)
    moved = np.linalg.norm(ours.deform() - model.data.coords)
    assert np.linalg.norm(theirs["deformed"].squeeze() - ours.deform()) < 0.2 * moved


def test_pymcs_own_calls_run_on_the_default_model():
    model = bd.DeformationModel(small("nonlinear", n=10, n_times=60))
    options = {"tune": 300, "chains": 2, "random_seed": 0, "progressbar": False}
    with model.pymc_model:
        prior = pm.sample_prior_predictive(5, random_seed=0)["prior"]
        theirs = model.from_idata(pm.sample(400, **options))
    assert prior["coefficients"].sizes["layer"] == 4
    assert np.isfinite(prior["deformed"]).all()
    ours = model.sample(400, **options)
    np.testing.assert_allclose(theirs.correlation(), ours.correlation(), atol=0.03)
