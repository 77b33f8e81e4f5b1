import gstools as gs
import numpy as np
import pandas as pd
import pytest
from support import awkward_gaps, climate, small, weather, with_values

import bayesdeform as bd
from bayesdeform.prediction import conditioning

POINTS = np.random.default_rng(5).random((6, 2))
PLACES = POINTS * [6, 4] + [-94, 39]


@pytest.fixture(scope="module")
def stationary():
    data = awkward_gaps(small("linear", n=15))
    return bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0)).fit_map()


@pytest.mark.parametrize("day", [0, 7, 21, 23])
def test_stationary_kriging_agrees_with_gstools(stationary, day):
    value = stationary.summary()["estimate"]
    local = stationary.local_geometry(POINTS[:1]).sel(statistic="estimate").squeeze()
    covariance = gs.Stable(
        dim=2,
        var=value["variance"],
        len_scale=[float(local["major_range"]), float(local["minor_range"])],
        angles=np.radians(90 - float(local["direction"])),
        alpha=value["power"],
        nugget=value["nugget"],
    )
    residual = (stationary.data.values - stationary.data.values.mean("time"))[day].to_numpy()
    seen = np.isfinite(residual)
    theirs = gs.krige.Simple(
        covariance, stationary.data.coords.values[seen].T, residual[seen], mean=0
    )
    mean, variance = theirs(POINTS.T)
    ours = stationary.predict(POINTS, times=[day], nugget=True, restore=False)
    np.testing.assert_allclose(ours["estimate"][0], mean, atol=1e-8)
    np.testing.assert_allclose(ours["sd"][0] ** 2, variance, atol=1e-8)


def test_a_day_with_no_values_gives_the_prior(stationary):
    day = stationary.predict(POINTS, times=[24], restore=False)
    np.testing.assert_allclose(day["estimate"], 0, atol=1e-12)
    np.testing.assert_allclose(day["sd"][0] ** 2, np.diag(stationary.covariance(POINTS)))


def test_a_posterior_prediction_is_the_mixture_over_its_draws(weather_posterior):
    fit, means, variances = weather_posterior, [], []
    residual = fit._problem.residuals[3]
    seen = np.isfinite(residual)
    for field in fit._draws(20):
        new = field.sites(fit.data.projection.forward(PLACES))
        cross = field.between(field.stations, new)[seen]
        weights = np.linalg.solve(field.station_covariance[np.ix_(seen, seen)], cross)
        means.append(residual[seen] @ weights)
        variances.append(new.variance - (weights * cross).sum(axis=0))
    ours = fit.predict(PLACES, times=[3], restore=False, draws=20)
    np.testing.assert_allclose(ours["estimate"][0], np.mean(means, axis=0))
    np.testing.assert_allclose(
        ours["sd"][0] ** 2, np.mean(variances, axis=0) + np.var(means, axis=0)
    )


def test_held_out_stations_get_their_mean_and_cycle_back_in_a_later_year():
    whole = weather(n=40, years=4)
    known, held = (
        whole.select(stations=whole.stations[:30]),
        whole.select(stations=whole.stations[30:]),
    )
    fit = bd.DeformationModel(known.select(times=slice("2001", "2003")).anomalies()).fit_map()
    later = slice("2004", None)
    out = fit.predict(held, data=known, times=later, nugget=True)
    z = (held.select(times=later).values.to_numpy() - out["estimate"]) / out["sd"]
    assert abs(float(z.mean())) < 0.1
    assert float(z.std()) == pytest.approx(1, abs=0.1)
    assert out["estimate"].attrs["units"] == "degC"
    anomaly = fit.predict(held, data=known, times=later, restore=False)["estimate"]
    expected = climate(out.indexes["time"], held.coords.to_numpy())
    assert float(abs(out["estimate"] - anomaly - expected).mean()) < 0.3


def test_rough_station_means_widen_the_sd(stationary):
    data = stationary.data
    rough = with_values(data, data.values.to_numpy() + np.random.default_rng(0).normal(0, 3, 15))
    fit = bd.DeformationModel.from_spec(rough, stationary.spec).fit_map()
    wide, narrow = (f.predict(POINTS)["sd"] for f in (fit, stationary))
    assert (wide > narrow).all()
    complete = data.values.notnull().all("station").to_numpy()
    assert complete.any()
    assert (wide > 2 * narrow)[complete].all()
    # The means are known equally well on every day, whatever that day's gaps.
    np.testing.assert_allclose((wide**2 - narrow**2).std("time"), 0, atol=1e-4)


def test_new_data_are_matched_by_id_in_any_form(either_fit):
    raw = either_fit.data.restored().select(times=slice("2002-03-01", "2002-03-09"))
    expected = either_fit.predict(PLACES, times=slice("2002-03-01", "2002-03-09"), draws=4)
    shuffled = raw.select(stations=raw.stations[::-1])
    for data in (raw, shuffled, shuffled.values, shuffled.values.T, shuffled.values.to_pandas()):
        out = either_fit.predict(PLACES, data=data, draws=4)
        np.testing.assert_allclose(out.to_dataarray(), expected.to_dataarray())


def test_an_absent_station_is_a_gap(stationary):
    values = stationary.data.values.to_numpy()[:5].copy()
    fewer = stationary.data.select(stations=stationary.data.stations[1:], times=np.arange(5))
    values[:, 0] = np.nan
    assert stationary.predict(POINTS, data=fewer).equals(stationary.predict(POINTS, data=values))


def test_data_that_do_not_belong_are_refused_or_queried(stationary):
    data = stationary.data
    with pytest.raises(bd.InputError, match="no station elsewhere"):
        stationary.predict(data=pd.DataFrame({"0": [1.0], "elsewhere": [2.0]}))
    with pytest.raises(bd.InputError, match="not where it was"):
        stationary.predict(
            data=bd.StationData.from_arrays(data.values.values, data.coords.values[::-1])
        )
    with pytest.raises(bd.InputError, match="a column for each"):
        stationary.predict(data=np.zeros((3, 4)))
    with pytest.warns(bd.DataWarning, match="same units"):
        stationary.predict(data=10 * data.values.to_numpy())


def test_with_a_tiny_nugget_a_stations_place_gets_its_value():
    data = small("linear", n=15)
    priors = {"nugget": bd.Prior("LogNormal", mu=np.log(1e-9), sigma=0.01)}
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0), priors=priors).fit_map()
    for points in (None, data.coords.to_numpy()):
        out = fit.predict(points)
        np.testing.assert_allclose(out["estimate"], data.values, atol=1e-5)
        assert (out["sd"] < 1e-3).all()


def test_chunks_and_grids_change_nothing_but_the_layout(either_fit, monkeypatch):
    grid = either_fit.data.grid(7)
    whole = either_fit.predict(grid, times=np.arange(30), draws=4)
    assert whole["estimate"].dims == ("time", "lat", "lon")
    monkeypatch.setattr(conditioning, "CHUNK", 1)
    chunked = either_fit.predict(grid, times=np.arange(30), draws=4)
    np.testing.assert_allclose(chunked.to_dataarray(), whole.to_dataarray())
    one = either_fit.predict([grid.lon[5], grid.lat[2]], times=np.arange(30), draws=4)
    np.testing.assert_allclose(one["estimate"][:, 0], whole["estimate"][:, 2, 5])


def test_too_large_a_result_is_refused_before_it_is_made(weather_map):
    with pytest.raises(bd.InputError, match="times="):
        weather_map.predict(weather_map.data.grid(1000))
    with pytest.raises(bd.InputError, match="past the limit"):
        weather_map.covariance(weather_map.data.grid(200))
    with pytest.raises(bd.InputError, match="fewer draws"):
        weather_map.simulate(weather_map.data.grid(200), draws=20, conditional=True)


def test_a_covariance_matrix_alone_fits_and_predicts_given_data():
    data = small(n=15, n_times=500)
    values = data.values.to_numpy() - data.values.to_numpy().mean(axis=0)
    alone = bd.StationData.from_covariance(values.T @ values / 500, data.coords.to_numpy(), 500)
    options = {"weight": 1, "day_scale": False, "station_effects": False}
    # One start, as rounding decides between several that nearly tie.
    first, second = (bd.DeformationModel(d, **options).fit_map(starts=1) for d in (alone, data))
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-6)
    # A bent map's mode is found only to the optimiser's tolerance, and a linear one's exactly.
    options |= {"warp": bd.LayeredWarp(layers=0)}
    fit, full = (bd.DeformationModel(d, **options).fit_map() for d in (alone, data))
    out = fit.predict(POINTS, data=values)
    np.testing.assert_allclose(
        out.to_dataarray(), full.predict(POINTS, restore=False).to_dataarray(), atol=1e-5
    )
    with pytest.raises(bd.InputError, match="covariance matrix"):
        fit.predict(POINTS)


def test_filled_gaps_cover_the_hidden_values_and_seen_ones_stay():
    hidden, data = small(n=20, n_times=600), small(n=20, n_times=600, gaps=0.15)
    out = bd.DeformationModel(data).fit_map().fill_gaps()
    gaps, true = out["filled"].to_numpy(), hidden.values.to_numpy()
    assert (gaps == data.values.isnull()).all()
    np.testing.assert_allclose(out["estimate"].to_numpy()[~gaps], true[~gaps])
    assert out["sd"].to_numpy()[~gaps].max() < 1e-12
    inside = (out["lower"].to_numpy() <= true) & (true <= out["upper"].to_numpy())
    assert inside[gaps].mean() == pytest.approx(0.9, abs=0.025)


def test_unconditional_fields_have_the_fits_covariance(either_fit):
    fields = either_fit.simulate(PLACES, draws=20_000, nugget=True, random_seed=0)
    assert fields.dims == ("draw", "point")
    np.testing.assert_allclose(
        np.cov(fields.T), either_fit.covariance(PLACES, nugget=True), atol=0.2
    )
    assert either_fit.simulate(PLACES, random_seed=1).equals(
        either_fit.simulate(PLACES, random_seed=1)
    )


@pytest.mark.parametrize("points", [None, PLACES])
def test_conditional_fields_have_the_kriging_mean_and_sd(weather_map, points):
    days = np.flatnonzero(weather_map.data.values.isnull().any("station"))[:3]
    fields = weather_map.simulate(points, draws=8000, times=days, random_seed=0)
    kriged = weather_map.predict(points, times=days)
    assert float(abs((fields.mean("draw") - kriged["estimate"]) / kriged["sd"]).max()) < 0.05
    np.testing.assert_allclose(fields.std("draw"), kriged["sd"], rtol=0.04)


def test_close_points_with_a_smooth_kernel_can_be_simulated():
    fit = bd.DeformationModel(small(), kernel="matern52").fit_map()
    close = 0.5 + 1e-5 * np.random.default_rng(0).random((500, 2))
    for conditional in (False, True):
        fields = fit.simulate(close, draws=3, times=[0] if conditional else None, random_seed=0)
        assert float(fields.std("point").max()) < 1e-2 < float(fields.std("draw").min())


def test_correlations_come_with_labels_if_asked(stationary):
    ids, plain = stationary.data.stations, stationary.correlation()
    found = stationary.correlation(labels=True)
    assert found.sel(point=ids[2], point_other=ids[5]) == plain[2, 5]
    table = pd.DataFrame(POINTS, list("abcdef"), ["x", "y"])
    for ours in (
        stationary.covariance(table, labels=True),
        *stationary.correlation_interval(table, labels=True),
    ):
        assert ours.to_pandas().columns.tolist() == list("abcdef")
