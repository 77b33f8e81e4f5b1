from .data import StationData as StationData
from .data import fetch_ghcn as fetch_ghcn
from .data import read_stations as read_stations
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning
from .errors import InputError as InputError

__version__: str
