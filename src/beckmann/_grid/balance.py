"""The three rules for mass that does not move: `Balanced`, `Unbalanced` and `Partial`.

Their methods do everything that differs between the three, so that no solver need ask which rule
it has. Lengths and prices are in the geometry's unit of length unless they say otherwise. Walls may
cut a grid into regions. `nets` is then the net mass of each, with shape (batch, regions), and
`limits` is the bound on the potential in each, with shape (regions,).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, clip, grid_axes, per_item, scaled, total
from beckmann._grid.balls import within

LIMIT_MARGIN = 0.5
"""By half a cell, the longest move stays cheaper than destroying and creating its mass."""
TINY_MASS = 1e-20
"""This mass keeps the shares of a net mass defined where a flux destroys nothing."""

# The weight of a stencil's mass block changes the speed of the iteration, and never its limit.
# These were tuned for the fewest iterations on DOTmark and on the rainfall pair.
MASS_WEIGHT_PER_PRICE, MAX_MASS_WEIGHT = 3.0, 24.0
PARTIAL_MASS_WEIGHT = 400.0


@dataclass(frozen=True)
class Balanced:
    """All mass must move, so the two inputs have the same mass. It is the base of the others."""

    limit: float = math.inf
    """The bound on the size of a potential: what solvers pay to create or destroy a unit."""
    excess_price: float = 0.0
    """The part of the user's price beyond `limit`, in the user's unit. The net mass pays it."""

    conserves: ClassVar[bool] = True
    """Whether all mass must move. It is for choosing a method, and for what the user is shown."""
    is_partial: ClassVar[bool] = False
    """Whether this is `Partial`. Only plug-ins read it."""

    @property
    def prices(self) -> tuple[float, ...]:
        """The price of each block of the stencil that creates and destroys mass."""
        return ()

    @property
    def mass_weight(self) -> float:
        """The weight of such a block in the stencil's inner product."""
        return min(MASS_WEIGHT_PER_PRICE * self.limit, MAX_MASS_WEIGHT)

    @property
    def charged_price(self) -> float:
        """What each unit of mass that stays where it is adds to the distance, up to `limit`."""
        return 0.0

    # From a solver's objective to the user's distance

    def excess_prices(self, limits: Host, *, unit: float) -> Host:
        """What the net mass of each region pays beyond its limit, in the user's unit of length."""
        return np.zeros_like(limits)

    def surplus_prices(self, limits: Host) -> Host:
        """What a solver pays for each unit of a region's net mass although the user does not."""
        return np.zeros_like(limits)

    def surplus_cost(self, nets: Host, limits: Host) -> Host:
        """The part of a solver's objective that is no part of the distance. Shape (batch,)."""
        return (np.abs(nets) * self.surplus_prices(limits)).sum(axis=-1)

    def distance(
        self, cost: Host, *, nets: Host, limits: Host, unit: float = 1.0, weight: Host | float = 1.0
    ) -> Host:
        """The user's distance for a solver's objective `cost`. Both have shape (batch,).

        `unit` and `weight` are the user's length and mass for one of the solver's units of each.
        """
        moving = np.maximum(cost - self.surplus_cost(nets, limits), 0.0)
        excess = (np.abs(nets) * self.excess_prices(limits, unit=unit)).sum(axis=-1)
        return moving * (weight * unit) + excess * weight

    def relative_error(
        self, error: Host, *, value: Host, nets: Host, limits: Host, least: float, rounding: float
    ) -> Host:
        """An `error` relative to the objective's `value`, made relative to the distance.

        Both have shape (batch,), and belong to densities of unit l1 norm, as does `nets`. Moving a
        unit costs at least `least`, and no relative error of a value is below `rounding`.
        """
        return error

    # Bounds

    def reach(self, diameter: float) -> float:
        """The most by which a unit of misplaced mass can change the distance."""
        return diameter / 2

    def least_cost(self, masses: Host, *, least: float, moving_all: Callable[[], float]) -> float:
        """A lower bound on the distance of some signed `masses`, with shape (points,).

        Each unit that counts costs at least `least`. `moving_all` gives another bound, which holds
        if all the mass moves.
        """
        return max(np.abs(masses).sum() * least, moving_all())

    def settle(self, xp: Namespace, moving: Array, net: Array, density: Array) -> Array:
        """An upper bound on the cost of `density`, if all but its `net` mass moves for `moving`."""
        return moving  # The net mass is rounding.

    # Potentials, with shape (batch, *grid)

    def anchor(self, xp: Namespace, potential: Array, counted: Array | None = None) -> Array:
        """The potential with its free constant fixed, if it has one, so that its mean is zero.

        `counted` weighs the cells in that mean, and sums to one.
        """
        if counted is None:
            return potential - xp.mean(potential, axis=grid_axes(potential), keepdims=True)
        return potential - per_item(xp, total(xp, potential * counted), potential)

    def confine(self, xp: Namespace, potential: Array, radius: Array | None = None) -> Array:
        """The nearest potential within `limit` of zero, or within `radius` times that."""
        return potential

    def complementary(
        self, xp: Namespace, potential: Array, *, state: Array, radius: Array | None
    ) -> Array:
        """The confined potential, put at its limit wherever an iterate pays for mass.

        `state` and `radius` belong to the stencil's last block. If there is nothing to do, the
        result is `potential` itself.
        """
        return potential

    # Mass

    def unmoved(self, xp: Namespace, residual: Array) -> Array:
        """The mass destroyed less that created, given the `residual` that a flux leaves."""
        return xp.zeros_like(residual)

    def moved(self, density: Array, *, unmoved: Callable[[], Array]) -> Array:
        """The part of `density` that moves. `unmoved` finds the rest, which is costly."""
        return density

    def is_covered(self, support: Host) -> Host | bool:
        """Whether each item is matched without any move although its inputs differ.

        `support` counts the cells that give and that take, with shape (batch, 2).
        """
        return False

    def stranded(self, nets: Host, *, rounding: Host, overall: Host) -> Host:
        """Whether each region has a net mass that makes the problem infeasible.

        A net mass up to `rounding` counts as none. `overall` is the whole grid's, of shape
        (batch, 1).
        """
        return np.abs(nets) > rounding

    def evened(self, supply: Host, demand: Host) -> tuple[Host, Host]:
        """The two sides of a transportation problem, with the larger scaled down if it must be."""
        given, taken = supply.sum(), demand.sum()
        if given > taken:
            return supply * (taken / given), demand
        return supply, demand * (given / taken)

    def without_net_mass(
        self, xp: Namespace, density: Array, destroyed: Array, net: Host
    ) -> tuple[Array, "Balanced"]:
        """The density and the balance with which to repair a flux that destroys `destroyed`."""
        return _conserving(xp, density, destroyed, net) if self.excess_price else (density, self)


Balance = Balanced
"""The type of any of the three rules."""
BALANCED = Balanced()


@dataclass(frozen=True)
class Unbalanced(Balanced):
    """Mass may be created and destroyed at a price: the Kantorovich-Rubinstein, or flat, norm."""

    conserves = False

    @property
    def prices(self) -> tuple[float, ...]:
        return (self.limit,)

    @property
    def charged_price(self) -> float:
        return self.limit

    def excess_prices(self, limits: Host, *, unit: float) -> Host:
        return self.excess_price + (self.limit - limits) * unit

    def reach(self, diameter: float) -> float:
        return self.limit

    def least_cost(self, masses: Host, *, least: float, moving_all: Callable[[], float]) -> float:
        return np.abs(masses).sum() * least

    def settle(self, xp: Namespace, moving: Array, net: Array, density: Array) -> Array:
        norm = total(xp, xp.abs(density))
        return xp.minimum(moving + xp.abs(net) * self.limit, norm * self.limit)

    def anchor(self, xp: Namespace, potential: Array, counted: Array | None = None) -> Array:
        return potential

    def confine(self, xp: Namespace, potential: Array, radius: Array | None = None) -> Array:
        if radius is None:
            return clip(xp, potential, -self.limit, self.limit)
        return within(xp, potential, radius * self.limit)

    def complementary(
        self, xp: Namespace, potential: Array, *, state: Array, radius: Array | None
    ) -> Array:
        slope = within(xp, state, radius)
        return xp.where(slope != state, slope * self.limit, self.confine(xp, potential, radius))

    def unmoved(self, xp: Namespace, residual: Array) -> Array:
        return residual

    def moved(self, density: Array, *, unmoved: Callable[[], Array]) -> Array:
        return density - unmoved()

    def stranded(self, nets: Host, *, rounding: Host, overall: Host) -> Host:
        return np.zeros(nets.shape, bool)

    def evened(self, supply: Host, demand: Host) -> tuple[Host, Host]:
        return supply, demand


@dataclass(frozen=True)
class Partial(Unbalanced):
    """All of the smaller mass moves, and the surplus of the larger is free.

    Solvers treat it as unbalanced, at a price so high that only the surplus is left unmoved. What
    the surplus pays is then subtracted.
    """

    is_partial = True
    mass_weight = PARTIAL_MASS_WEIGHT
    charged_price = 0.0

    def excess_prices(self, limits: Host, *, unit: float) -> Host:
        return np.zeros_like(limits)

    def surplus_prices(self, limits: Host) -> Host:
        return limits

    def relative_error(
        self, error: Host, *, value: Host, nets: Host, limits: Host, least: float, rounding: float
    ) -> Host:
        surplus_cost = self.surplus_cost(nets, limits)
        distance = np.maximum(value - surplus_cost, (1 - np.abs(nets.sum(axis=1))) * least)
        absolute = np.maximum(error, rounding) * np.maximum(value, surplus_cost)
        return absolute / np.maximum(distance, np.finfo(float).tiny)

    def least_cost(self, masses: Host, *, least: float, moving_all: Callable[[], float]) -> float:
        return (np.abs(masses).sum() - abs(masses.sum())) * least

    def is_covered(self, support: Host) -> Host | bool:
        return support.min(axis=1) == 0  # One input lies under the other.

    def stranded(self, nets: Host, *, rounding: Host, overall: Host) -> Host:
        # The smaller input must be the smaller in each region.
        return (np.abs(nets) > rounding) & (np.sign(nets) != np.sign(overall))

    def without_net_mass(
        self, xp: Namespace, density: Array, destroyed: Array, net: Host
    ) -> tuple[Array, Balance]:
        return _conserving(xp, density, destroyed, net)


def _conserving(
    xp: Namespace, density: Array, destroyed: Array, net: Host
) -> tuple[Array, Balance]:
    """Take exactly the `net` mass out of `density`, where a flux does so, and conserve the rest.

    At the highest price, even a trace of mass both made and destroyed would show in the cost.
    """
    paid = clip(xp, scaled(xp, xp.astype(destroyed, density.dtype), np.sign(net)), TINY_MASS, None)
    return density - scaled(xp, paid / per_item(xp, total(xp, paid), paid), net), BALANCED


def balance_of(
    *,
    price: float | None,
    partial: bool,
    diameter: float,
    unit: float = 1.0,
    margin: float = LIMIT_MARGIN,
) -> Balance:
    """The balance that the user's arguments `unbalanced=price` and `partial` ask for.

    Args:
        price: The cost of creating or destroying a unit, in the user's unit of length, or None.
        partial: Whether the surplus is free.
        diameter: A bound on the longest move, in the solver's unit of length.
        unit: The user's length of one of the solver's units.
        margin: A length that rounding does not lose beside `diameter`, in the solver's unit.

    Returns:
        One of the three rules.
    """
    # From half the diameter on, no mass is destroyed in order to be made elsewhere. A higher price
    # only adds to the cost of the net mass, and would lose the potential's slopes in rounding.
    highest = diameter / 2 + margin
    if partial:
        return Partial(limit=highest)
    if price is None:
        return BALANCED
    return Unbalanced(
        limit=min(price / unit, highest), excess_price=max(price - highest * unit, 0.0)
    )
