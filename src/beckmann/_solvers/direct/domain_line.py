"""The closed form on a line with walls or a cost, and on a circle. It runs on the host."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._grid.domain.terrain import Terrain
from beckmann._plan.moves import Moves
from beckmann._plan.tracing import trace
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem


class DomainLine(Outcome):
    """The flux is the running sum of a - b less a constant.

    An edge that is closed, as that from the last cell of a line to its first is, fixes the
    constant. On an open circle it is the sums' median, weighted by the edges' costs.
    """

    method = "exact"

    def __init__(self, problem: Problem, *, terrain: Terrain) -> None:
        self.problem = problem
        (passable,), cost = terrain.finest.passable, terrain.finest.cost
        self._lengths = passable * (cost + np.roll(cost, -1)) / 2
        self._closed = np.flatnonzero(~passable)
        sums = np.cumsum(problem.place.download(problem.rho), axis=1)
        if len(self._closed):
            constant = sums[:, self._closed[:1]]
        else:
            order = np.argsort(sums, axis=1)
            middle = (self._lengths[order].cumsum(axis=1) < self._lengths.sum() / 2).sum(axis=1)
            constant = np.take_along_axis(sums, np.take_along_axis(order, middle[:, None], 1), 1)
        self._crossing = (sums - constant) * passable
        self.distance = np.abs(self._crossing) @ self._lengths
        self._error = np.abs(sums).sum(axis=1) * self._lengths.sum() * np.finfo(float).eps

    def _send(self, x: Host) -> Array:
        return self.problem.place.send(x, self.problem.rho.dtype)

    def bounds(self) -> tuple[Host, Host]:
        return self.distance - self._error, self.distance + self._error

    def potential(self) -> Array:
        rises = -np.sign(self._crossing) * self._lengths
        if len(self._closed):  # A closed edge may jump, which keeps the seam's slope right.
            rises[:, self._closed[-1]] -= rises.sum(axis=1)
        else:  # The edges without flux close the circle.
            free = (self._crossing == 0) * self._lengths
            rises -= free * (rises.sum(axis=1) / free.sum(axis=1))[:, None]
        return self._send(np.cumsum(rises, axis=1) - rises)

    def flux(self, dtype: Any) -> list[Array]:
        return [self._send(self._crossing)]

    def moves(self, item: int) -> Moves:
        return trace([self._crossing[item]]).within(self.problem.on_host(item))
