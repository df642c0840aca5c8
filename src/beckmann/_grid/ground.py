"""The ground metric: the true distances between the cells of a domain, on the host.

Lengths are in the geometry's unit. A cell is given either by its flat index, as after `ravel`, or
as a point, which has an index for each axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball

Indices = Sequence[Host] | Host
"""Points are an array of indices for each axis. Those broadcast, and may lie between cells."""
Check = Callable[[], None] | None
"""Long work calls such a function often, and the function may raise to end it."""


class Envelope(NamedTuple):
    """A lower envelope of cones, with a value for each cell of the flattened grid."""

    value: Host
    """The height of the lowest cone at each cell, with shape (cells,)."""
    apex: Host | None
    """The flat index of the cell on which that cone stands, if it was asked for and is known."""


class CTransform:
    """A way to find lower envelopes of cones, which are the c-transforms of the W1 distance."""

    lipschitz = 1.0
    """A bound on the Lipschitz constant of an envelope."""

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        """The least `height + distance` over `cells`, at every cell of the grid.

        `cells` holds flat indices, and `heights` a length for each of them.
        """
        raise NotImplementedError

    def mean_envelope(self, potential: Host) -> Host:
        """The mean of the nearest Lipschitz functions below and above a flat `potential`."""
        cells = np.arange(len(potential))
        return (self.envelope(cells, potential).value - self.envelope(cells, -potential).value) / 2


@dataclass(frozen=True, kw_only=True)
class Ground:
    """The distances on a flat grid. Subclasses measure them otherwise, and add a c-transform."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    ball: Ball
    """The ball that holds the potential's gradient. Lengths are in its dual norm."""
    periodic: tuple[bool, ...] = (False, False, False)
    """Whether each axis wraps round. Entries beyond the last axis are ignored."""
    is_flat: ClassVar[bool] = True
    """Whether shortest paths are straight lines on the grid."""

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def points(self, cells: Host) -> Indices:
        """The points of some cells that are given by flat indices of any shape."""
        return [x.reshape(cells.shape) for x in np.unravel_index(cells.ravel(), self.shape)]

    def offsets(self, x: Indices, y: Indices) -> Indices:
        """The number of cells along each axis that a shortest path from x to y crosses."""
        axes = zip(x, y, self.shape, self.periodic, strict=False)
        return [(j - i + n // 2) % n - n // 2 if wraps else j - i for i, j, n, wraps in axes]

    def length(self, offsets: Indices | Sequence[float]) -> Host:
        """The length of a move by so many cells along each axis."""
        return self.ball.dual.norm(np, [offsets[k] * h for k, h in enumerate(self.spacing)])

    def between(self, x: Indices, y: Indices) -> Host:
        """The distances between the points x and y, in the shape that they broadcast to."""
        axes = zip(x, y, self.shape, self.periodic, strict=False)
        # This is far quicker than the remainder that `offsets` takes.
        return self.length(
            [np.minimum(k := np.abs(j - i), n - k) if wraps else j - i for i, j, n, wraps in axes]
        )

    def lengths(self, source: Host, sink: Host) -> Host:
        """The distances between cells, given as flat indices that broadcast."""
        return self.between(self.points(source), self.points(sink))

    def c_transform(self, *, excess: float = 0.0, check: Check = None) -> CTransform:
        """The quickest way to envelopes whose Lipschitz constant is at most `1 + excess`."""
        raise NotImplementedError

    def along(self, source: Host, sink: Host, t: float) -> Host:
        """The point at the share `t` of each path between two cells. Shape (ndim, moves)."""
        start = self.points(source)
        return np.add(start, np.multiply(self.offsets(start, self.points(sink)), t))

    def steps(self, source: Host, sink: Host, mass: Host) -> tuple[Host, Host, Host]:
        """Split moves into ones that are straight on the grid. All arrays have shape (moves,)."""
        return source, sink, mass

    def width(self, corner: Host, size: Host) -> Host:
        """A bound on twice the distance from the middle of a tile to any of its cells.

        `corner` holds each tile's first cell, with shape (ndim, tiles), and `size` the number of
        cells along each axis of a tile.
        """
        return self.length(size - 1.0)

    @cached_property
    def diameter(self) -> float:
        """A bound on the distance between any two cells."""
        axes = zip(self.shape, self.periodic, strict=False)
        return float(self.length([n / 2 if wraps else n - 1.0 for n, wraps in axes]))
