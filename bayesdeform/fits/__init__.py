"""The results of fitting, and the questions that they answer."""

from .base import Fit
from .loading import load
from .map import MapFit
from .posterior import PosteriorFit

__all__ = ["Fit", "MapFit", "PosteriorFit", "load"]
