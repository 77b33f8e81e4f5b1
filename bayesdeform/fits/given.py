"""The values that an answer is conditioned on: the arguments ``data``, ``times`` and ``noise``."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..data import StationData
from ..data.text import listing
from ..errors import DataWarning, InputError, warn
from ..io.reading import as_station_data
from ..prediction import conditioning, transfer
from ..prediction.days import Days
from ..prediction.fitted import Fitted
from ..transforms.tables import require_in_range, require_recorded
from .places import Places


def resolve(
    fitted: Fitted,
    data: Any,
    times: Any,
    restore: bool = True,
    *,
    noise: Any = None,
    own: bool = False,
) -> tuple[Fitted, Days]:
    """The fit on the network that has the values, and their days. ``own`` allows no other."""
    problem, training = fitted.problem, fitted.problem.recorded
    given = training if data is None else as_station_data(data, training)
    elsewhere = data is not None and _are_elsewhere(given, training, own, noise is not None)
    if noise is not None and not (
        elsewhere and isinstance(noise, Real) and 0 <= float(noise) < math.inf
    ):
        raise InputError(
            f"noise is the sd of the errors of data= at other places than the fit's, such as 0.5, "
            f"not {noise!r}. The fit's own stations have their nugget: for them, leave it out."
        )
    stations = given.stations if elsewhere else training.stations
    recorded = given.restored().values.reindex(station=stations).to_numpy()
    index, rows = given.values.indexes["time"], slice(None)
    if times is not None:
        rows = index.get_indexer(given.select(times=times).values.indexes["time"])
    if (transform := problem.spec.transform) != "none":
        require_recorded(given, transform)
        require_in_range(recorded, index, stations, transform)
    if elsewhere:
        places = Places.of(given, training, problem.spec.covariates, locate=problem.locate)
        if len(places.live) < len(stations):
            lacking = listing(np.delete(stations, places.live))
            raise InputError(f"Station {lacking} lacks {listing(problem.spec.covariates)}. Add it.")
        gauges = fitted.targets(places.planar, places.covariates)
        variance = None if noise is None else float(noise) ** 2
        fitted, days = transfer.observe(fitted, gauges, index, recorded, rows, variance)
    else:
        days = conditioning.observe(fitted, index, recorded, rows, restore)
    if data is not None and not training.is_snapshot:
        _check_size(days.values, fitted)
    return fitted, days


def _are_elsewhere(data: StationData, training: StationData, own: bool, meant: bool) -> bool:
    """Whether any station is not one of the fit's, in its place."""
    ids, known = np.array(data.stations), np.isin(data.stations, training.stations)
    moved = known.copy()
    if data.lonlat == training.lonlat and known.any():
        place = training.projection.forward
        theirs, size = (
            place(training.coords.sel(station=ids[known])),
            np.ptp(place(training.coords), axis=0).max(),
        )
        moved[known] = np.linalg.norm(place(data.coords[known]) - theirs, axis=1) > 0.01 * size
    # The same list of ids in other places is a mix-up far more often than another network.
    if moved.any() and (own or (known.all() and len(ids) == training.n_stations and not meant)):
        raise InputError(
            f"Station {listing(ids[moved])} is not where it was in the fit. Stations are matched "
            "by id: give the same ids (stations=) and coordinates to both, or new ids."
        )
    if own and not known.all():
        raise InputError(
            f"The fit has no station {listing(ids[~known])}, so it knows no mean or nugget there. "
            "Pass data.select(stations=fit.data.stations), or use predict(data, data=data)."
        )
    if (ours := known & ~moved).any() and not ours.all() and not meant:
        warn(
            f"Station {listing(ids[~ours])} is not one of the fit's, or has moved. So all of data= "
            "is taken as a new network, with no use of the fit's own stations' effects.",
            DataWarning,
        )
    return not ours.all()


def _check_size(anomalies: Array, fitted: Fitted) -> None:
    """Warn of new days that lie too far from the stations' level to be in the fit's units."""
    seen = anomalies[np.isfinite(anomalies)]
    ratio = np.sqrt(np.mean(seen**2) / fitted.problem.data_variance) if seen.size else 0.0
    # One wild day is weather; a long run of them is not.
    if ratio > (2.0 if len(anomalies) >= 100 else 5.0):
        known = "means" if fitted.level else "means, taken as zero for a covariance,"
        warn(
            f"The new data lie {ratio:.1f} times as far from the stations' {known} as the fitted "
            "data did. Check that they are in the same units, and are not anomalies made by hand.",
            DataWarning,
        )
