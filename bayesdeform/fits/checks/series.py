"""Whether each station's series is in the units, and on the clock, of its neighbours."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...data.text import count, listing
from ..diagnosis import Check
from .records import Records, chunks, correlate, median, quantiles

# A spread is suspect at this ratio to the neighbours'. Fahrenheit is 1.8 times Celsius.
SPREAD_RATIO, CERTAIN_RATIO = 1.55, 3.0
# A level is suspect at this many of the neighbours' standard deviations, seasons included.
LEVEL_GAP = 3.0
# What a shift must add to a station's correlation with its neighbours, for a note and a warning.
SHIFT_HELPS, SHIFT_NEEDED = 0.1, 0.25


def units(records: Records) -> Check:
    """Stations whose spread or level differs from their neighbours' by more than place explains."""
    if records.data._grid is not None:
        return Check("units", "ok", "The cells of one grid have the same units.")
    ratio, odd, alone = _spreads(records)
    level, theirs, apart = np.zeros(len(odd)), np.zeros(len(odd)), np.zeros_like(odd)
    if records.data.has_series:
        level, theirs, apart = _levels(records)
    # A change of units moves the level with the spread, where the sea only damps the spread.
    moved = np.abs(level - theirs) >= 0.75 * np.abs((ratio - 1) * theirs) - 0.25 * records.sd
    odd &= moved | (np.abs(np.log(ratio)) > np.log(CERTAIN_RATIO))
    # With no level to go by, the spread must stand out even where spreads vary widely.
    odd &= alone | (np.abs(level - theirs) > records.sd)
    told = {
        i: f"varies {ratio[i]:.2g} times as much as its neighbours" for i in np.flatnonzero(odd)
    }
    for i in np.flatnonzero(apart):
        fault = f"is typically {level[i]:.4g} where its neighbours are {theirs[i]:.4g}"
        told[i] = f"{told[i]}, and {fault}" if i in told else fault
    if not told:
        return Check("units", "ok", "No station's spread or level stands out from its neighbours'.")
    findings = [f"{listing([records.ids[i]])} {fault}" for i, fault in list(told.items())[:8]]
    if rest := list(told)[8:]:
        findings.append(f"{listing(records.ids[rest])} stand out too")
    return Check.of(
        "units",
        False,
        f"Station {'; '.join(findings)}.",
        "Unless its site explains that, it is in other units: convert it, or leave it out.",
    )


def _spreads(records: Records) -> tuple[Array, np.ndarray, np.ndarray]:
    """Each sd over that of the closest neighbours; whether that is odd, and unlike all others."""
    r = records.blocks[:, 0, 1:]
    closest = np.argsort(-np.nan_to_num(r, nan=-1), axis=1)[:, :5]
    others = np.take_along_axis(records.neighbourhoods[:, 1:], closest, axis=1)
    r = np.take_along_axis(r, closest, axis=1)
    logs = np.log(records.sd[:, None] / records.sd[others])
    if records.data.has_series and not records.seen.all():
        # Records that cover different years differ in spread, so each pair is held to its own days.
        for part in chunks(len(logs), 5 * records.data.n_times):
            own = np.vecdot(records.winsorised[part, None] ** 2, records.seen[others[part]])
            theirs = np.vecdot(records.winsorised[others[part]] ** 2, records.seen[part, None])
            logs[part] += np.log((own + 1e-9) / (theirs + 1e-9)) / 2
    logs[np.isnan(r)] = np.nan
    typical = median(logs)
    # A coast damps a station's weather but also sets it apart, which a change of units does not.
    surprise = np.abs(typical) / np.sqrt(np.maximum(1 - median(r), 1e-6))
    usual = median(surprise[None])[0]
    limit = min(9 * usual, 1.15)
    margin = np.log(SPREAD_RATIO) + 1 / np.sqrt(records.counts)
    # All but one of them must agree, as that one may have the same fault.
    apart = (logs * np.sign(typical)[:, None] > 0.5 * np.log(SPREAD_RATIO)).sum(axis=1)
    odd = (np.abs(typical) > margin) & (surprise > limit) & (apart >= max(r.shape[1] - 1, 2))
    rooted = records.data.has_series and records.transform == "power"
    return np.exp(typical * (1 + rooted)), odd, surprise > 6 * usual


def _levels(records: Records) -> tuple[Array, Array, np.ndarray]:
    """Each station's median and its neighbours', and whether they are oddly far apart."""
    logged, others = records.transform == "log", records.neighbourhoods[:, 1:]
    low, level, high = quantiles(records.values if logged else records.recorded, 0.05, 0.5, 0.95)
    theirs, sd = median(level[others]), median((high - low)[others]) / 3.3
    gap = np.abs(level - theirs)
    odd = (sd > 0) & (gap > LEVEL_GAP * sd) & (gap > 8 * np.median(gap))
    return (np.exp(level), np.exp(theirs), odd) if logged else (level, theirs, odd)


def timing(records: Records) -> Check:
    """Stations whose changes come a step before or after their neighbours'."""
    steps, known = records.steps
    near, shifts = records.neighbourhoods[:, 1:7], [slice(None, -2), slice(1, -1), slice(2, None)]
    r = np.empty((len(near), 3, near.shape[1]))
    for part in chunks(len(near), 9 * steps.shape[1]):
        own, seen = (np.stack([a[part, by] for by in shifts], axis=1) for a in (steps, known))
        r[part] = correlate(own, seen, steps[near[part], 1:-1], known[near[part], 1:-1])
    early, level, late = np.nansum(r, axis=2).T / np.isfinite(r).sum(axis=2).clip(1).T
    shifted, by_chance = np.maximum(early, late), 6 / np.sqrt(known.sum(axis=1).clip(1))
    # A station that is merely far from these neighbours follows them loosely at any shift.
    close = shifted > np.maximum(by_chance, 0.6 * np.median(np.maximum(shifted, level)))
    gain = np.where(close, shifted - level, 0)
    order = np.argsort(-gain)
    out = order[gain[order] > SHIFT_HELPS]
    if not out.size:
        return Check("timing", "ok", "No station follows its neighbours better when shifted.")
    first = out[0]
    return Check(
        "timing",
        "warning" if gain[first] > SHIFT_NEEDED else "note",
        f"{count(len(out), 'station')} {'is' if len(out) == 1 else 'are'} out of step with the "
        f"neighbours: {listing(records.ids[out], 20)}. "
        f"The changes at {listing(records.ids[[first]])} come a day (one time step) "
        f"{'late' if late[first] > early[first] else 'early'}: shifted, "
        f"they correlate with its neighbours' at {shifted[first]:.2f}, not {level[first]:.2f}. "
        "A morning reading dated that day does this. Shift a record that is dated a whole step "
        "wrong. fit.station_effects() shows any timings that the model allows for.",
    )


def overlap(records: Records) -> Iterator[Check]:
    """Stations that share no time with the rest, even through other stations."""
    seen = records.seen
    joined = seen[:, seen.sum(axis=0).argmax()]
    while not joined.all():
        reached = seen[:, seen[joined].any(axis=0)].any(axis=1)
        if reached.sum() == joined.sum():
            yield Check(
                "overlap",
                "warning",
                f"No value at {listing(records.ids[~joined])} is from a time at which any of the "
                f"other {count(int(joined.sum()), 'station')} has one, so nothing shows how the "
                "two groups vary together. Round the times to a common step, or fit each alone.",
            )
            return
        joined = reached
