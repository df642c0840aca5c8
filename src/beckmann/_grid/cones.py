"""The c-transform for any ground metric: the lowest of the cones that stand on some cells.

A tree of tiles descends with the cones that can still be lowest somewhere in each. That needs only
the triangle inequality, so it is exact.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.ground import Check, CTransform, Envelope, Ground

BATCH = 2**17
"""About this many heights of cones are worked on at once, which keeps them in the cache."""
LEAF_CELLS = 8, 64
"""A tile whose cones are evaluated at every cell has between so many cells."""


class _Tiles(NamedTuple):
    """Some tiles of one size, each with the cones that may be lowest in it."""

    size: tuple[int, ...]
    """The number of cells along each axis of a tile."""
    corner: Host
    """The first cell of each tile, with shape (ndim, tiles)."""
    counts: Host
    """The number of cones of each tile, with shape (tiles,)."""
    cone: Host
    """The numbers of the first tile's cones, then those of the second's, and so on."""


class Cones(CTransform):
    """Exact lower envelopes, for any ground metric."""

    def __init__(self, ground: Ground, *, check: Check) -> None:
        self.ground, self.check = ground, check or (lambda: None)

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        shape = self.ground.shape
        points = np.array(self.ground.points(cells), dtype=float)
        value = np.empty(math.prod(shape))
        apex = np.empty(value.size, np.intp) if apexes else None
        leaf = np.clip(value.size / len(cells), *LEAF_CELLS)
        size = tuple(1 << (n - 1).bit_length() for n in shape)
        corner, count = np.zeros((len(shape), 1), np.intp), np.array([len(cells)])
        waiting = [_Tiles(size=size, corner=corner, counts=count, cone=np.arange(len(cells)))]
        while waiting:
            self.check()
            tiles = waiting.pop()
            if math.prod(tiles.size) > leaf:
                waiting += _batches(self._halves(tiles, points, heights), leaf)
                continue
            where, lowest, cone = self._evaluate(tiles, points, heights, apexes)
            value[where] = lowest
            if apex is not None:
                apex[where] = cells[cone]
        return Envelope(value=value, apex=apex)

    def _halves(self, tiles: _Tiles, points: Host, heights: Host) -> _Tiles:
        """Halve the tiles along their longer sides, and drop the cones that are too high.

        `points` has the apexes of all cones, with shape (ndim, cones), and `heights` their heights.
        """
        ground = self.ground
        sides = np.multiply(tiles.size, ground.spacing) * np.greater(tiles.size, 1)
        size = np.where(sides > sides.max() / 2, np.divide(tiles.size, 2), tiles.size).astype(int)
        apexes, height = points[:, tiles.cone], heights[tiles.cone]
        starts = np.cumsum(tiles.counts) - tiles.counts
        last = np.array(ground.shape)[:, None] - 1
        parts = []
        for offset in product(*map(range, [0] * len(size), tiles.size, size)):
            corner = tiles.corner + np.array(offset)[:, None]
            centre = np.minimum(corner + (size[:, None] - 1) / 2, last)
            at_centre = ground.between(np.repeat(centre, tiles.counts, axis=1), apexes) + height
            inside = (corner <= last).all(axis=0)
            limit = np.where(
                inside, np.minimum.reduceat(at_centre, starts) + ground.width(corner, size), -np.inf
            )
            kept = at_centre <= np.repeat(limit, tiles.counts)
            count = np.add.reduceat(kept, starts, dtype=np.intp)
            parts.append((corner[:, inside], count[inside], tiles.cone[kept]))
        corner, count, cone = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        return _Tiles(size=tuple(size.tolist()), corner=corner, counts=count, cone=cone)

    def _evaluate(
        self, tiles: _Tiles, points: Host, heights: Host, apexes: bool
    ) -> tuple[Host, Host, Host]:
        """The flat cells of the tiles, the lowest height on each, and if `apexes` its cone."""
        shape = self.ground.shape
        # The last axis counts tiles or cones, and those before it the cells within a tile.
        cells = [
            np.minimum(steps[..., None] + first, n - 1)
            for steps, first, n in zip(
                np.ix_(*map(np.arange, tiles.size)), tiles.corner, shape, strict=True
            )
        ]
        targets = [np.repeat(x.astype(float), tiles.counts, axis=-1) for x in cells]
        values = self.ground.between(targets, points[:, tiles.cone])
        values += heights[tiles.cone]
        starts = np.cumsum(tiles.counts) - tiles.counts
        lowest, cone = np.minimum.reduceat(values, starts, axis=-1), tiles.cone
        if apexes:
            winners = (values == np.repeat(lowest, tiles.counts, axis=-1)) * tiles.cone
            cone = np.maximum.reduceat(winners, starts, axis=-1)
        return np.ravel_multi_index(cells, shape), lowest, cone


def _batches(tiles: _Tiles, leaf: float) -> Iterator[_Tiles]:
    """Split the tiles into groups that each need about `BATCH` heights."""
    cells = math.prod(tiles.size)
    ends = np.cumsum(tiles.counts)
    group = ends * (cells if cells <= leaf else 1) // BATCH
    cuts = [0, *(np.flatnonzero(np.diff(group)) + 1), len(ends)]
    for first, stop in pairwise(cuts):
        yield tiles._replace(
            corner=tiles.corner[:, first:stop],
            counts=tiles.counts[first:stop],
            cone=tiles.cone[ends[first] - tiles.counts[first] : ends[stop - 1]],
        )
