import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from bayesdeform.evaluation import scores
from bayesdeform.prediction.distribution import Predictive


def totals(error, sd, stations):
    return scores.totals(Predictive(np.zeros_like(error), sd**2), error, stations)


@pytest.mark.parametrize("dof", [np.inf, 3.0, 12.0])
@pytest.mark.parametrize(("error", "sd"), [(0.0, 1.0), (-2.5, 0.4), (30.0, 17.0)])
def test_crps_is_its_defining_integral(error, sd, dof):
    law = stats.t(dof, loc=1, scale=sd * np.sqrt(1 - 2 / dof))
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 1 + error)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, 1 + error, np.inf)[0]
    predictive, value = Predictive(np.ones(1), np.array([sd**2]), dof), np.array([1 + error])
    assert scores.crps(predictive, value) == pytest.approx(below + above, rel=1e-6)
    assert scores.crps_by_quantiles(predictive, value) == pytest.approx(below + above, rel=0.02)


def test_a_dry_day_is_scored_by_its_probability():
    rain = np.maximum(np.random.default_rng(0).normal(-0.5, 1, (20_000, 1)), 0)
    assert scores.are_amounts(rain)
    assert not scores.are_amounts(rain - 1)
    sums = scores.totals(Predictive(np.full((1, 1), -0.5), np.ones((1, 1))), rain, ["a"], True)
    found, law = scores.means(sums).iloc[0], stats.norm(-0.5)
    losses = -np.where(rain == 0, law.logcdf(0), law.logpdf(rain))
    assert found["log_loss"] == pytest.approx(losses.mean())
    assert found["coverage_90"] == pytest.approx(0.9, abs=0.005)
    expected = integrate.quad(lambda x: law.cdf(x) * law.sf(x), 0, np.inf)[0]
    assert found["crps"] == pytest.approx(expected, rel=0.03)


def test_scores_are_means_over_the_values_that_exist():
    rng = np.random.default_rng(0)
    error, sd = rng.normal(size=(40, 3)), rng.uniform(0.5, 2, (40, 3))
    error[:25, 0] = np.nan
    found = scores.summarise(totals(error, sd, list("abc")))["estimate"]
    error, sd = error[~np.isnan(error)], sd[~np.isnan(error)]
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert found["log_loss"] == pytest.approx(-stats.norm.logpdf(error, scale=sd).mean())
    assert found["coverage_90"] == np.mean(np.abs(stats.norm.cdf(error / sd) - 0.5) < 0.45)


def test_standard_errors_match_the_spread_over_networks_whose_stations_differ():
    rng, tables = np.random.default_rng(0), []
    for _ in range(150):
        error = rng.normal(size=(300, 30)) * rng.lognormal(sigma=0.25, size=30)
        tables.append(scores.summarise(totals(error, np.ones(30), list(range(30)))))
    replicates = pd.concat(tables).groupby("score")
    np.testing.assert_allclose(replicates["se"].mean(), replicates["estimate"].std(), rtol=0.2)
