"""The exact transport problem between the cells where a - b is not zero, solved on the host."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial

import numpy as np

from beckmann._base.arrays import Host
from beckmann._plan.moves import Moves, joined
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.outcome import PlanOutcome
from beckmann._problem.problem import Problem
from beckmann._solvers.direct.choice import Task, exact_tasks
from beckmann._solvers.direct.dense import Round
from beckmann._solvers.direct.hanan import OnHananGrid
from beckmann._solvers.direct.support import TOL_SHARE, Support
from beckmann._solvers.direct.transport import Transport


class Exact(PlanOutcome):
    """An optimal plan per item. The flux and the potential are derived from it on demand."""

    def __init__(
        self, problem: Problem, *, transports: Sequence[list[Transport]], method: str
    ) -> None:
        self.problem, self.method, self._transports = problem, method, transports
        self.distance = np.array([sum(own.cost for own in parts) for parts in self._transports])

    def host_potential(self, item: int) -> Host:
        return np.sum([own.potential() for own in self._transports[item]], axis=0)

    def bounds(self) -> tuple[Host, Host]:
        lower, upper = np.transpose(
            [np.sum([own.bounds() for own in parts], axis=0) for parts in self._transports]
        )
        return lower, upper

    def moves(self, item: int) -> Moves:
        parts, geometry = self._transports[item], self.problem.geometry
        moves = joined(*(own.moves for own in parts))
        if not any(own.neglected for own in parts) or geometry.follows_paths:
            return moves
        return moves.completed(self.problem.on_host(item), geometry.balance)


def solve_exactly(
    problem: Problem, layout: Layout, options: Options, is_open: Host, cancel: threading.Event
) -> list[tuple[Host, Exact]]:
    """The open items that the exact method takes and does not give up, with their answer."""

    def enough(task: Task, surplus_cost: float, number: int, last: Round) -> bool:
        if cancel.is_set():
            raise CancelledError
        close = last.upper - last.lower <= TOL_SHARE * options.tol * (last.lower - surplus_cost)
        if number >= task.most_rounds and not close:
            raise _OutOfRounds
        return close and number >= task.exact_rounds

    found, geometry = {}, problem.geometry
    quick = problem.place.backend._simplex  # noqa: SLF001
    for item, task in list(exact_tasks(problem, layout, options, is_open)):
        cells, masses, neglected = task.points  # Nothing is neglected among several regions.
        kind = OnHananGrid if task.on_hanan_grid else Transport
        solve = partial(
            kind,
            ground=geometry.ground,
            enough=partial(enough, task, problem.surplus_cost[item]),
            quick=quick,
        )
        with suppress(_OutOfRounds):
            found[item] = [
                solve(Support(cells[own], masses[own], neglected), balance=balance)
                for own, balance in geometry.regions(cells)
            ]
    if not found:
        return []
    items, method = np.array(list(found)), "proven" if options.method == "proven" else "exact"
    return [(items, Exact(problem.select(items), transports=list(found.values()), method=method))]


class _OutOfRounds(Exception):
    """The grid is quicker after all."""
