"""Scores of predictions, and standard errors that respect their clustering."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import beta

from ..arrays import Array
from ..prediction.distribution import Predictive

SCORES = ["rmse", "log_loss", "crps", "coverage_90"]
_NODES = 16
# Gives a value that a model holds impossible a large loss, not an infinite one.
_LEAST_PROBABILITY = 1e-12


def crps(predictive: Predictive, value: Array) -> Array:
    """The continuous ranked probability score, ``∫ (F(x) - [x ≥ value])² dx``, in closed form."""
    error, scale, dof = value - predictive.mean, predictive.scale, predictive.dof
    density = np.exp(predictive.logpdf(value)) * scale
    tails, spread = np.ones_like(error), 1 / np.sqrt(np.pi)
    if np.isfinite(dof):
        tails = (dof + (error / scale) ** 2) / (dof - 1)
        spread = 2 * np.sqrt(dof) * beta(0.5, dof - 0.5) / ((dof - 1) * beta(0.5, dof / 2) ** 2)
    return error * (2 * predictive.cdf(value) - 1) + scale * (2 * density * tails - spread)


def crps_by_quantiles(predictive: Any, value: Array, floor: float = -np.inf) -> Array:
    """The same score of any distribution: twice the integral of its quantiles' pinball loss."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    total = np.zeros(np.shape(value))
    for level, weight in zip((nodes + 1) / 2, weights, strict=True):
        miss = value - np.maximum(predictive.quantile(level), floor)
        total += weight * miss * (level - (miss < 0))
    return total


def are_amounts(values: Array) -> bool:
    """Whether values are never negative and often zero, as those of rain are."""
    return bool(np.nanmin(values) == 0 and np.sum(values == 0) > 0.01 * np.isfinite(values).sum())


def totals(
    predictive: Any, truth: Array, stations: list[str], amounts: bool = False
) -> pd.DataFrame:
    """Count each station's (day, station) values, and add up their losses. NaN is a gap.

    For ``amounts``, whatever a model puts below zero is taken to be at zero. So every model gives a
    zero a probability and any other value a density, and their log losses can be compared.
    """
    floor = 0.0 if amounts else -np.inf
    error, below = truth - np.maximum(predictive.mean, floor), predictive.cdf(truth)
    log_loss, covered = -predictive.logpdf(truth), (below >= 0.05) & (below <= 0.95)
    if amounts:
        chance = np.maximum(below, _LEAST_PROBABILITY)
        log_loss = np.where(truth == 0, -np.log(chance), log_loss)
        # A zero stands for all the levels up to its probability, and counts for those in the band.
        covered = np.where(truth == 0, (chance.clip(0.05, 0.95) - 0.05) / chance, covered)
    closed = type(predictive) is Predictive and not amounts
    losses = {
        "n": np.ones_like(error),
        "rmse": error**2,
        "log_loss": log_loss,
        "crps": crps(predictive, truth) if closed else crps_by_quantiles(predictive, truth, floor),
        "coverage_90": covered,
    }
    sums = {name: np.where(np.isnan(error), 0, loss).sum(axis=0) for name, loss in losses.items()}
    return pd.DataFrame(sums, pd.Index(stations, name="station")).query("n > 0")


def add_up(sums: pd.DataFrame, by: str) -> pd.DataFrame:
    """Pool totals by ``"station"`` or ``"fold"``. A score that is unknown stays so."""
    return sums.groupby(level=by).sum(min_count=1)


def means(sums: pd.DataFrame) -> pd.DataFrame:
    """The count and the scores of each row of totals."""
    table = sums[SCORES].div(sums["n"], axis=0)
    return table.assign(rmse=np.sqrt(table["rmse"]), n=sums["n"].astype(int))


def pooled(clusters: pd.DataFrame, name: str) -> tuple[float, float]:
    """The mean over all values of one loss, and its standard error if clusters are independent."""
    total, n = clusters[name].to_numpy(), clusters["n"].to_numpy()
    if len(n) < 2:
        return (total[0] / n[0] if len(n) else np.nan), np.nan
    mean = total.sum() / n.sum()
    return mean, np.sqrt(len(n) * np.var(total - mean * n, ddof=1)) / n.sum()


def summarise(clusters: pd.DataFrame) -> pd.DataFrame:
    """Each score's estimate and standard error."""
    table = pd.DataFrame([pooled(clusters, name) for name in SCORES], SCORES, ["estimate", "se"])
    root = np.sqrt(table.loc["rmse", "estimate"])
    table.loc["rmse"] = root, table.loc["rmse", "se"] / (2 * root)  # the delta method
    return table.rename_axis("score")
