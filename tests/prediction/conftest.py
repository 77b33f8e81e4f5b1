"""Small networks whose truth is known, fitted with no warp so that the fits are quick."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayesdeform as bd
from bayesdeform.model.problem import Problem

FLAT = bd.LayeredWarp(layers=0)


def exponential(coords, range_, nugget):
    return np.exp(-cdist(coords, coords) / range_) + nugget * np.eye(len(coords))


def draw(covariance, count, rng):
    return rng.standard_normal((count, len(covariance))) @ np.linalg.cholesky(covariance).T


def flat_fit(values, coords, **options):
    return bd.DeformationModel(
        bd.StationData.from_arrays(values, coords), warp=FLAT, **options
    ).fit_map()


@pytest.fixture(scope="session")
def rough_truth():
    """Days of unequal size (ν = 8), at stations of which some pairs share a quirk."""
    rng = np.random.default_rng(1)
    coords, quirks = rng.random((24, 2)), np.eye(6)[np.arange(24) % 6]
    scale = 6 / rng.chisquare(8, 1200)
    values = draw(exponential(coords, 0.4, 0.05) + 0.15 * quirks @ quirks.T, 1200, rng)
    return coords, values * np.sqrt(scale)[:, None], scale, rng.random(values.shape) < 0.06


@pytest.fixture(scope="session")
def rough(rough_truth):
    coords, values, _, hidden = rough_truth
    return flat_fit(np.where(hidden, np.nan, values), coords)


@pytest.fixture(scope="session")
def uneven():
    """Days of unequal size, and nothing else that the model lacks."""
    rng = np.random.default_rng(1)
    coords = rng.random((24, 2))
    values = draw(exponential(coords, 0.4, 0.05), 600, rng)
    return flat_fit(values * np.sqrt(6 / rng.chisquare(8, (600, 1))), coords)


@pytest.fixture(scope="session")
def hills():
    """A mean that falls by 6.5 for each 1000 of height, a seasonal cycle, and a slope each day."""
    rng = np.random.default_rng(2)
    coords, height = 100 * rng.random((30, 2)), 2000 * rng.random(30)
    times = pd.date_range("2001-01-01", periods=400)
    mean, cycle = draw(exponential(coords, 30, 0.1), 2, rng) * [[0.7], [0.3]]
    values = draw(exponential(np.c_[coords, 0.02 * height], 60, 0.05), 400, rng)
    values += rng.normal(0, 0.001, (400, 1)) * (height - height.mean())
    values += 20 - 0.0065 * height + mean + np.cos(np.arange(400)[:, None] / 58.13) * (8 + cycle)
    values[:250, :4] = np.nan
    covariates = pd.DataFrame({"elevation": height})
    data = bd.StationData.from_arrays(values, coords, times=times, covariates=covariates)
    with pytest.warns(bd.DataWarning, match="too few or too bunched"):
        data = data.anomalies(harmonics=1)
    return bd.DeformationModel(data, warp=FLAT, covariates=["elevation"]).fit_map()


@pytest.fixture(scope="session")
def large():
    """A network of several patches, with both layers and gaps."""
    rng = np.random.default_rng(3)
    coords, quirks = rng.random((450, 2)), np.eye(5)[np.arange(450) % 5]
    values = draw(exponential(coords, 0.2, 0.05) + 0.05 * quirks @ quirks.T, 60, rng)
    values = values * np.sqrt(8 / rng.chisquare(10, (60, 1))) + np.sin(4 * coords[:, 0])
    values[rng.random(values.shape) < 0.03] = np.nan
    return flat_fit(values, coords, likelihood="vecchia")


@pytest.fixture(scope="session")
def large_exact(large):
    """The same parameters and layers, on the exact route."""
    return bd.MapFit(Problem(replace(large.spec, likelihood="exact"), large.data), large.idata)
