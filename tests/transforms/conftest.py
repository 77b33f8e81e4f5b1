import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayesdeform as bd


def latent_field(n, n_times, seed=0):
    """Coordinates, and days with range 0.6, unit variance and a nugget of 0.1."""
    rng = np.random.default_rng(seed)
    coords = rng.random((n, 2))
    covariance = np.exp(-cdist(coords, coords) / 0.6) + 0.1 * np.eye(n)
    return coords, rng.multivariate_normal(np.zeros(n), covariance, n_times, method="cholesky")


@pytest.fixture(scope="session")
def make_field():
    return latent_field


@pytest.fixture(scope="session")
def rain():
    """Four summers of rain with an exponent of 2.5, wettest in July, with gaps; 8 sites to test."""
    times = pd.date_range("2001-01-01", "2004-12-31")
    times = times[(times.month >= 5) & (times.month <= 9)]
    coords, z = latent_field(24, len(times))
    z += -0.9 + 0.8 * np.cos(2 * np.pi * (times.day_of_year.to_numpy()[:, None] - 197) / 365.25)
    values = np.round(4 * np.maximum(z, 0) ** 2.5, 1)
    seen = np.where(np.random.default_rng(1).random((len(z), 16)) < 0.03, np.nan, values[:, :16])
    data = bd.StationData.from_arrays(seen, coords[:16], times=times, units="mm")
    return data, coords[16:], values


@pytest.fixture(scope="session")
def rain_model(rain):
    return bd.DeformationModel(rain[0], warp=bd.LayeredWarp(J=1, layers=1), transform="power")


@pytest.fixture(scope="session")
def rain_fit(rain_model):
    return rain_model.fit_map()
