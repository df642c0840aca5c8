"""The closed form in one dimension: the flux is the running sum of a - b."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, pad_zeros, total
from beckmann._problem.outcome import Moves, Outcome
from beckmann._problem.problem import Problem


class Line(Outcome):
    """The exact answer on a line of unit spacing, where the three metrics agree."""

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        backend = problem.place.backend
        self.problem = problem
        self._crossing = backend.xp.cumulative_sum(problem.rho, axis=1)[:, :-1]
        self.distance = backend.fetch(total(backend.xp, backend.xp.abs(self._crossing)))

    def bounds(self) -> tuple[Host, Host]:
        # Each running sum may be off by one rounding of all those before it.
        eps = float(self.problem.place.backend.xp.finfo(self.problem.rho.dtype).eps)
        error = self.distance * (self.problem.geometry.cells * eps / 2)
        return self.distance - error, self.distance + error

    def potential(self) -> Array:
        xp = self.problem.place.backend.xp
        return xp.cumulative_sum(pad_zeros(xp, -xp.sign(self._crossing), 1, 1, 0), axis=1)

    def flux(self, dtype: Any) -> list[Array]:
        return [pad_zeros(self.problem.place.backend.xp, self._crossing, 1, 0, 1)]

    def moves(self, item: int) -> Moves:
        """The monotone plan: the k-th grain that is given is the k-th that is taken."""
        cells, masses = self.problem.entries(item)
        sides = [
            (cells[sign * masses > 0], np.abs(masses[sign * masses > 0]).cumsum())
            for sign in (1, -1)
        ]
        marks = np.union1d(sides[0][1], sides[1][1])
        marks = marks[marks <= min(running.max(initial=0) for _, running in sides)]
        source, sink = (own[np.searchsorted(running, marks)] for own, running in sides)
        return Moves(source=source, sink=sink, mass=np.diff(marks, prepend=0))
