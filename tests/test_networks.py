"""The default model on real networks."""

import numpy as np
import pytest

import bayesdeform as bd


@pytest.mark.slow
def test_a_real_covariance_matrix_samples(networks):
    folder = networks / "bc_solar"
    data = bd.read_stations(folder / "covariance.csv", folder / "stations.csv", n_times=732)
    fit = bd.DeformationModel(data).sample(random_seed=0, progressbar=False)
    assert fit.summary(["variance", "range", "nugget", "deformed"])["r_hat"].max() <= 1.01


@pytest.mark.slow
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


def test_rain_of_april_to_october_is_calibrated_at_unseen_gauges(networks):
    folder = networks / "colorado_daily_prcp"
    data = bd.read_stations(folder / "observations.csv", folder / "stations.csv", start="2018")
    held = data.select(stations=data.stations[::4])
    kept = data.select(stations=[s for s in data.stations if s not in held.stations])
    flat = bd.LayeredWarp(layers=0)
    fit = bd.DeformationModel(kept, warp=flat, covariates="elevation", transform="power").fit_map()
    out, truth = fit.predict(held, nugget=True, above=0), held.values.to_numpy()
    seen = np.isfinite(truth)
    assert out["estimate"].to_numpy()[seen].mean() == pytest.approx(truth[seen].mean(), rel=0.15)
    wet = out["probability"].to_numpy()[seen].mean()
    assert wet == pytest.approx((truth[seen] > 0).mean(), abs=0.04)
