"""The exact transport problem between the cells where a - b is not zero, solved on the host."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError

import numpy as np

from beckmann._base.arrays import Host
from beckmann._direct.points import Points
from beckmann._direct.transport import Transport
from beckmann._grid.balance import Priced
from beckmann._grid.geometry import Geometry
from beckmann._plan.moves import Moves, joined
from beckmann._problem.outcome import PlanOutcome
from beckmann._problem.problem import Problem


class Exact(PlanOutcome):
    """An optimal plan per item. The flux and the potential are derived from it on demand."""

    def __init__(
        self, problem: Problem, *, points: Sequence[Points], method: str, cancel: threading.Event
    ) -> None:
        self.problem, self.method = problem, method
        self._transports = []
        for own in points:
            if cancel.is_set():
                raise CancelledError
            self._transports.append(_by_region(problem.geometry, own))
        self.distance = np.array([sum(own.cost for own in parts) for parts in self._transports])

    def host_potential(self, item: int) -> Host:
        return np.sum([own.potential() for own in self._transports[item]], axis=0)

    def bounds(self) -> tuple[Host, Host]:
        lower, upper = np.transpose(
            [np.sum([own.bounds() for own in parts], axis=0) for parts in self._transports]
        )
        return lower, upper

    def moves(self, item: int) -> Moves:
        moves, geometry = (
            joined(*(own.moves for own in self._transports[item])),
            self.problem.geometry,
        )
        if not any(own.neglected for own in self._transports[item]) or geometry.walls is not None:
            return moves
        return moves.completed(self.problem.on_host(item), geometry.balance)


def _by_region(geometry: Geometry, points: Points) -> list[Transport]:
    """One problem for each region that holds points."""
    terrain, ground, balance = geometry.terrain, geometry.ground, geometry.balance
    if terrain is None or terrain.region_count == 1:
        return [Transport(points, ground=ground, balance=balance)]
    regions, found = terrain.regions[points.cells], []
    for region in np.unique(regions):
        for price in geometry.balance.prices:
            balance = Priced(limit=float(terrain.limits(price)[region]))
        own = Points(cells=points.cells[regions == region], masses=points.masses[regions == region])
        found.append(Transport(own, ground=ground, balance=balance))
    return found
