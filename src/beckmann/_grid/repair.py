"""From an iterate, or from nothing, to a flux that meets the divergence constraint."""

from collections.abc import Callable
from operator import add
from typing import Protocol

from beckmann._base.arrays import Array, Courier, Field, Namespace, total
from beckmann._grid.stencil import Stencil


class GridLevel(Protocol):
    """One level of a solve at its place, with the backend's primitives for it."""

    @property
    def stencil(self) -> Stencil: ...
    @property
    def place(self) -> Courier: ...
    @property
    def poisson(self) -> Callable[[Array], Array]: ...


def project_flux(
    xp: Namespace, stencil: Stencil, poisson: Callable[[Array], Array], flux: Field, density: Array
) -> Field:
    """The nearest flux with K* flux = density."""
    correction = poisson(density - stencil.adjoint(xp, flux))
    return tuple(map(add, flux, stencil.gradient(xp, correction)))


def routing_cost(xp: Namespace, stencil: Stencil, density: Array) -> Array:
    """An upper bound on the cityblock cost of `density`, from running sums alone.

    Each axis in turn, last first, evens out its lines. What is left is the net mass, which costs
    its price where mass may be created and is rounding elsewhere.
    """
    cost, rest = 0.0, density
    for h in reversed(stencil.spacing):
        lines = xp.sum(rest, axis=-1)
        uneven = rest - lines[..., None] / rest.shape[-1]
        cost, rest = total(xp, xp.abs(xp.cumulative_sum(uneven, axis=-1))) * h + cost, lines
    return stencil.balance.settle(xp, moving=cost, net=rest, density=density)
