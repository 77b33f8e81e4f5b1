"""A fit's answers on a record that persists, against the values that were hidden from it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesdeform as bd

TIMES = pd.date_range("2001", periods=900)
FLAT = bd.LayeredWarp(layers=0)
RNG = np.random.default_rng(0)
COORDS = RNG.random((16, 2))
COVARIANCE = np.exp(-np.linalg.norm(COORDS[:, None] - COORDS, axis=2) / 0.5) + 0.05 * np.eye(16)
WHITE = RNG.multivariate_normal(np.zeros(16), COVARIANCE, len(TIMES) + 50)
TRUTH = lfilter([0.6], [1, -0.8], WHITE, axis=0)[50:]
SINGLE, EMPTY = RNG.random(TRUTH.shape) < 0.05, np.arange(len(TIMES)) % 15 == 7
HIDDEN = SINGLE | EMPTY[:, None]


def fitted(values, **options):
    data = bd.StationData.from_arrays(np.where(HIDDEN, np.nan, values), COORDS, times=TIMES)
    return bd.DeformationModel(data, warp=FLAT, **options).fit_map()


@pytest.fixture(scope="module")
def fit():
    return fitted(TRUTH)


def covered(out, truth, where):
    return ((out["lower"].to_numpy() <= truth) & (truth <= out["upper"].to_numpy()))[where].mean()


def test_gaps_are_filled_as_well_as_the_true_model_allows(fit):
    out = fit.fill_gaps()
    errors, narrowing = out["estimate"].to_numpy() - TRUTH, np.sqrt(0.36 / 1.64)
    alone = SINGLE & ~np.convolve(EMPTY, np.ones(3), "same").astype(bool)[:, None]
    best = narrowing * np.diag(np.linalg.inv(COVARIANCE)) ** -0.5
    assert (errors / best)[alone].std() == pytest.approx(1.05, abs=0.1)
    assert errors[EMPTY].std() == pytest.approx(narrowing * np.sqrt(1.05), rel=0.12)
    assert covered(out, TRUTH, alone) == pytest.approx(0.9, abs=0.04)
    assert covered(out, TRUTH, EMPTY) == pytest.approx(0.9, abs=0.04)


def test_a_chosen_day_is_bridged_from_the_days_that_were_not_chosen(fit):
    whole, day = fit.predict([[0.5, 0.5]]), fit.predict([[0.5, 0.5]], times=[TIMES[7]])
    for name in ("estimate", "sd"):
        np.testing.assert_allclose(day[name].squeeze(), whole[name][7].squeeze(), rtol=1e-6)
    complete = fit.predict([[0.5, 0.5]], data=pd.DataFrame(TRUTH, TIMES, fit.data.stations))
    assert np.corrcoef(whole["estimate"][EMPTY, 0], complete["estimate"][EMPTY, 0])[0, 1] > 0.8


def test_each_table_gets_its_own_answer(fit):
    table = fit.data.values.to_pandas()
    first = fit.fill_gaps(table)["estimate"]
    np.testing.assert_allclose(fit.fill_gaps(-table)["estimate"], -first, atol=0.15)
    # Years apart, the same rows say nothing of each other.
    apart = fit.fill_gaps(table[:9].set_axis(pd.date_range("2001", periods=9, freq="YS")))
    np.testing.assert_allclose(apart["estimate"][7], table.mean(), atol=0.05)


def test_persistence_is_printed_and_saved(fit, tmp_path):
    assert "at 1 day" in str(fit)
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc").fill_gaps()
    np.testing.assert_allclose(again["estimate"], fit.fill_gaps()["estimate"], atol=1e-9)


@pytest.mark.parametrize(
    ("transform", "recorded"), [("log", np.exp(TRUTH)), ("power", (TRUTH + 0.5).clip(0) ** 2)]
)
def test_an_empty_day_is_bridged_under_a_transform(transform, recorded):
    out = fitted(recorded, transform=transform).fill_gaps()
    assert np.corrcoef(out["estimate"][EMPTY].values.ravel(), recorded[EMPTY].ravel())[0, 1] > 0.7
    assert covered(out, recorded, EMPTY) > 0.86


def test_a_regions_mean_on_an_empty_day_is_covered(fit):
    region = pytest.importorskip("shapely").box(0.2, 0.2, 0.8, 0.8)
    gappy = fit.average(region)
    complete = fit.average(region, data=pd.DataFrame(TRUTH, TIMES, fit.data.stations))
    added = np.sqrt(gappy["sd"][EMPTY] ** 2 - complete["sd"][EMPTY] ** 2)
    z = (gappy["estimate"] - complete["estimate"])[EMPTY] / added
    assert float(z.std()) == pytest.approx(1, abs=0.25)
