"""Dividing a batch so that the part that is iterated on stays in the cache."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import rows, tree_map
from beckmann._problem.progress import Level
from beckmann.backend._registry import Place


class Chunk(NamedTuple):
    """Some items of a batch, between two levels."""

    items: Host
    densities: tuple[Array, ...]
    """Of the levels still to come, finest first."""
    state: Any
    """The last one of the level below; before the first level, a guess or None."""
    levels: tuple[Level, ...] = ()
    """The work done so far."""


def chunk_size(place: Place, cells: int, size: int) -> int:
    """How many of `size` items to iterate on at once, on a grid of this many cells."""
    limit = place.backend.chunk_cells
    return max(limit // cells, 1) if limit and place.backend.on_host(place.device) else size


class Worklist:
    """The chunks that wait for their next level, depth first so that few are alive at once.

    A batch stays together while the grids are small, which shares the cost of each call, and splits
    as they grow. A chunk that is handed out is no longer kept here.
    """

    def __init__(self, place: Place, cells: list[int]) -> None:
        self._place, self._cells = place, cells
        self._waiting: list[Chunk] = []

    def add(self, chunk: Chunk, *, only: Host | None = None) -> None:
        """Queue a chunk, or `only` the items of a mask, in parts that suit its next level."""
        chosen = np.arange(len(chunk.items)) if only is None else np.flatnonzero(only)
        if not len(chosen):
            return
        cells = self._cells[len(chunk.densities) - 1]
        count = -(-len(chosen) // chunk_size(self._place, cells, len(chosen)))
        if count == 1 and len(chosen) == len(chunk.items):
            self._waiting.append(chunk)
            return
        for own in reversed(np.array_split(chosen, count)):
            pick = partial(rows, self._place.backend.xp, items=own)
            part = tree_map(pick, chunk._replace(levels=()))
            self._waiting.append(part._replace(levels=chunk.levels))

    def __iter__(self) -> Iterator[Chunk]:
        return self

    def __next__(self) -> Chunk:
        if not self._waiting:
            raise StopIteration
        return self._waiting.pop()
