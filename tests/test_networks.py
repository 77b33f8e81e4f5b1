"""The default model on real networks."""

import numpy as np
import pytest

import bayesdeform as bd


def test_a_real_covariance_matrix_samples(networks):
    folder = networks / "bc_solar"
    data = bd.read_stations(folder / "covariance.csv", folder / "stations.csv", n_times=732)
    fit = bd.DeformationModel(data).sample(random_seed=0, progressbar=False)
    assert fit.summary(["variance", "range", "nugget", "deformed"])["r_hat"].max() <= 1.01


@pytest.mark.parametrize(("name", "gain"), [("airports_61", 0.0), ("midwest_51", -0.005)])
def test_the_default_does_not_lose_to_plain_kriging_at_unseen_stations(networks, name, gain):
    data = bd.read_stations(networks / name / "observations.csv", networks / name / "stations.csv")
    data = data.select(times=np.arange(1461)).anomalies()
    losses = np.zeros(2)
    for fold in range(4):
        held = data.select(stations=data.stations[fold::4])
        kept = data.select(stations=[s for s in data.stations if s not in held.stations])
        for i, layers in enumerate([3, 0]):
            fit = bd.DeformationModel(kept, warp=bd.LayeredWarp(layers=layers)).fit_map(starts=1)
            out = fit.predict(held, nugget=True, restore=False, draws=40)
            z = (held.values.to_numpy() - out["estimate"]) / out["sd"]
            losses[i] += float((np.log(out["sd"]) + z**2 / 2).mean()) / 4
    assert losses[1] - losses[0] > gain
