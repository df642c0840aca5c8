"""The lengths and areas of a grid of latitudes and longitudes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host

POLE_COSINE = 0.25
"""The least cosine of a row in the operator, as a share of its step: that of a polar cap's cell."""
POINT = 1e-6
"""The radius of a ball between two cells that are both the pole."""
UNEVENNESS = 0.01
"""The share by which the gaps between even rows may differ. A Gaussian grid's differ by 0.008."""


def cell_borders(centres: Host) -> Host:
    """Cells end halfway to the next. A lone one is 1 wide."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


@dataclass(frozen=True, kw_only=True)
class Graticule:
    """Rows at any latitudes, and evenly spaced columns. Angles are in radians."""

    latitudes: tuple[float, ...]
    step: float
    """From one column to the next, positive."""
    radius: float
    """In the solvers' unit of length."""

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
        """Per row, what shrinks an east-west length."""
        return np.maximum(np.cos(self.rows), 0.0)

    @cached_property
    def operator_cosines(self) -> Host:
        """The same, kept from zero at a pole. The radii of the balls make up for that."""
        return np.maximum(self.cosines, POLE_COSINE * np.minimum(self.gaps[1:], self.gaps[:-1]))

    @property
    def is_polar(self) -> Host:
        """Whether each row lies on a pole, or all but on one."""
        return self.cosines < self.operator_cosines

    @property
    def edge_radii(self) -> Host:
        """Per row, those of the east-west edges at a cost of one: less than 1 only at a pole."""
        return np.maximum(self.cosines / self.operator_cosines, POINT)

    @property
    def areas(self) -> Host:
        """Per row, that of one cell on the unit sphere."""
        borders = np.clip(cell_borders(self.rows), -np.pi / 2, np.pi / 2)
        return np.abs(np.diff(np.sin(borders))) * self.step

    @cached_property
    def is_even(self) -> bool:
        """Whether a row's number tells its place within a few rows."""
        return bool(np.ptp(self.gaps) <= UNEVENNESS * self.gaps.max())

    def in_blocks(self, side: int, *, rows: int) -> "Graticule":
        """That of so many rows of blocks, in a unit of length that is `side` times as long."""
        middles = self.rows[: rows * side].reshape(rows, side).mean(axis=1).tolist()
        return Graticule(latitudes=tuple(middles), step=self.step * side, radius=self.radius / side)

    def coarsened(self, fine: tuple[int, ...], coarse: tuple[int, ...]) -> "Graticule":
        """That of a coarser level over the same ground."""
        middles = (np.arange(coarse[0]) + 0.5) * fine[0] / coarse[0] - 0.5
        rows = np.interp(middles, np.arange(fine[0]), self.rows)
        step = self.step * fine[1] / coarse[1]
        return Graticule(latitudes=tuple(rows.tolist()), step=step, radius=self.radius)


def on_faces(per_row: Host) -> Host:
    """The mean of the two rows beside each of the n + 1 faces."""
    padded = np.pad(per_row, 1, mode="edge")
    return (padded[1:] + padded[:-1]) / 2
