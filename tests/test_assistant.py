import os
import sys
import time

import pytest
from joblib import cpu_count
from support import small

import bayesdeform as bd
from bayesdeform.assistant import Assistant
from bayesdeform.cli.output import prepare_figures, write_figures
from bayesdeform.native import jit

spare_core = pytest.mark.skipif(cpu_count() < 2, reason="an assistant needs a second core")


@spare_core
def test_calls_are_made_in_order(tmp_path):
    with Assistant() as assistant:
        assistant.give(os.mkdir, tmp_path / "first")
        assistant.give(os.mkdir, tmp_path / "first" / "second")
        assert assistant.finish()
    assert (tmp_path / "first" / "second").is_dir()


def test_a_failure_is_reported_and_later_calls_do_not_block(tmp_path):
    with Assistant() as assistant:
        assistant.give(os.rmdir, tmp_path / "absent")
        assistant.give(len, bytes(1_000_000))
        assert not assistant.finish()


def test_a_process_that_cannot_start_is_a_failure(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with Assistant() as assistant:
        assistant.give(len, "")
        assert not assistant.finish()


def test_leaving_the_block_ends_the_process():
    with Assistant() as assistant:
        assistant.give(time.sleep, 600)
    assert not assistant.finish()


@spare_core
def test_an_assistant_draws_the_same_figures(tmp_path):
    fit, folders = bd.DeformationModel(small()).fit_map(), [tmp_path / "a", tmp_path / "b"]
    for folder in folders:
        folder.mkdir()
    with Assistant() as assistant:
        assistant.give(prepare_figures)
        assistant.give(write_figures, fit, folders[0])
        write_figures(fit, folders[1])
        assert assistant.finish()
    theirs, ours = ({p.name: p.read_bytes() for p in folder.iterdir()} for folder in folders)
    assert len(ours) == 2
    assert theirs == ours


@spare_core
def test_an_assistant_compiles_into_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with Assistant() as assistant:
        given = [jit.MATRIX, jit.types.int64]
        assistant.give(jit._compile, "bayesdeform.native.linalg", "invert", given)
        assert assistant.finish()
    assert list(tmp_path.rglob("linalg.invert*.nbc"))
