from .data import StationData as StationData
from .data import fetch_ghcn as fetch_ghcn
from .data import read_stations as read_stations
from .deformation_model import DeformationModel as DeformationModel
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning
from .errors import InputError as InputError
from .evaluation.study import run_study as run_study
from .evaluation.validation import compare as compare
from .evaluation.validation import cross_validate as cross_validate
from .fits import Fit as Fit
from .fits import MapFit as MapFit
from .fits import PosteriorFit as PosteriorFit
from .fits import load as load
from .model.spec import Prior as Prior
from .paper.simulations import simulate_paper as simulate_paper
from .plots.correlation import plot_correlation as plot_correlation
from .plots.correlation import plot_distance as plot_distance
from .plots.deformation import plot_deformation as plot_deformation
from .warps import AdditiveWarp as AdditiveWarp
from .warps import LayeredWarp as LayeredWarp

__version__: str
