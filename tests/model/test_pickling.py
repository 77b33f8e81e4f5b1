"""A model whose PyMC graph has been built can go to another process."""

import pickle
import subprocess
import sys

import pymc as pm
import pytest
from pytensor.compile import Mode
from support import small

import bayesdeform as bd

ELSEWHERE = """
import pickle, sys
from pytensor.compile import Mode

graph = pickle.load(sys.stdin.buffer).pymc_model
print(graph.compile_logp(mode=Mode("py", None))(pickle.load(sys.stdin.buffer)))
"""


@pytest.mark.slow
def test_the_density_and_what_was_added_to_it_survive_in_another_process():
    warp = bd.LayeredWarp(J=0, layers=1)
    model = bd.DeformationModel(small(n=6, n_times=20), warp=warp, weight=0.5)
    with model.pymc_model as graph:
        pm.Normal("survey", graph["range"], 0.1, observed=0.3)
    point = graph.initial_point()
    sent = pickle.dumps(model) + pickle.dumps(point)
    run = subprocess.run([sys.executable, "-c", ELSEWHERE], input=sent, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    assert float(run.stdout) == pytest.approx(graph.compile_logp(mode=Mode("py", None))(point))


def test_a_pickled_model_fits_as_the_original_does():
    model = bd.DeformationModel(small(n=6, n_times=20), warp=bd.LayeredWarp(layers=0), weight=0.5)
    names = set(model.pymc_model.named_vars)
    copy = pickle.loads(pickle.dumps(model))
    assert set(copy.pymc_model.named_vars) == names
    assert copy.fit_map().log_likelihood == model.fit_map().log_likelihood
