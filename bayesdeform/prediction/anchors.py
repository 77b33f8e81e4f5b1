"""A few thousand of a great many places, from which a smooth correction is spread to the rest."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..model.problem import Problem
from .targets import Targets, scaled

COUNT = 5000
_POOL, _NEIGHBOURS = 150_000, 3
_HEIGHT = 0.15  # the distance that a covariate's whole span counts as, over the network's extent


class Anchors:
    """Places spread evenly over some targets, but closer near a station, where answers bend."""

    def __init__(self, problem: Problem, targets: Targets) -> None:
        self._problem = problem
        pool = np.random.default_rng(0).permutation(len(targets))[:_POOL]
        # Answers jump at a station's own place, so it can stand only for other stations.
        self._of_stations = len(targets.own) >= len(targets) / 2
        pool = pool if self._of_stations else pool[targets.station[pool] < 0]
        position, axes = self._position(targets.take(pool)), targets.planar.shape[1]
        away, _ = KDTree(self._position(Targets.stations(problem))[:, :axes]).query(
            position[:, :axes]
        )
        closer = np.round(np.log2(np.sqrt(away + 1e-9) / np.sqrt(np.median(away) + 1e-9))).clip(
            -2, 1
        )
        step = (np.ptp(position[:, :axes], axis=0).max() + 1e-9) / np.sqrt(COUNT)
        for _ in range(12):
            chosen = _one_in_each_cell(position, step * 2**closer)
            if 0.7 * COUNT < len(chosen) <= COUNT:
                break
            step *= (len(chosen) / (0.85 * COUNT)) ** 0.45
        self.targets = targets.take(pool[chosen])
        self._tree = KDTree(position[chosen])

    def _position(self, targets: Targets) -> Array:
        place = scaled(self._problem, targets)
        place[:, targets.planar.shape[1] :] *= _HEIGHT
        return place

    def spread(self, targets: Targets) -> tuple[Targets, sparse.csr_array]:
        """The anchors that some places need, and the (place, anchor) weights.

        A weight falls to zero as its anchor leaves the nearest few, so the result is continuous.
        """
        count = min(_NEIGHBOURS + 1, self._tree.n)
        position = self._position(targets)
        distance, index = self._tree.query(position, range(1, count + 1), workers=-1)
        distance += 1e-12
        weight = 1 / distance - 1 / distance[:, -1:] + 1e-12
        weight /= weight.sum(axis=1, keepdims=True)
        starts = count * np.arange(len(targets) + 1)
        shape = len(targets), self._tree.n
        weights = sparse.csr_array((weight.ravel(), index.ravel(), starts), shape)
        if not self._of_stations:  # each station then stands for itself alone
            weights = sparse.diags_array(1.0 * (targets.station < 0)) @ weights
        own = targets.own[: 0 if self._of_stations else None]
        used, itself = np.unique(weights.indices), sparse.eye_array(len(targets), format="csc")
        both = self.targets.take(used).joined(targets.take(own))
        return both, sparse.hstack([weights[:, used], itself[:, own]], format="csr")


def _one_in_each_cell(position: Array, side: Array) -> Indices:
    cells = np.column_stack([np.floor(position / side[:, None]), np.log2(side)])
    # Irrational weights give each cell its own number, which is far quicker than sorting rows.
    return np.unique(cells @ np.exp(np.arange(cells.shape[1])), return_index=True)[1]
