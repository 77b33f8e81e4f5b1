"""The results of fitting, and the questions that they answer."""

from .base import Fit
from .map import MapFit
from .posterior import PosteriorFit
from .storage import load

__all__ = ["Fit", "MapFit", "PosteriorFit", "load"]
