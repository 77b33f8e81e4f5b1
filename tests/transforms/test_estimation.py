import numpy as np
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.fits import imputation
from bayesdeform.transforms.estimation import detection_limit

FLAT = {"warp": bd.LayeredWarp(layers=0), "transform": "power", "kernel": "exponential"}


def rain_model(values, coords):
    return bd.DeformationModel(bd.StationData.from_arrays(values, coords), weight=1, **FLAT)


@pytest.fixture(scope="module")
def model(make_field):
    """Enough stations to identify the nugget: the chain's path differs between processors."""
    coords, z = make_field(30, 600)
    return rain_model(np.round(6 * np.maximum(z - 0.4, 0) ** 2, 1), coords)


def test_one_stray_amount_does_not_move_the_exponent(make_field):
    coords, z = make_field(10, 300)
    whole = np.round(6 * np.maximum(z - 0.4, 0) ** 2)
    stray = whole.copy()
    stray[tuple(np.argwhere(whole == 0)[0])] = 0.01
    first, second = (rain_model(values, coords)._problem.scale for values in (whole, stray))
    assert first == second
    assert first.limit == 0.5


def test_the_limit_is_half_the_usual_step():
    assert detection_limit(np.array([0, 0.01, 1, 1, 2, 5, np.nan])) == 0.5
    assert detection_limit(np.array([0.3, 1, 2])) == 0
    unrounded = np.maximum(np.random.default_rng(0).normal(size=5000), 0) ** 2
    assert detection_limit(unrounded) < 1e-3


def test_the_exponent_has_an_interval_that_follows_the_seed(model, tmp_path):
    first, again, other = (model.fit_map(random_seed=seed) for seed in (1, 1, 2))
    row = first.summary(ci_prob=0.99).loc["exponent"]
    assert 1.6 < row["lower"] < 2 < row["upper"] < 2.4
    xr.testing.assert_equal(first.idata["laplace"].dataset, again.idata["laplace"].dataset)
    assert other.summary().loc["exponent", "sd"] != row["sd"]
    first.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").summary(ci_prob=0.99).loc["exponent"].equals(row)


def test_draws_spread_as_refits_to_other_imputations_do(model):
    """The Newton steps, against the optimiser run on each table."""
    mode, problem = model.fit_map()._thetas[0], model._problem
    names = ["variance", "range", "nugget"]

    def refit(table):
        data = bd.StationData.from_arrays(table, problem.data.coords.to_numpy())
        plain = bd.DeformationModel(data, weight=1, **FLAT | {"transform": None})
        return np.log(plain.fit_map().summary().loc[names, "estimate"].to_numpy(float))

    refits, _ = problem.estimate.impute_again(refit, 1, 1, np.random.default_rng(0))
    # The same seed gives the same tables. Draws that are all at the mode leave the steps alone.
    at_mode = np.tile(mode, (1, 400, 1))
    draws = imputation.draws_of(model._objective(), mode, at_mode, np.random.default_rng(0))
    added = np.array([np.log(draws[name]).var() for name in names])
    assert 0.8 < np.mean(added / (2 * np.var(refits, axis=0))) < 1.25
