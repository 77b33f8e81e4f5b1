import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.distance import cdist
from support import small

import bayesdeform as bd

PLACES = np.random.default_rng(0).random((6, 2)) * [12, 10] + [-97, 36]


def test_correlation_is_the_kernel_of_deformed_distance(weather_map):
    value, y = weather_map.summary()["estimate"], weather_map.deform(PLACES)
    expected = np.exp(-((cdist(y, y) / value["range"]) ** value["power"]))
    np.testing.assert_allclose(weather_map.correlation(PLACES), expected)


def test_the_nugget_is_on_the_diagonal_alone(either_fit):
    extra = either_fit.covariance(PLACES, nugget=True) - either_fit.covariance(PLACES)
    assert (np.diag(extra) > 0).all()
    np.testing.assert_allclose(extra - np.diag(np.diag(extra)), 0, atol=1e-12)


def test_the_jacobian_matches_differences_of_the_deformation(either_fit):
    projection = either_fit.data.projection
    planar = projection.forward(PLACES)
    columns = [
        either_fit.deform(projection.inverse(planar + h))
        - either_fit.deform(projection.inverse(planar - h))
        for h in 0.005 * np.eye(2)
    ]
    np.testing.assert_allclose(
        either_fit.jacobian(PLACES), 100 * np.stack(columns, axis=-1), atol=1e-4
    )


def test_the_inverse_returns_the_places(either_fit):
    np.testing.assert_allclose(either_fit.deform(either_fit.deform(PLACES), inverse=True), PLACES)


def test_local_ranges_are_km_on_the_ground_along_true_bearings(weather_map):
    local = weather_map.local_geometry(PLACES).sel(statistic="estimate")
    value = weather_map.summary()["estimate"]
    for name, turn in [("major_range", 0), ("minor_range", 90)]:
        lon, lat, _ = Geod(ellps="WGS84").fwd(
            *PLACES.T, local["direction"].values + turn, np.full(6, 10.0)
        )
        moved = np.hypot(*(weather_map.deform(np.c_[lon, lat]) - weather_map.deform(PLACES)).T)
        np.testing.assert_allclose(0.01 * value["range"] / moved, local[name], rtol=1e-3)
    np.testing.assert_allclose(local["ratio"], local["major_range"] / local["minor_range"])
    assert local["range"].attrs["units"] == "km"


@pytest.mark.parametrize("bearing", [1, 60, 135])
def test_a_known_anisotropy_is_recovered_with_intervals(bearing):
    sin, cos = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
    data = small(lambda x: x @ [[sin / 2, cos], [cos / 2, -sin]], n=30, n_times=1000)
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0), kernel="exponential")
    local = model.sample(200, tune=150, random_seed=0, progressbar=False).local_geometry(
        [0.5, 0.5], ci_prob=0.999
    )
    for name, true in [("direction", bearing), ("ratio", 2), ("major_range", 0.5)]:
        estimate, lower, upper = local[name].to_numpy().ravel()
        true += 180 * round((estimate - true) / 180) * (name == "direction")
        assert lower - 0.02 * true < true < upper + 0.02 * true
        assert 0 < upper - lower < (12 if name == "direction" else 0.3 * true)


def test_a_fold_is_found_where_the_jacobian_changes_sign():
    def folding(x):
        return np.c_[x[:, 0] + x[:, 1], 1.5 * x[:, 0] ** 2 + 0.1 * x[:, 0] + 2 * x[:, 1]]

    with pytest.warns(bd.FitWarning, match="folds over"):
        fit = bd.DeformationModel.paper(small(folding, n=50, n_times=3000)).fit_map()
    assert list(fit.folds([[0.2, 0.5], [0.9, 0.5]])) == [0, 1]
    assert fit.diagnose()["folds"].status == "warning"
    with pytest.raises(bd.InputError, match="no inverse"):
        fit.deform([[0.5, 0.5]], inverse=True)


def test_both_kinds_of_fit_have_one_layout(weather_map, weather_posterior):
    mode, posterior = weather_map.summary(), weather_posterior.summary()
    assert list(mode.index) == list(posterior.index)
    assert list(mode.columns) == list(posterior.columns[:5])
    assert abs(mode["estimate"] - posterior["estimate"])["range"] < 2 * posterior["sd"]["range"]
    assert list(weather_map.summary("deformed").index[:2]) == [
        "deformed[S00, x]",
        "deformed[S00, y]",
    ]
    with pytest.raises(bd.InputError, match="Did you mean 'range'"):
        weather_map.summary("rnge")
    for fit in (weather_map, weather_posterior):
        assert "14 stations" in repr(fit)
        assert "<table" in fit._repr_html_()
