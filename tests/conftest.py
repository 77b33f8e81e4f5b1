import os
from pathlib import Path

import pytest
import support

import bayesdeform as bd


def shared_folder(name):
    root = os.environ.get("BAYESDEFORM_DATA")
    folder = Path(root).resolve().parent / name if root else None
    if folder is None or not folder.is_dir():
        pytest.skip(f"needs the real {name}: set BAYESDEFORM_DATA to the folder of networks")
    return folder


@pytest.fixture(scope="session")
def networks():
    """The folder of real station networks."""
    return shared_folder(Path(os.environ.get("BAYESDEFORM_DATA", "data")).name)


@pytest.fixture(scope="session")
def inputs():
    """The folder of files as agencies publish them, which lies beside the networks."""
    return shared_folder("inputs")


@pytest.fixture
def examples(monkeypatch):
    """Make the examples' published files the cache, so that nothing is downloaded."""
    monkeypatch.setenv("BAYESDEFORM_CACHE", str(shared_folder("sources")))


@pytest.fixture(scope="session")
def weather_model():
    """The default model of a small lon/lat network with gaps and a seasonal cycle."""
    return bd.DeformationModel(support.weather().anomalies())


@pytest.fixture(scope="session")
def weather_map(weather_model):
    return weather_model.fit_map()


@pytest.fixture(scope="session")
def weather_posterior(weather_model):
    return weather_model.sample(
        150,
        tune=150,
        chains=2,
        random_seed=0,
        progressbar=False,
        log_likelihood=True,
        prior_predictive=2,
        posterior_predictive=3,
    )


@pytest.fixture(params=["weather_map", "weather_posterior"])
def either_fit(request):
    return request.getfixturevalue(request.param)
