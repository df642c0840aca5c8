"""The closed form where no mass moves."""

from typing import Any

from beckmann._base.arrays import Array, scaled
from beckmann._plan.moves import NO_MOVES, Moves
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem


class NoTransport(Outcome):
    """Nothing moves: the inputs are equal, or every difference is paid for where it is."""

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._price = sum(problem.geometry.balance.prices)
        self.distance = self._price * problem.norm
        if problem.geometry.balance.is_partial:
            self.distance = problem.refund

    def potential(self) -> Array:
        problem, geometry = self.problem, self.problem.geometry
        if geometry.balance.is_partial:  # What is reported as zero.
            shift = geometry.reported(problem.place.backend.xp, problem.rho * 0, problem.nets)
            return shift / -geometry.unit
        sign = problem.place.backend.xp.sign(problem.rho)
        return scaled(problem.place.backend.xp, sign, self._price * (problem.norm > 0))

    def flux(self, dtype: Any) -> list[Array]:
        zeros = self.problem.place.backend.xp.zeros_like
        return [zeros(self.problem.rho) for _ in self.problem.geometry.shape]

    def moves(self, item: int) -> Moves:
        return NO_MOVES
