"""The exact transport problem between the cells where a - b is not zero, solved on the host."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError

import numpy as np

from beckmann._base.arrays import Host
from beckmann._direct.points import Points
from beckmann._direct.transport import Transport
from beckmann._plan.moves import Moves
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
            self._transports.append(Transport(problem.geometry, own))
        self.distance = np.array([transport.cost for transport in self._transports])

    def host_potential(self, item: int) -> Host:
        return self._transports[item].potential()

    def bounds(self) -> tuple[Host, Host]:
        lower, upper = np.transpose([transport.bounds() for transport in self._transports])
        return lower, upper

    def moves(self, item: int) -> Moves:
        problem = self.problem
        return self._transports[item].moves.completed(
            problem.on_host(item), problem.geometry.balance
        )
