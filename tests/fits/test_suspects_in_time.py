"""Where the misses persist, a value is also checked against the times beside it."""

import numpy as np
from scipy.signal import lfilter

import bayesdeform as bd


def test_a_small_spike_stands_out_and_a_run_of_wrong_values_does_not_hide():
    rng = np.random.default_rng(0)
    coords = rng.random((20, 2))
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(coords[:, None] - coords, axis=2)))
    values = lfilter([1], [1, -0.95], rng.standard_normal((1600, 20)) @ root.T, axis=0)[100:]
    kriging_sd = np.diag(np.linalg.inv(np.cov(values.T))) ** -0.5
    values[500, 3] += 3 * kriging_sd[3]
    values[900:910, 7] += 14 * kriging_sd[7]
    data = bd.StationData.from_arrays(values, coords)
    found = bd.suspect_values(data, threshold=6)
    wrong = {(500, data.stations[3])} | {(time, data.stations[7]) for time in range(900, 910)}
    assert set(zip(found["time"], found["station"], strict=True)) == wrong
