"""Each approximation behind the transforms, beside the exact answer on a small case."""

import argparse
import warnings

import numpy as np
import shapely
import xarray as xr
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import bayesdeform as bd

FLAT = bd.LayeredWarp(layers=0)


def rain(n, n_times, seed, level=-0.4, dof=np.inf):
    """The square of a field with range 0.6, variance 1 and nugget 0.1, to the nearest 0.1."""
    coords, rng = np.random.default_rng(0).random((n, 2)), np.random.default_rng(seed)
    covariance = np.exp(-cdist(coords, coords) / 0.6) + 0.1 * np.eye(n)
    z = level + stats.multivariate_t(np.zeros(n), covariance, dof, seed=rng).rvs(n_times)
    return bd.StationData.from_arrays(np.round(4 * np.maximum(z, 0) ** 2, 1), coords)


def fit_of(data, **options):
    return bd.DeformationModel(data, warp=FLAT, transform="power", **options).fit_map()


def compare(name, ours, exact):
    """The mean error and the mean absolute error, over the mean of the exact values."""
    miss = (np.ravel(ours) - np.ravel(exact)) / np.ravel(exact).mean()
    print(f"{name:<58} bias {miss.mean():+.1%}, error {np.abs(miss).mean():.1%}", flush=True)


def rejection(fit, record, rng):
    """Exact draws of the first station's value, given the others: a multivariate t."""
    exponent, dof = fit.summary(["exponent", "day_dof"])["estimate"]
    level = fit._learned.coefficients()[0]  # the latent means, which no public call gives
    matrix = fit.covariance(nugget=True) * (1 - 2 / dof)
    seen, hidden = np.flatnonzero(record > 0), np.r_[np.flatnonzero(record == 0), 0]
    x, inverse = record[seen] ** (1 / exponent) - level[seen], np.linalg.inv(matrix[seen][:, seen])
    slope = matrix[hidden][:, seen] @ inverse
    left = matrix[hidden][:, hidden] - slope @ matrix[seen][:, hidden]
    left *= (dof + x @ inverse @ x) / (dof + len(seen))
    t = stats.multivariate_t(level[hidden] + slope @ x, left, dof + len(seen), seed=rng)
    amounts = np.maximum(t.rvs(80_000).reshape(-1, len(hidden)), 0) ** exponent
    amounts[amounts < 0.05] = 0
    return amounts[~amounts[:, :-1].any(axis=1), -1]


def answers():
    """The mixture of normals over 48 draws, against rejection sampling."""
    for dof in (np.inf, 6):
        data, rng = rain(10, 600, 0, dof=dof), np.random.default_rng(0)
        fit = fit_of(data, residual=False, persistence=False)
        days = data.values.to_numpy()[:60].copy()
        days[:, 0] = np.nan
        tests = [rejection(fit, record, rng) for record in days]
        rows = [i for i, draws in enumerate(tests) if len(draws) >= 1000]
        found = fit.predict(data=days[rows], nugget=True, quantiles=[0.95], above=0)
        ours = [found[name][..., 0] for name in ("estimate", "sd", "quantiles", "probability")]
        exact = [(d.mean(), d.std(), np.quantile(d, 0.95), (d > 0).mean()) for d in tests]
        names = "mean", "sd", "95% quantile", "chance of rain"
        for name, a, b in zip(names, ours, np.array(exact)[rows].T, strict=True):
            compare(f"{name}, {len(rows)} days, true dof {dof}", a, b)


def censored_loss(x, data):
    """Minus the exact log likelihood, with SciPy's normal CDF for the zeros."""
    exponent, range_, variance, nugget = np.exp(x[:4])
    coords, values = data.coords.to_numpy(), data.values.to_numpy()
    matrix = variance * np.exp(-cdist(coords, coords) / range_) + nugget * np.eye(len(coords))
    z, total = np.maximum(values, 0.05) ** (1 / exponent) - x[4:], 0.0
    for wet in np.unique(values > 0, axis=0):
        days, dry = z[((values > 0) == wet).all(axis=1)], ~wet
        slope = matrix[np.ix_(dry, wet)] @ np.linalg.inv(matrix[np.ix_(wet, wet)])
        if wet.any():
            total += (
                stats.multivariate_normal(cov=matrix[np.ix_(wet, wet)]).logpdf(days[:, wet]).sum()
            )
        if dry.any():
            left = matrix[np.ix_(dry, dry)] - slope @ matrix[np.ix_(wet, dry)]
            tops, count = np.unique(
                days[:, dry] - days[:, wet] @ slope.T, axis=0, return_counts=True
            )
            below = stats.multivariate_normal(cov=left, seed=0, abseps=1e-5).cdf(tops)
            total += count @ np.log(np.atleast_1d(below) + 1e-300)
    amounts = values[values > 0]
    return -total - ((1 / exponent - 1) * np.log(amounts) - np.log(exponent)).sum()


def estimates():
    """Stochastic EM and one imputation, against the exact censored likelihood of three stations."""
    rows = []
    for seed in range(6):
        data = rain(3, 400, seed)
        fit = fit_of(data, kernel="exponential", day_scale=False, residual=False)
        start = np.r_[np.log([2, 0.6, 4, 0.4]), np.full(3, -0.8)]
        options = {"eps": 1e-3, "maxiter": 25}
        x = optimize.minimize(censored_loss, start, (data,), "L-BFGS-B", options=options).x
        coords, (exponent, range_, variance, nugget) = data.coords.to_numpy(), np.exp(x[:4])
        exact = variance * np.exp(-cdist(coords, coords) / range_) / (variance + nugget)
        pairs = np.triu_indices(3, 1)
        ours = fit.summary().loc["exponent", "estimate"], *fit.correlation(nugget=True)[pairs]
        rows.append([ours, (exponent, *exact[pairs])])
    ours, exact = np.moveaxis(rows, 1, 0)
    compare("exponent", ours[:, 0], exact[:, 0])
    compare("correlations", ours[:, 1:], exact[:, 1:])


def intervals(repeats=40):
    """How often 90% intervals hold the truth, with the automatic weight and with none."""
    pair, truth = np.array([[0.3, 0.5], [0.7, 0.5]]), np.exp(-0.4 / 0.6) / 1.1
    for weight in ("auto", 1):
        covered, exponents = [], []
        for seed in range(repeats):
            fit = fit_of(rain(12, 300, seed), weight=weight)
            low, high = fit.correlation_interval(pair, nugget=True)
            row = fit.summary().loc["exponent"]
            covered.append([low[0, 1] < truth < high[0, 1], row["lower"] < 2 < row["upper"]])
            exponents.append(row["estimate"])
        held = np.sum(covered, axis=0)
        print(
            f"weight {weight}: of {repeats}, correlation {held[0]}, exponent {held[1]}", flush=True
        )
    print(f"exponent, truly 2: mean {np.mean(exponents):.2f}, sd {np.std(exponents):.2f}")


def regions():
    """A region's sample of places, against simulation at all of them."""
    data = rain(60, 300, 0)
    fit, days = fit_of(data), data.values.to_numpy()[:40]
    grid = xr.Dataset(coords={axis: np.linspace(0.0125, 0.9875, 40) for axis in "xy"})
    wet = days[(days > 0).mean(axis=1) > 0.2][:12]
    ours = fit.average(shapely.box(0, 0, 1, 1), points=grid, data=wet)
    means = fit.simulate(grid, data=wet, draws=1920, nugget=True, random_seed=0).mean(["x", "y"])
    compare(
        "a region's mean, against simulation at all its places", ours.estimate, means.mean("draw")
    )
    compare("a region's sd", ours.sd, means.std("draw"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (answers, estimates, intervals, regions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts)
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts or parts:
        parts[name]()
