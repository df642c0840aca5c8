"""The closed form in one dimension: the flux is the running sum of a - b."""

from typing import Any

from beckmann._arrays import Array, pad_zeros, total
from beckmann._outcome import Outcome
from beckmann._problem import Problem


class Line(Outcome):
    """The exact answer on a line of unit spacing, where the three metrics agree."""

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        backend = problem.place.backend
        self.problem = problem
        self._crossing = backend.xp.cumulative_sum(problem.rho, axis=1)[:, :-1]
        self.distance = backend.fetch(total(backend.xp, backend.xp.abs(self._crossing)))

    def potential(self) -> Array:
        xp = self.problem.place.backend.xp
        return xp.cumulative_sum(pad_zeros(xp, -xp.sign(self._crossing), 1, 1, 0), axis=1)

    def flux(self, dtype: Any) -> list[Array]:
        return [pad_zeros(self.problem.place.backend.xp, self._crossing, 1, 0, 1)]
