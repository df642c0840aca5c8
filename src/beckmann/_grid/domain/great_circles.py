"""The ground metric on the sphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.cones import Cones
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.ground import Check, CTransform, Ground, Indices

ANTIPODAL = 1e-7
"""Below this sine of their angle, rounding would choose the great circle through two points."""
CHORD_HALVINGS = 3
"""A plan's flux follows each great circle in eight straight pieces."""


def unit_vectors(latitude: Host, longitude: Host) -> list[Host]:
    """The x, y and z on the unit sphere of places that are given in radians."""
    cosine = np.cos(latitude)
    return [cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)]


def angle_between(first: list[Host], second: list[Host]) -> Host:
    """The angles in radians between two lists of `unit_vectors`, precise at every distance."""
    pairs = list(zip(first, second, strict=True))
    chord, rest = (Ball.ROUND.norm(np, [p + sign * q for p, q in pairs]) for sign in (-1, 1))
    return 2 * np.arctan2(chord, rest)


@dataclass(frozen=True, kw_only=True)
class GreatCircles(Ground):
    """The distances along great circles between the cells of a grid on the sphere."""

    graticule: Graticule
    is_flat = False

    def _vectors(self, x: Indices) -> list[Host]:
        latitude = np.interp(x[0], np.arange(self.shape[0]), self.graticule.rows)
        return unit_vectors(latitude, x[1] * self.graticule.step)

    def between(self, x: Indices, y: Indices) -> Host:
        return self.graticule.radius * angle_between(self._vectors(x), self._vectors(y))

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
        on_circle = np.array([row, column if self.periodic[1] else column.clip(0, columns - 1)])
        # Between equal or opposite points no circle stands out, and at the ends nothing may move.
        unique = (np.sin(angle) > ANTIPODAL) & (0 < t < 1)
        return np.where(unique, on_circle, super().along(source, sink, t))

    def steps(self, source: Host, sink: Host, mass: Host) -> tuple[Host, Host, Host]:
        for _ in range(CHORD_HALVINGS):
            middle = np.rint(self.along(source, sink, 0.5)).astype(np.intp)
            cell = np.ravel_multi_index(tuple(middle), self.shape, mode="wrap")
            source, sink, mass = np.append(source, cell), np.append(cell, sink), np.tile(mass, 2)
        return source, sink, mass

    def c_transform(self, *, excess: float = 0.0, check: Check = None) -> CTransform:
        return Cones(self, check=check)

    def width(self, corner: Host, size: Host) -> Host:
        sphere = self.graticule
        return sphere.radius * ((size[0] - 1.0) * sphere.gaps.max() + (size[1] - 1.0) * sphere.step)

    @cached_property
    def diameter(self) -> float:
        return min(
            np.pi * self.graticule.radius, float(self.width(np.zeros(2), np.array(self.shape)))
        )
