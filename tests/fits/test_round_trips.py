"""Every fit that can be saved loads again, however it was made and however its draws were held."""

import h5py
import numpy as np
import pytest
import xarray as xr
from support import small

import bayesdeform as bd
from bayesdeform.fits import digest

PLACES = [[0.2, 0.3], [0.7, 0.4]]


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    loaded = bd.load(folder / "fit.nc")
    assert type(loaded) is type(fit)
    xr.testing.assert_equal(loaded.idata["posterior"], fit.idata["posterior"])
    xr.testing.assert_identical(loaded.data.to_dataset(), fit.data.to_dataset())
    return loaded


@pytest.mark.parametrize(
    "messages", [[np.nan], [None], [None, "too steep"], [np.nan, 1.5], [True, False]], ids=str
)
def test_draws_as_other_samplers_hold_them(weather_model, weather_posterior, messages, tmp_path):
    draws = weather_posterior.idata["posterior"].to_dataset().isel(draw=slice(10))
    held = np.resize(np.array(messages, dtype=object), (2, 10))
    statistics = xr.Dataset(
        {
            "message": (("chain", "draw"), held),
            "energy": (("chain", "draw"), np.asfortranarray(np.full((2, 10), 0.1, "float32"))),
            "step": xr.Variable(("chain", "draw"), np.full((2, 10), 0.1), None, {"dtype": "f4"}),
        },
        attrs={"settings": {"tune": 5}, "adapted": True, "seed": None},
    )
    idata = xr.DataTree.from_dict({"posterior": draws, "sample_stats": statistics})
    fit = weather_model.from_idata(idata)
    assert (reloaded(fit, tmp_path).idata["sample_stats/step"] == 0.1).all()
    assert fit.idata["sample_stats/message"].dtype == object


@pytest.mark.parametrize("way", ["pymc", "advi"])
def test_draws_from_pymc(way, tmp_path):
    import pymc as pm
    import pytensor

    model = bd.DeformationModel(small(n=6, n_times=30), warp=bd.LayeredWarp(layers=0))
    # Compiling would take far longer than so few draws. test_pymc_samplers.py has nutpie's.
    with pytensor.config.change_flags(mode="FAST_COMPILE"), model.pymc_model:
        if way == "advi":
            idata = pm.fit(20, random_seed=0, progressbar=False).sample(10, random_seed=0)
        else:
            options = {"tune": 2, "chains": 1, "random_seed": 0, "progressbar": False}
            step = pm.NUTS(max_treedepth=3, early_max_treedepth=3)
            idata = pm.sample(10, step=step, compute_convergence_checks=False, **options)
    reloaded(model.from_idata(idata), tmp_path)


def test_a_fit_in_a_model_calendar_predicts_its_own_days(tmp_path):
    data = small(n=8, n_times=720)
    times = xr.date_range("2001", periods=720, calendar="360_day")
    cycle = 20 * np.cos(2 * np.pi * np.arange(720) / 360)[:, None]
    data = bd.StationData.from_arrays(data.values.values + cycle, data.coords.values, times=times)
    fit = bd.DeformationModel.paper(data.anomalies(), "shannon", 1).fit_map()
    prediction = reloaded(fit, tmp_path).predict(PLACES, times="2002-02-30")
    xr.testing.assert_allclose(prediction, fit.predict(PLACES, times=[419]))
    assert prediction.indexes["time"][0] == times[419]
    np.testing.assert_allclose(prediction["estimate"], cycle[419, 0], atol=4)
    prediction.to_netcdf(tmp_path / "prediction.nc", engine="h5netcdf")


def test_format_1_is_accepted_though_its_digest_left_out_an_array_of_objects(request, tmp_path):
    tree = xr.load_datatree(request.path.parent / "formats/v1_paper_nuts.nc", engine="h5netcdf")
    assert next(digest.of_version_1(tree)) == tree.attrs["digest"]
    energy = tree["sample_stats/energy"]
    tree["sample_stats/message"] = (energy * np.nan).astype(object)
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert "message" in bd.load(tmp_path / "fit.nc").idata["sample_stats"]
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file["sample_stats/energy"][0, 0] += 1
    with pytest.raises(bd.InputError, match="do not match their digest"):
        bd.load(tmp_path / "fit.nc")


def test_the_digest_covers_the_times(weather_map, tmp_path):
    weather_map.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file["station_data/time"][0] -= 1
    with pytest.raises(bd.InputError, match="do not match their digest"):
        bd.load(tmp_path / "fit.nc")


def test_a_released_file_of_draws_from_pymc_opens(inputs):
    fit = bd.load(inputs / "faults/fit_from_pm_sample.nc")
    assert fit.idata["posterior/range"].shape == (2, 50)


@pytest.mark.parametrize("kind", ["snapshot", "covariates", "log", "vecchia"])
def test_fits_of_other_kinds_of_data(kind, tmp_path):
    data = small(n=30, n_times=60)
    values, coords = data.values.to_numpy(), data.coords.to_numpy()
    values = {"snapshot": values[:1], "log": np.exp(values)}.get(kind, values)
    data = bd.StationData.from_arrays(values, coords, covariates={"z": np.sin(np.arange(30))})
    options = {"covariates": {"covariates": ["z"]}, "log": {"transform": "log"}}.get(kind, {})
    likelihood = "vecchia" if kind == "vecchia" else "exact"
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1), likelihood=likelihood, **options)
    loaded = reloaded(fit := model.fit_map(starts=1), tmp_path)
    np.testing.assert_allclose(loaded.covariance(), fit.covariance())
    assert loaded._problem.likelihood(fit._thetas[0])[0] == pytest.approx(fit.log_likelihood)
