"""How far a flux carries mass within each cell: the derivative of its work in that cell's cost."""

from functools import reduce
from operator import add

from beckmann._base.arrays import Array, Field, Namespace
from beckmann._grid.domain.stencil import DomainStencil, by_row
from beckmann._grid.stencil import Op, Stencil


def traffic(xp: Namespace, stencil: Stencil, flux: Field) -> Array:
    """The length of `flux` in each cell, times its mass. Shape (batch, *grid).

    The length at each point is shared among the cells whose mean cost is that point's radius.
    """
    by_block = []
    for block, vector in stencil.split(flux):
        if (first := block.components[0]).axis is None:
            continue
        x = block.ball.dual.norm(xp, vector) * block.weight
        if isinstance(stencil, DomainStencil) and (sphere := stencil.graticule):
            radii = sphere.edge_radii if first.ops == (Op.SAME, Op.DIFF) else None
            x = by_row(xp, x, stencil.row_weights(block), radii)
        for axis, op in enumerate(first.ops, 1):
            x = Op.MEAN.adjoint(xp, x, axis) * 0.5 if op.on_faces else x
        by_block.append(x)
    return reduce(add, by_block)
