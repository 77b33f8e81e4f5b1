import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesdeform as bd

PROGRAM = """
import hashlib, sys, warnings
import bayesdeform as bd, numpy as np
from numba.core import event

warnings.simplefilter("ignore")

def run(n, gaps):
    data = bd.simulate_paper("wavelet", n_stations=n, n_times=20 * n, random_seed=n)[0]
    values = np.where(np.random.default_rng(0).random((20 * n, n)) < gaps, np.nan, data.values)
    data = bd.StationData.from_arrays(values, data.coords.values)
    model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=2))
    fit = model.sample(10, tune=20, chains=2, random_seed=0, progressbar=False)
    print(hashlib.sha256(fit.idata["posterior/deformed"].values.tobytes()).hexdigest())

run(12, gaps=0)
with event.install_recorder("numba:compile") as compilations:
    run(17, gaps=0.05)
assert not compilations.buffer
"""


@pytest.mark.slow
def test_code_is_compiled_once_and_gives_the_same_draws_from_the_cache(tmp_path):
    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stderr.count("is compiling") == 1
    assert "is compiling" not in second.stderr
    assert first.stdout == second.stdout


KERNEL = "from bayesdeform.kernels import KERNELS; print(KERNELS['exponential']([1.0])[0])"


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, with nothing compiled."""
    source, ignore = Path(bd.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "bayesdeform", ignore=ignore)


def run(program, folder, **variables):
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env = inherited | {"PYTHONPATH": str(folder)} | variables
    done = subprocess.run([sys.executable, "-c", program], env=env, cwd=folder, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    return float(done.stdout)


def test_a_change_to_what_a_cached_function_calls_is_noticed(installed):
    assert run(KERNEL, installed.parent) == pytest.approx(np.exp(-1))
    assert list(installed.glob("__pycache__/kernels.*.nbc"))
    path = installed / "native/elementary.py"
    path.write_text(path.read_text().replace("result = total *", "result = 2 * total *"))
    assert run(KERNEL, installed.parent) == pytest.approx(2 * np.exp(-1))


@pytest.mark.parametrize("name", ["__init__.py", "io/months.py"])
def test_any_source_file_renames_the_compiled_code(installed, name):
    program = "from bayesdeform.native.jit import _digest; print(int(_digest()[:8], 16))"
    before = run(program, installed.parent)
    (installed / name).write_text((installed / name).read_text() + "\n")
    assert run(program, installed.parent) != before


def test_it_runs_with_nowhere_to_keep_a_cache(installed):
    # A file in a folder's place stops even a user whom permissions do not.
    for folder in {path.parent for path in installed.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked = str(installed / "__pycache__")
    found = run(KERNEL, installed.parent, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert found == pytest.approx(np.exp(-1))
    assert not list(installed.parent.rglob("*.nb[ic]"))


SMALL_FIT = """
import bayesdeform as bd
data = bd.simulate_paper("wavelet", n_stations=6, n_times=40, random_seed=0)[0]
model = bd.DeformationModel(data, warp=bd.LayeredWarp(J=0, layers=1), weight=1, variance="constant",
                            nugget="constant", likelihood={!r}, neighbours=3)
fit = model.fit_map(starts=1)
model.sample(2, tune=2, chains=1, starts=1, random_seed=0, progressbar=False)
found = fit.predict([[0.5, 0.5]], times=[0], draws=2)["sd"].item()
"""


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["exact", "vecchia"])
def test_plain_python_gives_the_compiled_answer(likelihood):
    program, names = SMALL_FIT.format(likelihood), {}
    exec(program, names)
    plain = run(program + "print(found)", Path(bd.__file__).parents[1], NUMBA_DISABLE_JIT="1")
    assert plain == pytest.approx(names["found"], rel=1e-4)
