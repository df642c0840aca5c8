"""What a solver hands back for some items of a batch."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from beckmann._arrays import Array, Host
from beckmann._problem import Problem
from beckmann._progress import Level


class Moves(NamedTuple):
    """The entries of a plan off its diagonal, with cells as flat indices."""

    source: Host
    sink: Host
    mass: Host


class Outcome(ABC):
    """The answer to a `Problem`, in the units of its `rho` and its geometry."""

    method: str
    problem: Problem
    distance: Host
    levels: tuple[Level, ...] = ()
    held: Array = None
    """For exact methods, the mass that a and b share in each cell: the diagonal of the plan."""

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

    def moves(self, item: int) -> Moves:
        """The plan of one item, where the method has one."""
        raise ValueError(
            f"method={self.method!r} finds a flux and no plan; solve with method='exact' to get one"
        )
