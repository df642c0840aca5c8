"""The ground metric between cells, on the host."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball

Indices = Sequence[Host] | Host
"""An array of indices for each axis. They broadcast, and may lie between cells."""


@dataclass(frozen=True, kw_only=True)
class Ground:
    """The distances on a flat box."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    ball: Ball
    """The one that holds the potential's gradient. Lengths are in its dual norm."""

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
        return self.ball.dual.norm(np, [x * h for x, h in zip(offsets, self.spacing, strict=True)])

    def between(self, x: Indices, y: Indices) -> Host:
        """The distances between points."""
        return self.length(self.offsets(x, y))

    def lengths(self, source: Host, sink: Host) -> Host:
        """The distances between cells, given as flat indices that broadcast."""
        return self.between(self.points(source), self.points(sink))

    @cached_property
    def diameter(self) -> float:
        """No two cells are further apart."""
        return float(self.length([n - 1.0 for n in self.shape]))
