"""ArviZ's own functions, on a posterior's ``idata`` as it is."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz_plots")

SCALARS = ["variance", "range", "nugget"]


@pytest.fixture(params=["posterior_fit", "paper_posterior"])
def fit(request):
    return request.getfixturevalue(request.param)


def test_the_summary_has_every_parameter_and_agrees_with_ours(fit):
    table = az.summary(fit.idata, round_to="none")
    assert len(table) == sum(v[0, 0].size for v in fit.idata["posterior"].data_vars.values())
    ours = fit.summary(SCALARS)
    np.testing.assert_allclose(table.loc[SCALARS, ["mean", "r_hat"]], ours[["estimate", "r_hat"]])


def test_the_summary_opens_with_the_scalars(fit):
    scalars = list(fit.summary().index)
    assert list(az.summary(fit.idata, kind="stats").index[: len(scalars)]) == scalars


def test_the_trace_plot_draws_each_chain(fit):
    ax = az.plot_trace(fit.idata, var_names=SCALARS).get_viz("plot", "range")
    chains = [line.get_ydata() for line in ax.lines[:2]]
    np.testing.assert_array_equal(chains, fit.idata["posterior"]["range"])


def test_the_rank_plot_has_a_panel_for_each_variable(fit):
    az.plot_rank(fit.idata, var_names=SCALARS)
    assert [ax.get_title() for ax in plt.gcf().axes if ax.has_data()] == SCALARS


def test_the_energy_plot_finds_the_samplers_statistics(fit):
    az.plot_energy(fit.idata)
    assert any(len(ax.lines) >= 2 for ax in plt.gcf().axes)


def test_the_forest_plot_needs_no_choice_of_variables(fit):
    # Each row is slow to draw, so a variable keeps its dimensions and only one label of each.
    posterior = fit.idata["posterior"]
    first = {dim: [0] for dim in posterior.dims if dim not in ("chain", "draw")}
    forest = az.plot_forest(fit.idata.isel(first))
    assert set(forest.viz["trunk"].data_vars) == set(posterior.data_vars)


def test_a_trace_of_everything_is_past_arvizs_limit_on_panels(fit):
    with pytest.raises(ValueError, match="max_subplots"):
        az.plot_trace(fit.idata)
