"""The end of a multilevel run, and what is derived from it on demand."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, scaled, total
from beckmann._base.batches import take
from beckmann._grid.domain.traffic import traffic
from beckmann._plan.moves import Moves
from beckmann._plan.tracing import trace
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level
from beckmann._solvers.iterative.certificate import certificate
from beckmann._solvers.iterative.scheme import Iterate
from beckmann._solvers.iterative.stage import stages_for

TOL_SHARE = 0.98
"""Clipping the potential may use this share of `tol`. The rest is left to rounding."""


@dataclass(kw_only=True)
class Iterated(Outcome):
    """The outcome of an iterative method, which holds the last iterate of each item."""

    problem: Problem
    method: str
    final: Iterate
    distance: Host
    passed: Host
    """Whether each item passed the stopping rule."""
    is_refuted: Host
    """Whether it did so only because its flux disagreed with its value for too long."""
    tol: float
    levels: tuple[Level, ...] = ()

    @property
    def converged(self) -> Host:
        return self.passed & ~self.is_refuted

    @property
    def bounds_true_distance(self) -> bool:
        return self.problem.geometry.is_graph

    def select(self, items: Host) -> "Iterated":
        """The outcome of some items, whose indices are given in increasing order."""
        xp, names = self.problem.place.backend.xp, ("final", "distance", "passed", "is_refuted")
        arrays = {name: take(xp, getattr(self, name), items) for name in names}
        return replace(self, problem=self.problem.select(items), **arrays)

    def potential(self) -> Array:
        """The potential, put at any price where mass is paid for, and within it elsewhere.

        In the rare case that this would take its value further than `tol` from the distance, it
        goes only part of the way.
        """
        place, rho, geometry = self.problem.place, self.problem.rho, self.problem.geometry
        xp, raw, z = place.backend.xp, self.final.potential, self.final.z[-1]
        (stage,) = stages_for(geometry, place, raw.dtype, levels=1)
        *_, radius = stage.stencil.balls()
        target = geometry.balance.complementary(xp, raw, state=z, radius=radius)
        if target is raw:
            return raw
        change = target - raw
        value, gain = place.backend.fetch(xp.stack([total(xp, x * rho) for x in (raw, change)]))
        correction = (np.abs(self.problem.nets) * geometry.net_prices).sum(axis=1) / geometry.unit
        distance = self.distance + correction  # The user's distance, in the solver's units.
        room = TOL_SHARE * self.tol * distance - np.sign(gain) * (value - self.distance)
        return raw + scaled(xp, change, np.clip(room / (np.abs(gain) + 1e-300), 0.0, 1.0))

    def flux(self, dtype: Any) -> list[Array]:
        # The iterate may pay for mass in cells that have none, and pass it on. Its plan does not,
        # so the flux is repaired to move just what the plan does.
        problem, geometry = self.problem, self.problem.geometry.balanced
        moved = problem.geometry.balance.moved(problem.rho, unmoved=self._unmoved)
        return replace(
            self,
            problem=replace(problem, rho=moved, geometry=geometry),
            final=self.final._replace(z=self.final.z[: len(geometry.stencil.parts)]),
        ).rough_flux(dtype)

    def _unmoved(self) -> Array:
        """What the plans leave of the density. Shape (batch, *grid)."""
        problem = self.problem
        rest = [self.traced(item).remainder(problem.on_host(item)) for item in range(problem.size)]
        return problem.place.send(np.reshape(rest, problem.rho.shape), problem.rho.dtype)

    def rough_flux(self, dtype: Any) -> list[Array]:
        problem, xp = self.problem, self.problem.place.backend.xp
        return [scaled(xp, x, problem.norm) for x in _edge_flux(problem, self.final, dtype)]

    def traffic(self) -> Array:
        problem, final, xp = self.problem, self.final, self.problem.place.backend.xp
        (stage,) = stages_for(problem.geometry, problem.place, final.z[0].dtype, levels=1)
        lengths = traffic(xp, stage.stencil, stage.stencil.shrink(xp, final.z))
        return scaled(xp, xp.astype(lengths, problem.rho.dtype), final.step * problem.norm)

    def bounds(self) -> tuple[Host, Host]:
        return certificate(self.problem, self.final)

    def moves(self, item: int) -> Moves:
        geometry = self.problem.geometry
        if len(geometry.shape) == 3 and not geometry.stencil.separable:
            raise ValueError(
                f"in a volume, the {geometry.metric} flux of method={self.method!r} does not tell "
                "a good plan; solve with method='proven' or method='exact' to get one"
            )
        return self.traced(item)

    def traced(self, item: int) -> Moves:
        """The plan that follows the flux of one item."""
        one = self.select(np.array([item]))
        problem = one.problem
        place, rho = problem.place, problem.on_host(0)
        flux = _edge_flux(problem, one.final, problem.rho.dtype)
        moves = trace([place.download(x)[0] * problem.norm[0] for x in flux])
        return moves.within(rho).completed(rho, problem.geometry.balance)


def _edge_flux(problem: Problem, final: Iterate, dtype: Any) -> list[Array]:
    """The flux along each axis that carries the problem's density of unit norm."""
    geometry, nets = problem.geometry, problem.nets / problem.norm[:, None]
    (stage,) = stages_for(geometry, problem.place, dtype, levels=1)
    return geometry.edge_flux(stage, final.z, final.step, problem.density(dtype), nets)
