import pickle
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy.linalg import orthogonal_procrustes
from support import small, somewhere, weather, with_values

import bayesdeform as bd
from bayesdeform.model.geometry import alignment
from bayesdeform.model.spec import Spec

MODELS = Path(__file__).parents[2] / "models"


@pytest.mark.parametrize(
    ("name", "spec"),
    [("default", Spec()), ("paper", Spec.paper()), ("stationary", Spec.stationary())],
)
def test_the_shipped_specifications_are_the_named_models(name, spec):
    assert Spec.read(MODELS / f"{name}.toml") == spec
    assert Spec.from_dict(spec.to_dict()) == spec


def test_the_constructors_defaults_are_the_default_specification():
    data, flat = small(n=401, n_times=3), bd.LayeredWarp(layers=0)
    assert bd.DeformationModel(data).spec == Spec()
    assert bd.DeformationModel(data, warp=flat).spec == Spec.stationary()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kernal = "exponential"', "Unknown key 'kernal'. Did you mean 'kernel'"),
        ('[warp]\nkind = "additive"\nlayers = 2', "Unknown additive warp key 'layers'"),
        ('[warp]\nkind = "spline"', "Unknown warp kind 'spline'"),
        ('warp = "layered"', "warp must be a table"),
        ("weight = -1", "weight must be"),
        ("[priors]\nrange = 3", "must name its distribution"),
        ('[priors]\nrnge = {distribution = "Gamma", mu = 1, sigma = 1}', "Did you mean 'range'"),
        ('[priors]\nrange = {distribution = "Gamma", mu = "far"}', "must be numbers"),
        ("kernel = ", "is not TOML"),
    ],
)
def test_a_fault_in_a_specification_is_named(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bd.InputError, match=message):
        bd.DeformationModel.from_spec(small(), tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"range": bd.Prior("Gama", mu=1)}, "not a continuous distribution"),
        ({"range": bd.Prior("Gamma", width=1)}, "PyMC refuses"),
        ({"range": bd.Prior("Normal", mu=1, sigma=1)}, "range lies between 0 and inf"),
        ({"power": bd.Prior("HalfNormal", sigma=1)}, "power lies between 0 and 2"),
        ({"amplitude": bd.Prior("Uniform", lower=0, upper=1)}, "all positive numbers"),
        ({"range": pm.Gamma.dist(1, 1)}, "bd.Prior"),
    ],
)
def test_an_unusable_prior_is_refused(priors, message):
    with pytest.raises(bd.InputError, match=message):
        bd.DeformationModel(small(), weight=1, priors=priors).fit_map()


def test_stations_on_a_line_are_refused():
    line = np.outer(np.linspace(0, 1, 12), [1, 2])
    with pytest.raises(bd.InputError, match="2-D deformation cannot be learned"):
        bd.DeformationModel(bd.StationData.from_arrays(small().values.to_numpy(), line))


@pytest.mark.parametrize("along", ["parallel", "meridian"])
def test_stations_on_one_line_of_the_graticule_are_refused(along):
    line = np.column_stack([np.linspace(30, 40, 12), np.full(12, 50.0)])
    coords = line if along == "parallel" else line[:, ::-1]
    with pytest.raises(bd.InputError, match="one line"):
        bd.DeformationModel(bd.StationData.from_arrays(small().values.to_numpy(), coords, True))


def test_too_large_a_problem_is_refused_at_once():
    rng = np.random.default_rng(0)
    many = bd.StationData.from_arrays(rng.random((3, 4001)), rng.random((4001, 2)))
    with pytest.raises(bd.InputError, match=r"limit of 4,000.*vecchia"):
        bd.DeformationModel(many, likelihood="exact")
    with pytest.raises(bd.InputError, match='Use nugget="surface"'):
        bd.DeformationModel(many, nugget="station")
    with pytest.raises(bd.InputError, match="Use fewer neighbours"):
        bd.DeformationModel(many, neighbours=1000)
    with pytest.raises(bd.InputError, match="smaller J or fewer layers"):
        bd.DeformationModel(small(), warp=bd.LayeredWarp(J=7, layers=5))


@pytest.mark.parametrize(
    ("n", "kernel", "likelihood"), [(400, "powered_exponential", "exact"), (401, "auto", "Vecchia")]
)
def test_auto_chooses_by_size_and_says_so(n, kernel, likelihood):
    rng = np.random.default_rng(0)
    model = bd.DeformationModel(bd.StationData.from_arrays(rng.random((3, n)), rng.random((n, 2))))
    assert model.spec.kernel == kernel
    assert likelihood in repr(model)


def test_the_papers_model_needs_no_key_to_stay_plain():
    entries = {"warp": {"kind": "additive"}, "kernel": "exponential", "weight": 1}
    entries |= {"variance": "constant", "nugget": "constant"}
    assert Spec.from_dict(entries) == Spec.paper()
    assert Spec.from_dict(entries | {"day_scale": True}).day_scale
    assert Spec.from_dict(entries | {"weight": "auto"}).residual


def test_empty_and_constant_stations_are_named_and_left_out():
    values = small().values.to_numpy().copy()
    values[:, 2], values[:, 5] = np.nan, 7.0
    with pytest.warns(bd.DataWarning) as caught:
        model = bd.DeformationModel(with_values(small(), values))
    assert [str(w.message)[-2] for w in caught] == ["2", "5"]
    assert model.data.n_stations == 10


def test_a_seasonal_cycle_left_in_the_data_gets_a_warning():
    with pytest.warns(bd.DataWarning, match="anomalies"):
        bd.DeformationModel(weather())


def test_a_model_survives_pickling_without_its_addresses():
    model = bd.DeformationModel(small())
    theta = somewhere(model)
    before = model._objective()(theta)[0]
    copy = pickle.loads(pickle.dumps(model))
    assert "likelihood" not in vars(copy._problem)
    assert copy._objective()(theta)[0] == before


@pytest.mark.parametrize("seed", range(6))
def test_the_alignment_is_procrustes_at_equal_size(seed):
    source, target = (
        a - a.mean(axis=0) for a in np.random.default_rng(seed).normal(size=(2, 9, 2))
    )
    expected = (
        orthogonal_procrustes(source, target)[0] * np.linalg.norm(target) / np.linalg.norm(source)
    )
    np.testing.assert_allclose(alignment(source + 3, target - 1), expected)


def test_prior_draws_shrink_with_level_and_hold_the_gauge():
    model = bd.DeformationModel.paper(small())
    c = model.sample_prior(600, random_seed=0)["prior"]["coefficients"]
    assert float(c.sel(term="psi_3_4").std()) == pytest.approx(1 / 8, rel=0.08)
    assert float(c.sel(term="psi_2_1").std()) == pytest.approx(1 / 4, rel=0.08)
    turn = (c.to_numpy() * model.spec.warp.gauge()).sum(axis=(2, 3, 4))
    assert turn.std() == pytest.approx(0.03, rel=0.1)


def test_a_model_shows_its_priors():
    model = bd.DeformationModel(small(), priors={"range": bd.Prior("Gamma", mu=2, sigma=1)})
    for text in (repr(model), model._repr_html_()):
        assert "Gamma(mu=2.0, sigma=1.0)" in text
        assert "HalfNormal(sigma=0.2)" in text
