import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from shapely import box

import bayesdeform as bd

FLAT = bd.LayeredWarp(layers=0)
POINTS = np.random.default_rng(5).random((4, 2))


def persistent(times, n=36, seed=0):
    rng = np.random.default_rng(seed)
    coords = rng.random((n, 2))
    root = np.linalg.cholesky(np.exp(-cdist(coords, coords) / 0.5) + 0.1 * np.eye(n))
    return coords, lfilter([0.7], [1, -0.7], rng.standard_normal((len(times), n)), axis=0) @ root.T


@pytest.fixture(scope="module")
def record():
    times = pd.date_range("2001-01-10", "2004-12-31")
    coords, values = persistent(times)
    data = bd.StationData.from_arrays(values[:, :20] + 5, coords[:20], times=times, units="K")
    fit = bd.DeformationModel(data, warp=FLAT).fit_map()
    return fit, coords[20:], pd.DataFrame(values[:, 20:] + 5, times)


@pytest.fixture(scope="module")
def rainfall():
    times = pd.date_range("2001-01-01", "2001-12-31")
    coords, values = persistent(times, n=46)
    amounts = np.round(4 * values.clip(0) ** 2, 1)
    data = bd.StationData.from_arrays(amounts[:, :14], coords[:14], times=times)
    fit = bd.DeformationModel(data, warp=FLAT, transform="power").fit_map()
    return fit, coords[14:], pd.DataFrame(amounts[:, 14:], times)


def test_monthly_means_at_new_places_are_covered(record):
    fit, points, true = record
    out = fit.predict(points, freq="MS", nugget=True, quantiles=[0.05, 0.95])
    lower, upper = out["quantiles"].to_numpy()
    means = true.resample("MS").mean().to_numpy()
    assert ((lower < means) & (means < upper)).mean() == pytest.approx(0.9, abs=0.04)


def test_a_period_has_the_variance_of_its_correlated_days(record):
    fit, asked = record[0], {"times": slice("2002-03", "2002-04"), "restore": False}
    days, months = (fit.predict(POINTS, freq=freq, **asked) for freq in (None, "MS"))
    xr.testing.assert_allclose(
        months["estimate"].drop_vars("complete"), days["estimate"].resample(time="MS").mean()
    )
    april = days["sd"].sel(time="2002-04")
    correlation = fit._learned.persistence.error_correlation(april.indexes["time"])
    total = np.einsum("tp,ts,sp->p", april, correlation, april)
    np.testing.assert_allclose(months["sd"][1] ** 2, total / 30**2)
    np.testing.assert_allclose(
        fit.predict(POINTS, freq="MS", how="sum", **asked)["sd"][1] ** 2, total
    )


def test_conditional_series_have_the_periods_sd_at_points_and_over_a_region(record):
    fit, asked = record[0], {"times": "2002-04"}
    grid = xr.Dataset(coords={axis: np.linspace(0.25, 0.75, 6) for axis in "xy"})
    means = fit.simulate(grid, draws=3000, random_seed=0, **asked).mean("time")
    np.testing.assert_allclose(
        means.std("draw"), fit.predict(grid, freq="MS", **asked)["sd"][0], rtol=0.07
    )
    region = fit.average(box(0.2, 0.2, 0.8, 0.8), points=grid, freq="MS", **asked)
    assert float(means.mean(["x", "y"]).std()) == pytest.approx(region["sd"].item(), rel=0.07)


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_periods_have_bounds_and_one_that_is_covered_in_part_is_marked(record, freq):
    fit, asked = record[0], {"times": slice("2001-01", "2001-03"), "freq": freq}
    out = fit.predict(POINTS, **asked)
    starts = pd.date_range("2001-01-01", periods=4, freq="MS").to_numpy()
    np.testing.assert_array_equal(out["time_bounds"], np.c_[starts[:-1], starts[1:]])
    assert out["complete"].to_numpy().tolist() == [False, True, True]
    assert out["time"].attrs["bounds"] == "time_bounds"
    assert out["sd"].attrs["cell_methods"] == "time: mean"
    with pytest.warns(bd.DataWarning, match="only part of 1 period, the first at 2001-01"):
        fit.predict(POINTS, how="sum", **asked)


def test_a_missing_row_leaves_its_period_incomplete_and_an_empty_period_out(record):
    table = record[0].data.values.to_pandas().loc["2002-01":"2002-04"]
    table = table[(table.index.month != 2) & (table.index != "2002-03-09")]
    out = record[0].predict(POINTS, data=table, freq="MS")
    assert dict(zip(out["time.month"].values, out["complete"].values, strict=True)) == {
        1: True,
        3: False,
        4: True,
    }


def test_a_model_calendar_has_its_own_months():
    times = xr.date_range("2001-01-01", periods=90, calendar="360_day", use_cftime=True)
    coords, values = persistent(times, n=8)
    fit = bd.DeformationModel(bd.StationData.from_arrays(values, coords, times=times), warp=FLAT)
    out = fit.fit_map().predict(POINTS, freq="MS", how="sum")
    assert out["complete"].all()
    assert [end.month for end in out["time_bounds"][:, 1].to_numpy()] == [2, 3, 4]


@pytest.mark.parametrize("name", ["record", "rainfall"])
def test_lazy_periods_are_the_eager_ones(request, name, monkeypatch):
    pytest.importorskip("dask")
    monkeypatch.setattr("bayesdeform.fits.lazy._DAYS", 70)
    fit = request.getfixturevalue(name)[0]
    asked = {"times": slice("2001-02", "2001-06"), "freq": "MS", "how": "sum", "quantiles": 0.9}
    lazy, eager = (fit.predict(POINTS, lazy=on, **asked) for on in (True, False))
    assert len(lazy["sd"].chunks[0]) == 3
    xr.testing.assert_allclose(lazy.compute(), eager)


def test_monthly_rain_is_covered_at_gauges_and_over_a_basin(rainfall):
    fit, points, true = rainfall
    asked = {"freq": "MS", "how": "sum", "quantiles": [0.05, 0.95]}
    out, totals = fit.predict(points, nugget=True, **asked), true.resample("MS").sum().to_numpy()
    lower, upper = out["quantiles"].to_numpy()
    assert ((lower <= totals) & (totals <= upper)).mean() == pytest.approx(0.9, abs=0.07)
    grid = xr.Dataset(coords={axis: np.linspace(0.25, 0.75, 6) for axis in "xy"})
    basin = fit.average(box(0.2, 0.2, 0.8, 0.8), points=grid, times="2001-05", **asked)
    fields = fit.simulate(grid, times="2001-05", nugget=True, draws=1000, random_seed=1)
    simulated = fields.sum("time").mean(["x", "y"])
    assert basin["estimate"].item() == pytest.approx(float(simulated.mean()), rel=0.05)
    assert basin["sd"].item() == pytest.approx(float(simulated.std()), rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq": "monthly"}, "frequency such as"),
        ({"freq": "6h"}, "shorter than"),
        ({"how": "sum"}, "give freq="),
        ({"freq": "MS", "how": "max"}, "how"),
    ],
)
def test_periods_that_make_no_sense_are_refused(record, options, message):
    with pytest.raises(bd.InputError, match=message):
        record[0].predict(POINTS, **options)


def test_periods_need_dates(rough):
    with pytest.raises(bd.InputError, match="needs dates"):
        rough.predict(POINTS, freq="MS")
