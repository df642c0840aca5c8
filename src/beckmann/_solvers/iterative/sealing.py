"""From an iterate to a flux that keeps to the open cells, and what it costs to finish that."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Field, Host, cut, scaled
from beckmann._grid.balance import FAINT
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.routing import routing_cost
from beckmann._plan.moves import Moves
from beckmann._plan.walking import walk
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.feasible_flux import project_flux
from beckmann._solvers.iterative.scheme import Iterate
from beckmann._solvers.iterative.stage import Stage, stages_for


def sealed_flux(problem: Problem, stage: Stage, final: Iterate) -> tuple[Field, Array]:
    """A flux for the density of unit norm that is zero into walls, and the density it leaves."""
    xp, stencil, dtype = stage.backend.xp, stage.stencil, stage.like.dtype
    density = problem.density(dtype)
    z = tuple(xp.astype(x, dtype, copy=False) for x in final.z)
    flux = tuple(scaled(xp, x, final.step) for x in stencil.shrink(xp, z))
    flux = project_flux(xp, stencil, stage.poisson, flux, density)
    if isinstance(stencil, DomainStencil):
        flux = stencil.without_walls(xp, flux)
    return flux, density - stencil.adjoint(xp, flux)


def repair_cost(problem: Problem, residual: Array) -> Host:
    """A bound on the cost of a small density: rounding, or what leaked through walls."""
    geometry, place = problem.geometry, problem.place
    terrain, balance = geometry.terrain, geometry.balance
    if terrain is None or terrain.walls is None:
        dearest = 1.0 if terrain is None else max(terrain.extremes[1], 1.0)
        return dearest * place.backend.fetch(
            routing_cost(place.backend.xp, geometry.stencil, residual)
        )
    costs = []
    for own in place.download(residual).reshape(problem.size, -1):
        nets, moved = _routed(terrain, own)
        cost = np.abs(moved) @ terrain.forest.length
        for price in balance.prices:
            paid = np.abs(nets) @ terrain.limits(price)
            cost = min(cost + paid, terrain.by_region(np.abs(own)) @ terrain.limits(price))
        costs.append(cost)
    return np.array(costs)


def _routed(terrain: Terrain, residual: Host) -> tuple[Host, Host]:
    """Each region's net residual, which stays at its root, and the forest's flux for the rest."""
    nets, residual = terrain.by_region(residual), residual.copy()
    residual[terrain.roots] -= nets
    return nets, terrain.forest.route(residual)


def domain_flux(problem: Problem, terrain: Terrain, final: Iterate, dtype: Any) -> list[Array]:
    """Per axis, the mass that crosses from each cell to the next, for a density of unit norm."""
    geometry, place = problem.geometry, problem.place
    (stage,) = stages_for(geometry, place, dtype, levels=1)
    flux, residual = sealed_flux(problem, stage, final)
    crossings = stage.stencil.crossings(place.backend.xp, flux)
    axes = range(len(geometry.shape))
    found = [-cut(crossings[axis][1], axis + 1, 1, None) for axis in axes]
    if terrain.walls is None and not geometry.surcharges.any():
        return found
    repairs = []
    for item, own in enumerate(place.download(residual).reshape(problem.size, -1)):
        if geometry.surcharges.any():
            destroyed = place.download(crossings[None][1][item, ...]).ravel()
            nets = problem.nets[item] / problem.norm[item]
            own = own + destroyed - _net_alone(terrain, destroyed, nets, geometry.surcharges > 0)
        forest, (_, moved) = terrain.forest, _routed(terrain, own)
        steps = Moves(source=forest.order, sink=forest.parent, mass=moved).where(moved != 0)
        repairs.append(walk(terrain.flat, steps))
    return [
        x + place.send(np.array([own[k] for own in repairs]), dtype)
        for k, x in zip(axes, found, strict=True)
    ]


def _net_alone(terrain: Terrain, destroyed: Host, nets: Host, dear: Host) -> Host:
    """In the `dear` regions, destroy or create exactly the net mass, where the flux does so."""
    region, is_open = terrain.regions, terrain.finest.size.ravel()
    shares = np.maximum(destroyed * np.sign(nets)[region], FAINT) * is_open
    return np.where(dear[region], shares * (nets / terrain.by_region(shares))[region], destroyed)
