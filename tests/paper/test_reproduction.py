import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesdeform as bd
from bayesdeform.cli import main
from bayesdeform.paper import experiments
from bayesdeform.paper.published import TABLE_1
from bayesdeform.paper.simulations import CASES


@pytest.mark.slow
@pytest.mark.parametrize("wavelet", ["mexican_hat", "shannon"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore::bayesdeform.FitWarning")
def test_the_alternating_fit_does_as_well_as_table_1(case, wavelet):
    data, _ = bd.simulate_paper(case, random_seed=0)
    fit = bd.DeformationModel.paper(data, wavelet, J=3).fit_map("alternating", prior=False)
    deformed, theta = fit.deform(), fit.summary().loc["range", "estimate"]
    fitted = np.exp(-np.linalg.norm(deformed[:, None] - deformed, axis=-1) / theta)
    mse = np.mean((np.corrcoef(data.values.to_numpy().T) - fitted) ** 2)
    assert mse <= TABLE_1.loc[(case, wavelet, 3), "mse"]
    assert experiments.mse(data, fit.correlation()) == pytest.approx(mse)
    assert fit.trace["log_likelihood"].is_monotonic_increasing


def reproduce(out, *arguments):
    return CliRunner().invoke(main, ["reproduce", "--out", str(out), "--jobs", "1", *arguments])


def figures(out):
    return [int(path.name.split("_")[1]) for path in sorted(out.glob("figure_*.png"))]


def test_a_part_of_the_study_is_tabulated_drawn_and_resumed(tmp_path, monkeypatch):
    part = "--seeds", "1", "--case", "linear", "-J", "2"
    result = reproduce(tmp_path, *part)
    assert result.exit_code == 0, result.output
    assert "(0.00173)" in result.stdout
    assert "in 2 of 2 cells" in result.stdout
    table = pd.read_csv(tmp_path / "table_1.csv")
    np.testing.assert_allclose(table["theta"], 0.25, rtol=0.05)
    np.testing.assert_allclose(table[["truth_mse", "default_mse"]], 0.0005, rtol=0.2)
    assert figures(tmp_path) == [1, 2, 3, 4, 5, 6]

    monkeypatch.delattr(experiments, "_fit")
    monkeypatch.setattr("bayesdeform.paper.reproduction._save", lambda *_: None)
    assert reproduce(tmp_path, *part).stdout == result.stdout
    more = reproduce(tmp_path, *part, "--seeds", "2")
    assert more.exit_code == 1
    assert "('linear', 'shannon', 2, 1)" in more.stderr


@pytest.mark.slow
def test_a_network_gives_the_analogue_of_table_2(tmp_path):
    data, _ = bd.simulate_paper("linear", n_stations=30, n_times=730, random_seed=0)
    values = data.values.to_pandas().add(6 * np.sin(np.arange(730) / 58.1), axis=0).add_prefix("s")
    values.set_axis(pd.date_range("2001", periods=730, name="date")).to_csv(tmp_path / "obs.csv")
    data.coords.to_pandas().add_prefix("s", axis=0).to_csv(tmp_path / "stations.csv")
    files = str(tmp_path / "obs.csv"), "--stations", str(tmp_path / "stations.csv")
    result = reproduce(tmp_path, *files, "--seeds", "0", "-J", "2")
    assert result.exit_code == 0, result.output
    assert "not the paper's stations" in result.stdout
    table = pd.read_csv(tmp_path / "table_2.csv", index_col="data")
    assert table.loc["raw", "published_mse"].tolist() == [0.00106, 0.00146]
    assert table.loc["anomalies", "published_mse"].isna().all()
    np.testing.assert_allclose(table.loc["anomalies", "variance"], 1, rtol=0.3)
    assert figures(tmp_path) == [13, 14, 15, 15, 16, 16]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--case", "non-linear"], "Did you mean 'nonlinear'"),
        (["--case", "linear", "-J", "5"], "no fit with J = 5"),
        (["--stations", "stations.csv"], "give its OBSERVATIONS"),
        (["--seeds", "0"], "give its OBSERVATIONS"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_a_slip_is_refused_before_any_work(tmp_path, arguments, said):
    result = reproduce(tmp_path / "out", *arguments)
    assert result.exit_code != 0
    assert said in result.stderr
    assert not (tmp_path / "out").exists()
