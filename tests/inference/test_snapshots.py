"""A snapshot is never much worse for being flexible, whatever its units, threads or ties."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support import small, with_values
from threadpoolctl import threadpool_limits

import bayesdeform as bd

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesdeform.FitWarning", "ignore::bayesdeform.DataWarning"
)
WARP = bd.LayeredWarp(J=1, layers=1)


def field(n, deform=lambda x: x, seed=0):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(size=(n, 2))
    distance = 3**0.5 * cdist(deform(coords), deform(coords)) / 0.15
    root = np.linalg.cholesky((1 + distance) * np.exp(-distance) + 1e-3 * np.eye(n))
    return coords, root @ rng.standard_normal(n)


def model_of(coords, values, warp=WARP, **options):
    table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "value": values})
    return bd.DeformationModel(bd.StationData.from_snapshot(table), warp=warp, **options)


@pytest.fixture
def one_fold(monkeypatch):
    monkeypatch.setattr("bayesdeform.inference.snapshot._ENOUGH", 50)


def answers(fit, points):
    found = fit.predict(points, nugget=True)
    return found["estimate"].to_numpy()[0], found["sd"].to_numpy()[0]


def test_a_true_deformation_is_kept(one_fold):
    def stretched(x):
        return np.column_stack([np.exp(4 * x[:, 0]) / 30, x[:, 1] / 2])

    coords, values = field(350, stretched, seed=1)  # 50 held-out sites do not see it in every field
    fits = [
        model_of(coords[:250], values[:250], warp).fit_map()
        for warp in (WARP, bd.LayeredWarp(layers=0))
    ]
    ours, stationary = (np.std(answers(fit, coords[250:])[0] - values[250:]) for fit in fits)
    assert ours < 0.95 * stationary
    assert fits[0].diagnose()["deformation"].status == "ok"


def test_what_does_not_help_is_switched_off_in_the_fit_its_file_and_pymc(tmp_path, one_fold):
    coords, values = field(350)
    model = model_of(coords[:250], values[:250])
    fit, stationary = (
        model.fit_map(),
        model_of(coords[:250], values[:250], bd.LayeredWarp(layers=0)).fit_map(),
    )
    ours, theirs = (answers(each, coords[250:]) for each in (fit, stationary))
    np.testing.assert_allclose(ours, theirs, atol=0.02)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bd.load(tmp_path / "fit.nc")):
        assert "no help at held-out sites" in repr(each)
        assert "switched off" in each.diagnose()["deformation"].message
        assert each.summary("amplitude")["estimate"].item() < 1e-3
        assert each.summary("amplitude")["interval"].item() == "none"
    assert model.pymc_model["amplitude"].owner.inputs[-1].eval() < 1e-3


@pytest.mark.slow
def test_a_fit_does_not_depend_on_the_threads():
    coords, values = field(620)
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(model_of(coords, values, weight=0.5).fit_map(starts=1)._thetas)
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize(("scale", "offset"), [(1e5, 1e8), (1e-6, 0.0)])
def test_a_fit_does_not_depend_on_the_units(scale, offset):
    coords, values = field(70)
    (mean, sd), (other_mean, other_sd) = (
        answers(model_of(coords[:60], v[:60]).fit_map(), coords[60:])
        for v in (values, scale * values + offset)
    )
    np.testing.assert_allclose(((other_mean - offset) / scale - mean) / sd, 0, atol=0.01)
    np.testing.assert_allclose(other_sd / scale, sd, rtol=0.01)
    record = small(gaps=0.05)
    one, other = (
        bd.DeformationModel(data, warp=WARP).fit_map(starts=1).correlation()
        for data in (record, with_values(record, scale * record.values.to_numpy() + offset))
    )
    np.testing.assert_allclose(one, other, atol=1e-3)


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@example(0, 1, 0.0, 100.0, 1.0, "exact")
@example(0, 30, 0.0, 100.0, 0.5, "exact")
@example(0, 30, 0.0, 100.0, 0.5, "vecchia")
@given(
    seed=st.integers(0, 99),
    n_times=st.sampled_from([1, 3, 30]),
    dry=st.sampled_from([0.0, 0.5, 0.9]),
    steps=st.sampled_from([1.0, 100.0]),
    repeated=st.sampled_from([0.0, 0.2, 1.0]),
    likelihood=st.sampled_from(["exact", "vecchia"]),
)
def test_ties_zeros_and_repeated_places_never_end_in_linear_algebra(
    seed, n_times, dry, steps, repeated, likelihood
):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(size=(30, 2))
    values = rng.multivariate_normal(np.zeros(30), np.exp(-3 * cdist(coords, coords)), n_times)
    values = np.ceil(steps * np.maximum(values - np.quantile(values, dry), 0))
    members = np.r_[:30, : int(30 * repeated)]
    coords, values = coords[members], values[:, members]
    try:
        model = (
            model_of(coords, values[0], likelihood=likelihood)
            if n_times == 1
            else bd.DeformationModel(
                bd.StationData.from_arrays(values, coords), warp=WARP, likelihood=likelihood
            )
        )
        fit = model.fit_map(starts=1)
    except bd.InputError as error:
        assume("No start" in str(error))  # too few stations vary, which is refused in plain words
        raise
    assert np.isfinite(answers(fit, rng.uniform(size=(5, 2)))).all()
    assert "amplitude" in repr(fit)


@pytest.mark.slow
def test_an_hour_of_rain_fits_with_no_transform_and_is_advised_one(networks):
    table = pd.read_csv(networks / "germany_rain_hour/sites.csv")[["lon", "lat", "rain"]]
    fit = bd.DeformationModel(bd.StationData.from_snapshot(table, "rain")).fit_map()
    assert 'transform="power"' in fit.diagnose()["distribution"].message
