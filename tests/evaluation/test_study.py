import json
import os
import shutil
import subprocess
import sys
import threading
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import bayesdeform as bd
from bayesdeform.evaluation import workers
from bayesdeform.paper.experiments import fit_simulation

TASKS = {("normal", n): {"n": n} for n in range(1, 7)}
run = partial(bd.run_study, random_seed=1, progressbar=False)


@pytest.fixture
def draw():
    # Local, so that it travels by value: a worker cannot import a test module.
    def draw(n, random_seed, fail=None):
        if fail == "raise":
            raise ValueError("no such luck")
        if fail == "die":
            os._exit(1)
        if fail == "warn":
            warnings.warn("mind the gap", stacklevel=1)
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        mean = np.random.default_rng(random_seed).normal(size=n).mean()
        return {"mean": mean, "threads": max(blas), "process": os.getpid()}

    return draw


def test_results_depend_on_the_seed_and_the_name_alone(draw):
    serial = run(draw, TASKS, n_jobs=1).to_frame()
    spread = run(draw, dict(reversed(TASKS.items())), n_jobs=2).to_frame()
    assert spread.index.tolist() == list(reversed(TASKS))
    assert spread["mean"].to_dict() == serial["mean"].to_dict()
    assert os.getpid() not in set(spread["process"])
    assert {*spread["threads"], *serial["threads"]} == {1}
    assert (run(draw, TASKS, random_seed=2).to_frame()["mean"] != serial["mean"]).all()
    assert len(set(run(draw, {"a": {"n": 1}, "b": {"n": 1}}).to_frame()["mean"])) == 2


def test_workers_start_only_when_the_work_is_worth_them(draw, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_WORKERS", np.inf)
    assert set(run(draw, TASKS).to_frame()["process"]) == {os.getpid()}
    monkeypatch.setattr(workers, "WORTH_WORKERS", 0.0)
    monkeypatch.setattr("joblib._parallel_backends.cpu_count", lambda: 2)
    first, *others = run(draw, TASKS).to_frame()["process"]
    assert first == os.getpid()
    assert first not in others


@pytest.mark.parametrize(("fail", "said"), [("raise", "no such luck"), ("die", "worker died")])
def test_a_failure_is_named_and_the_rest_are_kept(draw, fail, said):
    with pytest.warns(bd.FitWarning, match=f"1 of 7 tasks failed: 'bad'.*{said}"):
        study = run(draw, {"bad": {"n": 1, "fail": fail}} | TASKS, n_jobs=2)
    assert list(study.results) == list(TASKS)
    assert said in study.failures["bad"]
    assert "bad" in repr(study)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(draw):
    distributed = pytest.importorskip("distributed")
    data, _ = bd.simulate_paper("linear", n_stations=12, n_times=80, random_seed=0)
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=1))
    tasks = TASKS | {"bad": {"n": 1, "fail": "raise"}, "loud": {"n": 1, "fail": "warn"}}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        with pytest.warns(bd.FitWarning):
            study = run(draw, tasks, client=client)
        remote = bd.cross_validate(model, folds=3, client=client)
    for name, result in run(draw, TASKS).results.items():
        assert study.results[name]["mean"] == result["mean"]
        assert study.results[name]["process"] != os.getpid()
    assert list(study.failures) == ["bad"]
    assert study.warnings == {"loud": ("mind the gap",)}
    assert remote.scores.equals(bd.cross_validate(model, folds=3, n_jobs=1).scores)


def test_a_bare_script_runs_in_parallel_and_resumes_in_a_new_process(tmp_path):
    (tmp_path / "study.py").write_text(
        "import os, numpy as np, bayesdeform as bd\n"
        "data = bd.simulate_paper('linear', n_stations=5, n_times=9, random_seed=0)[0]\n"
        "def task(i, random_seed):\n"
        "    return float(data.values[i, 0]), os.getpid()\n"
        "tasks = {i: {'i': i} for i in range(3)}\n"
        "print(bd.run_study(task, tasks, random_seed=0, n_jobs=2, checkpoint='kept').results)\n"
    )
    command = [sys.executable, "study.py"]
    first, second = (subprocess.check_output(command, cwd=tmp_path, text=True) for _ in range(2))
    assert first == second
    assert len(first.splitlines()) == 1


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path):
    def task(i, random_seed):
        if i == 2 and not (tmp_path / "mended").exists():
            raise KeyboardInterrupt
        with (tmp_path / "calls").open("a") as calls:
            calls.write(str(i))
        return random_seed

    tasks = {i: {"i": i} for i in range(4)}
    with pytest.raises(KeyboardInterrupt):
        run(task, tasks, checkpoint=tmp_path / "kept", n_jobs=1)
    (tmp_path / "mended").touch()
    resumed = run(task, tasks, checkpoint=tmp_path / "kept")
    assert (tmp_path / "calls").read_text() == "0123"
    assert resumed.results == run(task, tasks).results


def test_another_studys_checkpoint_is_refused(tmp_path):
    def scaled_by(factor):
        return lambda data, random_seed: factor * data.n_times

    first, second = (bd.simulate_paper("linear", n_times=5, random_seed=s)[0] for s in (0, 1))
    tasks, kept = {"a": {"data": first}}, partial(run, checkpoint=tmp_path)
    kept(scaled_by(1), tasks)
    assert first.projection is not None  # what the data have since cached makes no difference
    assert kept(scaled_by(1), tasks | {"b": {"data": second}}).results == {"a": 5, "b": 5}
    with pytest.raises(bd.InputError, match="random_seed=1"):
        kept(scaled_by(1), tasks, random_seed=2)
    with pytest.raises(bd.InputError, match="another function"):
        kept(scaled_by(2), tasks)
    with pytest.raises(bd.InputError, match="task 'a' with other data"):
        kept(scaled_by(1), {"a": {"data": second}})
    (tmp_path / "study.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(bd.InputError, match="later bayesdeform"):
        kept(scaled_by(1), tasks)


def test_a_checkpoint_notices_a_change_in_what_a_notebook_function_reads(tmp_path):
    notebook = {"__name__": "__main__", "scale": 2}
    exec("def task(random_seed): return scale.real", notebook)
    run(notebook["task"], {0: {}}, checkpoint=tmp_path)
    notebook["real"] = "a new variable, which only shares an attribute's name"
    assert run(notebook["task"], {0: {}}, checkpoint=tmp_path).results == {0: 2}
    notebook["scale"] = 3
    with pytest.raises(bd.InputError, match="data that it reads"):
        run(notebook["task"], {0: {}}, checkpoint=tmp_path)


def test_a_checkpoint_of_the_first_format_still_opens(tmp_path):
    # Written by release 0.1.0. Never remake it: a new format gets a folder of its own.
    kept = shutil.copytree(Path(__file__).parent / "checkpoint_v1", tmp_path / "kept")
    before = sorted(kept.rglob("*"))
    task = {"case": "linear", "wavelet": "shannon", "J": 2, "seed": 1}
    with pytest.warns(bd.DataWarning, match="earlier release"):
        study = run(fit_simulation, {tuple(task.values()): task}, random_seed=0, checkpoint=kept)
    assert sorted(kept.rglob("*")) == before
    assert study.results["linear", "shannon", 2, 1]["numbers"]["mse"] < 0.00196


def test_a_damaged_result_is_made_again(draw, tmp_path):
    whole = run(draw, TASKS, checkpoint=tmp_path).results
    next(tmp_path.glob("results/*.json")).write_text('{"name": ')
    with pytest.warns(bd.DataWarning, match="damaged"):
        assert run(draw, TASKS, checkpoint=tmp_path).results == whole


def test_tables_and_arrays_come_back_from_a_checkpoint_as_they_went_in(tmp_path):
    index = pd.MultiIndex.from_product([["007", "é"], pd.date_range("2001", periods=1)])
    table = pd.DataFrame({"x": [0.1 + 0.2, np.nan], "n": [1, 2], 3: ["a", "b"]}, index)
    result = {"table": table, "series": table["x"], (1, 2): np.eye(2, dtype="f4"), "inf": np.inf}
    for _ in range(2):
        found = run(lambda random_seed: result, {0: {}}, checkpoint=tmp_path).results[0]
        pd.testing.assert_frame_equal(found["table"], table, check_exact=True)
        pd.testing.assert_series_equal(found["series"], table["x"], check_exact=True)
        np.testing.assert_array_equal(found[1, 2], result[1, 2], strict=True)
        assert found["inf"] == np.inf


def test_a_result_that_is_not_plain_fails_its_task():
    with pytest.warns(bd.FitWarning, match="cannot return object"):
        assert not run(lambda random_seed: object(), {0: {}}).results


@pytest.mark.parametrize(
    ("tasks", "options", "said"),
    [
        ({}, {}, "one or more names"),
        ({None: {"n": 1}}, {}, "task's name"),
        ({"a": {"m": 1}}, {}, "arguments of task 'a'"),
        ({"a": {"n": 1, "random_seed": 1}}, {}, "sets random_seed"),
        (TASKS, {"n_jobs": 0}, "n_jobs"),
        (TASKS, {"random_seed": None}, "random_seed"),
        (TASKS, {"client": "scheduler"}, "distributed.Client"),
        ({i: {"n": threading.Lock()} for i in range(2)}, {"n_jobs": 2}, "cannot be sent"),
    ],
)
def test_bad_arguments_are_refused(draw, tasks, options, said):
    with pytest.raises(bd.InputError, match=said):
        run(draw, tasks, **options)
