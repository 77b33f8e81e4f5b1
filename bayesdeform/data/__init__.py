"""`StationData`: the one form in which observations reach a model."""

from .station_data import StationData

__all__ = ["StationData"]
