"""Figures of fits with covariates, of snapshots, of large networks and in other calendars."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import bayesdeform as bd

FLAT = bd.LayeredWarp(layers=0)


@pytest.fixture(scope="module")
def hilly():
    """A unit of height is worth half a unit of distance, and the calendar has no leap days."""
    rng = np.random.default_rng(0)
    sites = rng.random((30, 3))
    covariance = np.exp(-cdist(*[sites * (1, 1, 0.5)] * 2) / 0.4) + 0.05 * np.eye(30)
    values = rng.multivariate_normal(np.zeros(30), covariance, 730)
    values *= np.sqrt(4 / rng.chisquare(6, (730, 1)))
    times = xr.date_range("2003-01-01", periods=730, calendar="noleap", use_cftime=True)
    data = bd.StationData.from_arrays(
        values, sites[:, :2], times=times, covariates={"elevation": sites[:, 2]}
    )
    return bd.DeformationModel(
        data, warp=FLAT, kernel="exponential", covariates="elevation"
    ).fit_map()


def test_the_correlation_shown_is_the_smooth_part(hilly):
    fitted = bd.plot_correlation(hilly).collections[0].get_offsets()[:, 1]
    smooth = hilly.correlation(nugget=True, residual=False)
    np.testing.assert_allclose(fitted, smooth[np.triu_indices(30, 1)])


def test_deformed_distance_counts_height(hilly):
    before, after = (ax.collections[0].get_offsets().T for ax in bd.plot_distance(hilly))
    assert (
        np.std(after[1] - np.exp(-after[0] / 0.4))
        < np.std(before[1] - np.exp(-before[0] / 0.4)) / 1.5
    )


def test_the_surface_holds_height_still_or_follows_a_raster(hilly):
    assert bd.plot_correlation_surface(hilly, (0.5, 0.5)).get_title().endswith("at equal elevation")
    axis = np.linspace(0.1, 0.9, 5)
    raster = xr.DataArray(np.random.default_rng(0).random((5, 5)), {"y": axis, "x": axis})
    ax = bd.plot_correlation_surface(hilly, (0.5, 0.5, 0.2), points=raster)
    cells = raster.to_dataframe("elevation").reset_index()[["x", "y", "elevation"]]
    expected = hilly.correlation(np.vstack([(0.5, 0.5, 0.2), cells]), residual=False)[0, 1:]
    np.testing.assert_allclose(ax.collections[0].get_array().ravel(), expected)
    with pytest.raises(bd.InputError, match="uses elevation"):
        bd.plot_correlation_surface(hilly, (0.5, 0.5), points=raster)


@pytest.mark.parametrize("plot", [bd.plot_deformation, bd.plot_anisotropy, bd.plot_area])
def test_maps_of_the_plane_need_no_covariate(hilly, plot):
    assert all(ax.has_data() for ax in np.ravel(plot(hilly)))


def test_stations_can_be_coloured_by_a_covariate(hilly):
    dots = bd.plot_stations(hilly.data, by="elevation").collections[0]
    np.testing.assert_array_equal(dots.get_array(), hilly.data.covariates["elevation"])
    with pytest.raises(bd.InputError, match="Did you mean 'elevation'"):
        bd.plot_stations(hilly.data, by="elevations")


def test_the_days_scale_and_other_times_go_by_the_datas_calendar(hilly, tmp_path):
    x, y = bd.plot_day_scale(hilly).lines[0].get_xydata().T
    np.testing.assert_allclose(x, 2003 + np.arange(730) / 365)
    np.testing.assert_allclose(y, hilly.day_scale()["scale"])
    np.testing.assert_allclose(bd.plot_series(hilly.data)[0].lines[0].get_xdata(), x)
    prediction = hilly.predict(times=slice("2004-02-28", "2004-03-01"))
    assert (
        bd.plot_prediction(prediction, time="2004-03-01")[0].get_title() == "Estimate, 2004-03-01"
    )
    bd.write_prediction(prediction, tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").indexes["time"].equals(prediction.indexes["time"])


def test_suggested_sites_are_numbered_beside_their_gains(hilly, labelled):
    table = bd.suggest_stations(hilly, np.random.default_rng(1).random((20, 3)), n=3)
    where, gain = bd.plot_suggestions(hilly, table)
    np.testing.assert_allclose(labelled(where, "Suggested").get_xydata(), table[["x", "y"]])
    assert [text.get_text() for text in where.texts] == ["1", "2", "3"]
    left = table["variance"] / table.attrs["variance"]
    np.testing.assert_allclose(gain.lines[0].get_ydata(), 100 * (1 - left))
    with pytest.raises(bd.InputError, match="suggest_stations"):
        bd.plot_suggestions(hilly, table[["x"]])


def test_a_large_network_is_sampled_in_near_pairs(hilly, monkeypatch):
    monkeypatch.setattr("bayesdeform.plots.correlation._MOST_STATIONS", 10)
    distance, sample = bd.plot_distance(hilly)[0].collections[0].get_offsets().T
    apart = cdist(hilly.data.coords, hilly.data.coords)
    assert 10 <= len(sample) <= 45
    pairs = np.abs(apart.ravel() - distance.data[:, None]).argmin(axis=1)
    np.testing.assert_allclose(sample, hilly.data.sample_correlation().ravel()[pairs])
    assert np.isclose(distance.data[:, None], np.sort(apart)[:, 1]).any(axis=1).sum() >= 3


def test_a_snapshot_is_mapped_or_told_why_not():
    rng = np.random.default_rng(0)
    sites = rng.random((300, 2)) * (8, 0.5)
    values = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.1)) @ rng.normal(size=300)
    data = bd.StationData.from_snapshot(
        pd.DataFrame(sites, columns=["x", "y"]).assign(value=values)
    )
    fit = bd.DeformationModel(data, warp=FLAT).fit_map()
    np.testing.assert_array_equal(bd.plot_stations(data).collections[0].get_array(), values)
    assert bd.plot_prediction(fit.predict(data.grid(5)))[0].get_title() == "Estimate"
    left, right = bd.plot_correlation_surface(fit, (4, 0.25)).get_xlim()
    assert 2.5 < left < 3.8 < 4.2 < right < 5.5
    for plot, given in [
        (bd.plot_correlation, fit),
        (bd.plot_distance, fit),
        (bd.plot_day_scale, fit),
        (bd.plot_series, data),
    ]:
        with pytest.raises(bd.InputError, match="A snapshot has one value for each site"):
            plot(given)
