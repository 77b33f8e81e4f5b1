import numpy as np
import pytest
from scipy import stats
from support import autoregressive, small

import bayesdeform as bd

POINTS = np.random.default_rng(5).random((5, 2))
FLAT = bd.LayeredWarp(layers=0)


@pytest.mark.parametrize(("seed", "memory"), [(0, 0.0), (1, 0.0), (2, 0.6)])
def test_the_layers_fall_away_when_the_model_is_true(seed, memory):
    data = autoregressive(small("linear", n=20, n_times=1000, seed=seed), memory)
    fit = bd.DeformationModel(data, warp=FLAT).fit_map()
    assert (fit.day_scale().to_dataarray() == 1).all()
    smooth = fit.covariance(POINTS, residual=False)
    np.testing.assert_allclose(fit.covariance(POINTS), smooth, atol=0.005)
    assert "days alike; normal tails; residual λ = 0.0" in repr(fit)


def test_the_days_scales_are_recovered_with_honest_intervals(rough, rough_truth):
    found, true = rough.day_scale(), rough_truth[2] / rough_truth[2].mean()
    assert found.attrs["dof"] == pytest.approx(8, rel=0.3)
    assert np.corrcoef(np.log(found["scale"]), np.log(true))[0, 1] > 0.8
    assert float(((found["lower"] < true) & (true < found["upper"])).mean()) == pytest.approx(
        0.9, abs=0.04
    )


def test_a_complete_day_has_the_variance_of_a_multivariate_t(uneven):
    residuals, dof = uneven._problem.residuals, uneven.day_scale().attrs["dof"]
    days = np.flatnonzero(np.isfinite(residuals).all(axis=1))[:20]
    joint = uneven.covariance(np.r_[uneven.data.coords, POINTS], nugget=True, residual=False)
    K, cross, own = joint[:24, :24], joint[:24, 24:], np.diag(joint)[24:]
    values = residuals[days]
    q = np.einsum("ti,ij,tj->t", values, np.linalg.inv(K), values)
    gaussian = own - (cross * np.linalg.solve(K, cross)).sum(axis=0)
    out = uneven.predict(POINTS, times=days, nugget=True, restore=False)
    np.testing.assert_allclose(out["sd"] ** 2, np.outer((dof - 2 + q) / (dof + 22), gaussian))
    np.testing.assert_allclose(out["estimate"], values @ np.linalg.solve(K, cross))


def test_filled_gaps_gain_from_the_residual_layer_and_cover_on_calm_and_rough_days(
    rough, rough_truth
):
    _, true, _, hidden = rough_truth
    out, smooth = rough.fill_gaps(), rough.fill_gaps(residual=False)
    ours, theirs = (np.std((o["estimate"].to_numpy() - true)[hidden]) for o in (out, smooth))
    assert ours < 0.93 * theirs
    inside, seen = (
        (out["lower"].to_numpy() < true) & (true < out["upper"].to_numpy()),
        rough.day_scale()["scale"].to_numpy(),
    )
    for days in (seen < np.quantile(seen, 0.25), seen > np.quantile(seen, 0.75)):
        assert inside[hidden & days[:, None]].mean() == pytest.approx(0.9, abs=0.045)


def test_the_covariance_is_the_inverse_wisharts_mean(rough_truth):
    coords, values = rough_truth[:2]
    fit = bd.DeformationModel(bd.StationData.from_arrays(values, coords), warp=FLAT).fit_map()
    share, everywhere = float(fit.idata["layers/residual_share"]), np.r_[coords, POINTS]
    assert 0.8 < share < 1
    for nugget in (True, False):
        C = fit.covariance(everywhere, nugget=nugget, residual=False)
        K = fit.covariance(nugget=True, residual=False)
        W = np.linalg.solve(K, C[:24])
        expected = C + share * W.T @ (np.cov(values.T, bias=True) - K) @ W
        np.testing.assert_allclose(fit.covariance(everywhere, nugget=nugget), expected, atol=1e-10)
        np.testing.assert_allclose(fit.covariance(nugget=nugget), expected[:24, :24], atol=1e-10)


def test_the_covariance_stays_positive_with_heavy_gaps_and_a_repeated_place(rough_truth):
    coords, values = rough_truth[:2]
    rng = np.random.default_rng(0)
    # Pairs share few days, so their quirks must be strong to be seen.
    values = values[:500] + rng.normal(size=(500, 6))[:, np.arange(24) % 6]
    values = np.where(rng.random((500, 24)) < 0.65, np.nan, values)
    data = bd.StationData.from_arrays(values, coords)
    assert np.linalg.eigvalsh(data.sample_correlation())[0] < 0
    fit = bd.DeformationModel(data, warp=FLAT).fit_map()
    assert fit._learned.share > 0
    assert (
        np.linalg.eigvalsh(fit.covariance(np.r_[coords, coords[:2], POINTS], nugget=True))[0] > 1e-3
    )


def test_the_correlations_intervals_hold_the_truth_that_the_smooth_ones_miss(rough, rough_truth):
    coords, quirks = rough_truth[0], np.eye(6)[np.arange(24) % 6]
    distance = np.linalg.norm(coords[:, None] - coords, axis=2)
    true, pairs = (np.exp(-distance / 0.4) + 0.15 * quirks @ quirks.T) / 1.2, np.triu_indices(24, 1)
    lower, upper = rough.correlation_interval(nugget=True)
    assert ((lower < true) & (true < upper))[pairs].mean() > 0.8
    assert (upper - lower)[pairs].mean() < 0.15


def test_a_covariance_matrix_alone_gets_the_residual_layer(rough_truth):
    coords, sample = rough_truth[0], np.cov(rough_truth[1].T)
    fit = bd.DeformationModel(
        bd.StationData.from_covariance(sample, coords, 1200), warp=FLAT
    ).fit_map()
    ours, smooth = (fit.covariance(nugget=True, residual=on) - sample for on in (True, False))
    assert np.abs(ours).max() < 0.2 * np.abs(smooth).max()


def test_an_observation_at_a_station_with_a_gap_is_the_filled_value(rough, rough_truth):
    hidden, filled = rough_truth[3], rough.fill_gaps()
    for points in (None, rough.data.coords.to_numpy()):
        out = rough.predict(points, nugget=True)
        for name in ("estimate", "sd"):
            np.testing.assert_allclose(
                out[name].to_numpy()[hidden], filled[name].to_numpy()[hidden]
            )
        assert (out["sd"] > 0).all()


def test_leaving_a_value_out_is_the_same_as_hiding_it(rough):
    values = rough.data.values.to_numpy()[:12].copy()
    found, seen = rough._leave_one_out(values), np.isfinite(values[:, 3])
    values[:, 3] = np.nan
    hidden = rough.fill_gaps(values)
    np.testing.assert_allclose(found.mean[seen, 3], hidden["estimate"][seen, 3])
    # On a day with other gaps, the local scale takes the errors' correlations of a complete one.
    complete = seen & (np.isnan(values).sum(axis=1) == 1)
    np.testing.assert_allclose(found.sd[complete, 3], hidden["sd"][complete, 3])
    np.testing.assert_allclose(found.sd[seen, 3], hidden["sd"][seen, 3], rtol=0.005)


def test_heavy_tails_are_learned_and_reach_quantiles_probabilities_and_simulations(rough_truth):
    coords, values = rough_truth[:2]
    values = values + 0.5 * np.random.default_rng(0).standard_t(3, values.shape)
    fit = bd.DeformationModel(bd.StationData.from_arrays(values, coords), warp=FLAT).fit_map()
    dof, options = (
        fit._learned.day_scale.tail_dof,
        {"times": [0, 1], "nugget": True, "restore": False},
    )
    assert dof < 12
    out = fit.predict(POINTS, quantiles=[0.01, 0.75], above=0.5, **options)
    law = stats.t(dof, out["estimate"], out["sd"] / stats.t(dof).std())
    assert out["quantiles"].dims == ("quantile", "time", "point")
    np.testing.assert_allclose(out["quantiles"].sel(quantile=0.01), law.ppf(0.01))
    np.testing.assert_allclose(out["probability"], law.sf(0.5))
    np.testing.assert_allclose(fit._predictive(POINTS, **options).logpdf(0.5), law.logpdf(0.5))
    fields = fit.simulate(POINTS, draws=40_000, random_seed=0, **options)
    below = (fields < out["quantiles"]).mean(["draw", "time", "point"])
    np.testing.assert_allclose(below, [0.01, 0.75], rtol=0.1)


def test_free_fields_differ_in_size_as_the_days_do(rough):
    fields = rough.simulate(draws=20_000, nugget=True, random_seed=0).to_numpy()
    np.testing.assert_allclose(np.cov(fields.T), rough.covariance(nugget=True), atol=0.07)
    assert stats.kurtosis(fields).mean() > 0.7


def test_a_saved_fit_keeps_what_was_learned(rough, tmp_path, monkeypatch):
    rough.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayesdeform.prediction.second_stage.learn", None)
    again = bd.load(tmp_path / "fit.nc")
    assert again.predict(POINTS).equals(rough.predict(POINTS))
    assert "effective days" in repr(again)


def test_each_layer_can_be_turned_off(rough):
    fit = bd.DeformationModel(rough.data, warp=FLAT, day_scale=False, residual=False).fit_map()
    np.testing.assert_allclose(fit.covariance(), rough.covariance(residual=False), atol=0.03)
    complete = fit.data.values.notnull().all("station").to_numpy()
    assert float(fit.predict(POINTS, times=complete)["sd"].std("time").max()) < 1e-12
    with pytest.raises(bd.InputError, match="day_scale=True"):
        fit.day_scale()
