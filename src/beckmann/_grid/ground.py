"""The ground metric between cells, on the host."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.sphere import Graticule

Indices = Sequence[Host] | Host
"""An array of indices for each axis. They broadcast, and may lie between cells."""

ANTIPODAL = 1e-7
"""The sine of an angle below which rounding would choose the great circle through two points."""
CHORD_HALVINGS = 3
"""A plan's flux follows each great circle in eight straight pieces."""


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
        return self.ball.dual.norm(np, [offsets[k] * h for k, h in enumerate(self.spacing)])

    def between(self, x: Indices, y: Indices) -> Host:
        """The distances between points."""
        return self.length(self.offsets(x, y))

    def lengths(self, source: Host, sink: Host) -> Host:
        """The distances between cells, given as flat indices that broadcast."""
        return self.between(self.points(source), self.points(sink))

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

    def steps(self, source: Host, sink: Host, mass: Host) -> tuple[Host, Host, Host]:
        """Moves that add up to these, and whose ways are straight on the grid."""
        return source, sink, mass

    def width(self, corner: Host, size: Host) -> Host:
        return 2 * self.between(corner, corner + size[:, None] - 1)

    @cached_property
    def diameter(self) -> float:
        return self.positions[-1] - self.positions[0]


@dataclass(frozen=True, kw_only=True)
class Wrapped(Ground):
    """The distances on a flat grid with periodic axes."""

    periodic: tuple[bool, ...]

    def offsets(self, x: Indices, y: Indices) -> Indices:
        axes = zip(super().offsets(x, y), self.shape, self.periodic, strict=True)
        return [(step + n // 2) % n - n // 2 if wraps else step for step, n, wraps in axes]

    def between(self, x: Indices, y: Indices) -> Host:
        steps = (np.abs(j - i) for i, j in zip(x, y, strict=True))
        axes = zip(steps, self.shape, self.periodic, strict=True)
        return self.length([np.minimum(k, n - k) if wraps else k for k, n, wraps in axes])

    @cached_property
    def diameter(self) -> float:
        axes = zip(self.shape, self.periodic, strict=True)
        return float(self.length([n / 2 if wraps else n - 1.0 for n, wraps in axes]))


@dataclass(frozen=True, kw_only=True)
class GreatCircles(Wrapped):
    """The distances on the sphere."""

    graticule: Graticule

    def _vectors(self, x: Indices) -> list[Host]:
        latitude = np.interp(x[0], np.arange(self.shape[0]), self.graticule.rows)
        longitude, cosine = x[1] * self.graticule.step, np.cos(latitude)
        return [cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)]

    def between(self, x: Indices, y: Indices) -> Host:
        # From the chord and its complement, which is precise at every distance.
        pairs = list(zip(self._vectors(x), self._vectors(y), strict=True))
        chord, rest = (Ball.ROUND.norm(np, [p + sign * q for p, q in pairs]) for sign in (-1, 1))
        return 2 * self.graticule.radius * np.arctan2(chord, rest)

    def along(self, source: Host, sink: Host, t: float) -> Host:
        sphere, columns = self.graticule, self.shape[1]
        start, end = (np.array(self._vectors(self.points(x))) for x in (source, sink))
        angle = self.lengths(source, sink) / sphere.radius
        x, y, z = start * np.sin((1 - t) * angle) + end * np.sin(t * angle)
        order = np.argsort(sphere.rows)
        row = np.interp(np.arctan2(z, np.hypot(x, y)), sphere.rows[order], order)
        # Longitudes are taken from the middle column, so that a regional grid has no seam.
        middle = (columns - 1) / 2
        column = np.angle((x + 1j * y) * np.exp(-1j * middle * sphere.step)) / sphere.step + middle
        found = np.array([row, column if self.periodic[1] else column.clip(0, columns - 1)])
        # Between equal or opposite points no circle stands out, and at the ends nothing may move.
        unique = (np.sin(angle) > ANTIPODAL) & (0 < t < 1)
        return np.where(unique, found, super().along(source, sink, t))

    def steps(self, source: Host, sink: Host, mass: Host) -> tuple[Host, Host, Host]:
        for _ in range(CHORD_HALVINGS):
            middle = np.rint(self.along(source, sink, 0.5)).astype(np.intp)
            cell = np.ravel_multi_index(tuple(middle), self.shape, mode="wrap")
            source, sink, mass = np.append(source, cell), np.append(cell, sink), np.tile(mass, 2)
        return source, sink, mass

    def width(self, corner: Host, size: Host) -> Host:
        sphere = self.graticule
        return sphere.radius * ((size[0] - 1.0) * sphere.gaps.max() + (size[1] - 1.0) * sphere.step)

    @cached_property
    def diameter(self) -> float:
        return min(
            np.pi * self.graticule.radius, float(self.width(np.zeros(2), np.array(self.shape)))
        )
