"""Checks of the sampler and of the search for the mode."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...inference.reweighting import EFFICIENCY
from ...inference.starts import agreement
from ..diagnosis import Check
from ..groups import spaced

R_HAT, ESS, DIVERGENT, BFMI = 1.01, 400, 0.001, 0.3
RESAMPLING = 0.7
# A rival optimum is within this many log units of the best, and differs by this in a correlation.
RIVAL_GAP, RIVAL_DIFFERENCE = 5.0, 0.03
# The posterior intervals outside which a mode earns a note, and a warning.
MODE_UNUSUAL, MODE_FAR = 0.9, 0.99


def of_sampler(idata: xr.DataTree) -> Iterator[Check]:
    """R-hat, effective sample size, divergences and energy."""
    import arviz as az  # slow to import, and a MAP fit does not need it

    posterior = idata["posterior"].to_dataset()
    # Single coefficients can trade off against each other with no effect on the map.
    reported = posterior[[k for k, v in posterior.items() if v.ndim == 2 or k == "deformed"]]
    reported = reported.isel(station=spaced(reported.sizes["station"], 100))
    with warnings.catch_warnings(action="ignore"):  # too few draws give NaN, which fails below
        r_hat = {k: float(v.values.max()) for k, v in az.rhat(reported).items()}
        ess = {k: float(v.values.min()) for k, v in az.ess(reported, method="bulk").items()}
    worst, least = max(r_hat, key=r_hat.__getitem__), min(ess, key=ess.__getitem__)
    yield Check.of(
        "r_hat",
        r_hat[worst] <= R_HAT,
        f"The largest R-hat is {r_hat[worst]:.3f}, for {worst}.",
        f"It needs two or more chains that agree, to {R_HAT} or less. Raise draws and tune; if "
        "it stays high, the posterior has several modes, so try a smaller J or fewer layers.",
    )
    yield Check.of(
        "ess",
        ess[least] >= ESS,
        f"The least bulk effective sample size is {ess[least]:.0f}, for {least}.",
        f"Intervals need {ESS} or more. Raise draws.",
    )
    statistics = idata.get("sample_stats")
    if statistics is not None and EFFICIENCY in statistics.attrs:
        efficiency = float(statistics.attrs[EFFICIENCY])
        yield Check.of(
            "resampling",
            efficiency >= RESAMPLING,
            f"Correcting the draws to the exact likelihood kept {efficiency:.0%} of their worth.",
            "Fewer distinct draws stand behind the intervals than it seems. Raise draws, or leave "
            "out the stations with the most gaps.",
        )
    if statistics is None or not {"diverging", "energy"} <= set(statistics.data_vars):
        return
    diverging = statistics["diverging"].to_numpy()
    yield Check.of(
        "divergences",
        diverging.mean() <= DIVERGENT,
        f"{diverging.sum()} of {diverging.size} draws diverged.",
        "Part of the posterior may have been missed. Raise target_accept to 0.98.",
    )
    with warnings.catch_warnings(action="ignore"):
        bfmi = float(np.min(az.bfmi(statistics["energy"]).to_numpy()))
    yield Check.of(
        "energy",
        bfmi >= BFMI,
        f"The least energy fraction (BFMI) of a chain is {bfmi:.2f}.",
        f"Below {BFMI} the tails are explored poorly. Raise tune, or use lighter-tailed priors.",
    )


def of_optima(idata: xr.DataTree) -> Iterator[Check]:
    """Other optima that explain the data nearly as well with different correlations."""
    if "optima" not in idata.children:
        return
    gap, difference = idata["optima/gap"].to_numpy(), idata["optima/difference"].to_numpy()
    times = idata["observed_data"].sizes.get("time") if "observed_data" in idata.children else None
    other = ~(difference <= RIVAL_DIFFERENCE)
    reached = np.sum(~other & (gap <= agreement(times or 0)))
    finding = f"{reached} of {len(gap)} starts reached the best optimum."
    if other.any():
        nearest = np.flatnonzero(other)[gap[other].argmin()]
        finding += (
            f" The next is {abs(gap[nearest]):.1f} log units away, and its correlations differ by "
            f"up to {difference[nearest]:.2f}."
        )
    rivalled, once = np.any(other & (gap < RIVAL_GAP)), reached == 1 < len(gap)
    doubt = (
        "The data do not choose between them, and the intervals cover only one."
        if rivalled
        else "What was reached only once may not be the best, and another seed may end elsewhere."
    )
    advice = f"{doubt} Try more starts, a smaller J or fewer layers."
    check = Check.of("optima", not (rivalled or once), finding, advice)
    # One realisation leaves its correlations far less certain than such rivals differ.
    yield replace(check, status="note") if times == 1 and check.status == "warning" else check
    yield from _mode(idata)


def is_prior_scale(name: str) -> bool:
    """Whether a parameter scales a prior. Its mode is its own marginal's, and may well be zero."""
    return name == "decay" or name.endswith("amplitude")


def _mode(idata: xr.DataTree) -> Iterator[Check]:
    """Whether the mode, from which the sampler started, is typical of the draws."""
    optima, posterior = idata["optima"].to_dataset(), idata["posterior"].to_dataset()
    modes = {
        name: optima[f"mode_{name}"].item()
        for name in map(str, posterior)
        if f"mode_{name}" in optima and not is_prior_scale(name)
    }
    if not modes or posterior.sizes["draw"] == 1:
        return
    # The narrowest equal-tailed interval that holds the mode.
    needed = {k: abs(2 * (posterior[k].to_numpy() < v).mean() - 1) for k, v in modes.items()}
    name = max(needed, key=needed.__getitem__)
    if needed[name] <= MODE_UNUSUAL:
        yield Check("mode", "ok", "The mode lies within the posterior's intervals.")
        return
    lower, upper = np.quantile(posterior[name], [(1 - MODE_UNUSUAL) / 2, (1 + MODE_UNUSUAL) / 2])
    yield Check(
        "mode",
        "warning" if needed[name] > MODE_FAR else "note",
        f"The mode's {name}, {modes[name]:.3g}, is outside the posterior's {MODE_UNUSUAL:.0%} "
        f"interval of {lower:.3g} to {upper:.3g}. Report this fit, not fit_map()'s; "
        "bd.map_vs_mcmc says why they differ.",
    )
