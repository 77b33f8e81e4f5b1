"""Deformations of the unit square, built from monotone wavelet integrals."""

from .additive import AdditiveWarp
from .base import Warp
from .layered import LayeredWarp

__all__ = ["AdditiveWarp", "LayeredWarp", "Warp"]
