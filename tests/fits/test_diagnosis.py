"""Each check passes on a sound fit, and fires on one that was made to fail it."""

import warnings

import numpy as np
import pytest
import xarray as xr
from support import autoregressive, small, weather, with_values

import bayesdeform as bd
from bayesdeform.fits import checks
from bayesdeform.inference import starts
from bayesdeform.inference.optimise import optimise

ISOTROPIC = bd.LayeredWarp(layers=0, anisotropy=False)


def failed(fit):
    return {check.name for check in fit.diagnose().warnings}


@pytest.fixture(scope="module")
def model():
    return bd.DeformationModel(small("linear", n=20, n_times=500), warp=bd.LayeredWarp(layers=0))


@pytest.fixture(scope="module")
def sound(model):
    with warnings.catch_warnings(action="error", category=bd.FitWarning):
        return model.sample(random_seed=0, progressbar=False)


def test_a_sound_fit_passes_every_check(sound):
    diagnosis = sound.diagnose()
    assert diagnosis.ok
    assert {check.status for check in diagnosis.checks} == {"ok"}
    assert {"r_hat", "coordinates", "wild_values", "stations"} < {c.name for c in diagnosis.checks}
    assert repr(diagnosis).startswith("No check found")


def test_chains_that_disagree(model, sound):
    idata = sound.idata.copy(deep=True)
    idata["posterior"]["range"].values[0] *= 1.1
    assert "r_hat" in failed(model.from_idata(idata))


def test_too_few_draws(model):
    with pytest.warns(bd.FitWarning, match="Raise draws"):
        assert "ess" in failed(model.sample(40, tune=100, random_seed=0, progressbar=False))


def test_steps_that_are_too_long():
    model = bd.DeformationModel(small(n=6, n_times=15))
    fit = model.sample(
        200, tune=100, chains=2, target_accept=0.01, random_seed=0, progressbar=False
    )
    assert "divergences" in failed(fit)


def test_energy_that_wanders(model, sound):
    idata = sound.idata.copy(deep=True)
    energy = idata["sample_stats"]["energy"].values
    energy[1] = np.cumsum(energy[1] - energy[1].mean())
    assert failed(model.from_idata(idata)) == {"energy"}


def test_a_mode_that_is_far_from_the_draws(sound):
    idata, draws = sound.idata.copy(deep=True), sound.idata["posterior"]["nugget"]
    for level, status in [(0.5, "ok"), (0.97, "note"), (1.0, "warning")]:
        idata["optima"]["mode_nugget"] = draws.quantile(level).item()
        *_, check = checks.of_optima(idata)
        assert (check.name, check.status) == ("mode", status)
    assert "The mode's nugget" in check.message


def test_draws_that_resampling_has_thinned(sound):
    idata = sound.idata.copy(deep=True)
    idata["sample_stats"].attrs["resampling_efficiency"] = 0.4
    assert [c.name for c in checks.of_sampler(idata) if c.status != "ok"] == ["resampling"]


def test_an_optimiser_that_was_cut_short(monkeypatch):
    monkeypatch.setattr(
        starts, "optimise", lambda target, x, *_, **__: optimise(target, x, rounds=1)
    )
    fit = bd.DeformationModel.paper(small()).fit_map()
    assert not fit.converged
    assert "convergence" in failed(fit)


def test_rival_optima():
    fit = bd.DeformationModel.paper(small("nonlinear", n=20, n_times=60), "shannon").fit_map(
        prior=False
    )
    assert "optima" in failed(fit)


def test_serial_correlation_is_a_warning_only_where_it_is_ignored():
    data = autoregressive(small(n=15, n_times=1000), 0.6)
    with pytest.warns(bd.FitWarning, match=r"Lag-1 correlation is 0\.[56]"):
        assert "serial_correlation" in failed(bd.DeformationModel.paper(data).fit_map())
    assert bd.DeformationModel(data).fit_map().diagnose()["serial_correlation"].status == "note"


def test_the_effective_days_are_the_weight_times_the_days():
    fit = bd.DeformationModel(small(n_times=400), warp=ISOTROPIC, weight=0.05).fit_map()
    assert "400 times count as 20 effective days" in fit.diagnose()["effective_days"].message
    assert "effective_days" in fit.diagnose().verdict


def test_a_seasonal_cycle():
    with pytest.warns(bd.DataWarning):
        assert "seasonal_cycle" in failed(bd.DeformationModel(weather(), warp=ISOTROPIC).fit_map())


@pytest.mark.parametrize("gaps", [0.0, 0.6])
def test_a_station_at_the_wrong_place_is_named_as_text(gaps):
    data = small("linear", n=50, n_times=1000)
    values, rng = data.values.to_numpy().copy(), np.random.default_rng(0)
    values[:, 7] = np.where(rng.random(1000) < gaps, np.nan, rng.normal(size=1000))
    ids = ["<b>odd</b>" if i == 7 else str(i) for i in range(50)]
    model = bd.DeformationModel(
        with_values(data, values, stations=ids), warp=bd.LayeredWarp(layers=0)
    )
    diagnosis = model.fit_map().diagnose()
    assert diagnosis["stations"].status == "warning"
    assert "predict <b>odd</b>" in diagnosis["stations"].message
    assert "<b>odd" not in diagnosis._repr_html_()


def test_correlations_that_the_model_cannot_produce():
    data = small("linear", n=25, n_times=2000)
    assert "correlations" in failed(bd.DeformationModel(data, warp=ISOTROPIC, weight=1).fit_map())
    assert (
        bd.DeformationModel(data, warp=ISOTROPIC).fit_map().diagnose()["correlations"].status
        == "note"
    )


def test_an_optimum_that_was_reached_only_once_is_doubted():
    def status(gap, difference):
        optima = xr.Dataset({"gap": ("start", gap), "difference": ("start", difference)})
        return next(checks.of_optima(xr.DataTree.from_dict({"optima": optima}))).status

    assert status([0, 900, 950], [0, 0.2, 0.2]) == "warning"
    assert status([0, 900, 950], [0, 0.001, 0.2]) == "warning"
    assert status([0, 0.1, 950], [0, 0.001, 0.2]) == "ok"


@pytest.mark.parametrize(("case", "status"), [("linear", "note"), ("nonlinear", "ok")])
def test_only_a_true_deformation_is_shown(case, status):
    model = bd.DeformationModel(small(case, n=25, n_times=500), warp=bd.LayeredWarp(J=2, layers=2))
    fit = model.fit_map(starts=1)
    assert fit.diagnose()["deformation"].status == status
    row = fit.summary("amplitude").iloc[0]
    assert row["lower"] < row["estimate"] < row["upper"]
    assert (row["lower"] > row["upper"] / 10) == (status == "ok")


def test_an_amplitudes_interval_is_near_that_of_nuts(weather_map, weather_posterior):
    names = ["amplitude", "variance_amplitude", "decay"]  # this nugget is too faint to be quadratic
    ours, theirs = (fit.summary(names) for fit in (weather_map, weather_posterior))
    for end in ("lower", "upper"):
        assert (abs(ours[end] - theirs[end]) < theirs["sd"]).all()
