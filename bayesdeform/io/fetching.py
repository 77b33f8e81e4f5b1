"""Selecting and downloading a network from GHCN-Daily."""

import datetime as dt
import math
import os
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.station_data import StationData
from ..data.text import count, listing, option
from ..errors import InputError
from ..progress import progress
from . import ghcn_daily, joining
from .assembly import Records
from .download import Archive, cache_folder
from .flags import FLAGGED
from .layout import read_text
from .limits import check_cells
from .observations import read_table
from .options import ReadOptions
from .station_list import StationList, bare
from .table import Table

NOAA = "https://www.ncei.noaa.gov/pub/data/ghcn/daily"
CONNECTIONS = 4
DAY = 86_400
# Where mirrors keep a station's record.
RECORDS = (
    "all/{}.dly",
    "csv.gz/by_station/{}.csv.gz",
    "by_station/{}.csv.gz",
    "csv/by_station/{}.csv",
)


def fetch_ghcn(
    element: str = "TMAX",
    *,
    start: Any,
    end: Any,
    states: str | Iterable[str] | None = None,
    stations: str | Iterable[str] | None = None,
    max_missing: float = 0.1,
    keep_flagged: bool = False,
    source: str | os.PathLike[str] | None = None,
    cache: str | os.PathLike[str] | None = None,
    refresh: bool = False,
    timeout: float = 60.0,
    retries: int = 3,
    progressbar: bool = True,
) -> StationData:
    """Download one element of NOAA's GHCN-Daily (Menne et al. 2012) for a region and a period.

    Parameters
    ----------
    element
        NOAA's code, such as ``"TMAX"``, ``"TMIN"`` or ``"PRCP"``. Values keep NOAA's units.
    start, end
        The period, both ends included: ``1980``, ``"1980-06"`` or ``"1980-06-30"``.
    states
        Postal codes of US states or Canadian provinces.
    stations
        Ids, or their beginnings: ``"GM"`` is Germany. With ``states``, a station must match both.
    max_missing
        The largest share of the period's days that a station may lack, from 0 to 1.
    keep_flagged
        Keep values that failed NOAA's quality checks.
    source
        A mirror's address, or a folder, that holds ``ghcnd-stations.txt``,
        ``ghcnd-inventory.txt`` and either ``all/<id>.dly`` or
        ``[csv.gz/]by_station/<id>.csv.gz``. The default is NOAA's server.
    cache
        Where downloads are kept. The default is in ``BAYESDEFORM_CACHE`` or the user's cache.
    refresh
        Download again what the cache already has.
    timeout
        The seconds to wait for the server at any one point.
    retries
        How many more times to try a download that fails.
    progressbar
        Show progress.

    Returns
    -------
    StationData
        A row for every day of the period. Its ``notes`` say what was left out.

    Raises
    ------
    InputError
        If no station meets the selection.
    OSError
        If a download fails. Those that finished stay in the cache.
    """
    first, last = _days(start)[0], _days(end)[1]
    if first > last:
        raise InputError(f"The period starts ({first:%Y-%m-%d}) after it ends ({last:%Y-%m-%d}).")
    if not 0 <= max_missing <= 1:
        raise InputError(f"{option('max_missing')} is a share from 0 to 1, not {max_missing}.")
    if timeout <= 0 or retries < 0:
        raise InputError("timeout must be positive, and retries 0 or more.")
    regions, prefixes = _codes(states), _codes(stations)
    if not regions and not prefixes:
        raise InputError(f"Choose a network with {option('states')} or {option('stations')}.")

    # Reports arrive late, so a copy is final only if it was made well after the period.
    settled = min(last.timestamp() + 60 * DAY, time.time() - DAY)
    folder = Path(cache).expanduser() if cache else cache_folder() / "ghcn"
    archive = Archive(
        str(source or NOAA), folder, math.inf if refresh else settled, timeout, retries
    )
    options = ReadOptions(
        variable=element.strip().upper(), start=first, end=last, keep_flagged=keep_flagged
    )
    days = pd.date_range(first, last, unit="ns")
    needed = max(1, math.ceil((1 - max_missing) * len(days) - 1e-9))

    listed = _select(
        archive.read("ghcnd-stations.txt", ghcn_daily.read_station_list), regions, prefixes
    )
    inventory = archive.read("ghcnd-inventory.txt", ghcn_daily.read_inventory)
    ids = _long_enough(inventory, listed, days, needed, options)
    check_cells("The selection", len(days), len(ids))
    sources = _complete(_download(archive, ids, options, progressbar), days, needed, options)
    places = StationList.from_table(Table.from_frame(listed, "ghcnd-stations.txt"), options)
    return joining.from_records(sources, places, options)


def _days(when: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last day of a year, month or day. GHCN's days have no zone."""
    text = when.date().isoformat() if isinstance(when, dt.datetime) else str(when)
    try:
        # Period alone would also guess at 01/02/2024.
        pd.to_datetime(text, format="ISO8601").as_unit("ns")
        span = pd.Period(text)
        return span.start_time.normalize(), span.end_time.normalize()
    except (ValueError, AttributeError):
        raise InputError(
            f"Write start and end like 1980, 1980-06 or 1980-06-30, from 1678 to 2261, "
            f"not {when!r}."
        ) from None


def _codes(codes: str | Iterable[str] | None) -> list[str]:
    text = codes if isinstance(codes, str) else " ".join(() if codes is None else codes)
    return [bare(code) for code in text.upper().replace(",", " ").split()]


def _select(listed: pd.DataFrame, states: list[str], prefixes: list[str]) -> pd.DataFrame:
    if unknown := sorted(set(states) - set(listed["state"])):
        raise InputError(f"No station is in {listing(unknown, last='or')}. Use codes such as IL.")
    starts = {
        n: listed["station"].str[:n].str.upper() for n in {len(prefix) for prefix in prefixes}
    }
    if unknown := sorted(set(prefixes).difference(*starts.values())):
        raise InputError(f"No station's id begins with {listing(unknown, last='or')}.")
    if prefixes:
        listed = listed[np.any([start.isin(prefixes) for start in starts.values()], axis=0)]
    return (listed[listed["state"].isin(states)] if states else listed).reset_index(drop=True)


def _long_enough(
    inventory: pd.DataFrame,
    listed: pd.DataFrame,
    days: pd.DatetimeIndex,
    needed: int,
    options: ReadOptions,
) -> list[str]:
    """Rule out by their years, before downloading them, the stations that cannot qualify."""
    rows = inventory[inventory["station"].isin(listed["station"])]
    if not (measures := rows["element"] == options.variable).any():
        others = listing(rows["element"].value_counts().index) or "nothing"
        raise InputError(
            f"The {count(len(listed), 'station')} chosen measure {others}, not {options.variable}."
        )
    rows = rows[measures]
    most = days.year.searchsorted(rows["last"], "right") - days.year.searchsorted(rows["first"])
    ids = sorted(set(rows["station"][most >= needed]))
    if not ids:
        raise InputError(
            f"No station chosen has enough years of {options.variable}: their records lie within "
            f"{rows['first'].min()} to {rows['last'].max()}. Change the period, or raise "
            f"{option('max_missing')}."
        )
    if len(ids) < len(listed):
        short = count(len(listed) - len(ids), "station")
        options.note(
            f"Left out {short} whose years of {options.variable} cover too little of the period."
        )
    return ids


def _download(
    archive: Archive, ids: list[str], options: ReadOptions, show: bool
) -> list[tuple[Records, ReadOptions]]:
    """Read each station with its own options, so that only the kept stations' counts are told."""
    seen: set[str] = set()

    def read(id_: str) -> tuple[Records, ReadOptions] | None:
        def parse(text: bytes, name: str) -> tuple[Records, ReadOptions]:
            own = replace(options)
            opened = ghcn_daily.recognise(text, name, own)
            if name.endswith(".dly"):
                opened = opened or ghcn_daily.Dly.parse(text, name)
            if isinstance(opened, ghcn_daily.Dly):
                records: Any = opened.records(own)
            else:
                records = read_table(opened or read_text(text, name, own), None, own)
            if not isinstance(records, Records) or records.ids != [id_]:
                raise InputError(f"{name} is not the record of {id_}.")
            return records, own

        # The form that a mirror is known to have goes first, and before it one that is cached.
        for form in sorted(RECORDS, key=lambda f: (not archive.has(f.format(id_)), f not in seen)):
            with suppress(FileNotFoundError):
                result = archive.read(form.format(id_), parse)
                seen.add(form)
                return result
        return None

    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        results = list(progress(pool.map(read, ids), "GHCN-Daily", total=len(ids), show=show))
    finally:
        pool.shutdown(cancel_futures=True)
    absent = [id_ for id_, result in zip(ids, results, strict=True) if result is None]
    if len(absent) == len(ids):
        raise InputError(
            f"{archive.source} has no all/<id>.dly or by_station/<id>.csv.gz "
            f"for {listing(absent, last='or')}."
        )
    if absent:
        options.tell(f"Left out {count(len(absent), 'station')} with no file: {listing(absent)}.")
    return [result for result in results if result]


def _complete(
    results: list[tuple[Records, ReadOptions]],
    days: pd.DatetimeIndex,
    needed: int,
    options: ReadOptions,
) -> list[Records]:
    """Keep the stations that have enough values, each laid on the period's calendar."""
    counts = [np.count_nonzero(~np.isnan(records.values)) for records, _ in results]
    if max(counts) < needed:
        raise InputError(
            f"Even the most complete station lacks {1 - max(counts) / len(days):.1%} of the days. "
            f"Raise {option('max_missing')}, or change the period."
        )
    kept = [result for result, n in zip(results, counts, strict=True) if n >= needed]
    if len(kept) < len(results):
        options.note(f"Left out {count(len(results) - len(kept), 'station')} with too many gaps.")
    options.tally(FLAGGED, sum(own.counts[FLAGGED] for _, own in kept))
    return [replace(r, times=days, rows=r.rows + days.get_loc(r.times[0])) for r, _ in kept]
