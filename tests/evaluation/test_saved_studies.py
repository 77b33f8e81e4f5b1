"""Checkpoints of every format resume, and one name never holds two releases' models."""

import runpy
import shutil
import warnings
from dataclasses import make_dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import bayesdeform as bd
from bayesdeform.evaluation.fingerprint import Fingerprints
from bayesdeform.evaluation.recipe import Recipe

HERE = Path(__file__).parent
program = SimpleNamespace(**runpy.run_path(str(HERE / "saved_studies.py")))

pytestmark = pytest.mark.filterwarnings("ignore:.* tasks warned")


@pytest.fixture(scope="module")
def given():
    return program.subjects(program.network())


@pytest.fixture
def first(tmp_path):
    return shutil.copytree(HERE / "saved_studies/format_1", tmp_path / "kept")


@pytest.fixture
def refitted(monkeypatch):
    """The specification of every fit that a fold makes."""
    specs, fit = [], Recipe.fit
    monkeypatch.setattr(Recipe, "fit", lambda r, *given: specs.append(r.spec) or fit(r, *given))
    return specs


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.json")}


def test_a_study_of_format_1_keeps_its_results_and_says_whose_they_are(first, given):
    before = contents(first)
    with pytest.warns(bd.DataWarning, match="4 of 5 tasks come from an earlier release"):
        study = program.study(first, given | {"added": 1.5})
    assert study.inherited == tuple(given)
    assert study.results["default"] == "DeformationModel"
    assert "from an earlier release" in repr(study)
    assert before.items() < contents(first).items()
    assert len(contents(first)) == len(before) + 1


@pytest.mark.filterwarnings("ignore:.* earlier release, whose")
def test_a_task_whose_fit_was_made_afresh_runs_again_and_loses_nothing(first, given):
    before, tasks = contents(first), given | {"fit": given["small"].fit_map()}
    with pytest.warns(bd.DataWarning, match="Running 'fit' again"):
        assert "fit" not in program.study(first, tasks).inherited
    after = contents(first)
    assert before.items() < after.items()
    assert program.study(first, tasks).results["fit"] == "MapFit"
    assert contents(first) == after


def test_other_data_or_settings_are_still_refused(first, given):
    data = given["data"]
    for name, subject in [
        ("data", program.network(shift=1)),
        ("default", bd.DeformationModel(data, kernel="matern32")),
        ("default", bd.DeformationModel(data, likelihood="vecchia")),
    ]:
        with pytest.raises(bd.InputError, match="other data or settings"):
            program.study(first, {name: subject})


def test_a_finished_cross_validation_gives_what_it_gave(first, given, refitted):
    with pytest.warns(bd.DataWarning, match="scores of its models"):
        scores = program.validation(first, given).scores["estimate"]
    assert scores["log_loss"] == pytest.approx(6.932739972178969, rel=1e-12)
    assert not refitted


def test_an_unfinished_comparison_goes_on_with_the_models_that_it_began(first, given, refitted):
    for path in first.glob("compare/tasks/*.json"):
        if '["default", 1]' in path.read_text():
            path.unlink()
    with pytest.warns(bd.DataWarning, match="scores of its models"):
        table = program.comparison(first, given)
    assert [spec.warp.layers for spec in refitted] == [3, 0, 0]
    assert refitted[0].warp == bd.LayeredWarp(J=3, layers=3, decay=0.5)
    assert not any(spec.day_scale or spec.residual for spec in refitted)
    assert table.loc["stationary", "log_loss"] == pytest.approx(6.865981337957262, rel=1e-12)
    assert table.loc["default", "log_loss"] == pytest.approx(6.839253390345674, abs=0.02)
    with pytest.warns(bd.DataWarning, match="scores of its models"):
        assert program.comparison(first, given).equals(table)
    assert len(refitted) == 3


def test_a_study_of_format_2_resumes(tmp_path, given):
    kept = shutil.copytree(HERE / "saved_studies/format_2", tmp_path / "kept")
    before = contents(kept)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* holds results from bayesdeform")
        study = program.study(kept, {name: given[name] for name in ("data", "paper")})
    assert study.results == {"data": "StationData", "paper": "DeformationModel"}
    assert contents(kept) == before


@pytest.fixture
def second(tmp_path):
    return shutil.copytree(HERE / "saved_studies/format_2_later", tmp_path / "kept")


@pytest.mark.filterwarnings("ignore:.* holds results from bayesdeform")
def test_options_that_came_later_count_only_if_they_were_chosen(second, given):
    before = contents(second)
    assert len(program.study(second, given).results) == 4
    assert contents(second) == before
    chosen = bd.DeformationModel(given["data"])
    chosen.spec = replace(chosen.spec, geometry="sphere")
    with pytest.raises(bd.InputError, match="other data or settings"):
        program.study(second, {"default": chosen})


@pytest.mark.filterwarnings("ignore:.* holds results from bayesdeform")
def test_a_comparison_of_format_2_goes_on_without_the_later_options(second, given, refitted):
    for path in second.glob("compare/results/*.json"):
        if '["no warp", 1]' in path.read_text():
            path.unlink()
    with pytest.warns(bd.DataWarning, match="had no .*station_effects"):
        table = program.comparison(second, given)
    assert [(s.day_scale, s.station_effects) for s in refitted] == [(True, False)]
    assert table.loc["default", "log_loss"] == pytest.approx(6.845017628530925, rel=1e-12)


def test_a_field_that_the_next_release_adds_leaves_a_digest_alone():
    def made(*names):
        fields = [(name, int, 0) for name in names]
        return make_dataclass("Record", fields, module="bayesdeform.data")

    today = Fingerprints()
    digest = today(made("a")(1))
    assert Fingerprints(today.schema)(made("a", "b")(1)) == digest
    assert Fingerprints(today.schema)(made("a", "b")(2)) != digest
