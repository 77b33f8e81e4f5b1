"""The constants of a warp's default prior, which the engine and the PyMC blocks share."""

# The scale of the amplitude's half-normal prior.
AMPLITUDE_SCALE = 0.2
# The median and the log sd of a learned decay's log-normal prior.
DECAY_MEDIAN, DECAY_SIGMA = 0.35, 0.6
# The prior sd of the linear map's stretch and shear.
ANISOTROPY_SD = 0.5
# The prior sd of the sum that turns the paper's map. The data say nothing about that sum.
GAUGE_SD = 0.03
