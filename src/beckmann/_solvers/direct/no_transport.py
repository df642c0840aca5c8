"""The closed form where no mass moves."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array, constant, scaled
from beckmann._plan.moves import NO_MOVES, Moves
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem


class NoTransport(Outcome):
    """Nothing moves: the inputs are equal, or every difference is paid for where it is."""

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.distance = problem.geometry.balance.charged_price * problem.norm + problem.surplus_cost

    def potential(self) -> Array:
        problem, geometry, xp = self.problem, self.problem.geometry, self.problem.place.backend.xp
        balance, rho = geometry.balance, problem.rho
        level = geometry.by_cell(np.sign(problem.nets) * balance.surplus_prices(geometry.limits))
        paid = scaled(xp, xp.sign(rho), balance.charged_price * (problem.norm > 0))
        return paid + constant(xp, level, rho)

    def flux(self, dtype: Any) -> list[Array]:
        zeros = self.problem.place.backend.xp.zeros_like
        return [zeros(self.problem.rho) for _ in self.problem.geometry.shape]

    def moves(self, item: int) -> Moves:
        return NO_MOVES
