"""The best plan and the best Lipschitz potential so far, and the arcs that may improve them."""

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.geometry import Geometry
from beckmann._grid.ground import CTransform
from beckmann._plan.moves import Moves

ENVELOPE_ROUNDINGS = 8
"""A value of an envelope is off by fewer roundings than this, each of the grid's size."""
EPS = float(np.finfo(np.float64).eps)


class Bracket:
    """Bounds on the true distance of one density `rho`, of shape (cells,). They only tighten.

    `upper` is the cost of the plan `moves`, and `lower` the value of the flat `potential`.
    """

    def __init__(self, geometry: Geometry, rho: Host, transform: CTransform) -> None:
        self.ground, self.balance = geometry.ground, geometry.balance
        (self._surplus_price,) = self.balance.surplus_prices(geometry.limits)
        self.rho, self.transform = rho, transform
        self.givers, self.takers = np.flatnonzero(rho > 0), np.flatnonzero(rho < 0)
        self.lower, self.potential = 0.0, np.zeros_like(rho)
        self.upper = np.inf
        self.moves: Moves
        self.pairs = np.zeros(0, np.intp)
        """Pairs of a giver and a taker that are worth an arc, as `giver * cells + taker`."""

    @property
    def gap(self) -> float:
        """The relative distance between the bounds, or one if it is larger."""
        return min(self.upper / self.lower - 1, 1.0) if self.lower else 1.0

    def offer_plan(self, moves: Moves) -> None:
        """Keep a plan if it is the cheapest yet. What it leaves of `rho` is charged for."""
        rest = np.abs(moves.remainder(self.rho)).sum()
        cost = float(moves.work(self.ground) + rest * self.balance.reach(self.ground.diameter))
        if cost < self.upper:
            self.upper, self.moves = cost, moves

    def offer_potential(self, potential: Host, *, new_pairs: bool) -> Host:
        """Make any potential feasible by c-transforms, keep it if it is the best yet, and give it.

        With `new_pairs`, each cell's pair that the potential violates most is noted.
        """
        cells = len(self.rho)
        raised, taker = self._transformed(self.takers, potential, 1, new_pairs)
        if new_pairs:
            _, giver = self._transformed(self.givers, potential, -1, new_pairs)
            raised = (raised + potential) / 2  # Half of each violation is put on either end.
        feasible, partner = self._transformed(self.givers, raised, -1, new_pairs)
        if new_pairs:
            of_takers = [apex[self.takers] * cells + self.takers for apex in (giver, partner)]
            self.pairs = np.union1d(
                self.pairs, np.concatenate([self.givers * cells + taker[self.givers], *of_takers])
            )
        self.offer_feasible(feasible)
        return feasible

    def offer_feasible(self, envelope: Host) -> None:
        """Keep an envelope, or a mean of envelopes, if it is the best potential yet."""
        # Two cells are at least one unit apart, so an absolute error bounds that of the slope.
        rounding = ENVELOPE_ROUNDINGS * EPS * (np.abs(envelope).max() + self.ground.diameter)
        lipschitz = self.transform.lipschitz + rounding * max(self.ground.shape)
        # It shrinks towards the level of a free surplus.
        level = np.sign(self.rho.sum()) * self._surplus_price
        potential = self.balance.anchor(np, envelope[None])[0] - level
        potential = self.balance.confine(np, potential / lipschitz + level)
        if (value := float(potential @ self.rho)) > self.lower:
            self.lower, self.potential = value, potential

    def _transformed(
        self, cells: Host, potential: Host, sign: int, apexes: bool
    ) -> tuple[Host, Host]:
        """The highest (`sign` 1) or lowest Lipschitz function that is `potential` on `cells`.

        With `apexes`, the second result says which of those cells sets the value at each cell.
        """
        value, apex = self.transform.envelope(cells, sign * potential[cells], apexes=apexes)
        return self.balance.confine(np, sign * value), cells if apex is None else apex
