"""The exact transport problem between the cells where a - b is not zero, solved on the host."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._plan.moves import Moves, joined
from beckmann._problem.outcome import PlanOutcome
from beckmann._problem.problem import Problem
from beckmann._solvers.direct.dense import Round
from beckmann._solvers.direct.support import TOL_SHARE, Support
from beckmann._solvers.direct.transport import Transport

LEAST_TOL = 1e-6
"""The exact method does not warn of less rounding than this, whatever `tol` is."""


class Task(NamedTuple):
    """What the exact method gets of one item, and how long it may work on that."""

    points: Support
    exact_rounds: float = np.inf
    """After so many rounds, a plan is good enough if it is proven to be within a share of `tol`."""
    most_rounds: float = np.inf
    """After so many rounds, the item is given up."""
    kind: type[Transport] = Transport
    """The solver of the item's transportation problems."""


class Exact(PlanOutcome):
    """An optimal plan per item. The flux and the potential are derived from it on demand."""

    def __init__(
        self, problem: Problem, transports: Sequence[list[Transport]], *, method: str, tol: float
    ) -> None:
        """Each item has a solved transportation problem for each of its regions."""
        self.problem, self.method, self._transports = problem, method, transports
        self.distance = np.array([sum(part.cost for part in parts) for parts in self._transports])
        uncertainty = [sum(part.uncertainty for part in parts) for parts in self._transports]
        self._is_precise = uncertainty <= max(tol, LEAST_TOL) * self.distance

    @property
    def converged(self) -> Host:
        return self._is_precise

    def host_potential(self, item: int) -> Host:
        return np.sum([part.potential() for part in self._transports[item]], axis=0)

    def bounds(self) -> tuple[Host, Host]:
        lower, upper = np.transpose(
            [np.sum([part.bounds() for part in parts], axis=0) for parts in self._transports]
        )
        return lower, upper

    def moves(self, item: int) -> Moves:
        parts, geometry = self._transports[item], self.problem.geometry
        moves = joined(*(part.moves for part in parts))
        # Among several regions only rounding is neglected, and no move may join two of them.
        if len(parts) > 1 or not parts[0].neglected:
            return moves
        return moves.completed(self.problem.on_host(item), geometry.balance)


def solve_exactly(
    problem: Problem, tasks: Mapping[int, Task], *, tol: float, cancel: threading.Event
) -> dict[int, list[Transport]]:
    """Solve the task of each item. The result lists the items that were not given up, rising."""

    def enough(task: Task, surplus_cost: float, number: int, last: Round) -> bool:
        if cancel.is_set():
            raise CancelledError
        close = last.upper - last.lower <= TOL_SHARE * tol * (last.lower - surplus_cost)
        if number >= task.most_rounds and not close:
            raise _OutOfRounds
        return close and number >= task.exact_rounds

    solved, geometry = {}, problem.geometry
    for item, task in sorted(tasks.items()):
        cells, masses, neglected = task.points  # Nothing is neglected among several regions.
        solve = partial(
            task.kind,
            ground=geometry.ground,
            enough=partial(enough, task, problem.surplus_cost[item]),
            quick=problem.place.backend._simplex,  # noqa: SLF001
        )
        with suppress(_OutOfRounds):
            solved[item] = [
                solve(Support(cells[region], masses[region], neglected), balance=balance)
                for region, balance in geometry.regions(cells)
            ]
    return solved


class _OutOfRounds(Exception):
    """A task took more rounds than it may, so the grid method is quicker after all."""
