"""Showing what was read, as text and in Jupyter."""

from html import escape

import numpy as np
import pandas as pd
import pyproj

from .calendars import calendar_of, elapsed, is_dated
from .contents import Contents
from .text import count, listing, printable, spell_time

STATIONS_SHOWN = 500


def _time_noun(times: pd.Index) -> str:
    if not is_dated(times) or len(times) < 2:
        return "time"
    hours = round(24 * np.median(np.diff(elapsed(times))), 4)
    if 28 * 24 <= hours <= 31 * 24:
        return "month"
    return {1.0: "hour", 24.0: "day"}.get(float(hours), "time")


def _headline(data: Contents) -> str:
    if data.is_snapshot:
        return f"StationData: a snapshot at {count(data.n_stations, 'site')}"
    noun = _time_noun(data.values.indexes["time"]) if data.has_series else "time"
    return f"StationData: {count(data.n_stations, 'station')} × {count(data.n_times, noun)}"


def _coordinates(data: Contents) -> str:
    points = data.coords.to_numpy()
    ranges = zip(data.coords["axis"].values, points.min(axis=0), points.max(axis=0), strict=True)
    box = ", ".join(f"{axis} {low:.8g} to {high:.8g}" for axis, low, high in ranges)
    system = "degrees" if data.lonlat else "planar"
    return f"{box} ({system}{f', {pyproj.CRS(data.crs).name}' if data.crs else ''})"


def _covariate(name: object, values: pd.Series) -> str:
    unknown = f", {gaps:,} unknown" if (gaps := values.isna().sum()) else ""
    return f"{name} ({values.min():.6g} to {values.max():.6g}{unknown})"


def _facts(data: Contents) -> list[tuple[str, str]]:
    facts = [("stations", listing(data.stations, 5)), ("coordinates", _coordinates(data))]
    what = " in ".join(filter(None, [data.variable, data.units]))
    if data.has_series:
        times, values = data.values.indexes["time"], data.values.to_numpy()
        gaps = np.isnan(values)
        if not data.is_snapshot:
            facts.append(("times", f"{spell_time(times[0])} to {spell_time(times[-1])}"))
        elif is_dated(times):
            facts.append(("time", spell_time(times[0])))
        if calendar := calendar_of(times):
            facts.append(("calendar", calendar))
        if not gaps.all():
            extent = f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
            facts.append(("values", f"{extent} ({what})" if what else extent))
        worst = gaps.mean(axis=0)
        share = (
            f"{gaps.sum():,} ({gaps.mean():.2%}); "
            f"most at {data.stations[worst.argmax()]} ({worst.max():.1%})"
        )
        facts.append(("gaps", share if gaps.any() else "none"))
    else:
        facts.append(("values", f"a covariance matrix only{f' ({what})' if what else ''}"))
    if described := [_covariate(*item) for item in data.covariates.items()]:
        facts.append(("covariates", listing(described, 6)))
    if data.climatology is not None:
        facts.append(("removed", str(data.climatology.terms)))
    facts += [("note", note) for note in data.notes]
    return [(label, printable(text)) for label, text in facts]


def as_text(data: Contents) -> str:
    """Describe the data in a few aligned lines."""
    return "\n".join([_headline(data), *(f"  {k:<12} {text}" for k, text in _facts(data))])


def as_html(data: Contents) -> str:
    """Describe the data, with a table of stations that unfolds."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in _facts(data)
    )
    table = data.coords.to_pandas().rename_axis(columns=None).assign(name=data.names)
    if data.has_series:
        table["gaps"] = data.values.isnull().sum("time").to_numpy()
    table = pd.concat([table, data.covariates], axis=1).reset_index(allow_duplicates=True)
    stations = table.to_html(index=False, border=0, max_rows=STATIONS_SHOWN)
    # The classes stop MathJax from typesetting a name with dollar signs in it.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{_headline(data)}</strong>'
        f"<table>{rows}</table><details><summary>Stations</summary>{stations}</details></div>"
    )
