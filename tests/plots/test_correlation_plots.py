"""Correlations between stations and over the map, and local geometry."""

import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.distance import pdist

import bayesdeform as bd

PAIRS = np.triu_indices(20, 1)
LINEAR = np.array([[0.75, 1], [1, 0.25]])  # the paper's first deformation


def points(ax):
    return np.asarray(ax.collections[0].get_offsets()).T


def contours(ax):
    """Each filled band's lower level, and the vertices of its outline."""
    filled = ax.collections[0]
    return zip(filled.levels, (path.vertices for path in filled.get_paths()), strict=False)


@pytest.mark.parametrize("kind", ["map_fit", "posterior_fit"])
def test_fitted_and_sample_correlations_both_have_the_nugget(kind, request, simulated):
    data, truth = simulated
    ax = bd.plot_correlation(request.getfixturevalue(kind))
    sample, fitted = points(ax)
    np.testing.assert_allclose(sample, np.corrcoef(data.values.T)[PAIRS])
    np.testing.assert_allclose(
        fitted, truth.correlation(data.coords, nugget=True)[PAIRS], atol=0.03
    )
    assert ax.get_xlim() == ax.get_ylim()
    assert (
        f"RMS difference {np.sqrt(np.mean((sample - fitted) ** 2)):.2g}" in ax.texts[0].get_text()
    )


def test_a_covariance_matrix_gives_its_own_correlations(covariance_fit, simulated):
    data, truth = simulated
    sample, _ = points(bd.plot_correlation(covariance_fit))
    np.testing.assert_allclose(sample, truth.correlation(data.coords, nugget=True)[PAIRS])


@pytest.mark.filterwarnings("ignore::bayesdeform.FitWarning")
def test_a_pair_with_no_day_in_common_is_left_out(simulated):
    values = simulated[0].values.to_numpy()[:200].copy()
    values[:100, 0] = values[100:, 1] = np.nan
    data = bd.StationData.from_arrays(values, simulated[0].coords.to_numpy())
    fit = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0)).fit_map()
    assert bd.plot_correlation(fit).texts[0].get_text().startswith("189 pairs")
    np.testing.assert_allclose(points(bd.plot_distance(fit)[0])[0], pdist(data.coords)[1:])


def test_the_kernel_is_the_truths_and_deformation_gathers_the_points(paper_fit, simulated):
    data, truth = simulated
    before, after = bd.plot_distance(paper_fit)
    np.testing.assert_allclose(points(before)[0], pdist(data.coords))
    np.testing.assert_allclose(points(after)[0], pdist(paper_fit.deform()))
    along, kernel = after.lines[0].get_xydata().T
    np.testing.assert_allclose(kernel, np.exp(-along / truth.range(data.coords)) / 1.05, atol=0.02)
    misses = [np.std(y - np.interp(x, along, kernel)) for x, y in (points(before), points(after))]
    assert misses[1] < misses[0] / 3


def test_distances_between_longitudes_are_km_on_the_ground(pacific_fit):
    before, _ = bd.plot_distance(pacific_fit)
    a, b = (pacific_fit.data.coords.to_numpy()[i] for i in np.triu_indices(14, 1))
    metres = Geod(ellps="WGS84").inv(*a.T, *b.T)[2]
    np.testing.assert_allclose(points(before)[0], metres / 1000, rtol=0.005)
    assert before.get_xlabel() == "Geographic distance (km)"


@pytest.mark.parametrize("place", ["3", 3, (0.5, 0.4), (1.3, 0.5)])
def test_the_surfaces_contours_are_the_truths(place, covariance_fit, simulated):
    data, truth = simulated
    centre = data.coords.to_numpy()[3] if place in ("3", 3) else np.array(place)
    ax = bd.plot_correlation_surface(covariance_fit, place)
    np.testing.assert_allclose(ax.lines[0].get_xydata()[0], centre)
    assert ax.viewLim.contains(*centre)
    for level, outline in list(contours(ax))[1:6]:
        true = truth.correlation(np.vstack([centre, outline]))[0, 1:]
        assert true.min() == pytest.approx(level, abs=0.02)


def test_an_unknown_place_is_refused(map_fit):
    with pytest.raises(bd.InputError, match="no station Oslo"):
        bd.plot_correlation_surface(map_fit, "Oslo")
    with pytest.raises(bd.InputError, match="not 2 points"):
        bd.plot_correlation_surface(map_fit, [[0, 0], [1, 1]])


def ellipses(ax):
    """Each ellipse's centre and outline about it, and the reduction that the title states."""
    outlines = np.array([path.vertices[:-1] for path in ax.collections[0].get_paths()])
    centres = outlines.mean(axis=1, keepdims=True)
    return centres, outlines - centres, float(ax.get_title().split("1:")[1].split()[0])


def test_ellipses_are_one_range_away_under_the_true_map(covariance_fit):
    ax = bd.plot_anisotropy(covariance_fit)
    _, offsets, reduction = ellipses(ax)
    np.testing.assert_allclose(np.linalg.norm(reduction * offsets @ LINEAR.T, axis=-1), 0.25, 0.03)
    np.testing.assert_allclose(ax.collections[0].get_array(), np.linalg.cond(LINEAR), rtol=0.03)


def test_an_isotropic_fields_ellipses_are_circles_on_the_ground(pacific_fit):
    centres, offsets, reduction = ellipses(bd.plot_anisotropy(pacific_fit))
    a, b = (ends.reshape(-1, 2) for ends in np.broadcast_arrays(centres, centres + offsets))
    km = reduction * Geod(ellps="WGS84").inv(*a.T, *b.T)[2] / 1000
    np.testing.assert_allclose(km, pacific_fit.summary().loc["range", "estimate"], rtol=0.02)


def test_ellipses_by_a_fold_stay_small_and_are_dashed(folded_fit):
    ax = bd.plot_anisotropy(folded_fit)
    assert np.abs(ellipses(ax)[1]).max() < 0.1
    dashed = np.array([dashes is not None for _, dashes in ax.collections[0].get_linestyle()])
    assert 0 < dashed.mean() < 0.5
    assert ellipses(ax)[0][dashed, 0, 0].min() > 0.5


def test_area_is_the_jacobians_determinant_on_colours_centred_at_one(paper_fit):
    mesh = bd.plot_area(paper_fit).collections[0]
    determinant = np.linalg.det(paper_fit.jacobian(mesh.get_coordinates().reshape(-1, 2)))
    np.testing.assert_allclose(mesh.get_array().ravel(), np.abs(determinant))
    assert mesh.norm(1.0) == pytest.approx(0.5)
