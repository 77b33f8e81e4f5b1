"""Time and peak memory of the default model as stations and days grow, each in a new process."""

import json
import re
import subprocess
import sys
from pathlib import Path

from common import fastest, network, show, timed

import bayesdeform as bd


def fit(data):
    model = bd.DeformationModel(data)
    found, seconds = timed(model.fit_map)
    target, theta = model._objective(), found._thetas[0]
    gradient = 1e3 * fastest(lambda: target(theta), seconds=0.5)[0]
    return {"gradient (ms)": gradient, "fit_map (s)": seconds, "converged": found.converged}


def predict(data):
    found = bd.DeformationModel(data).fit_map()
    _, seconds = timed(lambda: found.predict(data.grid(1000), times=[0], progressbar=False))
    return {"predict (s)": seconds}


def in_new_process(job, *size):
    return json.loads(subprocess.check_output([sys.executable, __file__, job, *map(str, size)]))


def measure(job, *size):
    if len(size) == 1:
        data = network(size[0])
    else:
        n, n_times = map(int, size)
        data = bd.simulate_paper("nonlinear", n_stations=n, n_times=n_times, random_seed=0)[0]
    result = {"fit": fit, "predict": predict}[job](data)
    # getrusage would report the parent's peak, which a child inherits.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return result | {"GB": int(peak) * 1024 / 1e9}


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*sys.argv[1:])))
    else:
        sizes = [(50, 2048), (50, 20480), (500, 2048), (500, 20480), (2000, 2048), ("midwest_352",)]
        rows = {" × ".join(map(str, size)): in_new_process("fit", *size) for size in sizes}
        show("Stations × days", rows)
        show("One day at a million points", {"50 stations": in_new_process("predict", 50, 2048)})
