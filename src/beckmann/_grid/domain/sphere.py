"""The lengths and areas of a grid of latitudes and longitudes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host

POLE_COSINE = 0.25
"""A row's cosine in the operator is at least this share of its step, as a polar cap's is."""
POINT = 1e-6
"""A ball between two cells that are both the pole has this radius."""
UNEVENNESS = 0.01
"""The gaps between even rows may differ by this share. A Gaussian grid's differ by 0.008."""


def cell_borders(centres: Host) -> Host:
    """The n + 1 borders of cells that end halfway to the next. A lone cell is 1 wide."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


@dataclass(frozen=True, kw_only=True)
class Graticule:
    """Rows at any latitudes, and evenly spaced columns. Angles are in radians."""

    latitudes: tuple[float, ...]
    step: float
    """The positive angle from one column to the next."""
    radius: float
    """The sphere's radius, in the solvers' unit of length."""

    @cached_property
    def rows(self) -> Host:
        """The latitudes as an array."""
        return np.array(self.latitudes)

    @cached_property
    def gaps(self) -> Host:
        """The angle across each of the n + 1 faces between rows. The outer ones repeat the next."""
        return np.pad(np.abs(np.diff(self.rows)), 1, mode="edge")

    @cached_property
    def cosines(self) -> Host:
        """The cosine of each row's latitude, by which its east-west lengths shrink."""
        return np.maximum(np.cos(self.rows), 0.0)

    @cached_property
    def operator_cosines(self) -> Host:
        """The `cosines`, kept from zero at a pole. The radii of the balls make up for that."""
        return np.maximum(self.cosines, POLE_COSINE * np.minimum(self.gaps[1:], self.gaps[:-1]))

    @property
    def is_polar(self) -> Host:
        """Whether each row lies on a pole, or all but on one."""
        return self.cosines < self.operator_cosines

    @property
    def edge_radii(self) -> Host:
        """The radius of each row's east-west balls at a cost of one. It is 1 but at a pole."""
        return np.maximum(self.cosines / self.operator_cosines, POINT)

    @property
    def areas(self) -> Host:
        """The area of one cell of each row, on the unit sphere."""
        borders = np.clip(cell_borders(self.rows), -np.pi / 2, np.pi / 2)
        return np.abs(np.diff(np.sin(borders))) * self.step

    @cached_property
    def is_even(self) -> bool:
        """Whether the rows are so evenly spaced that a row's number tells its place."""
        return bool(np.ptp(self.gaps) <= UNEVENNESS * self.gaps.max())

    def in_blocks(self, side: int, *, rows: int) -> "Graticule":
        """The graticule of so many `rows` of blocks, in a unit that is `side` times as long."""
        middles = self.rows[: rows * side].reshape(rows, side).mean(axis=1).tolist()
        return Graticule(latitudes=tuple(middles), step=self.step * side, radius=self.radius / side)

    def coarsened(self, fine: tuple[int, ...], coarse: tuple[int, ...]) -> "Graticule":
        """The graticule of a level of shape `coarse`, if this one has the shape `fine`."""
        middles = (np.arange(coarse[0]) + 0.5) * fine[0] / coarse[0] - 0.5
        rows = np.interp(middles, np.arange(fine[0]), self.rows)
        step = self.step * fine[1] / coarse[1]
        return Graticule(latitudes=tuple(rows.tolist()), step=step, radius=self.radius)


def on_faces(per_row: Host) -> Host:
    """The mean of the two rows beside each of the n + 1 faces, from a value for each row."""
    padded = np.pad(per_row, 1, mode="edge")
    return (padded[1:] + padded[:-1]) / 2
