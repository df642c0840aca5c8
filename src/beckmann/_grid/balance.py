"""Whether mass is conserved or has a price. Everything that differs between the two is here."""

import math
from dataclasses import dataclass

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, clip, grid_axes, per_item, scaled, total

CEILING_MARGIN = 0.5
"""Half a cell, by which the longest move stays cheaper than destroying and creating its mass."""
FAINT = 1e-20
"""A mass that keeps the shares of a net mass defined where a flux destroys nothing."""


@dataclass(frozen=True)
class Balance:
    """The rule for mass that does not move: here, all moves. Lengths are in narrowest cells."""

    limit: float = math.inf
    """The largest size of a potential, which is the cost of creating or destroying a unit."""
    excess_price: float = 0.0
    """The part of the user's price beyond `limit`, in the user's unit. The net mass pays it.

    In a partial match it is negative: the surplus pays `limit`, and gets that back.
    """

    @property
    def prices(self) -> tuple[float, ...]:
        """One price for each stencil block, or reservoir, that makes and removes mass."""
        return ()

    @property
    def is_partial(self) -> bool:
        """Whether all of the smaller mass moves, and the surplus is free."""
        return self.excess_price < 0

    def reach(self, diameter: float) -> float:
        """The most that a unit of misplaced mass can change the distance by."""
        return diameter / 2

    def anchor(self, xp: Namespace, potential: Array) -> Array:
        """Fix the potential's additive constant, where that is free."""
        return potential - xp.mean(potential, axis=grid_axes(potential), keepdims=True)

    def confine(self, xp: Namespace, potential: Array) -> Array:
        """The nearest potential within `limit` of zero."""
        return potential

    def settle(self, xp: Namespace, moving: Array, net: Array, density: Array) -> Array:
        """The least cost of a density, if it costs `moving` to leave its `net`."""
        return moving  # The net mass is rounding.

    def unmoved(self, xp: Namespace, residual: Array) -> Array:
        """The mass destroyed less that created, from what a flux leaves of a - b."""
        return xp.zeros_like(residual)

    def evened(self, supply: Host, demand: Host) -> tuple[Host, Host]:
        """Two sides as a transport problem can take them."""
        given, taken = supply.sum(), demand.sum()
        if given > taken:
            return supply * (taken / given), demand
        return supply, demand * (given / taken)

    def without_net_mass(
        self, xp: Namespace, density: Array, destroyed: Array, net: Host
    ) -> tuple[Array, "Balance"]:
        """A density and a balance for repairing a flux that destroys about `destroyed`."""
        if not self.excess_price:
            return density, self
        # At such a price even a trace of mass both made and destroyed would show in the cost, so
        # exactly the net mass is taken out, where the flux does so, and the rest is conserved.
        paid = clip(xp, scaled(xp, xp.astype(destroyed, density.dtype), np.sign(net)), FAINT, None)
        return density - scaled(xp, paid / per_item(xp, total(xp, paid), paid), net), CONSERVED


CONSERVED = Balance()


@dataclass(frozen=True)
class Priced(Balance):
    """Mass may be created and destroyed: the Kantorovich-Rubinstein, or flat, norm."""

    @property
    def prices(self) -> tuple[float, ...]:
        return (self.limit,)

    def reach(self, diameter: float) -> float:
        return self.limit

    def anchor(self, xp: Namespace, potential: Array) -> Array:
        return potential

    def confine(self, xp: Namespace, potential: Array) -> Array:
        return clip(xp, potential, -self.limit, self.limit)

    def settle(self, xp: Namespace, moving: Array, net: Array, density: Array) -> Array:
        norm = total(xp, xp.abs(density))
        return xp.minimum(moving + xp.abs(net) * self.limit, norm * self.limit)

    def unmoved(self, xp: Namespace, residual: Array) -> Array:
        return residual

    def evened(self, supply: Host, demand: Host) -> tuple[Host, Host]:
        return supply, demand


def priced(price: float | None, *, unit: float, diameter: float) -> Balance:
    """That of `unbalanced=price`, or else of `partial`, where the narrowest cell is `unit`."""
    # From half the diameter on, no mass is destroyed in order to be made elsewhere. A higher price
    # only adds to the cost of the net mass, and would drown the potential's slopes in rounding.
    ceiling = diameter / 2 + CEILING_MARGIN
    if price is None:
        return Priced(limit=ceiling, excess_price=-ceiling * unit)
    return Priced(limit=min(price / unit, ceiling), excess_price=max(price - ceiling * unit, 0.0))
