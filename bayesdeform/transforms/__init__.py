"""Skewed and censored quantities, such as rain, as functions of a latent Gaussian field."""

from .latent import LatentProblem, pose

__all__ = ["LatentProblem", "pose"]
