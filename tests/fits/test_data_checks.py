"""Each fault in the data is caught and named, and sound data raise nothing."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import small

import bayesdeform as bd
from bayesdeform.fits import checks
from bayesdeform.fits.checks.local_kriging import krige_at, leave_one_out
from bayesdeform.fits.checks.records import neighbourhoods
from bayesdeform.inference.starts import start
from bayesdeform.model.field import Field
from bayesdeform.model.spec import Spec

FLAT = bd.LayeredWarp(layers=0)
TIMES = pd.date_range("2001", periods=730)
IDS = [f"S{i:02}" for i in range(40)]


def parts(seed=0, gaps=0.03):
    """Temperatures and their places. S07 and S08 are at opposite corners."""
    rng = np.random.default_rng(seed)
    unit = rng.random((40, 2))
    unit[7:9] = [[0.2, 0.2], [0.8, 0.8]]
    covariance = np.exp(-np.linalg.norm(unit[:, None] - unit, axis=2)) + 0.02 * np.eye(40)
    values = 4 * rng.standard_normal((730, 40)) @ np.linalg.cholesky(covariance).T
    values += 15 + 10 * np.sin(np.arange(730) * 2 * np.pi / 365.25)[:, None]
    values[rng.random(values.shape) < gaps] = np.nan
    return values, unit * [8, 6] + [-95, 38]


def network(values, coords, **options):
    return bd.StationData.from_arrays(values, coords, True, times=TIMES, stations=IDS, **options)


def found(data, **choices):
    return {check.name: check for check in checks.of_data(data, Spec(**choices))}


def failures(data, **choices):
    return {k: c.message for k, c in found(data, **choices).items() if c.status == "warning"}


def at(index, change):
    def spoil(table):
        table[index] = change(table[index])

    return spoil


FAULTS = {
    "shuffled": (1, np.random.default_rng(0).shuffle, "coordinates", "do not go with the records"),
    "swapped": (1, at([7, 8], lambda x: x[::-1]), "coordinates", "S07, at .*S08, at"),
    "zeros": (1, at(7, lambda x: 0), "coordinates", r"S07, at \(0, 0\)"),
    "lost sign": (1, at((7, 0), abs), "coordinates", "S07.*change of sign"),
    "fahrenheit": (0, at(np.s_[:, 7], lambda x: 1.8 * x + 32), "units", r"S07 varies 1\.[789]"),
    "kelvin": (0, at(np.s_[:, 7], lambda x: x + 273), "units", "S07 is typically 28"),
    "tenths": (0, at(np.s_[:, 7], lambda x: x / 10), "units", r"S07 varies 0\.(1|09)"),
    "late": (0, at(np.s_[:, 7], lambda x: np.roll(x, 1)), "timing", "S07 come a day .* late"),
    "early": (0, at(np.s_[:, 7], lambda x: np.roll(x, -1)), "timing", "S07 come a day .* early"),
    "code": (0, at((40, 7), lambda x: -9999), "wild_values", "1 value.*S07 on 2001-02-10"),
    "typo": (0, at((40, 7), lambda x: x + 25), "wild_values", "1 value.*S07 on 2001-02-10"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_when_the_fit_is_made(fault):
    part, spoil, name, said = FAULTS[fault]
    spoil((tables := parts())[part])
    data = network(*tables).anomalies()
    assert list(failures(data)) == [name]
    with pytest.warns(bd.FitWarning, match=said):
        fit = bd.DeformationModel(data, warp=FLAT).fit_map()
    assert fit.diagnose()[name].status == "warning"


@pytest.mark.parametrize("fault", ["shuffled", "swapped", "zeros", "tenths"])
def test_a_covariance_matrix_shows_faults_of_place_and_units(fault):
    part, spoil, name, _ = FAULTS[fault]
    spoil((tables := parts(gaps=0))[part])
    matrix = np.cov(network(*tables).anomalies().values.T)
    data = bd.StationData.from_covariance(matrix, tables[1], 730, True, stations=IDS)
    assert list(failures(data)) == [name]


def test_sound_data_raise_nothing():
    sizes = [(8, 30), (12, 60), (25, 300), (60, 500)]
    cases = ["linear", "quadratic", "nonlinear", "wavelet"]
    rng, alarms = np.random.default_rng(0), []
    for seed in range(64):
        data = small(cases[seed % 4], *sizes[seed // 4 % 4], seed, gaps=0.2 * (seed % 3 == 0))
        scale = np.sqrt(5 / rng.chisquare(5, (data.n_times, 1))) if seed >= 32 else 1
        data = bd.StationData.from_arrays(data.values.to_numpy() * scale, data.coords.to_numpy())
        alarms += failures(data).values()
    assert len(alarms) <= 1, alarms


def test_a_remote_station_with_weather_of_its_own_is_no_fault():
    values, coords = parts()
    values[:, 7], coords[7] = np.random.default_rng(0).normal(18, 4, 730), (-150, 20)
    assert not failures(network(values, coords).anomalies())


@pytest.mark.parametrize("name", ["airports_61", "irish_wind", "croatia_tmean", "midwest_51"])
def test_real_networks_raise_only_what_is_known_of_them(networks, name):
    folder = networks / name
    data = bd.read_stations(folder / "observations.csv", stations=folder / "stations.csv")
    assert list(failures(data.anomalies())) == (["timing"] if name == "midwest_51" else [])


@pytest.mark.parametrize(
    ("change", "transform"),
    [(lambda z: np.maximum(z - 2, 0) ** 2, "power"), (lambda z: np.exp(z / 4), "log")],
)
def test_skew_points_to_the_transform_that_mends_it(change, transform):
    values, coords = parts()
    data = network(change(network(values, coords).anomalies().values.to_numpy()), coords)
    for given in (data, data.anomalies()):
        assert list(failures(given)) == ["distribution"]
        assert f'transform="{transform}"' in failures(given)["distribution"]
    assert not failures(data, transform=transform)


def test_a_code_among_amounts_of_rain_is_wild_even_on_the_wettest_day():
    values, coords = parts(gaps=0)
    rain = np.maximum(network(values, coords).anomalies().values.to_numpy() - 2, 0) ** 2
    rain[rain.sum(axis=1).argmax(), 7] = 999.9
    assert "999.9 at S07" in failures(network(rain, coords), transform="power")["wild_values"]


def test_seasons_that_differ_are_told_apart():
    values, coords = parts()
    assert found(network(values, coords).anomalies())["seasons"].status == "ok"
    summer = TIMES.month.isin([6, 7, 8])
    values[summer] += np.random.default_rng(1).normal(0, 2, (summer.sum(), 40))
    data = network(values, coords).anomalies()
    check = found(data)["seasons"]
    assert check.status != "ok"
    assert "JJA" in check.message
    assert "data.select(months=" in check.message
    assert "seasons" not in found(data.select(months="JJA"))


def test_elevation_that_matters_and_is_unused_is_pointed_out():
    values, coords = parts()
    height = np.random.default_rng(1).uniform(0, 2000, 40)
    covariates = {"elevation": height, "age": np.arange(40.0)}
    assert found(network(values, coords, covariates=covariates))["covariates"].status == "ok"
    data = network(values - 0.006 * height, coords, covariates=covariates).anomalies()
    with pytest.warns(bd.DataWarning, match=r"elevation is not used.*slope -0\.006"):
        assert bd.DeformationModel(data, warp=FLAT).fit_map().diagnose().ok
    assert found(data, covariates=["elevation"])["covariates"].status == "ok"


def test_stations_that_share_no_time_with_the_rest():
    values, coords = parts()
    values[:100, 2:] = values[100:, :2] = np.nan
    assert "No value at S00 and S01 is" in failures(network(values, coords))["overlap"]


def test_a_snapshot_is_checked_as_far_as_it_can_be():
    field = small("linear", n=150, n_times=1)
    values, coords = field.values.to_numpy().copy(), field.coords.to_numpy()

    def fit(coords):
        return bd.DeformationModel(bd.StationData.from_arrays(values, coords), warp=FLAT).fit_map()

    diagnosis = fit(coords).diagnose()
    assert diagnosis.ok
    assert "One realisation" in diagnosis["scope"].message
    assert fit(coords[::-1]).diagnose()["coordinates"].status == "warning"
    values[0, 7] = 99
    with pytest.warns(bd.FitWarning, match="99 at 7, where"):
        assert bd.suspect_values(fit(coords)).loc[0, "station"] == "7"


def test_no_check_holds_a_matrix_of_all_the_stations():
    rng, n = np.random.default_rng(0), 5000
    data = bd.StationData.from_arrays(rng.normal(size=(45, n)), rng.random((n, 2)))
    problem = bd.DeformationModel(data)._problem
    fields = [Field(problem, start(problem))]
    tracemalloc.start()
    try:
        names = {check.name for check in checks.of_model(fields, 1.0)}
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert {"coordinates", "wild_values", "stations", "correlations"} < names
    assert peak < 8 * n**2 / 3


def test_suspect_values_give_back_what_was_overwritten():
    values, coords = parts(gaps=0)
    truth, values[40, 7], values[40, 9] = values[40, [7, 9]], -9999, 99
    data = network(values, coords).anomalies()
    table = bd.suspect_values(data)
    assert table[["station", "wild"]].to_numpy().tolist() == [["S07", True], ["S09", True]]
    assert (table["time"] == TIMES[40]).all()
    np.testing.assert_allclose(table["value"], [-9999, 99])
    np.testing.assert_allclose(table["estimate"], truth, atol=4)
    assert table.equals(bd.suspect_values(bd.DeformationModel(data, warp=FLAT).fit_map()))


def test_scores_of_gaussian_values_are_standard_normal():
    data = network(*parts(gaps=0.2)).anomalies()
    scores = bd.suspect_values(data, threshold=0)["score"]
    assert len(scores) == data.values.count()
    np.testing.assert_allclose(scores.quantile([0.025, 0.5, 0.975]), [-1.96, 0, 1.96], atol=0.08)


def test_suspect_values_refuse_what_they_cannot_judge():
    matrix = bd.StationData.from_covariance(np.eye(3), [[0, 0], [0, 1], [1, 0]], 50)
    for source, options, said in [
        (small(n_times=10), {}, "pass the fit"),
        (matrix, {}, "no values to check"),
        (np.eye(3), {}, "not ndarray"),
        (small(), {"threshold": -1}, "threshold must be"),
    ]:
        with pytest.raises(bd.InputError, match=said):
            bd.suspect_values(source, **options)


def test_each_value_is_kriged_from_the_neighbours_that_were_seen_that_day():
    rng = np.random.default_rng(0)
    covariance, values = np.cov(rng.normal(size=(14, 30))), rng.normal(size=(14, 20))
    values[rng.random(values.shape) < 0.4] = np.nan
    groups = neighbourhoods(rng.integers(0, 3, (14, 2)).astype(float))
    assert (groups[:, 1:] != groups[:, :1]).all()
    blocks = covariance[groups[:, :, None], groups[:, None, :]]
    estimate, variance = leave_one_out(values, groups, blocks)
    for i, t in np.ndindex(values.shape):
        others = [j for j in groups[i, 1:] if np.isfinite(values[j, t])]
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, i])
        assert estimate[i, t] == pytest.approx(weights @ values[others, t])
        assert variance[i, t] == pytest.approx(covariance[i, i] - weights @ covariance[others, i])
    some = np.nonzero(values > 0)
    np.testing.assert_allclose(
        krige_at(values, groups, blocks, some), (estimate[some], variance[some]), atol=1e-12
    )


def test_the_cells_of_a_grid_are_not_suspected_of_other_units():
    x, y = np.meshgrid(np.arange(8.0), np.arange(5.0))
    near = np.exp(-np.hypot(*(a.ravel() - a.ravel()[:, None] for a in (x, y))) / 20)
    values = np.random.default_rng(0).multivariate_normal(np.zeros(40), near, len(TIMES))
    values[:, 19] *= 0.3  # a lake
    cells = xr.DataArray(values.reshape(-1, 5, 8), {"time": TIMES, "lat": y[:, 0], "lon": x[0]})
    assert "units" not in failures(bd.read_stations(cells.rename("tas")))
    assert "units" in failures(network(values, np.column_stack([x.ravel(), y.ravel()])))
