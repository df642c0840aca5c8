"""The search for nearest neighbours: the least entries in each row of an unmade matrix."""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._collections.blocks import PairBlock, Solved
from beckmann._collections.matrix import HOST_BLOCK_PAIRS, Matrix
from beckmann._collections.projections import ProjectionBounds, has_bounds

OPEN_ROWS = HOST_BLOCK_PAIRS
"""So many rows take turns that blocks are full, and a row's answers come before its next turn."""
LEAST_STEP, GROWTH = 4, 8
"""A turn takes `LEAST_STEP` pairs, or one for every `GROWTH` so far. Only those can be wasted."""


class Search:
    """Solves each row in the order of its lower bounds, until those pass its k-th distance.

    That distance only falls, so a row may end while some of its answers are still to come.
    """

    def __init__(self, matrix: Matrix, k: Any) -> None:
        rows, columns = matrix.shape
        if isinstance(k, bool) or not hasattr(k, "__index__"):
            raise TypeError(f"k must be a whole number of neighbours, such as 5; got {k!r}")
        most = columns - (not matrix.offset)
        if not 1 <= k <= most:
            raise ValueError(
                f"k must be at least 1 and at most {most}, the number of images that a query is "
                f"compared with; got {k}. Change k=, or pass more images"
            )
        self.matrix, self.k = matrix, int(k)
        self.bounds = ProjectionBounds(matrix) if k < most and has_bounds(matrix) else None
        self.mirrored = self.bounds is not None and not matrix.offset
        """Whether each pair comes up in two rows. It is still solved once."""
        self.solved = self.skipped = 0
        self._best: list[list[tuple[float, int]]] = [[] for _ in range(rows)]
        self._asked: dict[int, set[int]] = {row: set() for row in range(rows)}
        """For each unfinished row, the other rows that have sent off their pair with it."""

    def run(
        self, client: Any, memory: float, tell: Callable[[int, int], object]
    ) -> tuple[Host, Host]:
        """The distances and their columns. `tell` gets the pairs that are dealt with, and all."""
        matrix = self.matrix

        def record(solved: Solved) -> None:
            self._record(solved)
            tell((self.solved + self.skipped) // (1 + self.mirrored), matrix.pairs)

        matrix.solve(self._blocks, client, memory, record)
        tell(matrix.pairs, matrix.pairs)
        matrix.warn_if_short(self.solved)
        best = np.array(self._best)
        return best[..., 0], best[..., 1].astype(np.int64)

    def _record(self, solved: Solved) -> None:
        offset = self.matrix.offset
        self.matrix.note_short(solved)
        self.solved += len(solved.first)
        for i, j, distance in zip(*(x.tolist() for x in solved[:3]), strict=True):
            for row, column in [(i, j - offset)] if offset else [(i, j), (j, i)]:
                bisect.insort(self._best[row], (distance, column))
                del self._best[row][self.k :]

    def _turns(self, row: int) -> Iterator[list[tuple[int, int]]]:
        """The pairs of one row that may matter, a few at a time."""
        offset, best = self.matrix.offset, self._best[row]
        bounds = self.bounds.of_row(row) if self.bounds else np.zeros(self.matrix.shape[1])
        order = np.argsort(bounds, kind="stable")
        if not offset:
            order = order[order != row if self.mirrored else order > row]
        bounds, start, stop = bounds[order], 0, self.k
        while True:
            limit = best[-1][0] if len(best) == self.k else math.inf
            stop = min(stop, int(bounds.searchsorted(limit, side="right")))
            if stop <= start:
                break
            columns = [j for j in order[start:stop].tolist() if j not in self._asked[row]]
            self.skipped += stop - start - len(columns)
            for j in columns:
                if self.mirrored and j in self._asked:
                    self._asked[j].add(row)
            yield [(row, j + offset) if offset or row < j else (j, row) for j in columns]
            start, stop = stop, stop + max(LEAST_STEP, stop // GROWTH)
        self.skipped += len(order) - start
        del self._asked[row]

    def _blocks(self, most: int, shares: int) -> Iterator[PairBlock]:
        rows, start = self.matrix.shape[0], 0
        turns: dict[int, Iterator[list[tuple[int, int]]]] = {}
        while turns or start < rows:
            stop = min(start + OPEN_ROWS - len(turns), rows)
            turns |= {row: self._turns(row) for row in range(start, stop)}
            start, pairs = stop, []
            for row, turn in list(turns.items()):
                if (some := next(turn, None)) is None:
                    del turns[row]
                pairs += some or []
            size = max(min(most, len(pairs) // shares), 1)
            for first in range(0, len(pairs), size):
                yield PairBlock(*np.array(pairs[first : first + size]).T.copy())
