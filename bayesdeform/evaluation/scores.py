"""Scores of normal predictions, and standard errors that respect their clustering."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..arrays import Array

SCORES = ["rmse", "log_loss", "crps", "coverage_90"]


def crps(error: Array, sd: Array) -> Array:
    """The continuous ranked probability score, ``∫ (F(x) - [x ≥ value])² dx``, for a normal F."""
    z = error / sd
    return error * (2 * ndtr(z) - 1) + sd * (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)


def totals(error: Array, sd: Array, stations: list[str]) -> pd.DataFrame:
    """Count each station's (day, station) errors, and add up their losses. NaN is a gap."""
    losses = {
        "n": np.ones_like(error),
        "rmse": error**2,
        "log_loss": np.log(2 * np.pi * sd**2) / 2 + (error / sd) ** 2 / 2,
        "crps": crps(error, sd),
        "coverage_90": np.abs(error) <= ndtri(0.95) * sd,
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
