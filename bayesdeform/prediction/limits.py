"""Refuse a request that is too large, before any of it is allocated."""

import math

from ..errors import InputError

MOST_VALUES = 400_000_000
MOST_JOINT = 10_000
FEWER = "Choose some days with times= (--start and --end), or fewer points."


def require_room(*sizes: int, way_out: str = FEWER) -> None:
    """Refuse an array of this shape if it is too large to hold."""
    if (total := math.prod(sizes)) > MOST_VALUES:
        raise InputError(
            f"That makes {' × '.join(f'{size:,}' for size in sizes if size > 1)} values, "
            f"{total * 8 / 1e9:.0f} GB. {way_out}"
        )


def require_joint(n_points: int) -> None:
    """Refuse to form a covariance matrix that is too large."""
    if n_points > MOST_JOINT:
        raise InputError(
            f"The covariance of {n_points:,} points is past the limit of {MOST_JOINT:,} points. "
            "Use a coarser grid, or predict(), simulate() or average(), which need no such matrix."
        )
