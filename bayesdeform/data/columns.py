"""The usual names of columns, in any letter case and several languages."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from ..errors import InputError
from .covariates import split_unit
from .text import listing, option

_ELEVATION = "elevation elev altitude alt alti height stationshoehe vlaltitude altitud hoehe hght"
# Within a role, earlier groups win: `station_id` holds the ids even if there is a `station`.
_ROLES = {
    "id": (
        "stationid stationsid stationcode stationnumber stationno stationnr stnid staid siteid "
        "sitecode siteno sitenumber sensorid gaugeid locationid pointid numposte numersta "
        "cdestacao codigoestacao idstation idestacion indicativo ghcnid ghcndid",
        "station stations stn site sensor gauge estacion estacao poste stazione",
        "id code codigo identifier",
        "wmo wmoid icao point location label",
    ),
    "name": (
        "name staname stationnm stationname stationsname sitename locationname "
        "nom nomusuel nome dcnome nombre naam",
    ),
    "lon": (
        "lon long lng longitude longitud longitudine geolaenge geolange laenge lange langengrad "
        "vllongitude declongva",
    ),
    "lat": ("lat latitude latitud latitudine geobreite breite breitengrad vllatitude declatva",),
    "x": ("x easting eastings xcoord coordx xcoordinate utmx utme xkm xm rechtswert",),
    "y": ("y northing northings ycoord coordy ycoordinate utmy utmn ykm ym hochwert",),
    "date": (
        "date dates datetime timestamp datum messdatum fecha dat "
        "obsdate observationdate validtime yearmonth dtmedicao",
        "time times timeofday zeit tijd t step timestep",
        "data",
    ),
    "year": ("year yr yyyy yy aaaa jahr annee ano anno jaar",),
    "month": ("month mon mo monat mois mes mese maand",),
    "day": ("day dy dd tag jour dia giorno dag",),
    "doy": ("doy dayofyear yday julianday",),
    "hour": ("hour hr hh hhmm hhmn hrmn stunde heure hora ora uur uhrzeit",),
    "minute": ("minute minuto minuut",),
    "element": ("element variable parameter datatype",),
    "value": ("value values datavalue val wert valeur valor",),
    "about": (
        f"{_ELEVATION} state country region county "
        "geometry eor unit units flag flags mflag qflag sflag obstime comment comments remarks "
        "note notes source souid",
    ),
}
_RANKS = {
    word: (role, rank)
    for role, groups in _ROLES.items()
    for rank, group in enumerate(groups)
    for word in group.split()
}
_QUALIFIED = re.compile(
    r"(?:decimal|dec|station|site)?(longitude|latitude|long|lon|lat)"
    r"(?:decimal|dec|dd|dms|degrees?|deg|wgs84|north|south|east|west)*[nsew]?"
)
_ZONE = re.compile(r"^(utc|local)|(utc|gmt|lst|local|cet|mez)$")
_DATE_PATTERN = re.compile(r"(yyyy|aaaa|jjjj)mm((dd|jj|tt)(hh(mm|mn|mi)?(ss)?)?)?")


def key(name: Hashable) -> str:
    """Reduce a name to what identifies it: ``Latitude (°N)`` becomes ``latitude``."""
    text = re.sub(r"(?<=.)[(\[].*?[)\]]", "", str(name))
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def _rank(name: Hashable) -> tuple[str, int] | None:
    word = key(name)
    if match := _QUALIFIED.fullmatch(word):
        return _RANKS.get(match[1])
    zoneless = _ZONE.sub("", word)
    if _DATE_PATTERN.fullmatch(zoneless):
        return "date", 0
    timed = _RANKS.get(zoneless) if len(zoneless) > 1 else None
    return _RANKS.get(word) or (timed if timed and timed[0] in ("date", "hour") else None)


def role(name: Hashable) -> str | None:
    """Say what a column of this name usually holds."""
    return rank[0] if (rank := _rank(name)) else None


def is_elevation(name: Hashable) -> bool:
    """Say whether a column of this name usually holds the stations' heights."""
    return key(split_unit(name)[0]).removesuffix("m") in _ELEVATION.split()


def find(columns: Iterable[Hashable], wanted: str) -> Hashable | None:
    """Find the column that plays a role. Two with an equal claim are an error."""
    ranks = {name: rank for name in columns if (rank := _rank(name)) and rank[0] == wanted}
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1 and wanted != "name":
        argument = {"id": "id_column", "date": "time_column"}.get(wanted)
        if wanted in ("lon", "lat", "x", "y"):
            argument = "coord_columns"
        way_out = f"Choose with {option(argument)}." if argument else "Rename all but one."
        raise InputError(f"The columns {listing(best)} could each be the {wanted}. {way_out}")
    return best[0] if best else None


def named(columns: Iterable[Hashable], name: str) -> Hashable | None:
    """Find the column that the user named: exactly, or else whatever its case and padding."""
    columns = list(columns)
    for spell in (str, lambda text: str(text).strip().casefold(), key):
        if len(hits := [column for column in columns if spell(column) == spell(name)]) == 1:
            return hits[0]
    return None


def id_column(columns: Iterable[Hashable]) -> Hashable | None:
    """Find the column of station ids."""
    return find(columns, "id")


def coordinate_columns(
    columns: Iterable[Hashable], lonlat: bool | None = None
) -> tuple[Hashable, Hashable, bool] | None:
    """Find two coordinate columns, and say whether their names are those of lon/lat.

    Where there are both kinds, ``lonlat=False`` chooses x and y.
    """
    columns = list(columns)
    for first, second in [("lon", "lat"), ("x", "y")][:: -1 if lonlat is False else 1]:
        a, b = find(columns, first), find(columns, second)
        if a is not None and b is not None:
            return a, b, first == "lon"
    return None
