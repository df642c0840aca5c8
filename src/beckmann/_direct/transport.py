"""One transport problem between points: its plan, and the potential that proves it optimal."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from beckmann._base.arrays import Host
from beckmann._direct.network_simplex import optimal_plan
from beckmann._grid.discretizations import BALLS
from beckmann._grid.geometry import Geometry
from beckmann._problem.outcome import Moves

BOTH_SIDES = 256
"""Up to this many cells a side, the potential is the mean of the highest and the lowest one."""


class Transport:
    """Moves the positive `masses` at the flat indices `cells` onto the negative ones.

    With a price, no move costs more than twice the price, since the mass can be destroyed and made
    anew, and one more point takes or gives the net mass at the price.
    """

    def __init__(self, geometry: Geometry, cells: Host, masses: Host) -> None:
        self.geometry = geometry
        gives = masses > 0
        self.sources, self.sinks = cells[gives], cells[~gives]
        self.supply, self.demand = masses[gives], -masses[~gives]
        self.net = float(geometry.balance.unmoved(np, masses.sum()))
        lengths, costs, supply, demand = self._network()
        total = max(supply.sum(), demand.sum())
        plan = np.zeros(costs.shape)
        if plan.size:  # With no price, a lone side is rounding.
            plan = total * optimal_plan(supply / supply.sum(), demand / demand.sum(), costs)
        self.cost = float((plan * costs).sum())
        self.missed = float(np.abs(plan.sum(1) - supply).sum() + np.abs(plan.sum(0) - demand).sum())
        self.used = rows, columns = np.nonzero(plan)
        real = (rows < len(self.sources)) & (columns < len(self.sinks))
        rows, columns = rows[real], columns[real]
        moved = lengths[rows, columns] == costs[rows, columns]
        rows, columns = rows[moved], columns[moved]
        self.moves = Moves(self.sources[rows], self.sinks[columns], plan[rows, columns])

    def _lengths(self, x: Sequence[Host], y: Sequence[Host]) -> Host:
        """The ground metric between cells given by their indices, which broadcast."""
        steps = [(i - j) * h for i, j, h in zip(x, y, self.geometry.spacing, strict=True)]
        return BALLS[self.geometry.metric].dual.norm(np, steps)

    def _network(self) -> tuple[Host, Host, Host, Host]:
        """The lengths between the cells, then the costs, supply and demand of the whole problem."""
        shape, price = self.geometry.shape, self.geometry.balance.limit
        lengths = self._lengths(
            np.unravel_index(self.sources[:, None], shape),
            np.unravel_index(self.sinks[None], shape),
        )
        more = int(self.net < 0), int(self.net > 0)
        costs = np.pad(
            np.minimum(lengths, 2 * price), [(0, n) for n in more], constant_values=price
        )
        supply, demand = (
            np.append(x, [abs(self.net)] * n)
            for x, n in zip((self.supply, self.demand), more, strict=True)
        )
        return lengths, costs, supply, demand

    @cached_property
    def heights(self) -> tuple[Host, Host]:
        """The potential at the sources and at the sinks: u - v <= cost, with equality on the plan.

        Bellman-Ford finds the lowest such v above zero. It is the same for every optimal plan, and
        so for every solver.
        """
        _, costs, _, _ = self._network()
        if not costs.size:
            return np.zeros(len(self.sources)), np.zeros(len(self.sinks))
        rows, columns = self.used
        u, v = np.full(len(costs), -np.inf), np.zeros(costs.shape[1])
        for _ in range(sum(costs.shape)):
            wanted = np.full_like(u, -np.inf)
            np.maximum.at(wanted, rows, v[columns] + costs[rows, columns])
            raised = np.flatnonzero(wanted > u + 1e-14 * costs.max())
            if not len(raised):
                break
            u[raised] = wanted[raised]
            v = np.maximum(v, (u[raised, None] - costs[raised]).max(axis=0))
        u = (costs + v).min(axis=1)  # Feasible whatever rounding did, and tight for every point.
        v = (u[:, None] - costs).max(axis=0)
        # With a price, the potential is zero at the point that takes or gives the net mass.
        zero = (u.max() + v.min()) / 2
        if self.net:
            zero = v[-1] if self.net > 0 else u[-1]
        return u[: len(self.sources)] - zero, v[: len(self.sinks)] - zero

    def bounds(self) -> tuple[float, float]:
        """The dual value, and the cost with a charge for what the plan's marginals miss."""
        u, v = self.heights
        reach = min(self.geometry.balance.limit, self.geometry.span)
        return max(float(u @ self.supply - v @ self.demand), 0.0), self.cost + self.missed * reach

    def potential(self) -> Host:
        """The heights extended to the whole grid by cones, so with a Lipschitz constant of one."""
        shape, balance = self.geometry.shape, self.geometry.balance
        grid = np.ix_(*map(np.arange, shape))

        def envelope(cells: Host, heights: Host, sign: int) -> Host:
            cones = (
                sign * height - self._lengths(grid, np.unravel_index(cell, shape))
                for cell, height in zip(cells, heights, strict=True)
            )
            return sign * reduce(np.maximum, cones)

        sides = zip((self.sources, self.sinks), self.heights, (1, -1), strict=True)
        present = sorted((side for side in sides if len(side[0])), key=lambda side: len(side[0]))
        chosen = present if len(present[-1][0]) <= BOTH_SIDES else present[:1]
        return np.mean([balance.confine(np, envelope(*side)) for side in chosen], axis=0)
