"""An order of the sites for Vecchia's likelihood, and each one's neighbours among the earlier."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Indices

# The first sites are ordered one by one, which is quadratic.
_GREEDY = 2000


def spread_order(position: Array) -> Indices:
    """Max-min order (Guinness 2018): each site is the one furthest from all before it.

    Past the first few thousand, sites are taken in rounds: from each cell of a grid the furthest,
    if it is nearly as far as any.
    """
    n = len(position)
    columns, order = position.T.copy(), np.empty(n, np.int64)
    squares = np.full(n, np.inf)
    order[0] = np.argmin(((position - position.mean(axis=0)) ** 2).sum(axis=1))
    count = min(n, _GREEDY, max(20_000_000 // n, 2))
    for i in range(1, count):
        last = order[i - 1]
        np.minimum(squares, ((columns - columns[:, last, None]) ** 2).sum(axis=0), out=squares)
        squares[last] = -1.0
        order[i] = squares.argmax()
    left, new = np.setdiff1d(np.arange(n), order[:count]), order[:count]
    distance = np.full(len(left), np.inf)
    while left.size:
        distance = np.minimum(distance, KDTree(position[new]).query(position[left])[0])
        (far,) = np.nonzero(distance >= 0.7 * distance.max())
        far = far[np.argsort(-distance[far], kind="stable")]
        if distance.max() > 0:
            cells = np.floor(position[left[far]] / (2 * distance.max()))
            far = far[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        new, left, distance = left[far], np.delete(left, far), np.delete(distance, far)
        order[count : count + len(new)] = new
        count += len(new)
    return order


def earlier_neighbours(position: Array, count: int) -> Indices:
    """A row for each site, in max-min order: its ``count`` nearest earlier sites, then itself.

    The first rows have too few, and are padded in front with -1.
    """
    order = spread_order(position)
    n, count, placed = len(order), min(count, len(order) - 1), position[order]
    table = np.full((n, count + 1), -1)
    for i in range(count + 1):
        table[i, count - i :] = order[: i + 1]
    table[:, -1], start = order, count + 1
    while start < n:
        # Most of the sites in this tree are earlier than any of those asked about.
        stop = min(n, start + max(start // 4, 16))
        tree, asking, reach = KDTree(placed[:stop]), np.arange(start, stop), 3 * count // 2 + 2
        while asking.size:
            found = tree.query(placed[asking], min(reach, stop))[1]
            earlier = found < asking[:, None]
            done = earlier.sum(axis=1) >= count
            chosen = (earlier & (earlier.cumsum(axis=1) <= count))[done]
            table[asking[done], :-1] = order[found[done][chosen]].reshape(-1, count)
            asking, reach = asking[~done], 2 * reach
        start = stop
    return table
