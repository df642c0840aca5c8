"""Cityblock transport along thin lines, as a min-cost flow on their Hanan grid.

Some optimal flux keeps to the rows and columns that hold mass (Hanan, 1966), so the others can go.
The full grid needs about as many iterations as it is long to narrow a flux to a line.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._plan.tracing import trace
from beckmann._problem.problem import Problem
from beckmann._solvers.direct.network_simplex import Arcs, solve_transport
from beckmann._solvers.direct.support import Support
from beckmann._solvers.direct.transport import Transport

MAX_NODES = 2**14
"""The simplex cannot be interrupted, and takes up to 2 s on so many nodes."""
THICKEST, SPARSEST = 4, 1 / 8
"""Lines are thin up to this mean width in cells, if they fill at most this share of their axis."""


def along_thin_lines(problem: Problem, *, least_pairs: int) -> Iterator[tuple[int, Support]]:
    """Yield the items whose Hanan grid is quicker than the full grid, with their cells.

    An item with at most `least_pairs` pairs of a cell that gives and one that takes is left out.
    The problem must be balanced, in the cityblock metric and on the plain box.
    """
    geometry = problem.geometry
    # The simplex takes about as long for a pair of nodes as an iteration does for a cell.
    most = min(MAX_NODES, math.sqrt(geometry.cells * max(geometry.shape)))
    few = problem.support.sum(axis=1) <= min(most, SPARSEST * geometry.cells)
    for item in np.flatnonzero(few & (problem.support.prod(axis=1) > least_pairs)).tolist():
        points = Support(*problem.entries(item))
        used = [np.unique(x) for x in geometry.ground.points(points.cells)]
        is_thin = (
            len(x) <= min(SPARSEST * n, THICKEST * (1 + int(np.sum(np.diff(x) > 1))))
            for x, n in zip(used, geometry.shape, strict=True)
        )
        if math.prod(map(len, used)) <= most and any(is_thin):
            yield item, points


class OnHananGrid(Transport):
    """A balanced cityblock `Transport` in a box, solved as a flow on its Hanan grid."""

    def _solve(self, *_: object) -> None:
        ground, cells = self.ground, np.concatenate([self.many, self.few])
        used = [np.unique(x) for x in ground.points(cells)]
        nodes = np.ravel_multi_index(np.ix_(*used), ground.shape)
        numbers = np.arange(nodes.size).reshape(nodes.shape)
        places, mass = nodes.ravel().searchsorted(cells), np.zeros(nodes.size)
        mass[places] = self.sign * np.concatenate([self.supply, -self.demand])

        lower, upper = (
            np.concatenate([np.delete(numbers, end, axis).ravel() for axis in range(nodes.ndim)])
            for end in (-1, 0)
        )
        tail, head = np.concatenate([lower, upper]), np.concatenate([upper, lower])
        order = np.lexsort((head, tail))
        tail, head = tail[order], head[order]
        lengths = ground.lengths(nodes.flat[tail], nodes.flat[head])
        flow, potential = solve_transport(mass, Arcs(tail=tail, head=head, cost=lengths))

        forward, backward = np.split(flow[np.argsort(order)], 2)
        axes = np.repeat(range(nodes.ndim), [nodes.size - nodes.size // n for n in nodes.shape])
        flux = np.zeros((nodes.ndim, nodes.size))
        flux[axes, lower] = forward - backward
        moves = trace(list(flux.reshape(-1, *nodes.shape)))
        self.moves = moves._replace(source=nodes.flat[moves.source], sink=nodes.flat[moves.sink])
        self.cost, self._on_cells = float(flow @ lengths), self.sign * potential[places]

    @cached_property
    def heights(self) -> tuple[Host, Host]:
        high, low = np.split(self._on_cells, [len(self.many)])
        middle = (high.max() + low.min()) / 2
        return high - middle, low - middle
