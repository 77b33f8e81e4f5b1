"""The figures behind our departures from the paper. `bayesdeform reproduce` makes its tables."""

import sys
from itertools import product

import numpy as np
from common import available, network, show
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.distance import pdist

import bayesdeform as bd
from bayesdeform.paper.experiments import mse

AXIS = np.linspace(0, 1, 1001)


def published(data, wavelet="mexican_hat", J=3, **options):
    model = bd.DeformationModel.paper(data, wavelet, J)
    return model.fit_map("alternating", prior=False, **options)


def numbers(fit):
    found = {name: fit.idata["posterior"][name].item() for name in ("variance", "range", "nugget")}
    return found | {"MSE": mse(fit.data, fit.correlation(residual=False))}


def two_integrals():
    """The wavelet truth's correlations, by equation 22 and with ω integrated first."""
    data, truth = bd.simulate_paper("wavelet", random_seed=0)
    stations, twice = data.coords.to_numpy(), 0
    for axis in (0, 1):
        g = truth.deform(np.outer(AXIS, np.eye(2)[axis]))
        omega = np.log(np.gradient(g, AXIS, axis=0))
        slope = np.exp(cumulative_trapezoid(omega, AXIS, axis=0, initial=0))
        g = cumulative_trapezoid(slope, AXIS, axis=0, initial=0)
        twice += np.column_stack([np.interp(stations[:, axis], AXIS, each) for each in g.T])
    first, second = (np.exp(-pdist(y) / truth.theta) for y in (truth.deform(stations), twice))
    return np.abs(first - second).max()


def scales():
    """θ in the units of the map as it was fitted, and at the truth's size."""
    rows = {}
    for case, wavelet in product(["linear", "quadratic"], ["mexican_hat", "shannon"]):
        data, truth = bd.simulate_paper(case, random_seed=0)
        fit, stations = published(data, wavelet), data.coords.to_numpy()
        raw = fit.spec.warp.apply(fit._centre.warp_parameters, fit._problem.unit)
        found = numbers(fit)
        rows[f"{case}, {wavelet}"] = {
            "as fitted": found["range"] * np.sqrt(raw.var(0).sum() / stations.var(0).sum()),
            "at the truth's size": found["range"] * truth.theta / truth.range(stations),
            "MSE": found["MSE"],
        }
    show("θ", rows)


def simulations():
    print(f"Equations 21 and 22 differ in a correlation by up to {two_integrals():.3f}")
    data, truth = bd.simulate_paper("linear", random_seed=0)
    values, stations = data.values.to_numpy(), data.coords.to_numpy()
    summed = bd.StationData.from_arrays(values * np.sqrt(len(values)), stations)
    mirrored = bd.StationData.from_arrays(values, stations * [-1, 1] + [1, 0])
    rows = {
        "S a mean, J = 2": numbers(published(data, J=2)),
        "S a sum, J = 2": numbers(published(summed, J=2)),
        "as simulated": numbers(published(data)),
        "mirrored": numbers(published(mirrored)),
        "default model": numbers(bd.DeformationModel(data).fit_map()),
        "default model, mirrored": numbers(bd.DeformationModel(mirrored).fit_map()),
        "truth": {"MSE": mse(data, truth.correlation(stations))},
        "truth, with its nugget": {"MSE": mse(data, truth.correlation(stations, nugget=True))},
    }
    show("The linear case", rows)
    scales()


def midwest():
    for name in available(["midwest_51"]):
        data, rows = network(name), {}
        for seed in (0, 3, 4):
            fit = published(data, random_seed=seed)
            reached = int((fit.idata["optima"]["gap"] < 20).sum())
            rows[seed] = {"log likelihood": f"{fit.log_likelihood:.0f}", **numbers(fit)}
            rows[seed]["starts within 20 log units"] = reached
        show(f"The paper's model on the anomalies of {name}, by seed", rows)
        models = {"paper": bd.DeformationModel.paper(data), "default": bd.DeformationModel(data)}
        print(bd.compare(models, progressbar=False).to_string())


if __name__ == "__main__":
    sections = {"simulations": simulations, "midwest": midwest}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(f"The sections are {' and '.join(sections)}.")
    for section in sys.argv[1:] or sections:
        sections[section]()
