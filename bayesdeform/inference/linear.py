"""Factorise a curvature that is positive definite but for rounding."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array


def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor."""
    for ridge in (0.0, *10.0 ** np.arange(-12, 3, 2)):
        ridged = matrix + ridge * np.diag(np.abs(np.diag(matrix))) if ridge else matrix
        factor, failed = lapack.dpotrf(ridged, lower=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("The curvature of the log density is not finite.")


def inverse_root(matrix: Array) -> Array:
    """The lower triangular ``W`` for which ``W' W`` is the inverse."""
    return lapack.dtrtri(cholesky(matrix), lower=1, overwrite_c=1)[0]


def inverse(matrix: Array) -> Array:
    """The inverse."""
    root = inverse_root(matrix)
    return root.T @ root
