"""Whether the coordinates go with the records."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Array, Indices
from ...data.text import count, listing
from ..diagnosis import Check
from ..groups import spaced
from .local_kriging import definite
from .records import Records, chunks, correlate, median

# A station is remote at this multiple of the radius that holds three quarters of the network.
REMOTE = 4.0
# A record belongs elsewhere if the stations there add this many times what its neighbours add.
ELSEWHERE = 10.0
_REFERENCES = 300
_ALL_WRONG = (
    "Check that the coordinates are in the same order as the records, or match them by station id."
)


def coordinates(records: Records) -> Check:
    """Stations that are far from the rest by mistake, or whose records belong somewhere else."""
    faults = _remote(records)
    if not records.are_long:
        unlike = _unlike_neighbours(records)
    else:
        match, best, usual = _best_matches(records)
        unlike = _no_pattern(records, best, usual)
        for i in _misplaced(records, match):
            faults.setdefault(i, f"has a record like those around {records.ids[match[i]]}")
    if unlike:
        return Check.of("coordinates", False, unlike, _ALL_WRONG)
    if not faults:
        return Check("coordinates", "ok", "The values go with the stations' places.")
    coords = records.data.coords.to_numpy()
    told = [
        f"{listing([records.ids[i]])}, at ({coords[i, 0]:g}, {coords[i, 1]:g}), {fault}"
        for i, fault in list(faults.items())[:8]
    ]
    if rest := list(faults)[8:]:
        told.append(f"so do {listing(records.ids[rest])}")
    finding = f"The coordinates of {count(len(faults), 'station')} look wrong: {'; '.join(told)}."
    return Check.of("coordinates", False, finding, "Correct them, or leave those stations out.")


def _remote(records: Records) -> dict[int, str]:
    """Stations far outside the network, with a sign of error: being remote is no fault."""
    coords, planar = records.data.coords.to_numpy(), records.planar
    distance = np.linalg.norm(planar - np.median(planar, axis=0), axis=1)
    remote = distance > REMOTE * np.quantile(distance, 0.75, method="lower")
    if not remote.any() or len(coords) < 6:
        return {}
    low, high = coords[~remote].min(axis=0), coords[~remote].max(axis=0)
    low, high = low - (high - low) / 2, high + (high - low) / 2
    closeness = np.zeros(len(coords))
    if records.are_long:
        closeness = np.fmax.reduce(records.blocks[:, 0, 1:], axis=1)
    faults = {}
    for i in np.flatnonzero(remote).tolist():
        slips = {
            "its two coordinates swapped": coords[i, None, ::-1],
            "a change of sign": coords[i] * [[-1, 1], [1, -1], [-1, -1]],
        }
        for slip, places in slips.items():
            if ((low <= places) & (places <= high)).all(axis=1).any():
                faults[i] = f"is far from the rest, but would be among them with {slip}"
        if not coords[i].any():
            faults[i] = "is far from the rest, and zeros often stand for an unknown place"
        elif closeness[i] > max(0.5, median(closeness[None])[0]) and _is_alone(records, i, remote):
            faults.setdefault(i, "is far from the rest, yet follows them as a neighbour would")
    return faults


def _is_alone(records: Records, station: int, remote: np.ndarray) -> bool:
    """Whether a remote station has no other remote one for a neighbour, as an island would."""
    return not remote[records.neighbourhoods[station, 1:]].any()


def _best_matches(records: Records) -> tuple[Indices, Array, Array]:
    """For each station, the one most like it, their correlation, and its median correlation."""
    n = len(records.ids)
    references, everyone = spaced(n, _REFERENCES), np.arange(n)
    match, best, usual = np.zeros(n, np.intp), np.zeros(n), np.zeros(n)
    for part in chunks(n, _REFERENCES):
        r = records.correlate(everyone[None, part], references[None])[0]
        r[everyone[part, None] == references] = np.nan
        match[part] = references[np.nan_to_num(r, nan=-1).argmax(axis=1)]
        best[part], usual[part] = np.fmax.reduce(r, axis=1), median(r)
    return match, best, usual


def _no_pattern(records: Records, best: Array, usual: Array) -> str | None:
    """Say so, if stations resemble some others but no more their neighbours than the rest."""
    table = np.array([records.blocks[:, 0, 1], best, usual])
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 8:
        return None
    near, best, usual = np.arctanh(table.clip(-0.9999, 0.9999)).mean(axis=1)
    by_chance = 5 / np.sqrt(np.median(records.counts))
    if best - usual < by_chance or near - usual > 0.4 * (best - usual):
        return None
    near, best, usual = np.tanh([near, best, usual])
    return (
        f"The coordinates do not go with the records: a station correlates with its nearest "
        f"neighbour at about {near:.2f}, and with any other at {usual:.2f}, though with its best "
        f"match at {best:.2f}."
    )


def _unlike_neighbours(records: Records) -> str | None:
    """Moran's test on the ranks of each time's values, for records too short to correlate."""
    if not records.data.has_series or len(records.ids) < 40:
        return None
    ranks = np.argsort(np.argsort(records.values, axis=0), axis=0) / records.seen.sum(axis=0).clip(
        1
    )
    own = np.where(records.seen, ranks - 0.5, np.nan)
    products = own[:, None] * own[records.neighbourhoods[:, 1:5]]
    if (pairs := np.isfinite(products).sum()) < 100:
        return None
    moran = 12 * np.nanmean(products)
    if moran > 2.5 * np.sqrt(2 / pairs):
        return None
    return (
        f"Neighbouring sites are hardly more alike than distant ones (rank correlation "
        f"{moran:.2f}), so either there is little to map or the coordinates are wrong."
    )


def _misplaced(records: Records, match: Indices) -> list[int]:
    """Stations about which their neighbours say nothing that a distant group does not say.

    A coast or a mountain can make a station more like a distant one than like its neighbours, but
    those still add something of their own.
    """
    near = records.neighbourhoods
    size = int(np.clip(len(near) // 6, 2, 5))
    home = near[:, : size + 1]
    far = np.flatnonzero((home != match[:, None]).all(axis=1))
    if len(near) < 8 or not far.size:
        return []
    there = near[match[far]]
    taken = (there[:, :, None] == home[far, None, :]).any(axis=2)
    there = np.take_along_axis(there, np.argsort(taken, axis=1, kind="stable")[:, :size], axis=1)
    groups = np.hstack([home[far], there])
    groups = groups[_belongs_there(records.correlate(groups, groups), records.ridge(groups))]
    if not records.data.has_series:
        return groups[:, 0].tolist()
    # A station that is read at another hour also resembles distant ones, but not over several days.
    found = []
    for group in groups:
        seen = records.seen[group]
        smooth = uniform_filter1d(records.winsorised[group], 5, axis=1) * seen
        blocks = correlate(smooth, seen, smooth, seen)[None]
        if _belongs_there(blocks, records.ridge(group[None]))[0]:
            found.append(int(group[0]))
    return found


def _belongs_there(blocks: Array, ridge: Array) -> np.ndarray:
    """Judge correlations among a station, then its neighbours, then as many stations elsewhere."""
    home, there = np.split(np.arange(1, blocks.shape[1]), 2)
    closer = median(blocks[:, 0, there]) > median(blocks[:, 0, home])
    blocks = definite(blocks, ridge)

    def explained(*others: Indices) -> Array:
        kept = np.concatenate([[0], *others])
        return np.log(np.linalg.inv(blocks[:, kept[:, None], kept])[:, 0, 0])

    both = explained(home, there)
    added_there, added_home = both - explained(home), both - explained(there)
    return closer & (added_there > np.maximum(ELSEWHERE * (added_home + 0.01), 0.15 + 2 * ridge))
