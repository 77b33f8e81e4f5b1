"""A warp's default prior, which the engine and the PyMC blocks share."""

from typing import Any, NamedTuple

from ..arrays import Array, Indices

# The scale of the amplitude's half-normal prior.
AMPLITUDE_SCALE = 0.2
# The median and the log sd of a learned decay's log-normal prior.
DECAY_MEDIAN, DECAY_SIGMA = 0.35, 0.6
# The prior sd of the linear map's stretch and shear.
ANISOTROPY_SD = 0.5
# The prior sd of the sum that turns the paper's map. The data say nothing about that sum.
GAUGE_SD = 0.03


class CoefficientPrior(NamedTuple):
    """Zero-mean normal priors on the wavelet coefficients."""

    labels: dict[str, list[Any]]  # along each of their dimensions
    sd: Array  # where the learned scales are 1
    start: Array | None  # where samplers start, or None if a learned amplitude scales the sd
    levels: Indices | None  # the powers of a learned decay, if one scales it too
    gauge: Array | None  # the weights of a sum that only turns the map
    spherical: bool  # whether they can deform the sphere
