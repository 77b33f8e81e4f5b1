"""Likelihoods as functions of the parameter vector, with what a fit needs beside the gradient."""

from .base import Likelihood
from .exact import Exact
from .vecchia import Vecchia

__all__ = ["Exact", "Likelihood", "Vecchia"]
