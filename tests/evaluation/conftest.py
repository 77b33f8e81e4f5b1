import numpy as np
import pandas as pd
import pytest

import bayesdeform as bd


@pytest.fixture(scope="session")
def seasonal():
    """Three years at 15 stations, with gaps, and a mean and a cycle that differ between them."""
    data, _ = bd.simulate_paper("nonlinear", n_stations=15, n_times=1095, random_seed=0)
    rng = np.random.default_rng(0)
    cycle = np.outer(np.sin(np.arange(1095) * 2 * np.pi / 365.25), rng.uniform(3, 9, 15))
    values = data.values.to_numpy() + cycle + rng.normal(20, 5, 15)
    values[rng.random(values.shape) < 0.03] = np.nan
    times = pd.date_range("2001", periods=1095)
    return bd.StationData.from_arrays(values, data.coords.to_numpy(), times=times)


@pytest.fixture(scope="session")
def small():
    data, _ = bd.simulate_paper("nonlinear", n_stations=15, n_times=150, random_seed=1)
    return bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=1))
