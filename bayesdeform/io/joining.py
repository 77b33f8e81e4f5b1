"""Joining records to their stations' places, to make a `StationData`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.covariates import LIKELY_CODES
from ..data.gridded import shared_grid
from ..data.projection import in_degrees
from ..data.station_data import StationData
from ..data.statistics import is_constant
from ..data.text import count, listing, option, spell_time
from ..errors import InputError
from .assembly import Records, assemble
from .observations import Covariance
from .options import ReadOptions
from .station_list import StationList, loose

# Fewer values than this can be equal by chance, as in a few new days given to `predict`.
MIN_TIMES_FOR_CONSTANT = 10


@dataclass(frozen=True, eq=False)
class Network:
    """The stations to keep. ``columns`` gives the position of each id as the sources spell it."""

    ids: list[str]
    names: list[str]
    points: NDArray[np.float64]
    lonlat: bool
    crs: str | None
    columns: dict[str, int]
    covariates: pd.DataFrame


def from_records(
    sources: list[Records], listed: StationList | None, options: ReadOptions
) -> StationData:
    """Merge the sources into one table, and leave out the stations that have nothing to say."""
    variable = _common([records.variable for records in sources], "variables") or options.variable
    units = _common([records.units for records in sources], "units")
    observed = set().union(*(records.observed() for records in sources))
    if not observed:
        period = " in the period chosen" if options.start or options.end else ""
        files = listing(dict.fromkeys(records.source for records in sources), 3)
        raise InputError(
            f"There are no values{f' of {variable}' if variable else ''} in {files}{period}."
        )

    homes: dict[str, StationList | None] = {}
    for records in sources:
        homes |= {id_: listed or records.places for id_ in records.ids if not homes.get(id_)}
    network = _locate(
        {id_: home for id_, home in homes.items() if id_ in observed}, sources[0].source, options
    )
    if listed is None and len(sources) > 1:
        _check_files_agree(sources, network, observed)
    empty = [id_ for id_ in homes if id_ not in observed]
    kept = {loose(id_) for id_ in observed} if empty else set()
    if empty := [id_ for id_ in empty if loose(id_) not in kept]:
        options.tell(
            f"Left out {count(len(empty), 'station')} with no value: {listing(empty, 20)}."
        )

    values, times = assemble(sources, network.columns, network.ids, options)
    _check_codes(values, options)
    _check_span(times, options)
    told = {id_: name for records in sources for id_, name in (records.names or {}).items()}
    names = [
        name or told.get(id_, "") for id_, name in zip(network.ids, network.names, strict=True)
    ]
    data = StationData.from_arrays(
        values,
        network.points,
        network.lonlat,
        times=times,
        stations=network.ids,
        names=names,
        units=units,
        covariates=network.covariates,
    )
    data = replace(
        data,
        crs=network.crs,
        variable=variable,
        notes=(*options.notes, *data.notes),
        _covariate_units={n: u for n, u in options.units_of.items() if n in network.covariates},
        _grid=shared_grid([records.grid for records in sources]),
    )._to_scale()
    if len(times) < MIN_TIMES_FOR_CONSTANT:
        return data
    # A gauge that never saw rain tells of a dry place. A model that cannot use it leaves it out.
    size = np.fmax.reduce(np.abs(values))
    dry = (size == 0) & (np.nanmin(values) == 0 < np.nanmax(values))
    return data._without(is_constant(values, size) & ~dry, "a constant value")


def from_matrix(
    covariance: Covariance, listed: StationList | None, options: ReadOptions
) -> StationData:
    """Attach places to a covariance matrix."""
    if options.n_times is None:
        raise InputError(
            f"{covariance.source} is a covariance matrix. Say how many times it was computed "
            f"from with {option('n_times')}."
        )
    network = _locate(dict.fromkeys(covariance.ids, listed), covariance.source, options)
    if len(network.columns) > len(network.ids):
        raise InputError(f"{covariance.source} has one station twice, spelled in two ways.")
    keep = [i for i, id_ in enumerate(covariance.ids) if id_ in network.columns]
    data = StationData.from_covariance(
        covariance.matrix[np.ix_(keep, keep)],
        network.points,
        options.n_times,
        network.lonlat,
        stations=network.ids,
        names=network.names,
        covariates=network.covariates,
    )
    data = replace(data, crs=network.crs, variable=options.variable, notes=options.notes)
    return data._to_scale().usable()


def _common(labels: list[str | None], what: str) -> str | None:
    distinct = {label.casefold(): label for label in reversed(labels) if label}
    if len(distinct) > 1:
        raise InputError(
            f"The files hold different {what}: {listing(sorted(distinct.values()))}. "
            f"Read those of one kind, or choose with {option('variable')}."
        )
    return next(iter(distinct.values()), None)


def _locate(homes: dict[str, StationList | None], source: str, options: ReadOptions) -> Network:
    """Find each id in its table of places. Ids that mean one station get one column."""
    if homeless := [id_ for id_, home in homes.items() if home is None]:
        raise InputError(
            f"There are no coordinates for {listing(homeless, 4)} in {source}. Give a station "
            f"list as {option('stations')}, or name the columns with {option('coord_columns')}."
        )
    matches = {label: (home, home.match(label)) for label, home in homes.items() if home}
    if unlisted := [label for label, (_, id_) in matches.items() if id_ is None]:
        _unlisted(unlisted, matches[unlisted[0]][0], len(matches) - len(unlisted), source, options)

    ids: list[str] = []
    columns: dict[str, int] = {}
    members: dict[StationList, dict[str, int]] = {}
    for label, (home, id_) in matches.items():
        if id_ is None:
            continue
        if id_ not in members.setdefault(home, {}):
            members[home][id_] = len(ids)
            ids.append(id_)
        column = columns[label] = members[home][id_]
        if label.isdigit() and ids[column].isdigit() and label.endswith(ids[column]):
            ids[column] = label  # the spelling that kept its zeros

    systems = {(home.lonlat, home.crs.to_string() if home.crs else None) for home in members}
    if len(systems) > 1:
        raise InputError("The files use different coordinate systems. Give one station list.")
    (lonlat, crs), points, names = systems.pop(), np.empty((len(ids), 2)), [""] * len(ids)
    for home, positions in members.items():
        points[list(positions.values())] = home.locate(list(positions))
        for id_, column in positions.items():
            names[column] = home.names[home.rows[id_][0]]
    if lonlat and crs:
        points, crs = in_degrees(points, crs)
    parts = [home.covariates(list(at)).set_axis(list(at.values())) for home, at in members.items()]
    covariates = pd.concat(parts).sort_index().reset_index(drop=True)
    return Network(ids, names, points, lonlat, crs, columns, covariates)


def _unlisted(
    labels: list[str], home: StationList, n_listed: int, source: str, options: ReadOptions
) -> None:
    lacks = f"{home.table.source} has no row for {listing(labels, last='or')}."
    if not n_listed:
        raise InputError(
            f"{lacks} Its ids look like {listing(home.rows, 3)}. If those are not the ids, or "
            f"{source} has its own in a column, name it with {option('id_column')}."
        )
    if not options.drop_unlisted:
        raise InputError(
            f"{lacks} Pass {option('drop_unlisted', True)} to go on with the other "
            f"{count(n_listed, 'station')}, or add the missing rows."
        )
    options.tell(
        f"Left out {count(len(labels), 'station')} not in {home.table.source}: {listing(labels)}."
    )


def _check_files_agree(sources: list[Records], network: Network, observed: set[str]) -> None:
    """Two files that put one id in different places are probably about different stations."""
    for records in sources:
        ids = [id_ for id_ in dict.fromkeys(records.ids) if id_ in observed]
        if records.places is None or not ids or network.crs:
            continue
        known = network.points[[network.columns[id_] for id_ in ids]]
        if (moved := ~np.isclose(records.places.locate(ids), known, rtol=1e-7).all(axis=1)).any():
            raise InputError(
                f"{records.source} puts {listing(np.array(ids)[moved])} in another place than an "
                f"earlier file. Give a list with one row for each station as {option('stations')}."
            )


def _check_codes(values: NDArray[np.float64], options: ReadOptions) -> None:
    """Warn of a far extreme that is a usual code for a gap, and of any that is very far."""
    for extreme in {np.nanmin(values), np.nanmax(values)}:
        usual = np.isclose(extreme, LIKELY_CODES, rtol=1e-7).any()
        if usual or abs(extreme) > 1e5:
            rest = values[(values != extreme) & ~np.isnan(values)]
            if rest.size < 2:
                continue
            gulf, spread = np.abs(rest - extreme).min(), np.ptp(rest)
            if gulf > spread / 2 if usual else gulf > 1000 * spread > 0:
                options.tell(
                    f"{extreme:g} lies far from all other values, and was kept. If it marks a "
                    f"gap, pass {option('missing', float(f'{extreme:g}'))}."
                )


def _check_span(times: pd.Index, options: ReadOptions) -> None:
    """Warn of a date or two that lie much further from the rest than the rest is long."""
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 10:
        return
    steps = np.diff(times.to_numpy().astype("datetime64[D]")).astype(int)
    jump = steps.argmax()
    if steps[jump] > max(3650, 2 * (steps.sum() - steps[jump])) and not 2 < jump < len(steps) - 3:
        stray = times[jump] if jump <= 2 else times[jump + 1]
        options.tell(
            f"{spell_time(stray)} lies {steps[jump] / 365:.0f} years from the other dates."
        )
