"""Real data sets, fetched from their authors' repositories and kept in a cache."""

import hashlib
import stat
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arguments import require_choice
from ..data.station_data import StationData
from ..errors import DataWarning
from ..extras import require_extra
from ..files import replacing
from .download import cache_folder
from .grids import AXIS_ATTRIBUTES
from .numbers import read_angle
from .reading import read_stations

HOST = "https://raw.githubusercontent.com"
_STRBOOK = "andrewzm/STRbook/25d6ac6ffe7612a68b3c13ffa2106a3fccf804f6/data"
# Each file's folder on the host, which pins a commit, and its SHA-256.
FILES = {
    "NOAA_df_1990.rda": (
        _STRBOOK,
        "0c2860e02eb784692a08103f21b911a07d2240193bc85aa9e5fb5e77820707ef",
    ),
    "SSTdata.rda": (_STRBOOK, "8002397702569d46a0a8e92931da7ddd192c56f4b9126cf3b7d389d3a55eeb64"),
    "SSTlonlat.rda": (_STRBOOK, "ed58671301c429aada83dd908fbe40df2033481f831b8011cc32f43a7a927860"),
    "SSTlandmask.rda": (
        _STRBOOK,
        "725aedabf42e64f5bff1e335ae0f2523e45c644ffe5e97ef2c9fb3fa06ea4746",
    ),
    "COmonthlyMet.rda": (
        "cran/fields/602651dedbd003915c017f87876a523d775892e3/data",
        "241c9c6b112394fe13ef4cf4a407f5735f58a0c4b430c675b214fdc43fa260c5",
    ),
    "COprcp.rda": (
        "cran/evgam/e2d6020708ab8fc2f010f57e655f8c25a248e7ee/data",
        "ee17afa9eed59d5c929ac2bf7ffd4b2ef7f8518c25347bd9f613d5526f83587f",
    ),
    "wind.rda": (
        "cran/gstat/e65dbf2a8927dc5658c64bb26078579d9712eda3/data",
        "76083bf6c9f83b01155eb4ee32cfd76467efa1fc143875e71903d313285ab8a4",
    ),
    "global-analysis-forecast-phy-001-024_1575868462143.nc": (
        "quanvu17/deepspat_multivar/86123973790c85ea18a4827f60f11d87569579c5/data",
        "cf43c73d96ff4d500f73ab28e5fc9ff6a439254155b2961e792e175102257fbf",
    ),
    "TREFHT.B06.57.atm.1890-1999ANN.nc": (
        "NCAR/geocat-datafiles/c06ec3ec6d1c38711c6d4ac6c327c680a0a8aced/netcdf_files",
        "47d0377633703d8a98183ac24a6cdf87335f862dcc67bd5d05a61c02e4238d21",
    ),
}


def open_example(name: str) -> Any:
    """Open a real data set, and download it first if the cache lacks it.

    The cache is the folder that ``BAYESDEFORM_CACHE`` names, or else one in the user's cache
    folder. Files lie there under their own names, and are checked against their hashes. This needs
    the extra ``bayesdeform[examples]``. The two largest take some seconds to parse, the first time.

    Parameters
    ----------
    name
        ``"airports_61"``, ``"irish_wind"``, ``"colorado_monthly_tmax"``, ``"colorado_daily_prcp"``,
        ``"pacific_sst"``, ``"gulfstream"`` or ``"global_temperature"``. Either of Colorado's, with
        ``"_elevation"`` after it, is the grid of heights on which to map it.

    Returns
    -------
    StationData or xarray.DataArray
        The data as recorded, with their credit in ``notes``; or a grid, with ``attrs["source"]``.

    Raises
    ------
    ConnectionError
        If a file cannot be fetched. The message gives its address, and where to put it.
    """
    require_choice("example", name, EXAMPLES)
    example = EXAMPLES[name]
    paths = [_fetch(file) for file in example.files]
    made = _kept(name, partial(example.make, *paths)) if example.slow else example.make(*paths)
    if isinstance(made, xr.DataArray):
        return made.assign_attrs(source=example.credit)
    variable, units = example.variable, example.units
    return replace(made, variable=variable, units=units, notes=(f"Source: {example.credit}.",))


def _kept(name: str, make: Callable[[], StationData]) -> StationData:
    """Keep what is slow to parse in the cache, under a digest of this file's hashes and recipes."""
    digest = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
    path = cache_folder() / f"{name}.{digest}.nc"
    with suppress(OSError, ValueError, KeyError):  # it is absent, or damaged
        return StationData.from_dataset(xr.load_dataset(path, engine="h5netcdf"))
    data = make()
    if path.parent.stat().st_mode & stat.S_IWUSR:  # a shared cache may be read-only
        with suppress(OSError), replacing(path) as scratch:
            data.to_dataset().to_netcdf(scratch, engine="h5netcdf")
    return data


def _fetch(name: str) -> Path:
    pooch = require_extra("pooch", "examples", "open_example")
    folder, digest = FILES[name]
    url, home = f"{HOST}/{folder}/{name}", cache_folder()
    try:
        return Path(pooch.retrieve(url, f"sha256:{digest}", name, home))
    except (OSError, ValueError) as error:
        cause = (
            "what came has the wrong hash" if type(error) is ValueError else type(error).__name__
        )
        raise ConnectionError(
            f"The cache has no sound copy of {name}, and it could not be fetched ({cause}). "
            f"Download {url} and save it as {home / name}. BAYESDEFORM_CACHE names another folder."
        ) from error


@cache
def _objects(path: Path) -> dict[str, Any]:
    """What an R workspace holds. The larger ones take seconds to parse."""
    rdata = require_extra("rdata", "examples", "open_example")
    # It warns of R's dates, which it leaves as days since 1970.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return dict(rdata.read_rda(path, default_encoding="utf-8"))


def _network(values: pd.DataFrame, stations: pd.DataFrame) -> StationData:
    """The stations that have a value, in the order of the columns."""
    values = values.dropna(axis=1, how="all")
    return StationData.from_arrays(values, stations, True, names=stations.get("name"))


def _by_day(table: pd.DataFrame, station: Any, value: str) -> pd.DataFrame:
    rows = table.assign(date=pd.to_datetime(table["date"], unit="D"), station=station)
    return rows.pivot(index="date", columns="station", values=value)


def _airports(path: Path) -> StationData:
    table = _objects(path)["NOAA_df_1990"]
    # The twelve Midwestern states: north of Oklahoma, less Kentucky and the states east of Ohio.
    outside = [3804, 3859, 3860, 3872, 3889, 13866, 14860, 93814, 93820, 93821, 94823]
    table = table[(table["proc"] == "Tmax") & (table["lat"] > 37.1) & ~table["id"].isin(outside)]
    ids = table["id"].astype(int).astype(str)
    complete = _by_day(table, ids, "z").dropna(axis=1)
    return _network(complete, table[["lon", "lat"]].groupby(ids).first().round(4))


def _irish_wind(path: Path) -> StationData:
    wind, sites = (_objects(path)[name] for name in ("wind", "wind.loc"))
    dates = pd.to_datetime(wind[["month", "day"]].assign(year=1900 + wind["year"]))
    sites = sites.astype(str).set_index("Code")
    stations = {
        "lon": sites["Longitude"].map(partial(read_angle, hemispheres="EW")),
        "lat": sites["Latitude"].map(partial(read_angle, hemispheres="NS")),
        "name": sites["Station"],
    }
    return _network(wind.iloc[:, 3:].set_axis(dates), pd.DataFrame(stations))


def _colorado_tmax(path: Path) -> StationData:
    held = _objects(path)
    ids = [f"CO{id_}" for id_ in held["CO.id"]]
    values = held["CO.tmax"][held["CO.years"] >= 1950].reshape(-1, len(ids))  # (year, month, id)
    months = pd.date_range("1950", periods=len(values), freq="MS")
    stations = held["CO.loc"].set_axis(ids).assign(elevation=held["CO.elev"], name=held["CO.names"])
    return _network(pd.DataFrame(values, months, ids).sort_index(axis=1), stations)


def _colorado_rain(path: Path) -> StationData:
    table, sites = (_objects(path)[name] for name in ("COprcp", "COprcp_meta"))
    ids = sites["id"].to_numpy()[table["meta_row"].to_numpy(int) - 1]
    stations = sites.set_index("id").rename(columns={"elev": "elevation"})
    return _network(_by_day(table, ids, "prcp"), stations)


def _elevation(name: str, path: Path) -> xr.DataArray:
    image = _objects(path)[name]
    axes = {a: (a, image[k], AXIS_ATTRIBUTES[a]) for a, k in [("lat", "y"), ("lon", "x")]}
    return xr.DataArray(image["z"].T.copy(), axes, list(axes), "elevation", {"units": "m"})


def _cells(field: xr.Dataset, variable: str, spelling: str) -> StationData:
    """Read a grid whose cells are numbered row by row."""
    shape = field[variable].shape[-2:]
    ids = np.reshape([spelling.format(i) for i in range(np.prod(shape))], shape)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # of the land
        return read_stations(field.assign(id=(field[variable].dims[-2:], ids)), variable=variable)


def _pacific(*paths: Path) -> StationData:
    values, places, land = (_objects(path)[path.stem] for path in paths)
    axes = {axis: (axis, places[axis].unique(), AXIS_ATTRIBUTES[axis]) for axis in ("lat", "lon")}
    sea = np.where(land.to_numpy() == 1, np.nan, values).T
    field = sea.reshape(len(sea), places["lat"].nunique(), -1)
    months = pd.date_range("1970", periods=len(field), freq="MS")
    sst = (("time", *axes), field, {"units": "degC"})
    return _cells(xr.Dataset({"sst": sst}, axes | {"time": months}), "sst", "c{:04d}")


def _gulfstream(path: Path) -> StationData:
    field = xr.load_dataset(path, engine="scipy")["thetao"].isel(time=0, drop=True)
    depths = {f"temp_{d}m": field.sel(depth=d, method="nearest", drop=True) for d in (1, 318)}
    return _cells(xr.Dataset(depths), "temp_1m", "c{}")


def _globe(path: Path) -> StationData:
    field = xr.load_dataset(path, engine="scipy", decode_times=False)["TREFHT"]
    # The file counts years of 365 days, and does not say so.
    return read_stations(field.assign_coords(time=pd.date_range("1890", "1999", freq="YS")))


@dataclass(frozen=True)
class Example:
    """A data set's files, the function that reads them, and whom it is owed to."""

    files: tuple[str, ...]
    make: Callable[..., Any]
    credit: str
    variable: str | None = None
    units: str | None = None
    slow: bool = False


_FIELDS = "NCAR, from the R package fields (GPL)"
_EVGAM = "NOAA, from the R package evgam (GPL)"
EXAMPLES = {
    "airports_61": Example(
        ("NOAA_df_1990.rda",),
        _airports,
        "NOAA, from the R package STRbook (GPL)",
        "tmax",
        "degF",
        slow=True,
    ),
    "irish_wind": Example(
        ("wind.rda",),
        _irish_wind,
        "Haslett and Raftery (1989), from the R package gstat (GPL)",
        "wind",
        "knots",
    ),
    "colorado_monthly_tmax": Example(
        ("COmonthlyMet.rda",), _colorado_tmax, _FIELDS, "tmax", "degC"
    ),
    "colorado_monthly_tmax_elevation": Example(
        ("COmonthlyMet.rda",), partial(_elevation, "CO.elevGrid"), _FIELDS
    ),
    "colorado_daily_prcp": Example(
        ("COprcp.rda",), _colorado_rain, _EVGAM, "prcp", "mm", slow=True
    ),
    "colorado_daily_prcp_elevation": Example(
        ("COprcp.rda",), partial(_elevation, "COelev"), _EVGAM
    ),
    "pacific_sst": Example(
        ("SSTdata.rda", "SSTlonlat.rda", "SSTlandmask.rda"),
        _pacific,
        "the R package STRbook (GPL)",
        "sst",
        "degC",
    ),
    "gulfstream": Example(
        ("global-analysis-forecast-phy-001-024_1575868462143.nc",),
        _gulfstream,
        "Copernicus Marine Service, from Vu, Zammit-Mangion and Cressie's deepspat_multivar",
        "temp_1m",
        "degC",
    ),
    "global_temperature": Example(
        ("TREFHT.B06.57.atm.1890-1999ANN.nc",),
        _globe,
        "NCAR, from its geocat-datafiles (Apache)",
        "TREFHT",
        "K",
    ),
}
