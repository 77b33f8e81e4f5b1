"""Two fits' ranges against each other, and the marks where an interval excludes no change."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bayesdeform as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeform.FitWarning")
COORDS = np.random.default_rng(0).uniform(size=(25, 2))


def fitted(images, seed=0, n_times=600, layers=0, kernel="exponential"):
    covariance = np.exp(-cdist(images, images) / 0.3) + 0.05 * np.eye(len(images))
    values = np.random.default_rng(seed).multivariate_normal(0 * images[:, 0], covariance, n_times)
    data = bd.StationData.from_arrays(values, COORDS)
    warp = bd.LayeredWarp(J=1, layers=layers)
    return bd.DeformationModel(data, warp=warp, kernel=kernel).fit_map(starts=1)


@pytest.fixture(scope="module")
def plain():
    return fitted(COORDS)


def crosses(ax):
    (marks,) = (c for c in ax.collections if "excludes" in str(c.get_label()))
    return np.asarray(marks.get_offsets())


def test_the_ratio_of_ranges_is_the_true_one_with_both_fits_uncertainty(plain):
    longer = fitted(COORDS / 2, seed=1)
    estimate, lower, upper = bd.contrast(longer, plain, ci_prob=0.99)["ratio"].to_numpy()
    assert (lower < 2).all()
    assert (upper > 2).all()
    a, b = (np.log(fit.idata["laplace"]["range"].to_numpy()).var() for fit in (longer, plain))
    np.testing.assert_allclose(np.log(upper / estimate), 2.576 * np.sqrt(a + b), rtol=0.2)
    inverse = bd.contrast(plain, longer, ci_prob=0.99)["ratio"].to_numpy()
    np.testing.assert_allclose(inverse, 1 / np.array([estimate, upper, lower]))
    assert len(crosses(bd.plot_contrast(bd.contrast(longer, plain)))) == len(COORDS)
    assert len(crosses(bd.plot_contrast(plain, plain))) == 0


def test_what_cannot_be_contrasted_is_refused(plain):
    with pytest.raises(bd.InputError, match="same kernel"):
        bd.contrast(plain, fitted(COORDS, kernel="matern32"))
    with pytest.raises(bd.InputError, match="takes two fits"):
        bd.contrast(plain, plain.data)
    with pytest.raises(bd.InputError, match="or two fits"):
        bd.plot_contrast(plain)


def test_crosses_mark_a_true_change_and_nothing_else(plain):
    assert not len(crosses(bd.plot_anisotropy(plain)))
    assert not len(crosses(bd.plot_area(plain)))
    assert len(crosses(bd.plot_anisotropy(fitted(COORDS * [1, 2])))) > 50
    # Area is enlarged in the east and reduced in the west, and unchanged between.
    x = crosses(bd.plot_area(fitted(np.c_[np.exp(2 * COORDS[:, 0]) / 6, COORDS[:, 1]], layers=1)))[
        :, 0
    ]
    counts = np.histogram(x, 5)[0]
    assert counts[1:-1].min() < min(counts[0], counts[-1])


def test_the_undeformed_grid_is_the_projected_one(pacific_fit, labelled):
    before, after = bd.plot_deformation(pacific_fit)
    grid = np.concatenate(before.collections[0].get_segments())
    shown = np.concatenate(labelled(after, "Undeformed").get_segments())
    np.testing.assert_allclose(shown, pacific_fit.data.projection.forward(grid))
