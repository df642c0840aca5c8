"""What a solver hands back for some items of a batch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from beckmann._arrays import Array, Host, device_of
from beckmann._problem import Problem
from beckmann._progress import Level


class Outcome(ABC):
    """The answer to a `Problem`, in the units of its `rho` and its geometry."""

    method: str
    problem: Problem
    distance: Host
    levels: tuple[Level, ...] = ()

    @property
    def converged(self) -> Host:
        """Whether each item met the tolerance."""
        return np.ones(self.problem.size, dtype=bool)

    @abstractmethod
    def potential(self) -> Array:
        """The Kantorovich potential, up to a constant where mass is conserved."""

    @abstractmethod
    def flux(self, dtype: Any) -> list[Array]:
        """Per axis, the mass that crosses from each cell to the next, in `dtype` or wider."""

    def bounds(self) -> tuple[Host, Host]:
        """Proven lower and upper bounds on the distance, but for rounding."""
        return self.distance, self.distance


class Equal(Outcome):
    """The inputs are equal: nothing moves."""

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.distance = np.zeros(problem.size)

    def potential(self) -> Array:
        rho = self.problem.rho
        return self.problem.place.backend.xp.zeros(
            rho.shape, dtype=rho.dtype, device=device_of(rho)
        )

    def flux(self, dtype: Any) -> list[Array]:
        return [self.potential() for _ in self.problem.geometry.shape]
