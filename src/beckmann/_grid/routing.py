"""A flux with a given divergence from running sums alone: far from optimal, but it needs no FFT."""

from beckmann._base.arrays import Array, Namespace, total
from beckmann._grid.stencil import Stencil


def routing_cost(xp: Namespace, stencil: Stencil, density: Array) -> Array:
    """An upper bound on the cityblock cost of `density`.

    Each axis in turn, last first, evens out its lines. What is left is the net mass, which costs
    its price where mass may be created and is rounding elsewhere.
    """
    norm = total(xp, xp.abs(density))
    cost = xp.zeros_like(norm)
    for h in reversed(stencil.spacing):
        uneven = density - xp.mean(density, axis=-1, keepdims=True)
        cost = cost + total(xp, xp.abs(xp.cumulative_sum(uneven, axis=-1))) * h
        density = xp.sum(density, axis=-1)
    return stencil.balance.settle(xp, moving=cost, net=density, norm=norm)
