"""One transport problem between points: its plan, and the potential that proves it optimal."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balance import Balance
from beckmann._grid.ground import Ground
from beckmann._plan.moves import NO_MOVES, Moves
from beckmann._problem.outcome import BOUND_ROUNDINGS
from beckmann._problem.problem import EPS
from beckmann._solvers.direct.dense import Round, c_transforms, rounds
from beckmann._solvers.direct.network_simplex import MatrixSimplex, cost_unit
from beckmann._solvers.direct.support import Support

BOTH_SIDES = 256
"""Up to this many cells a side, the potential is the mean of the highest and the lowest one."""
EQUAL_MASSES = 1e-14
"""Two sums whose relative difference is below this differ only by rounding."""


class Transport:
    """Moves the positive masses of some points onto the negative ones, or pays their price.

    The side with more cells is called `many` and the other `few`, and `sign` is 1 if the many give.
    `supply` and `demand` are their masses. The results are `moves` and its `cost`.

    `enough` gets each round with its number. It may end the work there, or raise. `quick` is the
    backend's simplex.
    """

    def __init__(
        self,
        points: Support,
        *,
        ground: Ground,
        balance: Balance,
        enough: Callable[[int, Round], bool],
        quick: MatrixSimplex,
    ) -> None:
        self.ground, self.balance = ground, balance
        cells, masses = points.cells, points.masses
        self.sign = 1 if 2 * np.count_nonzero(masses > 0) >= len(masses) else -1
        first = self.sign * masses > 0
        self.many, self.few = cells[first], cells[~first]
        supply, demand = np.abs(masses[first]), np.abs(masses[~first])
        self.supply, self.demand = self.balance.evened(supply, demand)
        self.neglected = (
            points.neglected + (supply - self.supply).sum() + (demand - self.demand).sum()
        )
        """The l1 norm of the part of the density that the points do not stand for."""

        self.moves, self._on_few = NO_MOVES, np.zeros(0)
        self.cost = self.supply.sum() * sum(balance.prices)
        self.uncertainty = 0.0
        """A bound on how far the cost may be above the optimum, with the simplex's rounding."""
        if len(self.few):
            self._solve(enough, quick)

    def _solve(self, enough: Callable[[int, Round], bool], quick: MatrixSimplex) -> None:
        price, lengths = self.balance.limit, self._lengths()
        steps = rounds(self.supply, self.demand, lengths, price=price, quick=quick)
        for number, last in enumerate(steps, 1):
            if enough(number, last):
                break
        row, column, mass = last.plan()
        source, sink = (self.many[row], self.few[column])[:: self.sign]
        self.moves, self._on_few = Moves(source=source, sink=sink, mass=mass), last.potential
        self.cost = last.upper
        if len(self.few) > 1:  # A single sink leaves nothing to choose.
            unit = cost_unit(min(lengths.max(), 2 * price), nodes=sum(lengths.shape))
            self.uncertainty = last.upper - last.lower + unit * mass.sum()

    def _lengths(self) -> Host:
        """The distances between the two sides. Shape (many, few)."""
        return self.ground.lengths(self.few[:, None], self.many).T

    @cached_property
    def heights(self) -> tuple[Host, Host]:
        """An optimal potential on the many and on the few. It is high on the many."""
        if not len(self.few):
            return np.full(len(self.many), sum(self.balance.prices)), np.zeros(0)
        high, low = c_transforms(self._on_few, self._lengths(), self.balance.limit)
        if np.isclose(self.supply.sum(), self.demand.sum(), rtol=EQUAL_MASSES, atol=0):
            middle = (high.max() + low.min()) / 2  # No net mass fixes the constant.
            return high - middle, low - middle
        return high, low

    def bounds(self) -> tuple[float, float]:
        """The dual value and the plan's cost, each with a charge for the mass that was left out."""
        high, low = self.heights
        reach = self.balance.reach(self.ground.diameter)
        leaving, arriving = self.moves.marginals(self.ground.cells)[:: self.sign]
        rest = np.concatenate([self.supply - leaving[self.many], self.demand - arriving[self.few]])
        work = self.moves.work(self.ground)
        rounding = BOUND_ROUNDINGS * EPS * (np.abs(high) @ self.supply + np.abs(low) @ self.demand)
        lower = float(high @ self.supply - low @ self.demand - rounding) - self.neglected * reach
        return max(lower, 0.0), float(work + (np.abs(rest).sum() + self.neglected) * reach)

    def potential(self) -> Host:
        """The `heights` extended to the whole grid with a Lipschitz constant of one."""
        high, low = self.heights
        transform, envelopes = self.ground.c_transform(), []
        if len(self.few):
            envelopes.append(transform.envelope(self.few, low).value)
        if len(self.many) <= BOTH_SIDES or not envelopes:
            envelopes.append(-transform.envelope(self.many, -high).value)
        mean = np.mean([self.balance.confine(np, x) for x in envelopes], axis=0) * self.sign
        return mean.reshape(self.ground.shape)
