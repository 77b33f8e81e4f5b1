import numpy as np
import pytest
from shapely import box
from support import small

import bayesdeform as bd
from bayesdeform.fits.areas import Areas
from bayesdeform.prediction import regions as averages
from bayesdeform.prediction import roots

UNIT = [box(0.2, 0.2, 0.8, 0.8), box(0.2, 0.5, 0.4, 0.7)]
POINTS = np.random.default_rng(5).random((40, 2))


@pytest.mark.parametrize("name", ["rough", "weather_map", "paper"])
def test_a_regional_mean_agrees_with_conditional_simulation(request, name):
    if name == "paper":
        fit = bd.DeformationModel.paper(small(gaps=0.1), J=1).fit_map(starts=1)
    else:
        fit = request.getfixturevalue(name)
    regions = [box(-93, 39, -89, 42), box(-92, 40, -91, 41)] if fit.data.lonlat else UNIT
    grid, days = fit.data.grid(12), np.flatnonzero(fit.data.values.isnull().any("station"))[:2]
    areas = Areas.of(regions, grid, fit.data, ())
    fields = fit.simulate(areas.places.coords, times=days, draws=6000, random_seed=0)
    means = fields.to_numpy() @ areas.weights.toarray().T
    out = fit.average(regions, points=grid, times=days, draws=100, quantiles=[0.9], above=0)
    assert out["sd"].dims == ("time", "region")
    np.testing.assert_allclose(means.std(axis=0), out["sd"], rtol=0.04)
    assert np.abs((means.mean(axis=0) - out["estimate"]) / out["sd"]).max() < 0.06
    np.testing.assert_allclose((means < out["quantiles"][0].to_numpy()).mean(), 0.9, atol=0.015)
    np.testing.assert_allclose((means > 0).mean(axis=0), out["probability"], atol=0.03)


def test_the_way_for_many_cells_agrees_with_the_exact_one(weather_map, monkeypatch):
    regions, grid = [box(-93, 39, -89, 42), box(-92, 40, -90, 42)], weather_map.data.grid(36)
    exact = weather_map.average(regions, points=grid, times=[0, 1])
    monkeypatch.setattr(roots, "DENSE", 200)
    monkeypatch.setattr(averages, "_NODES", 150)
    quick = weather_map.average(regions, points=grid, times=[0, 1])
    assert not quick.equals(exact)
    np.testing.assert_allclose(quick["sd"], exact["sd"], rtol=0.04)
    assert float(abs((quick["estimate"] - exact["estimate"]) / exact["sd"]).max()) < 0.06


def mean_variance(fit, stations, points):
    """By the textbook's formula, with the stations at any places."""
    both, n = np.r_[stations, points], len(stations)
    K, C = (fit.covariance(both, nugget=on, residual=False) for on in (True, False))
    return np.diag(C[n:, n:] - C[n:, :n] @ np.linalg.solve(K[:n, :n], C[:n, n:])).mean()


@pytest.mark.parametrize("points", [None, POINTS[:5] / 3])
def test_each_suggestion_is_the_best_by_brute_force(rough, points):
    table, stations = (
        bd.suggest_stations(rough, POINTS, 3, points=points),
        rough.data.coords.to_numpy(),
    )
    judged = POINTS if points is None else points
    assert table.attrs["variance"] == pytest.approx(mean_variance(rough, stations, judged))
    for _, row in table.iterrows():
        each = [mean_variance(rough, np.r_[stations, [place]], judged) for place in POINTS]
        assert (row["point"], row["variance"]) == pytest.approx((np.argmin(each), min(each)))
        stations = np.r_[stations, [row[["x", "y"]]]]
    assert table["reduction"].sum() == pytest.approx(1 - row["variance"] / table.attrs["variance"])


def test_redundancy_is_the_variance_without_each_station(rough):
    fit = bd.DeformationModel(rough.data, warp=rough.spec.warp, residual=False).fit_map()
    table, stations = bd.redundant_stations(fit, POINTS), fit.data.coords.to_numpy()
    each = [mean_variance(fit, np.delete(stations, i, axis=0), POINTS) for i in range(24)]
    np.testing.assert_allclose(table.loc[fit.data.stations, "variance"], each)
    assert table["increase"].is_monotonic_increasing


def test_advice_works_with_covariates_and_refuses_too_few_candidates(hills):
    candidates = np.c_[100 * POINTS, np.linspace(0, 2000, 40)]
    assert list(bd.suggest_stations(hills, candidates)) == [
        "point",
        "x",
        "y",
        "elevation",
        "variance",
        "reduction",
    ]
    assert (bd.redundant_stations(hills)["increase"] > 0).all()
    with pytest.raises(bd.InputError, match="from 40 candidates"):
        bd.suggest_stations(hills, candidates, 41)
    with pytest.raises(bd.InputError, match="takes a fit"):
        bd.suggest_stations(hills.data, candidates)
