"""From files and tables to `StationData`."""

from .readers.fetching import fetch_ghcn
from .readers.reading import read_stations
from .station_data import StationData

__all__ = ["StationData", "fetch_ghcn", "read_stations"]
