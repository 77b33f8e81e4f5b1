"""Smooth surfaces over the unit square, by which log variance and log nugget vary."""

import numpy as np

from ..arrays import Array

_ORDER = 7
_FREQUENCIES = np.array(
    [
        (k, m)
        for k in range(_ORDER + 1)
        for m in range(_ORDER + 1)
        if 0 < k * k + m * m <= _ORDER**2 + 1
    ]
)

WAVES = [f"cos_{k}_{m}" for k, m in _FREQUENCIES]

# Shorter waves are smaller, and a surface of unit amplitude has a mean square of 1.
_decay = 1 / np.hypot(*_FREQUENCIES.T)
PRIOR_SD = _decay / np.linalg.norm(_decay)


def waves(x: Array) -> Array:
    """Orthonormal cosine waves at the points ``x``, a row for each wave.

    Cosines are level at the square's edge, so holding them constant beyond it leaves no crease.
    """
    order = np.arange(_ORDER + 1)[:, None, None]
    along = np.where(order, np.sqrt(2), 1) * np.cos(np.pi * order * np.clip(x, 0, 1))
    return along[_FREQUENCIES[:, 0], :, 0] * along[_FREQUENCIES[:, 1], :, 1]
