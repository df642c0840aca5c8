"""From the last iterate to a flux that meets the divergence constraint."""

from collections.abc import Callable
from operator import add
from typing import Any

import numpy as np

from beckmann._arrays import Array, Field, Namespace, clip, cut, per_item, scaled, total
from beckmann._problem import Problem
from beckmann._scheme import Iterate
from beckmann._stencil import Op, Stencil, make_stencil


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
    density, price = problem.density(dtype), geometry.price
    if geometry.surcharge:
        # At such a price even a trace of mass both made and destroyed would show in the cost.
        net = problem.net / problem.norm
        paid = clip(xp, scaled(xp, xp.astype(crossings[None][1], dtype), np.sign(net)), 1e-20, None)
        density, price = (
            density - scaled(xp, paid / per_item(xp, total(xp, paid), paid), net),
            None,
        )
    # The corners' share now lies on the edges, so the edges' own stencil makes the repair.
    edges = make_stencil(geometry.kind, "cityblock", geometry.shape, geometry.spacing, price)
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
