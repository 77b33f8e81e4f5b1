"""The paper's model as a competent user would write it in PyMC, with nothing from bayesdeform.

It has the priors and the gauge of ``DeformationModel.paper(data)``, and a test holds the two log
densities equal.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def mexican_hats(t, J):
    levels, shifts = np.array([(j, k) for j in range(J + 1) for k in range(2**j)]).T
    x = 2.0 ** levels[:, None] * t - shifts[:, None]
    hat = 2 / (np.sqrt(3) * np.pi**0.25) * (1 - x**2) * np.exp(-(x**2) / 2)
    return levels, 2 ** (levels[:, None] / 2) * hat


def integrator(t, upper):
    """The matrix that takes a function's values on the grid ``t`` to its integrals from 0."""

    def area(end):
        s = np.clip((end - t) / t[1], -1, 1)
        return t[1] * (s - s * np.abs(s) / 2)

    return area(upper[:, None]) - area(0.0)


def plain_model(coords, values, J=3):
    n, residuals = len(coords), values - values.mean(axis=0)
    x = (coords - (coords.min(axis=0) + coords.max(axis=0)) / 2) / np.ptp(
        coords, axis=0
    ).max() + 0.5
    spread, t = np.sqrt(coords.var(axis=0).sum()), np.linspace(0, 1, 129)
    levels, basis = mexican_hats(t, J)
    with pm.Model() as model:
        variance = pm.LogNormal("variance", np.log(residuals.var()), 1.0)
        reach = pm.LogNormal("range", np.log(2 * spread), 1.5)
        nugget = pm.LogNormal("nugget", np.log(0.05 * residuals.var()), 1.5)
        omega = pm.Normal("coefficients", 0, 2.0**-levels, shape=(4, len(levels))) @ basis
        pm.Potential("gauge", -0.5 * (omega.mean(axis=1) @ [1, 1, -1, -1] / 0.03) ** 2)
        slopes = pt.exp(omega)
        y = integrator(t, x[:, 0]) @ slopes[::2].T + integrator(t, x[:, 1]) @ slopes[1::2].T
        y = pm.Deterministic(
            "deformed", (y - y.mean(axis=0)) * spread / pt.sqrt(y.var(axis=0).sum())
        )
        # sqrt has no gradient at 0, so the diagonal is masked.
        distance = pt.sqrt(((y[:, None] - y) ** 2).sum(axis=2) + np.eye(n)) * (1 - np.eye(n))
        covariance = variance * pt.exp(-distance / reach) + nugget * np.eye(n)
        pm.MvNormal("observations", np.zeros(n), covariance, observed=residuals)
    return model
