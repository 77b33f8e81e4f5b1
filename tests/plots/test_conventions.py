"""What every plot promises."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesdeform as bd

PLOTS = {
    "deformation": (2, bd.plot_deformation),
    "correlation": (1, bd.plot_correlation),
    "distance": (2, bd.plot_distance),
    "surface": (1, lambda fit, **kw: bd.plot_correlation_surface(fit, fit.data.stations[1], **kw)),
    "anisotropy": (1, bd.plot_anisotropy),
    "area": (1, bd.plot_area),
    "monotone": (4, bd.plot_monotone),
    "trace": (1, bd.plot_trace),
    "stations": (1, lambda fit, **kw: bd.plot_stations(fit.data, **kw)),
    "series": (4, lambda fit, **kw: bd.plot_series(fit.data, **kw)),
    "prediction": (2, lambda fit, **kw: bd.plot_prediction(fit.predict(times=[0]), **kw)),
}
MAPS = ["deformation", "surface", "anisotropy", "area", "stations", "prediction"]


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_on_the_given_axes_and_changes_nothing_else(name, paper_fit):
    number, plot = PLOTS[name]
    _, given = plt.subplots(1, number)
    settings = dict(plt.rcParams)
    assert plot(paper_fit, ax=given) is given
    assert len(plt.get_fignums()) == 1
    assert dict(plt.rcParams) == settings
    axes = np.ravel(given)
    assert all(ax.has_data() for ax in axes)
    assert axes[0].get_ylabel()
    assert axes[-1].get_xlabel()


@pytest.mark.parametrize("name", PLOTS)
def test_the_wrong_number_of_axes_is_refused(name, paper_fit):
    number, plot = PLOTS[name]
    with pytest.raises(bd.InputError, match=f"has {number} panels?, but ax has 3"):
        plot(paper_fit, ax=plt.subplots(1, 3)[1])


def test_axes_may_come_as_a_list_or_a_block(paper_fit):
    figure, block = plt.subplots(2, 2)
    assert list(bd.plot_monotone(paper_fit, ax=block)) == list(block.flat)
    assert list(bd.plot_distance(paper_fit, ax=list(block[0]))) == list(block[0])
    with pytest.raises(bd.InputError, match="must hold Matplotlib axes"):
        bd.plot_correlation(paper_fit, ax=figure)


@pytest.mark.parametrize("name", MAPS)
def test_a_map_across_180_degrees_is_whole_true_and_plainly_labelled(name, pacific_fit):
    ax = np.ravel(PLOTS[name][1](pacific_fit))[0]
    ax.figure.draw_without_rendering()  # The names and units are bad mathtext, which would raise.
    assert 12 < np.ptp(ax.get_xlim()) < 25
    assert ax.get_aspect() == pytest.approx(2, rel=0.03)  # 1 / cos 60°
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Longitude (°E)", "Latitude (°N)")
    assert [ax.xaxis.get_major_formatter()(lon, 0) for lon in (175, 185)] == ["175", "−175"]


@pytest.mark.parametrize("kind", ["posterior_fit", "covariance_fit"])
@pytest.mark.parametrize("name", MAPS[:-1])
def test_a_planar_map_has_one_scale_and_holds_the_stations(name, kind, request):
    fit = request.getfixturevalue(kind)
    ax = np.ravel(PLOTS[name][1](fit))[0]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("x", "y", 1)
    assert all(ax.viewLim.contains(*station) for station in fit.data.coords.to_numpy())


def test_the_wrong_kind_of_argument_is_named(model, map_fit):
    with pytest.raises(bd.InputError, match="fit must be a Fit, not DeformationModel"):
        bd.plot_deformation(model)
    with pytest.raises(bd.InputError, match="model must be a DeformationModel, not MapFit"):
        bd.plot_prior(map_fit)
    with pytest.raises(bd.InputError, match="data must be a StationData, not MapFit"):
        bd.plot_stations(map_fit)
    assert not plt.get_fignums()


def test_the_command_lines_plots_import_nothing_slow(map_fit, tmp_path):
    map_fit.save(tmp_path / "fit.nc")
    script = (
        "import sys, bayesdeform as bd; fit = bd.load('fit.nc');"
        "bd.plot_deformation(fit); bd.plot_correlation(fit); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert not {"pymc", "arviz", "scipy.stats", "bayesdeform.plots.prior_draws"} & set(
        loaded.split()
    )


@pytest.mark.parametrize("kind", ["paper_fit", "pacific_fit"])
def test_titles_and_keys_stay_inside_the_figure(kind, request):
    figure = bd.plot_deformation(request.getfixturevalue(kind))[0].figure
    figure.draw_without_rendering()
    assert all(figure.bbox_inches.contains(*p) for p in figure.get_tightbbox().get_points())
