"""The grids, the prior's grids, the monotone functions and the trace."""

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from scipy.linalg import orthogonal_procrustes

import bayesdeform as bd


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def vertices(lines):
    return np.concatenate(lines.get_segments())


@pytest.mark.parametrize(("kind", "word"), [("map_fit", "Laplace"), ("posterior_fit", "posterior")])
def test_the_deformed_grid_is_the_image_of_the_geographic_one(kind, word, request, labelled):
    fit = request.getfixturevalue(kind)
    before, after = bd.plot_deformation(fit)
    expected = fit.deform(vertices(before.collections[0]))
    np.testing.assert_allclose(vertices(labelled(after, "Estimate")), expected)
    np.testing.assert_allclose(labelled(before, "Stations").get_offsets(), fit.data.coords)
    assert keys(after) == [
        "Estimate",
        "Undeformed",
        f"{word.capitalize()} draws",
        f"90% {word} regions",
    ]
    assert keys(before) == ["Stations"]
    assert after.get_aspect() == 1


def test_the_regions_hold_nine_tenths_of_the_draws(posterior_fit):
    _, after = bd.plot_deformation(posterior_fit)
    (regions,) = (c for c in after.collections if isinstance(c, PolyCollection))
    draws = posterior_fit.idata["posterior"]["deformed"].to_numpy().reshape(-1, 20, 2)
    inside = [path.contains_points(draws[:, i]) for i, path in enumerate(regions.get_paths())]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.03)


def test_the_truth_is_aligned_as_procrustes_would(map_fit, simulated, labelled):
    data, truth = simulated
    stations = data.coords.to_numpy()
    images = truth.deform(stations)
    source, target = images - images.mean(axis=0), stations - stations.mean(axis=0)
    turn = orthogonal_procrustes(source, target)[0] * np.linalg.norm(target)
    for given in (truth, lambda x: 3 * truth.deform(x)[:, ::-1] + 7):
        before, after = bd.plot_deformation(map_fit, truth=given)
        raw = truth.deform(vertices(before.collections[0])) - images.mean(axis=0)
        expected = raw @ turn / np.linalg.norm(source) + stations.mean(axis=0)
        np.testing.assert_allclose(vertices(labelled(after, "Truth")), expected, atol=1e-9)


@pytest.mark.parametrize("truth", ["linear", lambda x: x[:, 0], lambda x: np.nan * x])
def test_a_truth_that_is_no_deformation_is_refused(map_fit, truth):
    with pytest.raises(bd.InputError, match="truth must be"):
        bd.plot_deformation(map_fit, truth=truth)


def test_the_deformed_plane_of_longitudes_is_in_km(pacific_fit):
    _, after = bd.plot_deformation(pacific_fit)
    assert (after.get_xlabel(), after.get_ylabel()) == ("Deformed x (km)", "Deformed y (km)")


def test_a_fold_is_marked_where_the_truth_folds(folded_fit, labelled):
    before, after = bd.plot_deformation(folded_fit)
    marks = np.asarray(labelled(before, "Fold").get_offsets())
    assert marks[:, 0].min() == pytest.approx(3 ** (-1 / 3), abs=0.12)
    np.testing.assert_allclose(after.collections[-1].get_offsets(), folded_fit.deform(marks))
    np.testing.assert_allclose(labelled(bd.plot_area(folded_fit), "Fold").get_offsets(), marks)


def test_prior_panels_show_the_models_own_draws(model, labelled):
    axes = bd.plot_prior(model, draws=4, random_seed=3)
    expected = model.sample_prior(4, random_seed=3)["prior"]["deformed"][0]
    np.testing.assert_allclose([labelled(ax, "Stations").get_offsets() for ax in axes], expected)
    assert [ax.get_title() for ax in axes] == [f"Prior draw {i}" for i in (1, 2, 3, 4)]
    assert [ax.xaxis.label.get_visible() for ax in axes] == [False, True, True, True]
    assert list(axes) == axes[0].figure.axes


def test_a_prior_draw_that_folds_says_so(paper_model):
    axes = bd.plot_prior(paper_model, random_seed=0)
    assert any(ax.get_title().endswith("folded") for ax in axes)


@pytest.mark.parametrize("kind", ["paper_fit", "paper_posterior"])
def test_additive_functions_rise_and_add_up_to_a_map_of_the_stations_size(kind, request):
    fit = request.getfixturevalue(kind)
    axes = bd.plot_monotone(fit)
    curves = [ax.lines[0].get_xydata().T for ax in axes]
    assert all((np.diff(g) > 0).all() for _, g in curves)
    stations = fit.data.coords.to_numpy()
    middle, side = (stations.min(0) + stations.max(0)) / 2, np.ptp(stations, axis=0).max()
    unit = (stations - middle) / side + 0.5
    parts = [np.interp(unit[:, f % 2], *curve) for f, curve in enumerate(curves)]
    images = side * np.column_stack([parts[0] + parts[1], parts[2] + parts[3]])
    apart = [np.linalg.norm(y - y[0], axis=1) for y in (images, fit.deform())]
    np.testing.assert_allclose(*apart, atol=2e-3)
    # The scale is free, so a band that was not normalised would be as wide as the curve is high.
    band = axes[0].collections[0].get_paths()[0].vertices
    assert 0 < np.ptp(band[band[:, 0] == 1, 1]) < 0.3 * curves[0][1][-1]


def test_a_layered_warp_has_a_curve_and_a_band_for_each_layer(map_fit):
    axes = bd.plot_monotone(map_fit)
    assert [(len(ax.lines), len(ax.collections)) for ax in axes] == [(2, 2)] * 4
    assert all((np.diff(line.get_ydata()) > 0).all() for ax in axes[::3] for line in ax.lines)
    assert keys(axes[0]) == ["Layer 0", "Layer 1", "90% Laplace band"]


def test_a_stationary_model_has_no_monotone_functions(pacific_fit):
    with pytest.raises(bd.InputError, match="layers=0"):
        bd.plot_monotone(pacific_fit)


def test_the_trace_rises_to_the_fits_log_likelihood(paper_fit, labelled):
    ax, trace = bd.plot_trace(paper_fit), paper_fit.trace
    shortfall = trace["log_likelihood"] - paper_fit.log_likelihood
    np.testing.assert_allclose(ax.lines[0].get_ydata(), shortfall, atol=1e-6)
    steps = labelled(ax, "Deformation step").get_xdata()
    assert list(steps) == list(range(1, trace["iteration"].max() + 1))
    assert ax.get_ylabel() == "Log likelihood − final value"


def test_other_fits_have_no_trace(map_fit, posterior_fit):
    with pytest.raises(bd.InputError, match="alternating"):
        bd.plot_trace(map_fit)
    with pytest.raises(bd.InputError, match=r"arviz\.plot_trace"):
        bd.plot_trace(posterior_fit)


def test_a_corner_with_no_station_sets_neither_the_view_nor_gets_an_ellipse():
    along = np.linspace(0, 1, 60)
    places = np.vstack(
        [np.column_stack([along, 0 * along]), np.column_stack([0 * along, along])[1:]]
    )
    sheared = places @ [[1, 0.6], [0.6, 1]]
    covariance = np.exp(-np.linalg.norm(sheared[:, None] - sheared, axis=2)) + 0.1 * np.eye(119)
    data = bd.StationData.from_covariance(covariance, places, n_times=1000)
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0)).fit_map()

    _, after = bd.plot_deformation(fit, uncertainty=False)
    assert all(after.viewLim.contains(*station) for station in fit.deform())
    assert not after.viewLim.contains(*fit.deform([[1, 1]])[0])
    centres = [
        path.vertices.mean(axis=0) for path in bd.plot_anisotropy(fit).collections[0].get_paths()
    ]
    assert np.min(centres, axis=1).max() < 0.2
