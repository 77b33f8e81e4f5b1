from functools import partial

import numpy as np
import pytest
from scipy.spatial import Delaunay

import bayesdeform as bd
from bayesdeform.evaluation.folds import make_folds
from bayesdeform.evaluation.recipe import Recipe

pytestmark = pytest.mark.filterwarnings("ignore:.* tasks warned")

SMALL, NONE = bd.LayeredWarp(J=1, layers=1), bd.LayeredWarp(layers=0)
validate = partial(bd.cross_validate, folds=3, n_jobs=1, progressbar=False)
compare = partial(bd.compare, folds=3, n_jobs=1, progressbar=False)


def with_values(data, values):
    times = data.values.indexes["time"]
    return bd.StationData.from_arrays(values, data.coords.to_numpy(), times=times)


@pytest.fixture
def refits(monkeypatch):
    """Every fit that a fold makes."""
    made, fit = [], Recipe.fit
    monkeypatch.setattr(Recipe, "fit", lambda *given: made.append(fit(*given)) or made[-1])
    return made


@pytest.mark.parametrize("hold_out", ["stations", "times", "both"])
def test_held_out_values_do_not_reach_the_fit_or_its_tuning(seasonal, hold_out, refits):
    fold, values = make_folds(seasonal, hold_out, 3, 0)[0], seasonal.values.to_numpy().copy()
    held = np.zeros(values.shape, bool)
    held[:, np.isin(seasonal.stations, fold.stations)] = True
    held[[] if fold.block is None else fold.block] = True
    values[held] += np.random.default_rng(0).normal(7, 5, held.sum())
    clean, corrupt = (
        validate(bd.DeformationModel(data.anomalies(trend=True), warp=SMALL), hold_out)
        for data in (seasonal, with_values(seasonal, values))
    )
    before, after = refits[0], refits[3]
    assert after.weight == pytest.approx(before.weight)
    assert after.data.climatology.trend
    np.testing.assert_allclose(after.data.values, before.data.values, atol=1e-9)
    np.testing.assert_allclose(after.covariance(), before.covariance(), atol=1e-4)
    assert corrupt.by_fold.loc[0, "rmse"] > 3 * clean.by_fold.loc[0, "rmse"]

    # Means and cycles, which dwarf the field, are no part of the error.
    assert clean.scores.loc["rmse", "estimate"] < 1
    assert 0.87 < clean.scores.loc["coverage_90", "estimate"] < 0.93
    if hold_out != "both":
        assert (
            clean.by_station["n"].to_dict() == seasonal.values.count("time").to_pandas().to_dict()
        )


def test_a_fold_scores_what_a_user_would_by_hand(small):
    model = bd.DeformationModel(small.data, warp=NONE)
    held = make_folds(model.data, "stations", 3, 0)[0].stations
    rest = model.data.select(stations=[s for s in model.data.stations if s not in held])
    tested = model.data.select(stations=held)
    kriged = bd.DeformationModel(rest, warp=NONE).fit_map().predict(tested.coords, restore=False)
    error = (tested.values - tested.values.mean("time")).to_numpy() - kriged["estimate"].to_numpy()
    result = validate(model)
    np.testing.assert_allclose(result.by_station.loc[held, "rmse"], np.sqrt((error**2).mean(0)))
    assert "2,250 values at 15 stations" in repr(result)


def test_a_covariance_matrix_scores_as_the_series_behind_it(small):
    data = small.data
    matrix = np.cov(data.values.to_numpy().T, ddof=0)
    alone = bd.StationData.from_covariance(matrix, data.coords.to_numpy(), data.n_times)
    options = {"warp": NONE, "weight": 1, "day_scale": False, "station_effects": False}
    models = [bd.DeformationModel(each, **options) for each in (data, alone)]
    expected, found = (validate(model).scores for model in models)
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-3)
    assert found.loc[["crps", "coverage_90"]].isna().all(axis=None)
    with pytest.raises(bd.InputError, match="no days to hold out"):
        validate(models[1], "times")


def test_a_station_with_no_training_days_is_named(small):
    values = small.data.values.to_numpy().copy()
    values[50:, 4] = np.nan
    result = validate(bd.DeformationModel(with_values(small.data, values), warp=NONE), "times")
    assert any("Not scored" in message and "4." in message for message in result.warnings[0])
    assert "4" not in result.by_station.index


def test_compare_finds_a_deformation_that_is_there():
    data, _ = bd.simulate_paper("nonlinear", n_stations=45, n_times=1000, random_seed=0)
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=2))
    table = compare({"deformed": model}, folds=5)
    assert table.index[0] == "deformed"
    deformed, flat, stationary = table.loc[["deformed", "no warp", "stationary"]].itertuples()
    assert deformed.warp == "helps"
    assert deformed.warp_difference == pytest.approx(deformed.log_loss - flat.log_loss)
    assert deformed.difference == pytest.approx(deformed.log_loss - stationary.log_loss)
    assert deformed.difference < -2 * deformed.difference_se
    assert deformed.difference_se < deformed.log_loss_se / 2
    assert stationary.difference == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeform.FitWarning")
def test_fits_are_refitted_as_they_were_made(small, refits, tmp_path):
    small.sample(40, tune=60, chains=1, random_seed=0, progressbar=False).save(tmp_path / "fit.nc")
    paper = bd.DeformationModel.paper(small.data, J=1).fit_map("alternating", prior=False, starts=1)
    table = compare({"nuts": bd.load(tmp_path / "fit.nc"), "paper": paper, "map": small}, folds=2)
    assert [fit.method for fit in refits[:8:2]] == ["nuts", "alternating", "map", "map"]
    assert table.loc["no warp (nuts)", "method"] == "nuts"
    assert table.loc["no warp (paper)", "method"] == "map, no prior"
    assert refits[0].idata["posterior"].sizes["draw"] == 40
    assert not refits[2].idata.attrs["prior"]
    assert table.loc["paper", "method"] == "alternating, no prior"
    assert table.loc["nuts", "log_loss"] == pytest.approx(table.loc["map", "log_loss"], abs=0.03)
    assert table.loc["map", "crps"] == validate(small, folds=2).scores.loc["crps", "estimate"]


def test_a_failed_fold_is_named_and_run_again(small, monkeypatch, tmp_path):
    fit, doomed = Recipe.fit, make_folds(small.data, "stations", 3, 0)[1].seed

    def flaky(recipe, data, seed):
        if seed == doomed and recipe.spec.warp == small.spec.warp:
            raise MemoryError("too big")
        return fit(recipe, data, seed)

    with monkeypatch.context() as patch:
        patch.setattr(Recipe, "fit", flaky)
        with pytest.warns(bd.FitWarning, match=r"failed: \('small', 1\)"):
            row = compare({"small": small}, checkpoint=tmp_path).loc["small"]
    assert row["failed"] == "fold 1: MemoryError: too big"
    assert np.isnan(row["log_loss"])
    assert np.isfinite(row["difference"])
    assert compare({"small": small}, checkpoint=tmp_path).equals(compare({"small": small}))
    with pytest.raises(bd.InputError, match="other data or settings"):
        compare({"small": small}, "times", checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"hold_out": "time"}, "Did you mean 'times'"),
        ({"folds": 16}, "15 stations cannot make 16 folds"),
        ({"folds": 1}, "folds must be"),
        ({"hold_out": "times", "folds": 100}, "too few for 100 blocks"),
        ({"method": "mcmc"}, "Unknown method"),
        ({"fit_options": {"draws": 5}}, "Unknown map fit option 'draws'"),
        ({"fit_options": {"starts": 0}}, "starts must be"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* tasks failed")
def test_bad_arguments_are_refused(small, options, said):
    with pytest.raises(bd.InputError, match=said):
        validate(small, **options)


def test_compare_refuses_what_cannot_be_compared(small):
    other = bd.DeformationModel(with_values(small.data, small.data.values.to_numpy() + 1))
    for models, said in [
        ({"a": small, "b": other}, "'a' and 'b' are models of different data"),
        ({"stationary": small}, "names the baseline"),
        ([small], "by name"),
        ({"a": small.data}, "not StationData"),
    ]:
        with pytest.raises(bd.InputError, match=said):
            compare(models)


def test_an_extended_model_is_refused(small):
    import pymc as pm

    model = bd.DeformationModel(small.data, warp=NONE)
    with model.pymc_model as graph:
        pm.Potential("short_range", -graph["range"])
    with pytest.raises(bd.InputError, match="added to pymc_model"):
        validate(model)
    fit = bd.DeformationModel(small.data, warp=NONE).fit_map()
    fit.idata.attrs["extended"] = 1
    with pytest.raises(bd.InputError, match="added to pymc_model"):
        compare({"fit": fit})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_leaves_out_days(small):
    import arviz as az

    options = {"draws": 150, "tune": 100, "chains": 2, "random_seed": 0, "progressbar": False}
    good = small.sample(**options, log_likelihood=True)
    smooth = bd.LayeredWarp(layers=0, anisotropy=False)
    poor = bd.DeformationModel(small.data, warp=smooth, kernel="matern52").sample(**options)
    loo = az.loo(good.idata)
    assert loo.n_data_points == small.data.n_times
    assert -60 < loo.elpd - small.fit_map().log_likelihood < 0
    assert (
        az.compare({"poor": poor.compute_log_likelihood(), "good": good.idata}).index[0] == "good"
    )


def test_folds_keep_the_likelihood_and_kernel_that_the_whole_network_got(monkeypatch):
    monkeypatch.setattr("bayesdeform.model.requirements.EXACT_UP_TO", 55)
    monkeypatch.setattr("bayesdeform.inference.pilot._SMOOTH", 0.0)
    rng = np.random.default_rng(0)
    coords = rng.uniform(size=(60, 2))
    squares = ((coords[:, None] - coords) ** 2).sum(axis=-1)
    values = rng.multivariate_normal(np.zeros(60), (1 + squares / 0.01) ** -0.1, 40)
    model = bd.DeformationModel(
        bd.StationData.from_arrays(values, coords), warp=bd.LayeredWarp(layers=0)
    )
    specs, fit = [], Recipe.fit
    monkeypatch.setattr(Recipe, "fit", lambda r, *given: specs.append(r.spec) or fit(r, *given))
    bd.cross_validate(model, folds=2, n_jobs=1, progressbar=False)
    assert [(spec.likelihood, spec.kernel) for spec in specs] == [("vecchia", "cauchy")] * 2


@pytest.mark.parametrize("lonlat", [False, True])
def test_regions_are_even_and_no_two_overlap(lonlat):
    rng = np.random.default_rng(0)
    places = rng.uniform([170, 40], [195, 50], (103, 2))
    coords = np.column_stack([(places[:, 0] + 180) % 360 - 180, places[:, 1]]) if lonlat else places
    data = bd.StationData.from_arrays(rng.normal(size=(4, 103)), coords, lonlat)
    regions = [np.isin(data.stations, fold.stations) for fold in make_folds(data, "regions", 5, 0)]
    assert (np.sum(regions, axis=0) == 1).all()
    assert {region.sum() for region in regions} == {20, 21}
    for region in regions:
        assert (Delaunay(places[region]).find_simplex(places[~region]) < 0).all()


def test_a_gap_is_harder_to_predict_than_scattered_stations(small):
    model = bd.DeformationModel(small.data, warp=NONE)
    regions, scattered = (validate(model, hold_out) for hold_out in ("regions", "stations"))
    assert regions.by_station["n"].equals(scattered.by_station["n"])
    assert regions.scores.loc["rmse", "estimate"] > scattered.scores.loc["rmse", "estimate"]
    assert "clustered by fold" in repr(regions)
