import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesdeform as bd
from bayesdeform.fits.agreement import disagreements


@pytest.fixture(scope="module")
def result(map_fit, posterior_fit):
    return bd.map_vs_mcmc(map_fit, posterior_fit, ci_prob=0.8)


def test_the_table_sets_the_mode_beside_the_draws(result, map_fit, posterior_fit):
    draws = posterior_fit.idata["posterior"]["range"].to_numpy()
    row = result.table.loc["range"]
    assert row["map"] == map_fit.idata["posterior"]["range"].item()
    assert row["laplace_lower"] < row["map"] < row["laplace_upper"]
    expected = [draws.mean(), *np.quantile(draws, [0.1, 0.9]), draws.std()]
    np.testing.assert_allclose(row.filter(like="posterior"), expected)
    assert (result.map_seconds, result.mcmc_seconds) == (map_fit.seconds, posterior_fit.seconds)


def test_the_differences_are_over_pairs_of_stations(result, map_fit, posterior_fit):
    difference = map_fit.correlation(nugget=True) - posterior_fit.correlation(nugget=True)
    assert result.max_difference == pytest.approx(np.abs(difference).max())
    assert result.rms_difference == pytest.approx(np.sqrt((difference**2).sum() / (20 * 19)))


def test_the_figure_shows_what_the_numbers_say(result, map_fit, posterior_fit, labelled):
    intervals, maps, differences, times = result.figure.axes
    assert not plt.get_fignums()
    table = result.table
    assert [label.get_text() for label in intervals.get_yticklabels()] == list(table.index)
    np.testing.assert_allclose(
        labelled(intervals, "MAP, Laplace interval").get_xdata(),
        (table["map"] - table["posterior_mean"]) / table["posterior_sd"],
    )
    np.testing.assert_allclose(maps.collections[1].get_offsets(), posterior_fit.deform())
    np.testing.assert_allclose(maps.collections[3].get_offsets(), map_fit.deform())
    assert np.abs(differences.collections[0].get_offsets()[:, 1]).max() == result.max_difference
    assert [bar.get_width() for bar in times.patches] == [map_fit.seconds, posterior_fit.seconds]


def test_it_draws_on_given_axes(result):
    _, given = plt.subplots(1, 4)
    assert result.plot(ax=given) is given
    assert given[3].get_xlabel() == "Time (s)"


def test_it_displays_as_text_and_html(result):
    text, html = repr(result), result._repr_html_()
    assert f"RMS {result.rms_difference:.2g}" in text
    assert "80%" in text
    assert "models differ" not in text
    assert "laplace_lower" in html
    assert "data:image/png;base64,iVBOR" in html


def test_a_mode_outside_the_interval_is_named_with_its_cause(map_fit, posterior_fit):
    mode, sampled = (fit.idata.copy(deep=True) for fit in (map_fit, posterior_fit))
    # Tie the variance to the range, and put the mode at the far end of that ridge.
    sampled["posterior"]["variance"].values[:] = 4 * sampled["posterior"]["range"].values
    for name in ("range", "variance"):
        mode["posterior"][name].values[:] = sampled["posterior"][name].max().item()
    problem = map_fit._problem
    with pytest.warns(bd.FitWarning, match="disagree.*MAP's range, .* outside the posterior's 90%"):
        moved = bd.map_vs_mcmc(bd.MapFit(problem, mode), bd.PosteriorFit(problem, sampled))
    assert "trades off against variance" in moved.disagreements["range"]
    assert "disagree" in repr(moved)


def test_fits_that_agree_say_so(map_fit, posterior_fit):
    result = bd.map_vs_mcmc(map_fit, posterior_fit, ci_prob=0.99)
    assert not result.disagreements
    assert result.verdict.startswith("MAP and NUTS agree")


def test_different_models_are_compared_on_what_they_share(paper_fit, posterior_fit):
    result = bd.map_vs_mcmc(paper_fit, posterior_fit)
    assert list(result.table.index) == ["variance", "range", "nugget"]
    assert "models differ" in repr(result)


def test_a_saved_fit_is_still_of_the_same_data_and_model(map_fit, posterior_fit, tmp_path):
    map_fit.save(tmp_path / "fit.nc")
    assert "models differ" not in repr(bd.map_vs_mcmc(bd.load(tmp_path / "fit.nc"), posterior_fit))


@pytest.mark.filterwarnings("ignore::bayesdeform.FitWarning")
@pytest.mark.parametrize(("scale", "shift"), [(2, 0), (1, 1)])
def test_fits_of_different_data_are_refused(posterior_fit, scale, shift):
    values, coords = posterior_fit.data.values.to_numpy(), posterior_fit.data.coords.to_numpy()
    data = bd.StationData.from_arrays(scale * values, coords + shift)
    other = bd.DeformationModel(data, warp=bd.LayeredWarp(layers=0)).fit_map()
    with pytest.raises(bd.InputError, match="different data"):
        bd.map_vs_mcmc(other, posterior_fit)


def test_fits_in_the_wrong_order_are_refused(map_fit, posterior_fit):
    with pytest.raises(bd.InputError, match="map_fit must be a MapFit, not PosteriorFit"):
        bd.map_vs_mcmc(posterior_fit, map_fit)


def test_another_optimum_is_not_blamed_on_the_prior(paper_fit, paper_posterior):
    # No gradient leads off the line to which zero coefficients collapse the plane.
    idata = paper_fit.idata.copy(deep=True)
    idata["posterior"]["coefficients"] *= 0
    stuck = bd.MapFit(paper_fit._problem, idata)
    with pytest.warns(bd.FitWarning):
        verdict = bd.map_vs_mcmc(stuck, paper_posterior).verdict
    assert verdict.count("different optima") == 1
    assert "higher" in verdict
    assert "prior" not in verdict
    assert "different optima" not in str(disagreements(paper_fit, paper_posterior, 0.9, 1.0))
