"""What a model asks of its data, and which likelihood their size calls for."""

import numpy as np

from ..arrays import Array
from ..data import StationData
from ..data.text import count, listing
from ..errors import DataWarning, InputError, warn
from .spec import Spec

# Above this many stations, Vecchia's likelihood is several times quicker than the exact one.
EXACT_UP_TO = 400
MAX_EXACT = 4000
MAX_VECCHIA = 250_000
MAX_COEFFICIENTS = 4096
_MAX_BLOCK_VALUES = 500_000_000


def uses_vecchia(spec: Spec, data: StationData) -> bool:
    """Whether the likelihood is Vecchia's."""
    if spec.likelihood == "auto":
        return data.n_stations > EXACT_UP_TO and spec.nugget != "station"
    return spec.likelihood == "vecchia"


def require_size(spec: Spec, data: StationData) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    n, fewer = data.n_stations, "Fit a region or a sample, chosen with data.select(stations=...)."
    if spec.nugget == "station" and n > MAX_EXACT:
        raise InputError(
            f'nugget="station" has a parameter for each of {n:,} stations, past the limit of '
            f'{MAX_EXACT:,}. Use nugget="surface".'
        )
    if not uses_vecchia(spec, data) and n > MAX_EXACT:
        raise InputError(
            f"{n:,} stations are past the exact likelihood's limit of {MAX_EXACT:,}: it takes "
            f'memory as their square and time as their cube. Use likelihood="vecchia". Or: {fewer}'
        )
    if n > MAX_VECCHIA:
        raise InputError(f"{n:,} stations are past the limit of {MAX_VECCHIA:,}. {fewer}")
    values = n * min(spec.neighbours + 1, n) ** 2
    if uses_vecchia(spec, data) and values > _MAX_BLOCK_VALUES:
        raise InputError(
            f"{spec.neighbours} neighbours for each of {n:,} stations make {values * 8 / 1e9:.0f} "
            "GB of covariances. Use fewer neighbours."
        )
    if (size := int(np.prod(spec.warp.shape))) > MAX_COEFFICIENTS:
        raise InputError(
            f"{spec.warp} has {size} coefficients, past the limit of {MAX_COEFFICIENTS}: every "
            "step of a fit factorises a matrix of that order. Use a smaller J or fewer layers."
        )


def require_network(spec: Spec, data: StationData) -> None:
    """Refuse stations from which the model cannot be learned."""
    if data.n_stations < 3:
        raise InputError(
            f"A 2-D deformation needs 3 or more stations whose values vary, and these data have "
            f"{data.n_stations}. Add stations, or times."
        )
    # A parallel of latitude is a line too, though the projection bends it.
    _require_area(data.projection.forward(data.coords.to_numpy()))
    _require_area(data.coords.to_numpy())
    if data.has_series and np.isfinite(data.values.to_numpy()).sum(axis=1).max() < 2:
        raise InputError(
            "No two stations ever have a value at the same time, so nothing shows how they vary "
            "together. Round the times to a common step, such as the day."
        )
    if data.is_snapshot and np.ptp(data.values.to_numpy()) == 0:
        raise InputError("Every site has the same value, so there is nothing to model.")
    for name in spec.covariates:
        _require_covariate(name, data)


def without_repeats(data: StationData) -> StationData:
    """Leave out, with a warning, cells that repeat another's place and values under a new name.

    A grid has them along a pole, and at both 0° and 360°. They would pass for exact replicates,
    and drive the nugget to zero.
    """
    if not data.lonlat or not data.has_series:
        return data
    coords, values = data.coords.to_numpy(), data.values.to_numpy()
    places = np.column_stack([coords[:, 0] % 360 * (np.abs(coords[:, 1]) < 90), coords[:, 1]])
    _, first, place = np.unique(places, axis=0, return_index=True, return_inverse=True)
    renamed = np.flatnonzero((coords != coords[first[place]]).any(axis=1))
    if not renamed.size:
        return data
    ours, theirs = values[:, renamed], values[:, first[place[renamed]]]
    same = np.isnan(ours) | (np.abs(ours - theirs) <= 1e-4 * np.nanstd(values))
    repeats = np.isin(np.arange(len(coords)), renamed[same.all(axis=0)])
    if not repeats.any():
        return data
    stations = np.array(data.stations)
    warn(
        f"Left out {count(int(repeats.sum()), 'cell')} with the place and values of another, "
        f"at a pole or a whole turn of longitude away: {listing(stations[repeats].tolist())}.",
        DataWarning,
    )
    return data.select(stations=stations[~repeats].tolist())


def _require_area(planar: Array) -> None:
    along, across = np.linalg.svd(planar - planar.mean(axis=0), compute_uv=False)
    if across <= 1e-3 * along:
        raise InputError(
            "The stations all lie on one line, and a 2-D deformation cannot be learned from "
            "that. Add stations off it, or check that the two coordinates are different columns."
        )


def _require_covariate(name: str, data: StationData) -> None:
    table = data.covariates
    if name not in table:
        known = f"They have {listing(table.columns)}." if len(table.columns) else "They have none."
        raise InputError(
            f"The stations have no covariate {name!r}. {known} Add a numeric column of that name "
            "to the station list, or give covariates= to StationData.from_arrays."
        )
    values = table[name].to_numpy(float)
    if (unknown := ~np.isfinite(values)).any():
        raise InputError(
            f"{name} is missing at {listing(table.index[unknown])}. Fill it in, or leave those "
            "stations out with data.select(stations=...)."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"{name} is the same at every station, so its effect cannot be learned. Leave it out."
        )
