"""What a solver hands back for some items of a batch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._plan.moves import Moves
from beckmann._plan.walking import walk
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level

BOUND_ROUNDINGS = 16
"""A safe count of the roundings in a bound's own sums, which go one axis at a time."""
OUTPUT_ROUNDING = 3e-7
"""What rounding both bounds outwards to float32 can add to their relative gap."""
ROUNDING_SHARE = 0.9
"""Of `tol`: if rounding takes more, closing the rest of the gap is not worth trying."""


def allow_for_rounding(problem: Problem, lower: Host, upper: Host) -> tuple[Host, Host]:
    """Move two bounds apart by what the rounding of the density and of their sums may hide."""
    geometry = problem.geometry
    eps = float(problem.place.backend.xp.finfo(problem.rho.dtype).eps)
    charge = (
        problem.noise * geometry.balance.reach(geometry.diameter) + BOUND_ROUNDINGS * eps * upper
    )
    charge = np.where(problem.norm > 0, charge, 0.0)
    charge = charge + problem.net_noise * np.abs(geometry.net_prices).max() / geometry.unit
    return np.maximum(lower - charge, 0.0), upper + charge


def proves(problem: Problem, lower: Host, upper: Host, *, tol: float) -> Host:
    """Whether two bounds are within `tol` of each other, with every allowance for rounding."""
    lower, upper = allow_for_rounding(problem, lower, upper)
    return upper - lower <= max(tol - OUTPUT_ROUNDING, tol / 2) * (lower - problem.surplus_cost)


def rounding_prevents_proof(problem: Problem, cost: Host, *, tol: float) -> Host:
    """Whether rounding takes so much of `tol` that no bounds around `cost` will prove it."""
    return ~proves(problem, cost, cost, tol=ROUNDING_SHARE * tol)


class Outcome(ABC):
    """The answer to a `Problem`, in the units of its `rho` and its geometry."""

    method: str
    problem: Problem
    distance: Host
    levels: tuple[Level, ...] = ()

    @property
    def bounds_true_distance(self) -> bool:
        """Whether `bounds` hold the true distance, and not only the grid problem's optimum."""
        return True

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

    def rough_flux(self, dtype: Any) -> list[Array]:
        """A flux that may take less work, and that at a price may pay in the wrong cells."""
        return self.flux(dtype)

    def traffic(self) -> Array:
        """The length of the flux in each cell. This one is for a flux that keeps to the edges."""
        problem, xp = self.problem, self.problem.place.backend.xp
        axes = enumerate(
            zip(self.flux(problem.rho.dtype), problem.geometry.spacing, strict=True), 1
        )
        return sum((xp.abs(x) + xp.abs(xp.roll(x, 1, axis=k))) * (h / 2) for k, (x, h) in axes)

    def bounds(self) -> tuple[Host, Host]:
        """Proven lower and upper bounds on the distance, but for rounding."""
        return self.distance, self.distance

    @abstractmethod
    def moves(self, item: int) -> Moves:
        """The plan of one item."""


class PlanOutcome(Outcome):
    """An answer that is a plan and a potential for each item, on the host."""

    @abstractmethod
    def host_potential(self, item: int) -> Host:
        """The potential of one item."""

    def _send(self, arrays: list[Host]) -> Array:
        return self.problem.place.send(np.stack(arrays), self.problem.rho.dtype)

    def potential(self) -> Array:
        return self._send([self.host_potential(item) for item in range(self.problem.size)])

    def flux(self, dtype: Any) -> list[Array]:
        ground = self.problem.geometry.ground
        fluxes = [walk(ground, self.moves(item)) for item in range(self.problem.size)]
        return [self._send([flux[axis] for flux in fluxes]) for axis in range(len(ground.shape))]
