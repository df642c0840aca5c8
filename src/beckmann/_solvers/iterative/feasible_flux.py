"""From the last iterate to a flux that meets the divergence constraint."""

from collections.abc import Callable
from operator import add
from typing import Any

from beckmann._base.arrays import Array, Field, Namespace, cut, scaled
from beckmann._grid.discretizations import make_stencil
from beckmann._grid.stencil import Op, Stencil
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.scheme import Iterate


def project_flux(
    xp: Namespace, stencil: Stencil, poisson: Callable[[Array], Array], flux: Field, density: Array
) -> Field:
    """The nearest flux with K* flux = density."""
    correction = poisson(density - stencil.adjoint(xp, flux))
    return tuple(map(add, flux, stencil.gradient(xp, correction)))


def edge_flux(problem: Problem, final: Iterate, dtype: Any) -> list[Array]:
    """Per axis, the mass that crosses from each cell to the next, for a density of unit norm."""
    place, geometry = problem.place, problem.geometry
    xp, stencil = place.backend.xp, geometry.stencil
    crossings = stencil.crossings(xp, stencil.shrink(xp, final.z))
    density, balance = problem.density(dtype), geometry.balance
    if None in crossings:
        _, destroyed = crossings[None]
        net = problem.nets[:, 0] / problem.norm
        density, balance = balance.without_surcharge(xp, density, destroyed=destroyed, net=net)
    # The corners' share now lies on the edges, so the edges' own stencil makes the repair.
    edges = make_stencil(geometry.kind, "cityblock", geometry.shape, geometry.spacing, balance)
    flux = tuple(
        scaled(
            xp,
            xp.astype(crossings.pop(part.axis)[1], dtype, copy=False),
            final.step / (block.weight * part.factor),
        )
        for block, part in edges.parts
    )
    flux = project_flux(xp, edges, place.backend.poisson(edges, density), flux, density)
    return [
        cut(x, part.axis + 1, int(part.ops[part.axis] is Op.DIFF), None) * -part.factor
        for x, (_, part) in zip(flux, edges.parts, strict=True)
        if part.axis is not None
    ]
