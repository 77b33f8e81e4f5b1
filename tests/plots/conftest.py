import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import bayesdeform as bd

matplotlib.use("Agg")


def quietly(method, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bd.FitWarning):
        return method(*arguments, **options)


def sample(model):
    return quietly(model.sample, 60, tune=80, chains=2, cores=1, random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def simulated():
    return bd.simulate_paper("linear", n_stations=20, n_times=2000, random_seed=1)


@pytest.fixture(scope="session")
def model(simulated):
    return bd.DeformationModel(simulated[0], warp=bd.LayeredWarp(J=1, layers=2))


@pytest.fixture(scope="session")
def map_fit(model):
    return quietly(model.fit_map)


@pytest.fixture(scope="session")
def posterior_fit(model):
    return sample(model)


@pytest.fixture(scope="session")
def paper_model(simulated):
    return bd.DeformationModel.paper(simulated[0], J=1)


@pytest.fixture(scope="session")
def paper_fit(paper_model):
    return quietly(paper_model.fit_map, "alternating", prior=False)


@pytest.fixture(scope="session")
def paper_posterior(paper_model):
    return sample(paper_model)


@pytest.fixture(scope="session")
def folded_fit():
    """The truth's Jacobian determinant is 1 - 3 x³: it folds where x is above 0.69."""

    def fold(points):
        x, y = points.T
        return np.column_stack([x + y, 0.75 * x**4 + y])

    data, _ = bd.simulate_paper(fold, n_stations=40, n_times=1000, random_seed=1)
    return quietly(bd.DeformationModel.paper(data, J=2).fit_map)


@pytest.fixture(scope="session")
def pacific():
    """An isotropic field with a range of 600 km across 180°, with gaps and awkward text."""
    rng = np.random.default_rng(2)
    lon, lat = rng.uniform([172, 56], [190, 64], (14, 2)).T
    lon = (lon + 180) % 360 - 180
    i, j = np.indices((14, 14))
    km = Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000
    values = rng.multivariate_normal(np.zeros(14), np.exp(-km / 600) + 0.05 * np.eye(14), 1500)
    values[rng.random(values.shape) < 0.05] = np.nan
    return bd.StationData.from_arrays(
        values,
        np.column_stack([lon, lat]),
        lonlat=True,
        times=pd.date_range("2001-01-01", periods=1500),
        stations=[f"P{k}" for k in range(14)],
        names=[rf"$\nonsense{{{k}$" for k in range(14)],
        units=r"$\bad$",
    )


@pytest.fixture(scope="session")
def pacific_fit(pacific):
    warp = bd.LayeredWarp(layers=0, anisotropy=False)
    return quietly(bd.DeformationModel(pacific, warp=warp, kernel="exponential").fit_map)


@pytest.fixture(scope="session")
def covariance_fit(simulated):
    data, truth = simulated
    given = bd.StationData.from_covariance(
        truth.covariance(data.coords, nugget=True), data.coords.to_numpy(), n_times=2000
    )
    return quietly(bd.DeformationModel(given, warp=bd.LayeredWarp(layers=0)).fit_map)


@pytest.fixture(scope="session")
def labelled():
    """Finds the one artist on some axes that has a label."""

    def find(ax, label):
        (artist,) = (child for child in ax.get_children() if child.get_label() == label)
        return artist

    return find
