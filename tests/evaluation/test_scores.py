import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from bayesdeform.evaluation import scores
from bayesdeform.evaluation.folds import leave_one_out
from bayesdeform.model.conditional import GappyTable


@pytest.mark.parametrize(("error", "sd"), [(0.0, 1.0), (-2.5, 0.4), (30.0, 17.0)])
def test_crps_is_its_defining_integral(error, sd):
    normal = stats.norm(scale=sd)
    below = integrate.quad(lambda x: normal.cdf(x) ** 2, -np.inf, error)[0]
    above = integrate.quad(lambda x: normal.sf(x) ** 2, error, np.inf)[0]
    assert scores.crps(error, sd) == pytest.approx(below + above, rel=1e-6)


def test_scores_are_means_over_the_values_that_exist():
    rng = np.random.default_rng(0)
    error, sd = rng.normal(size=(40, 3)), rng.uniform(0.5, 2, (40, 3))
    error[:25, 0] = np.nan
    found = scores.summarise(scores.totals(error, sd, list("abc")))["estimate"]
    error, sd = error[~np.isnan(error)], sd[~np.isnan(error)]
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert found["log_loss"] == pytest.approx(-stats.norm.logpdf(error, scale=sd).mean())
    assert found["coverage_90"] == np.mean(np.abs(stats.norm.cdf(error / sd) - 0.5) < 0.45)


def test_standard_errors_match_the_spread_over_networks_whose_stations_differ():
    rng, tables = np.random.default_rng(0), []
    for _ in range(150):
        error = rng.normal(size=(300, 30)) * rng.lognormal(sigma=0.25, size=30)
        tables.append(scores.summarise(scores.totals(error, np.ones(30), list(range(30)))))
    replicates = pd.concat(tables).groupby("score")
    np.testing.assert_allclose(replicates["se"].mean(), replicates["estimate"].std(), rtol=0.2)


def test_each_value_is_kriged_from_the_others_that_were_seen_that_day():
    rng = np.random.default_rng(0)
    covariance, values = np.cov(rng.normal(size=(5, 9))), rng.normal(size=(30, 5))
    values[rng.random(values.shape) < 0.4] = np.nan
    errors, variances = leave_one_out(GappyTable(values), covariance)
    for day, i in np.argwhere(~np.isnan(values)):
        others = np.setdiff1d(np.flatnonzero(~np.isnan(values[day])), i)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, i])
        assert errors[day, i] == pytest.approx(values[day, i] - weights @ values[day, others])
        assert variances[day, i] == pytest.approx(
            covariance[i, i] - weights @ covariance[others, i]
        )
