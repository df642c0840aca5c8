"""The closed form in one dimension: the flux is the running sum of a - b."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, constant, pad_zeros, total
from beckmann._plan.moves import Moves, monotone
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem


class Line(Outcome):
    """The exact answer on a line, where the three metrics agree."""

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        backend = problem.place.backend
        self.problem = problem
        self._crossing = backend.xp.cumulative_sum(problem.rho, axis=1)[:, :-1]
        positions = problem.geometry.positions
        self._gaps = constant(backend.xp, np.diff(positions), problem.rho) if positions else 1.0
        self.distance = backend.fetch(
            total(backend.xp, backend.xp.abs(self._crossing) * self._gaps)
        )

    def bounds(self) -> tuple[Host, Host]:
        # Each running sum may be off by one rounding of all those before it.
        eps = float(self.problem.place.backend.xp.finfo(self.problem.rho.dtype).eps)
        xp, fetch = self.problem.place.backend.xp, self.problem.place.backend.fetch
        error = (
            fetch(total(xp, xp.abs(self._crossing))) * (self.problem.geometry.span + 1) * eps / 2
        )
        return self.distance - error, self.distance + error

    def potential(self) -> Array:
        xp = self.problem.place.backend.xp
        return xp.cumulative_sum(
            pad_zeros(xp, -xp.sign(self._crossing) * self._gaps, 1, 1, 0), axis=1
        )

    def flux(self, dtype: Any) -> list[Array]:
        return [pad_zeros(self.problem.place.backend.xp, self._crossing, 1, 0, 1)]

    def moves(self, item: int) -> Moves:
        return monotone(*self.problem.entries(item))
