"""From files and tables to `StationData`."""

from .station_data import StationData

__all__ = ["StationData"]
