"""Cut a large network into overlapping patches, so that kriging can be exact within each.

The deformed space is halved until few stations lie in or around each cell. A cell's patch is those
stations, and ever thinner samples of the ones further off, which carry the long range. Near its
edge a cell's answer fades into its neighbours', so a map has no seams.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Indices
from ..model.field import Field
from .batches import runs
from .targets import Targets

_NEAR = 128  # stations in and around a cell
_AROUND, _FADE = 1.6, 0.15  # in half-widths of the cell
_FAR, _THINNING = 48, 4  # stations from each sample, and how much thinner it is than the last
_DEPTH = 48  # halving cannot part stations that share a place


@dataclass(frozen=True, eq=False)
class _Cell:
    middle: Array
    half: Array
    halves: tuple["_Cell", ...]
    inside: Indices  # a leaf's stations, in it or around it

    def reach(self, position: Array) -> Array:
        """How far points are from the middle along each axis, in half-widths."""
        return np.abs(position - self.middle) / self.half


class Part(NamedTuple):
    """The share of some places that one patch answers for."""

    stations: Indices  # in order
    rows: Indices  # among the places
    blend: Array  # each row's weight. A place's weights add up to 1.

    def split(self, width: int) -> list["Part"]:
        """The same, in chunks of the places."""
        chunks = runs(len(self.rows), width)
        return [Part(self.stations, self.rows[chunk], self.blend[chunk]) for chunk in chunks]


def members(parts: Sequence[Part]) -> Indices:
    """The stations of any of these patches, in order."""
    return np.unique(np.concatenate([part.stations for part in parts]))


class Patches:
    """The patches of stations at some positions. Unless ``split``, one patch holds them all."""

    def __init__(self, position: Array, split: bool) -> None:
        self._position, self.split = position, split

    def cover(self, position: Array) -> list[Part]:
        """The patches that answer for places at these positions."""
        if not self.split:
            everyone = np.arange(len(self._position))
            return [Part(everyone, np.arange(len(position)), np.ones(len(position)))]
        root, total = self._root, np.zeros(len(position))
        # The cells at the edge answer for all that lies beyond it.
        position = position.clip(root.middle - root.half, root.middle + root.half)
        found = []
        for cell, rows in _leaves(root, position, np.arange(len(position))):
            t = ((1 + _FADE - cell.reach(position[rows])) / (2 * _FADE)).clip(max=1)
            found.append((cell, rows, (t * t * (3 - 2 * t)).prod(axis=1)))
            total[rows] += found[-1][2]
        return [Part(self._members(cell), rows, w / total[rows]) for cell, rows, w in found]

    def sample(self, count: int) -> list[Indices]:
        """The stations of up to ``count`` patches, spread over the network."""
        n = len(self._position)
        chosen = KDTree(self._position).indices[(2 * np.arange(count) + 1) * n // (2 * count)]
        parts = self.cover(self._position[chosen])
        return [part.stations for part in parts if part.blend.max() >= 0.5] or [parts[0].stations]

    @cached_property
    def _root(self) -> _Cell:
        low, high = self._position.min(axis=0), self._position.max(axis=0)
        return self._divide((low + high) / 2, (high - low) / 2, np.arange(len(self._position)), 0)

    def _divide(self, middle: Array, half: Array, among: Indices, depth: int) -> _Cell:
        inside = among[(np.abs(self._position[among] - middle) <= _AROUND * half).all(axis=1)]
        if len(inside) <= _NEAR or depth == _DEPTH:
            return _Cell(middle, half, (), inside)
        step = half * (np.arange(len(half)) == half.argmax()) / 2
        halves = (
            self._divide(middle + way * step, half - step, inside, depth + 1) for way in (-1, 1)
        )
        return _Cell(middle, half, tuple(halves), inside[:0])

    @cached_property
    def _samples(self) -> list[tuple[Indices, KDTree]]:
        samples = [np.random.default_rng(0).permutation(len(self._position))]
        while len(samples[-1]) > _FAR:
            samples.append(samples[-1][: len(samples[-1]) // _THINNING])
        return [(sample, KDTree(self._position[sample])) for sample in samples]

    def _members(self, cell: _Cell) -> Indices:
        found = [cell.inside]
        for level, (sample, tree) in enumerate(self._samples):
            count = min(_FAR if level else _NEAR, len(sample))
            found.append(sample[tree.query(cell.middle, count)[1]])
        return np.unique(np.concatenate(found))


class Network:
    """The places that have values, in patches that follow one field's deformation."""

    def __init__(self, field: Field, stations: Targets, split: bool) -> None:
        self.stations, self.split, self._field = stations, split, field
        self._patches = Patches(self._position(stations), split)
        self.sample = self._patches.sample

    def _position(self, targets: Targets) -> Array:
        if not self.split:
            return targets.planar
        return targets.sites(self._field).position[:, : targets.planar.shape[1]]

    def cover(self, targets: Targets) -> list[Part]:
        """The patches that answer for some places."""
        return self._patches.cover(self._position(targets))


def _leaves(cell: _Cell, position: Array, rows: Indices) -> Iterator[tuple[_Cell, Indices]]:
    rows = rows[(cell.reach(position[rows]) < 1 + _FADE).all(axis=1)]
    if len(rows) and not cell.halves:
        yield cell, rows
    elif len(rows):
        for half in cell.halves:
            yield from _leaves(half, position, rows)
