"""A distance matrix among sets of scattered points."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._pairwise._blocks import PairBlock, Solved, solve_here
from beckmann._pairwise._matrix import Blocks, Matrix, Record
from beckmann._problem.inputs import examine
from beckmann._problem.options import Options
from beckmann._raster.points import Points
from beckmann._scattered import solve_points


class PointMatrix(Matrix):
    """The same for results of `as_points`. Each pair has its own places, so none is batched."""

    def __init__(
        self,
        images: Sequence[Points],
        others: Sequence[Points],
        names: Sequence[str],
        options: Options,
    ) -> None:
        self.images, self.names, self.options = [*images, *others], names, options
        self.layout = examine(images[0].weights, images[0].weights, 1)
        self._open(images, others)

    def solve(self, blocks: Blocks, client: Any, memory: float, record: Record) -> None:
        options = self.options if client is None else replace(self.options, threads=1)
        solve = partial(_solved, self.images, self.names, options)
        if client is None:  # The simplex holds Python's lock.
            solve_here(solve, blocks(1, 1), workers=1, record=record)
        else:
            self._cluster().solve_on_cluster(solve, blocks(1, 1), client=client, record=record)


def _solved(
    every: Sequence[Points],
    names: Sequence[str],
    options: Options,
    block: PairBlock,
    cancel: threading.Event,
) -> Solved:
    (i,), (j,) = block
    found = solve_points(every[i], every[j], options, names=(names[i], names[j]), cancel=cancel)
    return Solved(*block, np.array([found.distance]), np.array([found.converged]))
