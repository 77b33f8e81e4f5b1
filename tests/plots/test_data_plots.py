"""The stations, their series, and predictions."""

import numpy as np
import pytest

import bayesdeform as bd


@pytest.fixture(scope="module")
def gridded(pacific_fit):
    return pacific_fit.predict(pacific_fit.data.grid(6), times=[0, 1, 2], restore=False)


def test_stations_are_coloured_by_their_gaps_and_named_plainly(pacific):
    ax = bd.plot_stations(pacific)
    dots = ax.collections[0]
    np.testing.assert_allclose(dots.get_array(), 100 * pacific.values.isnull().mean("time"))
    np.testing.assert_allclose(dots.get_offsets() % 360, pacific.coords % 360)
    assert ax.texts[2].get_text() == r"\$\nonsense{2\$"
    assert not bd.plot_stations(pacific, labels=False).texts


def test_a_large_network_is_named_only_on_request():
    data, _ = bd.simulate_paper("linear", n_stations=60, n_times=5, random_seed=0)
    assert not bd.plot_stations(data).texts
    assert [text.get_text() for text in bd.plot_stations(data, labels=True).texts] == data.names


def test_series_are_the_chosen_stations_with_their_gaps(pacific):
    axes = bd.plot_series(pacific, stations=["P5", "P2"])
    axes[0].figure.draw_without_rendering()
    for ax, station in zip(axes, ["P5", "P2"], strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), pacific.values.sel(station=station))
    assert axes[0].get_title("left") == r"\$\nonsense{5\$"
    assert (axes[1].get_xlabel(), axes[1].get_ylabel()) == ("Date", r"Value (\$\bad\$)")


def test_anomalies_are_called_so(pacific):
    (ax,) = bd.plot_series(pacific.anomalies(), stations="P1")
    assert ax.get_ylabel().startswith("Anomaly")


def test_a_value_between_gaps_gets_a_marker():
    values = np.array([[1, np.nan, 2, 3, np.nan, 4, np.nan]]).T
    (ax,) = bd.plot_series(bd.StationData.from_arrays(values, [[0, 0]]))
    assert ax.lines[0].get_markevery() == [0, 5]


def test_series_that_cannot_be_drawn_are_refused(covariance_fit):
    with pytest.raises(bd.InputError, match="covariance matrix only"):
        bd.plot_series(covariance_fit.data)
    data, _ = bd.simulate_paper("linear", n_stations=30, n_times=5, random_seed=0)
    with pytest.raises(bd.InputError, match="30 series are too many"):
        bd.plot_series(data, stations=data.stations)


@pytest.mark.parametrize("flip", [False, True])
def test_a_grid_is_mapped_the_right_way_round_at_the_chosen_time(gridded, pacific, flip, labelled):
    given = gridded.isel(lat=slice(None, None, -1)).transpose() if flip else gridded
    axes = bd.plot_prediction(given, time="2001-01-02", stations=pacific)
    for ax, name in zip(axes, ["estimate", "sd"], strict=True):
        mesh = ax.collections[0]
        np.testing.assert_array_equal(mesh.get_array(), gridded[name][1])
        corners = mesh.get_coordinates()
        centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
        np.testing.assert_allclose(centres[0, :, 0] % 360, gridded["lon"] % 360)
        assert all(ax.viewLim.contains(*p) for p in labelled(ax, "Stations").get_offsets())
    assert axes[0].get_title() == "Estimate, 2001-01-02"
    assert axes[1].collections[0].colorbar.ax.get_ylabel() == (
        r"SD of kriged value anomaly (\$\bad\$)"
    )


def test_points_are_mapped_at_the_first_time_or_at_one_already_chosen(map_fit):
    places = np.array([[0.2, 0.3], [0.8, 0.5], [0.4, 0.9]])
    prediction = map_fit.predict(places, times=[4, 5])
    for given, row in [(prediction, 0), (prediction.isel(time=1), 1)]:
        ax, _ = bd.plot_prediction(given)
        np.testing.assert_array_equal(ax.collections[0].get_offsets(), places)
        np.testing.assert_array_equal(ax.collections[0].get_array(), prediction["estimate"][row])
        assert ax.get_title() == f"Estimate, time {4 + row}"


def test_a_mean_over_time_is_mapped_with_no_time(gridded):
    assert bd.plot_prediction(gridded.mean("time"))[0].get_title() == "Estimate"
    with pytest.raises(bd.InputError, match="no times to choose from"):
        bd.plot_prediction(gridded.mean("time"), time="2001-01-02")


@pytest.mark.parametrize(
    ("time", "found"), [("2001-01", 3), ("1999-01-01", 0), ("soon", 0), (1, 0)]
)
def test_a_time_must_pick_one_of_the_predictions(gridded, time, found):
    with pytest.raises(bd.InputError, match=f"matches {found} .* 2001-01-01 to 2001-01-03"):
        bd.plot_prediction(gridded, time=time)


def test_what_is_no_prediction_or_has_other_coordinates_is_refused(gridded, map_fit):
    for wrong in (map_fit, gridded[["estimate"]]):
        with pytest.raises(bd.InputError, match=r"what fit\.predict returns"):
            bd.plot_prediction(wrong)
    with pytest.raises(bd.InputError, match="over lon and lat; the stations are not"):
        bd.plot_prediction(gridded, stations=map_fit.data)
