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
"""A bound's sums, which go one axis at a time, are off by fewer roundings than this."""
OUTPUT_ROUNDING = 3e-7
"""Rounding both bounds outwards to float32 can add this much to their relative gap."""
ROUNDING_SHARE = 0.9
"""If rounding takes more than this share of `tol`, the rest of the gap is not worth closing."""


def allow_for_rounding(problem: Problem, lower: Host, upper: Host) -> tuple[Host, Host]:
    """Move two bounds, of shape (batch,), apart by what rounding may hide.

    That is the rounding of the density, and of the bounds' own sums.
    """
    geometry = problem.geometry
    eps = float(problem.place.backend.xp.finfo(problem.rho.dtype).eps)
    charge = (
        problem.noise * geometry.balance.reach(geometry.diameter) + BOUND_ROUNDINGS * eps * upper
    )
    charge = np.where(problem.norm > 0, charge, 0.0)
    charge = charge + problem.net_noise * np.abs(geometry.net_prices).max() / geometry.unit
    return np.maximum(lower - charge, 0.0), upper + charge


def proves(problem: Problem, lower: Host, upper: Host, *, tol: float) -> Host:
    """Whether each item's bounds are within `tol`, with every allowance for rounding."""
    lower, upper = allow_for_rounding(problem, lower, upper)
    return upper - lower <= max(tol - OUTPUT_ROUNDING, tol / 2) * (lower - problem.surplus_cost)


def rounding_prevents_proof(problem: Problem, cost: Host, *, tol: float) -> Host:
    """Whether rounding takes so much of `tol` that no bounds around `cost` will prove it."""
    return ~proves(problem, cost, cost, tol=ROUNDING_SHARE * tol)


class Outcome(ABC):
    """A solver's answer to a `Problem`, in the units of its `rho` and its geometry."""

    method: str
    problem: Problem
    distance: Host
    """The solver's objective for each item, with shape (batch,)."""
    levels: tuple[Level, ...] = ()

    @property
    def bounds_true_distance(self) -> bool:
        """Whether `bounds` hold the true distance, and not only the grid problem's optimum."""
        return True

    @property
    def converged(self) -> Host:
        """Whether each item met the tolerance. Booleans, shape (batch,)."""
        return np.ones(self.problem.size, dtype=bool)

    @abstractmethod
    def potential(self) -> Array:
        """The Kantorovich potential, perhaps up to a constant. Shape (batch, *grid)."""

    @abstractmethod
    def flux(self, dtype: Any) -> list[Array]:
        """The mass that crosses from each cell to the next, in `dtype` or wider.

        There is an array of shape (batch, *grid) for each axis.
        """

    def rough_flux(self, dtype: Any) -> list[Array]:
        """A `flux` that may be quicker to find, and that at a price may pay in the wrong cells."""
        return self.flux(dtype)

    def traffic(self) -> Array:
        """The length of the flux in each cell, times its mass. Shape (batch, *grid).

        This version is for a flux that keeps to the edges.
        """
        problem, xp = self.problem, self.problem.place.backend.xp
        axes = enumerate(
            zip(self.flux(problem.rho.dtype), problem.geometry.spacing, strict=True), 1
        )
        return sum((xp.abs(x) + xp.abs(xp.roll(x, 1, axis=k))) * (h / 2) for k, (x, h) in axes)

    def bounds(self) -> tuple[Host, Host]:
        """Lower and upper bounds on `distance`, proven but for rounding. Each has its shape."""
        return self.distance, self.distance

    @abstractmethod
    def moves(self, item: int) -> Moves:
        """The plan of one item."""


class PlanOutcome(Outcome):
    """An answer that is a plan and a potential for each item, on the host."""

    @abstractmethod
    def host_potential(self, item: int) -> Host:
        """The potential of one item, in the grid's shape."""

    def _send(self, arrays: list[Host]) -> Array:
        return self.problem.place.send(np.stack(arrays), self.problem.rho.dtype)

    def potential(self) -> Array:
        return self._send([self.host_potential(item) for item in range(self.problem.size)])

    def flux(self, dtype: Any) -> list[Array]:
        ground = self.problem.geometry.ground
        fluxes = [walk(ground, self.moves(item)) for item in range(self.problem.size)]
        return [self._send([flux[axis] for flux in fluxes]) for axis in range(len(ground.shape))]
