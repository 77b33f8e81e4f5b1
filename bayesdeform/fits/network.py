"""Advice on a network: where new stations would help most, and which present ones help least."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..arguments import require_count
from ..arrays import Indices
from ..errors import InputError
from ..prediction import siting
from ..prediction.targets import Targets
from .base import Fit
from .places import Places

_CANDIDATES, _JUDGED, _DRAWS = 2000, 1000, 8
_JUDGED_FOR_EACH_STATION = 40


def suggest_stations(
    fit: Fit, candidates: Any, n: int = 5, *, points: Any = None, mask: Any = None
) -> pd.DataFrame:
    """Choose where ``n`` new stations would most cut the mean prediction variance.

    Each is chosen given the present stations and the earlier choices. The variance is that of the
    underlying field's departure from its mean, on a day of average scale with no gaps, averaged
    over draws of the parameters.

    Parameters
    ----------
    fit
        A fit of the present network.
    candidates
        Where a station could go, as ``points`` in :meth:`Fit.predict`. Of more than 2,000, an even
        sample of that many is tried.
    n
        How many to choose.
    points
        Where predictions matter, each equally. The default is the candidates.
    mask
        Polygons to which both are confined.

    Returns
    -------
    pandas.DataFrame
        By ``rank``, best first: the candidate's label (``point``), coordinates and covariates, the
        mean ``variance`` that is left once it is added, and its ``reduction`` as a share of the
        present one, which is ``attrs["variance"]``.
    """
    places = _require_fit(fit)._places(candidates, mask)
    if candidates is None or require_count("n", n) > min(len(places.live), _CANDIDATES):
        found = 0 if candidates is None else min(len(places.live), _CANDIDATES)
        raise InputError(
            f"{n} stations cannot be chosen from {found} candidates. Give more, such as "
            "fit.data.grid(40)."
        )
    places = places.take(_even(fit, places, _CANDIDATES))
    judged = None if points is None else _sample(fit, fit._places(points, mask), _JUDGED)
    tried = Targets.new(places.planar, places.covariates)
    chosen, variances = siting.best_additions(fit._fitted(_DRAWS), tried, judged, n)
    places = places.take(chosen)
    columns: dict[str, Any] = {"point": places.labels}
    columns |= dict(zip(fit.data.coords.indexes["axis"], places.coords.T, strict=True))
    taken = {*columns, "variance", "reduction"}
    names = [f"{name}_covariate" if name in taken else name for name in fit.spec.covariates]
    columns |= dict(zip(names, places.covariates.T, strict=True))
    columns |= {"variance": variances[1:], "reduction": -np.diff(variances) / variances[0]}
    table = pd.DataFrame(columns, pd.RangeIndex(1, n + 1, name="rank"))
    table.attrs["variance"] = float(variances[0])
    return table


def redundant_stations(fit: Fit, points: Any = None, *, mask: Any = None) -> pd.DataFrame:
    """Rank the present stations by how little the mean prediction variance would rise without each.

    Each is taken away alone. Two close stations both come early, though one of them is needed.

    Parameters
    ----------
    fit
        A fit of the network.
    points, mask
        Where predictions matter, as in :meth:`Fit.predict`. The default is a grid over the
        stations' box, with the covariates of the nearest station.

    Returns
    -------
    pandas.DataFrame
        By station, most redundant first: its name and coordinates, the mean ``variance`` without
        it, and the ``increase`` as a share of the present one, which is ``attrs["variance"]``.
        The variance is that of :func:`suggest_stations`.
    """
    data, problem = _require_fit(fit).data, fit._problem
    count = int(np.clip(_JUDGED_FOR_EACH_STATION * data.n_stations, 2500, 250_000))
    if points is None:
        grid = data.grid(int(count**0.5))
        planar = Places.of(grid, data, mask=mask, check=False, locate=problem.locate).planar
        judged = Targets.new(planar, problem.covariates[KDTree(problem.planar).query(planar)[1]])
    else:
        judged = _sample(fit, fit._places(points, mask), count)
    rise, variance = siting.removals(fit._fitted(_DRAWS), judged)
    table = data.coords.to_pandas().rename_axis(columns=None)
    table.insert(0, "name", data.names)
    table = table.assign(variance=variance + rise, increase=rise / variance).sort_values("increase")
    table.attrs["variance"] = float(variance)
    return table


def _require_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"This takes a fit, such as model.fit_map(), not a {type(fit).__name__}.")
    return fit


def _even(fit: Fit, places: Places, count: int) -> Indices:
    """Up to ``count`` places, one from each of as many compact groups of equal size."""
    if (m := len(places.live)) <= count:
        return np.arange(m)
    return np.sort(KDTree(places.planar).indices[(2 * np.arange(count) + 1) * m // (2 * count)])


def _sample(fit: Fit, places: Places, count: int) -> Targets:
    return Targets.new(places.planar, places.covariates).take(_even(fit, places, count))
