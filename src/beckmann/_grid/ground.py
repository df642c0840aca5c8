"""The ground metric between cells, on the host."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball

Indices = Sequence[Host] | Host
"""An array of indices for each axis. They broadcast, and may lie between cells."""
TABLE_CELLS = 2**12
"""Up to this size, a table of the lengths of all moves stays in the cache: at most 256 KiB."""


@dataclass(frozen=True, kw_only=True)
class Ground:
    """The distances on a flat box."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    ball: Ball
    """The one that holds the potential's gradient. Lengths are in its dual norm."""
    is_flat: ClassVar[bool] = True
    """Whether the shortest ways are straight on the grid."""

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def points(self, cells: Host) -> Indices:
        """The indices of cells that are numbered as by `ravel`."""
        return [x.reshape(cells.shape) for x in np.unravel_index(cells.ravel(), self.shape)]

    def offsets(self, x: Indices, y: Indices) -> Indices:
        """The steps along each axis of a shortest way from x to y."""
        return [j - i for i, j in zip(x, y, strict=True)]

    def length(self, offsets: Indices | Sequence[float]) -> Host:
        """The length of a move by so many cells along each axis."""
        return self.ball.dual.norm(np, [offsets[k] * h for k, h in enumerate(self.spacing)])

    def between(self, x: Indices, y: Indices) -> Host:
        """The distances between points."""
        return self.length(self.offsets(x, y))

    def lengths(self, source: Host, sink: Host) -> Host:
        """The distances between cells, given as flat indices that broadcast."""
        if self._by_offset is None:
            return self.between(self.points(source), self.points(sink))
        places, table = self._by_offset
        return table.take(places[sink] - (places[source] - table.size // 2))

    @cached_property
    def _by_offset(self) -> tuple[Host, Host] | None:
        """In a small box: each cell's place in a table of the lengths of all moves, and that."""
        if type(self) is not Ground or self.cells > TABLE_CELLS:
            return None
        table = self.length(np.ix_(*(np.arange(1 - n, n) for n in self.shape)))
        return np.ravel_multi_index(self.points(np.arange(self.cells)), table.shape), table

    def along(self, source: Host, sink: Host, t: float) -> Host:
        """The indices, with shape (ndim, moves), at the share `t` of each way between two cells."""
        start = self.points(source)
        return np.add(start, np.multiply(self.offsets(start, self.points(sink)), t))

    def steps(self, source: Host, sink: Host, mass: Host) -> tuple[Host, Host, Host]:
        """Moves that add up to these, and whose ways are straight on the grid."""
        return source, sink, mass

    def width(self, corner: Host, size: Host) -> Host:
        """Twice the furthest that a cell lies from the middle of its tile, or more."""
        return self.length(size - 1.0)

    @cached_property
    def diameter(self) -> float:
        """No two cells are further apart."""
        return float(self.length([n - 1.0 for n in self.shape]))


@dataclass(frozen=True, kw_only=True)
class UnevenLine(Ground):
    """The distances between cells at any rising positions."""

    positions: tuple[float, ...]

    @cached_property
    def _places(self) -> Host:
        return np.array(self.positions)

    def _at(self, index: Host) -> Host:
        return np.interp(index, np.arange(self.cells), self._places)

    def between(self, x: Indices, y: Indices) -> Host:
        return np.abs(self._at(x[0]) - self._at(y[0]))

    def along(self, source: Host, sink: Host, t: float) -> Host:
        places = (1 - t) * self._places[source] + t * self._places[sink]
        return np.interp(places, self._places, np.arange(self.cells))[None]

    def width(self, corner: Host, size: Host) -> Host:
        return 2 * self.between(corner, corner + size[:, None] - 1)

    @cached_property
    def diameter(self) -> float:
        return self.positions[-1] - self.positions[0]
