"""Fits on the sphere. The truth is a Möbius map, which no stack of layers makes exactly."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy.integrate import lebedev_rule
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from support import small

import bayesdeform as bd
from bayesdeform.data.projection import Projection
from bayesdeform.fits.areas import Areas
from bayesdeform.model.field import Field
from bayesdeform.model.geometry import Sphere
from bayesdeform.plots.world import World

RADIUS, RANGE, NUGGET = 6371.0088, 5000.0, 0.05
FOCUS = 0.3 * np.array([0.6, 0.0, 0.8])
WARP = bd.LayeredWarp(J=1, layers=2)
SIMPLE = {"warp": WARP, "variance": "constant", "nugget": "constant", "kernel": "exponential"}


def on_sphere(coords):
    lon, lat = np.radians(coords).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def scale(coords):
    """The factor by which the true map enlarges lengths."""
    return (1 - FOCUS @ FOCUS) / ((on_sphere(coords) - FOCUS) ** 2).sum(axis=1)


def true_map(coords):
    return RADIUS * (scale(coords)[:, None] * (on_sphere(coords) - FOCUS) - FOCUS)


def true_covariance(a, b):
    return np.exp(-cdist(true_map(a), true_map(b)) / RANGE)


def scattered(count, seed, box=(-180, -90, 180, 90)):
    rng, (west, south, east, north) = np.random.default_rng(seed), box
    height = rng.uniform(*np.sin(np.radians([south, north])), count)
    return np.column_stack([rng.uniform(west, east, count), np.degrees(np.arcsin(height))])


def simulated(coords, n_times=600):
    root = np.linalg.cholesky(true_covariance(coords, coords) + NUGGET * np.eye(len(coords)))
    return np.random.default_rng(0).normal(size=(n_times, len(coords))) @ root.T


def network(coords, n_times=20):
    return bd.StationData.from_arrays(simulated(coords, n_times), coords, lonlat=True)


COORDS, POINTS = scattered(70, 0), scattered(40, 1)
VALUES = simulated(COORDS)
DATA = bd.StationData.from_arrays(VALUES, COORDS, lonlat=True)


@pytest.fixture(scope="module")
def fit():
    return bd.DeformationModel(DATA, **SIMPLE).fit_map(starts=1)


@pytest.mark.parametrize(
    ("box", "geometry"),
    [
        ((-125, 25, -67, 49), "plane"),  # the United States
        ((-17, -35, 51, 37), "plane"),  # Africa
        ((-180, 65, 180, 90), "plane"),  # the Arctic
        ((-180, 0, 180, 90), "sphere"),
        ((0, -15, 360, 15), "sphere"),
        ((120, -30, 290, 30), "sphere"),  # the Pacific
    ],
)
def test_a_continent_stays_on_the_plane_and_a_wider_network_does_not(box, geometry):
    with warnings.catch_warnings(action="error"):
        model = bd.DeformationModel(network(scattered(80, 2, box)))
    assert model._problem.spec.geometry == geometry


def test_a_plane_that_is_too_small_is_warned_of_and_the_papers_model_keeps_it():
    with pytest.warns(bd.DataWarning, match='geometry="sphere"'):
        bd.DeformationModel(DATA, geometry="plane")
    for make in (
        bd.DeformationModel.paper,
        lambda d: bd.DeformationModel(d, warp=bd.AdditiveWarp()),
    ):
        with pytest.warns(bd.DataWarning, match="too much of the Earth"):
            assert make(DATA)._problem.planar.shape[1] == 2


def test_a_sphere_that_cannot_be_had_is_refused():
    with pytest.raises(bd.InputError, match="LayeredWarp"):
        bd.DeformationModel(DATA, warp=bd.AdditiveWarp(), geometry="sphere")
    with pytest.raises(bd.InputError, match="longitudes and latitudes"):
        bd.DeformationModel(small(), geometry="sphere")


def test_a_world_in_mercators_metres_is_the_same_sphere():
    coords = scattered(30, 3, (-180, -70, 180, 70))
    metres = np.column_stack(pyproj.Proj("EPSG:3857")(*coords.T))
    stations = pd.DataFrame(metres, columns=["x", "y"]).rename_axis("station").reset_index()
    days = pd.DataFrame(simulated(coords, 20), pd.date_range("2001-01-01", periods=20))
    data = bd.read_stations(days, stations, crs="EPSG:3857")
    problem = bd.DeformationModel(data)._problem
    np.testing.assert_allclose(problem.planar, 1000 * RADIUS * on_sphere(coords), atol=1e-3)
    np.testing.assert_allclose(problem.geometry.coordinates(problem.planar), metres)


def test_the_surfaces_are_orthonormal_and_their_prior_has_no_special_place():
    sphere, (points, weights) = Sphere(Projection()), lebedev_rule(23)
    waves = sphere.waves(points.T / 2 + 0.5)
    np.testing.assert_allclose(waves * weights @ waves.T / 4 / np.pi, np.eye(120), atol=1e-10)
    turned = sphere.waves(Rotation.from_rotvec([1, 2, 3]).apply(points.T) / 2 + 0.5)
    before, after = (each.T * sphere.wave_sd**2 @ each for each in (waves, turned))
    np.testing.assert_allclose(before, after, atol=1e-10)


def test_a_simulated_deformation_is_recovered(fit):
    missed = fit.correlation(POINTS, residual=False) - true_covariance(POINTS, POINTS)
    undeformed = np.exp(-RADIUS * cdist(on_sphere(POINTS), on_sphere(POINTS)) / RANGE)
    assert missed.std() < 0.25 * (undeformed - true_covariance(POINTS, POINTS)).std()
    local = fit.local_geometry(POINTS).sel(statistic="estimate")
    assert np.log(local["range"] * scale(POINTS) / RANGE).std() < 0.33 * np.log(scale(POINTS)).std()
    assert np.median(local["range"] * scale(POINTS)) == pytest.approx(RANGE, rel=0.1)


def test_correlation_is_continuous_across_every_meridian_and_at_the_poles():
    problem = bd.DeformationModel(DATA)._problem
    theta = problem.vector.prior.mean + 0.1 * np.random.default_rng(0).normal(
        size=problem.vector.size
    )
    field, lon = Field(problem, theta), np.arange(-180.0, 361.0)

    def covariance(lon, lat):
        coords = np.column_stack(np.broadcast_arrays(lon, lat))
        return field.between(field.sites(problem.locate(coords)), field.stations)

    for lat in (-70, 0, 45):
        west, east = covariance(lon - 1e-6, lat), covariance(lon[:-1] + 1e-6, lat)
        np.testing.assert_allclose(west[:-1], east, atol=1e-5)
        np.testing.assert_allclose(west[:181], west[360:], atol=1e-10)
    for pole in (-90, 90):
        at, near = covariance(lon, pole), covariance(lon, pole * (1 - 1e-7))
        assert (at == at[0]).all()
        np.testing.assert_allclose(near, at, atol=1e-5)


def test_the_deformed_globe_has_an_inverse_and_a_jacobian_by_east_and_north(fit):
    np.testing.assert_allclose(fit.deform(fit.deform(POINTS), inverse=True), POINTS, atol=1e-6)
    globe = pyproj.Geod(a=1000 * RADIUS, f=0)
    for column, bearing in enumerate((90, 0)):
        stepped = np.column_stack(globe.fwd(*POINTS.T, np.full(40, bearing), np.full(40, 10))[:2])
        differences = 100 * (fit.deform(stepped) - fit.deform(POINTS))
        np.testing.assert_allclose(fit.jacobian(POINTS)[..., column], differences, atol=1e-4)


@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
def test_many_cells_at_a_pole_do_no_harm(likelihood):
    coords = np.r_[COORDS[:30], [[0, 90], [0, 10]]]
    values = simulated(coords, 100)
    repeats = np.r_[np.c_[np.arange(5, 360, 5), np.full(71, 90)], [[360, 10]]]
    grid = np.c_[values, values[:, [-2] * 71 + [-1]]], np.r_[coords, repeats]
    options = SIMPLE | {"likelihood": likelihood, "neighbours": 8}
    with pytest.warns(bd.DataWarning, match="Left out 72 cells"):
        crowded = bd.DeformationModel(bd.StationData.from_arrays(*grid, lonlat=True), **options)
    plain = bd.DeformationModel(bd.StationData.from_arrays(values, coords, lonlat=True), **options)
    ours, theirs = (model.fit_map(starts=1).correlation(POINTS) for model in (crowded, plain))
    np.testing.assert_allclose(ours, theirs, atol=0.005)  # as near as the optimiser goes


def test_separate_records_at_a_pole_are_kept_and_show_the_nugget():
    coords = np.r_[COORDS[:30], np.c_[np.arange(0, 360, 12), np.full(30, -90)]]
    fit = bd.DeformationModel(network(coords, 200), **SIMPLE).fit_map(starts=1)
    assert fit.data.n_stations == 60
    assert fit.summary().loc["nugget", "estimate"] == pytest.approx(NUGGET, rel=0.1)


def test_predictions_are_nearly_those_of_kriging_with_the_truth(fit):
    cross = true_covariance(COORDS, POINTS)
    weights = np.linalg.solve(true_covariance(COORDS, COORDS) + NUGGET * np.eye(70), cross)
    found, sd = fit.predict(POINTS, progressbar=False), np.sqrt(1 - (weights * cross).sum(axis=0))
    assert ((found["estimate"] - VALUES @ weights) / sd).std() < 0.12
    np.testing.assert_allclose(found["sd"].mean("time"), sd, rtol=0.12)


def test_simulations_and_regional_means_agree_across_the_seam_and_over_a_pole(fit):
    shapely = pytest.importorskip("shapely")
    lon, lat = np.arange(5, 360, 10.0), np.arange(-85, 90, 10.0)
    grid, times = xr.Dataset(coords={"lon": lon, "lat": lat}), [0, 1]
    regions = [shapely.box(160, -20, 200, 20), shapely.box(-180, 60, 180, 90)]
    means = fit.average(regions, points=grid, times=times, progressbar=False)
    draws = fit.simulate(
        grid, conditional=True, times=times, draws=200, random_seed=0, progressbar=False
    )
    area = np.cos(np.radians(grid["lat"]))
    for i, inside in enumerate(
        [(abs(grid["lon"] - 180) < 20) & (abs(grid["lat"]) < 20), grid["lat"] > 60]
    ):
        drawn, mean = draws.weighted(area * inside).mean(["lat", "lon"]), means.isel(region=i)
        assert (abs(drawn.mean("draw") - mean["estimate"]) < 0.3 * mean["sd"]).all()
        np.testing.assert_allclose(drawn.std("draw"), mean["sd"], rtol=0.2)
    lattice = fit.average(regions, times=times, progressbar=False)
    assert (abs(lattice["estimate"] - means["estimate"]) < 0.3 * means["sd"]).all()


def test_scattered_points_stand_for_their_ground_all_round_the_earth(fit):
    shapely = pytest.importorskip("shapely")
    # The north has three times the points of the south, and no more weight.
    points = np.r_[scattered(400, 4), scattered(400, 5, (-180, 0, 180, 90))]
    regions = [shapely.box(-180, -90, 180, 90), shapely.box(-180, -90, 180, -30)]
    areas = Areas.of(regions, points, fit.data, locate=fit._problem.locate)
    assert (areas.coverage > 0.98).all()
    centroids = areas.weights @ on_sphere(areas.places.coords)
    np.testing.assert_allclose(centroids, [[0, 0, 0], [0, 0, -0.75]], atol=0.015)
    with pytest.warns(bd.DataWarning, match="cover only [56].%"):
        Areas.of(regions[:1], points[400:], fit.data, locate=fit._problem.locate)


def test_a_saved_fit_stays_on_the_sphere(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.spec.geometry == "sphere"
    ours, theirs = (each.predict(POINTS, times=[0], progressbar=False) for each in (fit, loaded))
    xr.testing.assert_allclose(ours, theirs)


def test_nuts_agrees_with_the_mode():
    options = SIMPLE | {"warp": bd.LayeredWarp(J=0, layers=1)}
    model = bd.DeformationModel(network(COORDS[:25], 200), **options)
    posterior = model.sample(100, tune=100, chains=2, starts=1, random_seed=0, progressbar=False)
    assert posterior.idata["posterior/deformed"].sizes["axis"] == 3
    mode = model.fit_map(starts=1)
    np.testing.assert_allclose(posterior.correlation(POINTS), mode.correlation(POINTS), atol=0.03)
    back = posterior.deform(posterior.deform(POINTS), inverse=True)
    np.testing.assert_allclose(back, POINTS, atol=1e-5)


@pytest.mark.parametrize("plot", ["plot_deformation", "plot_area", "plot_anisotropy"])
def test_figures_are_world_maps_with_no_line_across_the_seam(fit, plot):
    options = {"truth": true_map} if plot == "plot_deformation" else {}
    ax = np.ravel(getattr(bd, plot)(fit, **options))[-1]
    ax.figure.canvas.draw()
    assert np.ptp(ax.get_xlim()) > 5 * RADIUS
    lines = {c.get_label(): c.get_segments() for c in ax.collections if hasattr(c, "get_segments")}
    for segments in lines.values():
        assert max(np.abs(np.diff(line[:, 0])).max() for line in segments) < RADIUS
    if options:
        estimate, truth = (np.vstack(lines[name]) for name in ("Estimate", "Truth"))
        assert np.median(cdist(estimate[::20], truth).min(axis=1)) < 150
    plt.close(ax.figure)


def test_a_nugget_that_is_slight_in_most_places_does_not_widen_predictions():
    rng, north = np.random.default_rng(3), COORDS[:, 1] > 30
    smooth = np.exp(-((cdist(true_map(COORDS), true_map(COORDS)) / RANGE) ** 1.5))
    values = rng.multivariate_normal(np.zeros(70), smooth + np.diag(0.5 * north), 300)
    data = bd.StationData.from_arrays(values, COORDS, lonlat=True)
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0), nugget="surface").fit_map()
    options = {"times": [0], "nugget": True, "progressbar": False}
    drawn, mode = (fit.predict(POINTS, draws=count, **options)["sd"] for count in (20, 1))
    assert (drawn / mode).max() < 1.05


def test_a_network_across_the_pacific_is_drawn_in_one_piece():
    world = World.of(network(scattered(80, 2, (120, -30, 290, 30))))
    assert np.abs(world.project(world.places)[:, 0]).max() < 1.5 * RADIUS
    assert World.of(DATA).meridian == 0
