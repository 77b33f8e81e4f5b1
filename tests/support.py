"""Small data sets, and a reference model written straight from the formulas."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt

import bayesdeform as bd
from bayesdeform.inference.starts import start


def small(case="quadratic", n=12, n_times=200, seed=0, gaps=0.0):
    data, _ = bd.simulate_paper(case, n_stations=n, n_times=n_times, random_seed=seed)
    values = data.values.to_numpy().copy()
    values[np.random.default_rng(seed).random(values.shape) < gaps] = np.nan
    return with_values(data, values)


def with_values(data, values, **options):
    return bd.StationData.from_arrays(values, data.coords.to_numpy(), data.lonlat, **options)


def awkward_gaps(data):
    """Scattered gaps, a long outage, days that are mostly gaps, and an empty day."""
    values = data.values.to_numpy().copy()
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    values[5:15, :2] = values[20:23, 3:] = values[23, 1:] = values[24] = np.nan
    return with_values(data, values)


def autoregressive(data, coefficient):
    """The same covariance on each day, with each day remembering the last."""
    values = data.values.to_numpy().copy()
    for t in range(1, len(values)):
        values[t] = coefficient * values[t - 1] + np.sqrt(1 - coefficient**2) * values[t]
    return with_values(data, values)


def weather(n=14, years=3, seed=0):
    """Daily values on lon/lat with a mean that falls northward and a seasonal cycle."""
    data = small(n=n, n_times=365 * years, seed=seed, gaps=0.02)
    times = pd.date_range("2001-01-01", periods=data.n_times)
    coords = data.coords.to_numpy() * [8, 6] + [-95, 38]
    values = 2 * data.values.to_numpy() + climate(times, coords)
    ids = [f"S{i:02}" for i in range(n)]
    return bd.StationData.from_arrays(values, coords, True, times=times, stations=ids, units="degC")


def climate(times, coords):
    season = np.cos(2 * np.pi * (times.day_of_year.to_numpy()[:, None] - 200) / 365.25)
    return 15 - 1.5 * (coords[:, 1] - 41) + 12 * season


def somewhere(model, seed=0):
    """A parameter vector with nothing special about it."""
    rng = np.random.default_rng(seed)
    theta = start(model._problem, rng)
    return theta + 0.1 * rng.normal(size=len(theta))


def reference_covariance(problem, theta):
    """The stations' covariance in plain PyTensor operations, which PyTensor can differentiate."""
    layout, spec, n = problem.vector, problem.spec, problem.data.n_stations
    theta = pt.specify_shape(theta, layout.size)
    value = {name: theta[span] for name, span in layout.slices.items()}
    value |= {name: value[name][0] for name, p in layout.parameters.items() if not p.shape}
    y = _reference_warp(spec.warp, value, pt.as_tensor(problem.unit))
    y = (y - y.mean(axis=0)) * problem.spread / pt.sqrt(y.var(axis=0).sum())
    off = 1 - np.eye(n)
    d = pt.sqrt(((y[:, None] - y[None]) ** 2).sum(axis=2) + np.eye(n)) / pt.exp(value["range"])
    if spec.kernel == "powered_exponential":
        rho = pt.exp(-(d ** (2 * pt.sigmoid(value["power"]))))
    else:
        s = d * np.sqrt({"exponential": 1, "matern32": 3, "matern52": 5}[spec.kernel])
        polynomial = {"exponential": 1, "matern32": 1 + s, "matern52": 1 + s + s**2 / 3}
        rho = polynomial[spec.kernel] * pt.exp(-s)
    waves = problem.waves(problem.unit)
    variance, nugget = (
        pt.exp(value[name] + value.get(f"{name}_surface", np.zeros(len(waves))) @ waves)
        for name in ("variance", "nugget")
    )
    nugget = nugget * pt.exp(value.get("nugget_offset", 0.0))
    return pt.sqrt(pt.outer(variance, variance)) * (rho * off + np.eye(n)) + pt.diag(nugget)


def _reference_warp(warp, value, x):
    basis = warp.stack.basis
    cells = basis.shape[1] - 1

    def integral(slopes, t):
        """By the overlap of (0, t) with each node's tent, and a straight line beyond the ends."""
        inside = pt.clip(t, 0, 1)
        nodes = np.arange(cells + 1)

        def tent(position):
            s = pt.clip(position - nodes, -1, 1)
            return 0.5 + s - s * pt.abs(s) / 2

        area = (tent(inside[:, None] * cells) - tent(0.0)) @ slopes / cells
        return area + pt.minimum(t, 0) * slopes[0] + pt.maximum(t - 1, 0) * slopes[-1]

    if isinstance(warp, bd.AdditiveWarp):
        g = pt.exp(value["coefficients"].reshape((4, -1)) @ basis)
        return pt.stack([integral(g[i], x[:, 0]) + integral(g[i + 1], x[:, 1]) for i in (0, 2)]).T
    x, half = x - 0.5, pt.as_tensor([0.5])
    for layer in range(warp.layers):
        angle = np.pi / 2 * layer / warp.layers
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        width = np.cos(angle) + np.sin(angle)
        raw = value["coefficients"].reshape(warp.shape)[layer] @ basis
        r1, s2, s1, r2 = (raw[i] / pt.sqrt(1 + (raw[i] / warp.stack.bound) ** 2) for i in range(4))
        t = x @ turn / width + 0.5
        rows = [(pt.exp(r1), pt.exp(r2) * pt.tanh(s2)), (pt.exp(r1) * pt.tanh(s1), pt.exp(r2))]
        u = [sum(integral(g, t[:, a]) - integral(g, half) for a, g in enumerate(r)) for r in rows]
        x = pt.stack(u).T @ turn.T * width
    if not warp.anisotropy:
        return x
    a, b = value["anisotropy"][0], value["anisotropy"][1]
    return x * pt.sqrt(1 + a**2 + b**2) + a * x * [1, -1] + b * x[:, ::-1]
