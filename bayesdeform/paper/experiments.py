"""One fit of the paper's study, reduced to the numbers that its tables and figures need."""

import warnings
from typing import Any

import numpy as np

from ..arrays import Array
from ..data import StationData
from ..deformation_model import DeformationModel
from ..errors import DataWarning, FitWarning
from ..fits import MapFit
from ..model.geometry import alignment
from ..plots.canvas import pairs
from ..plots.chart import Chart
from ..plots.deformation import deform_lines
from .simulations import simulate_paper

# Stands in a wavelet's place for the recommended model.
DEFAULT = "default"


def mse(data: StationData, correlation: Array) -> float:
    """Equation 39, for a fitted correlation that leaves out the nugget."""
    return float(np.nanmean((data.sample_correlation() - correlation) ** 2))


def fit_simulation(case: str, wavelet: str, J: int, seed: int, random_seed: int) -> dict[str, Any]:
    """Fit the data that ``seed`` simulates. θ and the map are given at the truth's own scale."""
    data, truth = simulate_paper(case, random_seed=seed)
    fit, stations = _fit(data, wavelet, J, random_seed), data.coords.to_numpy()
    unseen = np.random.default_rng([seed, 1]).uniform(0.05, 0.95, (200, 2))
    smooth = fit.correlation(unseen, residual=False)
    numbers = _numbers(fit) | {
        "truth_mse": mse(data, truth.correlation(stations)),
        "new_site_mse": np.mean((smooth - truth.correlation(unseen)) ** 2),
    }
    numbers["theta"] *= truth.theta / truth.range(stations)
    if seed:  # the figures show the first seed alone
        return {"numbers": numbers}
    drawing, images = _drawing(fit), truth.deform(stations)
    centre, turn = drawing["stations"].mean(axis=0), alignment(drawing["stations"], images)
    for name in ("stations", "lines"):
        drawing[name] = (drawing[name] - centre) @ turn + images.mean(axis=0)
    return {"numbers": numbers, "drawing": drawing}


def fit_network(data: StationData, wavelet: str, J: int, random_seed: int) -> dict[str, Any]:
    """Fit real data. θ is the range, in the units of the coordinates."""
    fit = _fit(data, wavelet, J, random_seed)
    return {"numbers": _numbers(fit), "drawing": _drawing(fit)}


def _fit(data: StationData, wavelet: str, J: int, random_seed: int) -> MapFit:
    with warnings.catch_warnings():
        # Folds and a seasonal cycle are part of what is reproduced. The tables name failed checks.
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", DataWarning)
        if wavelet == DEFAULT:
            return DeformationModel(data).fit_map(random_seed=random_seed)
        model = DeformationModel.paper(data, wavelet, J)
        return model.fit_map("alternating", prior=False, random_seed=random_seed)


def _numbers(fit: MapFit) -> dict[str, Any]:
    mode = fit.idata["posterior"]
    return {
        "variance": mode["variance"].item(),
        "theta": mode["range"].item(),
        "nugget": mode["nugget"].item(),
        # The shrinkage leans on the sample, and would be scored against itself.
        "mse": mse(fit.data, fit.correlation(residual=False)),
        "folded": fit.folds().mean().item(),
        "log_likelihood": fit.log_likelihood,
        "worst_start": fit.idata["optima"]["gap"].max().item(),
        "failed_checks": " ".join(check.name for check in fit.diagnose().warnings),
    }


def _drawing(fit: MapFit) -> dict[str, Array]:
    return {
        "lines": deform_lines(fit, Chart.of(fit.data).lines()),
        "stations": fit.deform(),
        "correlations": pairs(fit.correlation(residual=False)),
    }
