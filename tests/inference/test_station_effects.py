"""Stations that read late or are noisy, planted in simulations."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from support import small, with_values

import bayesdeform as bd
from bayesdeform.model.field import Field, observers
from bayesdeform.model.problem import Problem
from bayesdeform.model.spec import Spec

FLAT = bd.LayeredWarp(layers=0)
GRID = np.mgrid[0.15:0.85:8j, 0.15:0.85:8j].reshape(2, -1).T


def lens(x):
    offset = x - [0.35, 0.6]
    return x + 1.2 * offset * np.exp(-(offset**2).sum(axis=1, keepdims=True) / 0.08)


def log_area(warp, x):
    slopes = np.stack([(warp(x + h) - warp(x - h)) / 2e-5 for h in 1e-5 * np.eye(2)], axis=-1)
    return np.log(np.linalg.det(slopes))


def planted(warp=np.copy, n=50, n_times=3000, late=0.5, noise_sd=0.6, seed=0):
    """About half the stations take the share ``late`` of each value from the day before."""
    rng = np.random.default_rng(seed)
    x = rng.random((n, 2))
    root = np.linalg.cholesky(np.exp(-cdist(warp(x), warp(x)) / 0.8))
    weather = lfilter([0.8], [1, -0.6], rng.standard_normal((n_times + 1, n)) @ root.T, axis=0)
    timing, noise = late * (rng.random(n) < 0.5), np.exp(noise_sd * rng.standard_normal(n))
    values = (1 - timing) * weather[1:] + timing * weather[:-1]
    values /= np.sqrt(1 - 0.8 * timing * (1 - timing))
    values += np.sqrt(0.1 * noise) * rng.standard_normal(values.shape)
    return bd.StationData.from_arrays(values, x), timing - timing.mean(), noise


@cache
def fitted(warp):
    data, timing, noise = planted(warp)
    return bd.DeformationModel(data).fit_map(starts=1), timing, noise


def covered(table, name, truth):
    return np.mean((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"]))


@pytest.mark.parametrize("warp", [np.copy, lens])
def test_planted_timings_and_noise_are_recovered_within_their_intervals(warp):
    fit, timing, noise = fitted(warp)
    table = fit.station_effects()
    assert list(table.index) == fit.data.stations
    assert np.corrcoef(table["timing"], timing)[0, 1] > 0.95
    assert table["timing"].std() == pytest.approx(timing.std(), rel=0.2)
    assert np.corrcoef(np.log([table["noise"], noise]))[0, 1] > 0.8
    assert covered(table, "timing", timing) > 0.75
    assert covered(table, "noise", noise / np.exp(np.log(noise).mean())) > 0.7


@pytest.mark.parametrize("warp", [np.copy, lens])
def test_the_deformation_is_recovered_in_spite_of_them(warp):
    fit = fitted(warp)[0]
    found, lower, upper = np.log(fit.local_geometry(GRID)["area"].to_numpy())
    truth = log_area(warp, GRID)
    truth += np.mean(found - truth)  # the gauge
    assert np.std(found - truth) < 0.2
    # The prior smooths the lens's peak, so even with nothing planted four fifths are covered.
    assert np.mean((lower <= truth) & (truth <= upper)) > (0.6 if warp is lens else 0.9)
    without = bd.DeformationModel(fit.data, station_effects=False)
    assert fit.weight > 3 * without.weight


def test_they_fall_away_where_they_are_absent():
    data = planted(lens, n=30, n_times=1500, late=0, noise_sd=0)[0]
    ours, plain = (bd.DeformationModel(data, station_effects=on) for on in (True, False))
    fit = ours.fit_map(starts=1)
    assert (fit.station_effects() == [0, 0, 0, 1, 1, 1]).all(axis=None)
    assert "timing_scale" not in fit.summary().index
    assert ours.weight == pytest.approx(plain.weight, rel=0.05)


def test_moving_weather_is_not_taken_for_timing():
    rng = np.random.default_rng(0)
    x, waves = rng.random((60, 2)), rng.normal(0, 3, (300, 2))
    # Waves that drift east by a fifth of the map at each step, and are slowly renewed.
    turns = 0.8 * np.exp(-0.2j * waves[:, 0])
    shocks = rng.standard_normal((300, 3000, 2)) @ [1, 1j]
    amplitudes = np.array([lfilter([1], [1, -t], s) for t, s in zip(turns, shocks, strict=True)])
    values = (amplitudes.T @ np.exp(1j * waves @ x.T)).real + 5 * rng.standard_normal((3000, 60))
    assert not Problem(Spec(), bd.StationData.from_arrays(values, x)).effects.timed


def test_gaps_and_a_short_record_leave_timings_shrunk_and_finite():
    data, timing, _ = planted(n=30)
    values = data.values.to_numpy().copy()
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    values[4:, 0], values[::2, 1] = np.nan, np.nan
    effects = Problem(Spec(), with_values(data, values)).effects
    assert np.corrcoef(effects.timing[2:], timing[2:])[0, 1] > 0.9
    assert (effects.timing_sd[:2] > 1.5 * np.median(effects.timing_sd)).all()


def test_both_solvers_measure_the_same_effects():
    data = planted(n=20, n_times=2000, noise_sd=1)[0]
    options = [{}, {"likelihood": "vecchia", "neighbours": 19}]
    exact, vecchia = (bd.DeformationModel(data, warp=FLAT, **o).fit_map() for o in options)
    assert exact.station_effects()["noise"].std() > 0.2
    np.testing.assert_allclose(vecchia.station_effects(), exact.station_effects(), atol=0.01)


def test_intervals_at_new_places_hold_for_early_and_late_readers_together():
    data = planted(n=90, n_times=1000, late=0.8, noise_sd=0)[0]
    x, values = data.coords.to_numpy(), data.values.to_numpy()
    known = bd.StationData.from_arrays(values[:, :50], x[:50])
    fit = bd.DeformationModel(known, warp=FLAT).fit_map()
    found = fit.predict(x[50:], nugget=True, restore=False)
    z = (values[:, 50:] - found["estimate"].to_numpy()) / found["sd"].to_numpy()
    assert np.std(z) == pytest.approx(1, abs=0.1)
    drawn = fit.simulate(x[50:], times=slice(0, 9), draws=200, nugget=True, random_seed=0)
    ratio = drawn.std("draw") / fit.predict(x[50:], times=slice(0, 9), nugget=True)["sd"]
    assert float(ratio.mean()) == pytest.approx(1, abs=0.08)


def test_the_covariance_of_new_observations_is_the_mean_over_independent_timings():
    fit = fitted(np.copy)[0]
    problem, points = fit._problem, np.array([[0.5, 0.5], [0.52, 0.5], [0.1, 0.9]])
    each = observers([Field(problem, fit._thetas[0])] * 3000, jointly=True)
    ground = problem.ground_at(points)
    expected = np.mean([f.covariance(f.at(ground), nugget=True) for f in each], axis=0)
    np.testing.assert_allclose(
        fit.covariance(points, nugget=True, residual=False), expected, atol=0.015
    )
    assert np.linalg.eigvalsh(fit.covariance(GRID, nugget=True))[0] > 0


def test_a_saved_fit_keeps_them(tmp_path):
    fit = fitted(lens)[0]
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.station_effects().equals(fit.station_effects())
    assert np.array_equal(again.covariance(GRID, nugget=True), fit.covariance(GRID, nugget=True))


def test_a_nugget_for_each_station_is_listed_as_its_noise():
    fit = bd.DeformationModel(small(), warp=FLAT, nugget="station").fit_map()
    offsets = fit.summary("nugget_offset")["estimate"]
    np.testing.assert_allclose(fit.station_effects()["noise"], np.exp(offsets))
