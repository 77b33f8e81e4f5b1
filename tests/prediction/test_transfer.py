"""A covariance that was learned at some places interpolates values at others."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shapely import box

import bayesdeform as bd

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2), -1).reshape(-1, 2)
GAUGES, POINTS = np.random.default_rng(5).uniform(0.05, 0.95, (2, 14, 2))


def gauges(values):
    return bd.StationData.from_arrays(values, GAUGES, stations=[f"g{i}" for i in range(14)])


@pytest.fixture(scope="module")
def learned():
    """A field with a standing pattern that no kernel has, and noisy gauges on later days."""
    rng, places = np.random.default_rng(0), np.r_[GRID, GAUGES, POINTS]
    pattern = np.sin(7 * places[:, 0]) * np.cos(5 * places[:, 1])
    covariance = np.exp(-(cdist(places, places) ** 1.5)) + np.outer(pattern, pattern)
    values = rng.multivariate_normal(3 * places[:, 0], covariance, 900)
    data = bd.StationData.from_arrays(values[:600, :81], GRID)
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0), day_scale=False).fit_map()
    return fit, values[600:, 81:95] + rng.normal(0, 0.3, (300, 14)), values[600:, 95:]


def test_the_smooth_answer_is_textbook_kriging_with_the_given_noise(learned):
    fit, seen, _ = learned
    out = fit.predict(POINTS, data=gauges(seen), noise=0.3, residual=False, restore=False)
    assert out.attrs["noise"] == pytest.approx(0.3, rel=0.01)
    joint = fit.covariance(np.r_[GAUGES, POINTS], nugget=True, residual=False)
    weights = np.linalg.solve(
        joint[:14, :14] + out.attrs["noise"] ** 2 * np.eye(14), joint[:14, 14:]
    )
    np.testing.assert_allclose(np.diff(out["estimate"], axis=0), np.diff(seen, axis=0) @ weights)
    whole = np.diag(fit.covariance(POINTS, residual=False))
    np.testing.assert_allclose(out["sd"][0] ** 2, whole - (weights * joint[:14, 14:]).sum(axis=0))


def test_the_noise_is_learned_the_grids_patterns_help_and_intervals_cover(learned):
    fit, seen, true = learned
    seen = np.where(np.random.default_rng(0).random(seen.shape) < 0.1, np.nan, seen)
    out, smooth = (fit.predict(POINTS, data=gauges(seen), residual=on) for on in (True, False))
    assert out.attrs["noise"] == pytest.approx(0.3, abs=0.06)
    assert (out["estimate"] - true).std() < 0.85 * (smooth["estimate"] - true).std()
    assert float((abs(out["estimate"] - true) < 1.645 * out["sd"]).mean()) == pytest.approx(
        0.9, abs=0.05
    )


def test_simulations_and_regional_means_take_the_gauges_too(learned):
    fit, asked = learned[0], {"data": gauges(learned[1]), "times": [0, 1]}
    fields, out = (
        fit.simulate(POINTS, draws=3000, random_seed=0, **asked),
        fit.predict(POINTS, **asked),
    )
    np.testing.assert_allclose(fields.std("draw"), out["sd"], rtol=0.07)
    region = fit.average(box(0, 0, 1, 1), **asked)
    assert (region["sd"] < out["sd"].mean("point")).all()


def test_what_needs_the_fits_own_stations_says_so(learned):
    fit, seen, _ = learned
    with pytest.raises(bd.InputError, match="no station g0"):
        fit.fill_gaps(gauges(seen))
    with pytest.raises(bd.InputError, match="leave it out"):
        fit.predict(POINTS, noise=0.3)
    with pytest.raises(bd.InputError, match="noise is the sd"):
        fit.predict(POINTS, data=gauges(seen), noise=-1)
