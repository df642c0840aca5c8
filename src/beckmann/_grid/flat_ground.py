"""The ground metric of a flat grid, and of a line whose cells are unevenly spaced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.chamfer import chamfer_for
from beckmann._grid.cones import Cones
from beckmann._grid.ground import Check, CTransform, Ground, Indices

TABLE_CELLS = 2**12
"""Up to this size, a table of the lengths of all moves stays in the cache: at most 256 KiB."""


class FlatGround(Ground):
    """The distances on a flat grid, which depend on the offset between two cells alone."""

    def lengths(self, source: Host, sink: Host) -> Host:
        if self.cells > TABLE_CELLS:
            return super().lengths(source, sink)
        places, table = self._by_offset
        return table.take(places[sink] - (places[source] - table.size // 2))

    @cached_property
    def _by_offset(self) -> tuple[Host, Host]:
        """Each cell's flat index in a table of the lengths of all offsets, and that table."""
        offsets = np.ix_(*(np.arange(1 - n, n) for n in self.shape))
        table = self.between(np.zeros(len(offsets)), offsets)
        return np.ravel_multi_index(self.points(np.arange(self.cells)), table.shape), table

    def c_transform(self, *, excess: float = 0.0, check: Check = None) -> CTransform:
        return chamfer_for(self, excess=excess) or Cones(self, check=check)


@dataclass(frozen=True, kw_only=True)
class UnevenLine(Ground):
    """The distances between the cells of a line that lie at any rising positions."""

    positions: tuple[float, ...]

    @cached_property
    def _places(self) -> Host:
        return np.array(self.positions)

    def _at(self, index: Host) -> Host:
        """The position of each index, which may lie between cells."""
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

    def c_transform(self, *, excess: float = 0.0, check: Check = None) -> CTransform:
        return Cones(self, check=check)
