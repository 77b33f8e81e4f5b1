"""Skewed and censored quantities, such as rain, as functions of a latent Gaussian field."""

from .problem import LatentProblem, pose

__all__ = ["LatentProblem", "pose"]
