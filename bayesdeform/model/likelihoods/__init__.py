"""Likelihoods as functions of the parameter vector, with what a fit needs beside the gradient."""

from .base import Gaussian, Likelihood
from .exact import Exact
from .student import Student
from .vecchia import Vecchia

__all__ = ["Exact", "Gaussian", "Likelihood", "Student", "Vecchia"]
