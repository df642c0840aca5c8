"""What a solver hands back for some items of a batch."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level

SUM_ROUNDINGS = 16
"""A safe count of the roundings in a bound's own sums, which go one axis at a time."""
OUTPUT_ROUNDING = 3e-7
"""What rounding both bounds outwards to float32 can add to their relative gap."""


def allow_for_rounding(problem: Problem, lower: Host, upper: Host) -> tuple[Host, Host]:
    """Move two bounds apart by what the rounding of the density and of their sums may hide."""
    geometry = problem.geometry
    eps = float(problem.place.backend.xp.finfo(problem.rho.dtype).eps)
    charge = problem.noise * geometry.balance.reach(geometry.span) + SUM_ROUNDINGS * eps * upper
    charge = np.where(problem.norm > 0, charge, 0.0)
    charge = charge + problem.net_noise * geometry.balance.surcharge / geometry.unit
    return np.maximum(lower - charge, 0.0), upper + charge


def proves(lower: Host, upper: Host, *, tol: float) -> Host:
    """Whether two bounds are within `tol` of each other, even once they are rounded outwards."""
    return upper - lower <= max(tol - OUTPUT_ROUNDING, tol / 2) * lower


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
    diagonal: Array = None
    """For exact methods, the mass that a and b share in each cell, which stays."""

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
