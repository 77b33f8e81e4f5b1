"""How much will be read. Each limit is checked before the memory is taken."""

from ..data.text import option
from ..errors import InputError

MAX_BYTES = 2_000_000_000
MAX_CELLS = 100_000_000
MAX_COLUMNS = 50_000
MAX_SITES = 2_000_000
# Real tables compress by a factor of 3 to 30. Small files may do as they like.
MAX_RATIO = 200
SMALL_BYTES = 10_000_000
# The ratio is also taken over each stretch of this size, so that a bomb is known by its start.
STRETCH_BYTES = 50_000_000


def check_bytes(source: str, size: int, packed: int | None = None) -> None:
    """Refuse ``size`` bytes if they are too many, or too many to have come from ``packed``."""
    if packed is not None and size > max(SMALL_BYTES, MAX_RATIO * packed):
        raise InputError(
            f"{source} unpacks to over {MAX_RATIO} times its size, like a compression bomb. "
            "If you trust it, unpack it first."
        )
    if size > MAX_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_BYTES / 1e9:g} GB for one file. "
            "Cut it down, or split it into several."
        )


def check_cells(source: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} would be {rows:,} × {columns:,} cells, over the limit of {MAX_CELLS:,}. "
            f"Take fewer stations, or a shorter period with {option('start')} and {option('end')}."
        )
