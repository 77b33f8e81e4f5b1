import os
import subprocess
import sys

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
