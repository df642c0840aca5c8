"""One round of column generation: the best plan and potential on the arcs that are known.

The simplex slows down with the square of the size, and cannot be interrupted. So a large grid is
cut into tiles, differently in each round, which are solved in turn.
"""

from collections.abc import Callable, Iterator

import numpy as np

from beckmann._base.arrays import Host
from beckmann._plan.moves import Moves
from beckmann._solvers.direct.network_simplex import (
    MASS_RANGE,
    Arcs,
    Limits,
    limits_of,
    solve_in_integers,
)
from beckmann._solvers.proven.bracket import Bracket

SHIFTS = 0.382, 0.618, 0.755
"""In a round, the cuts across each axis move by this share of a tile, so that none returns."""


class ColumnRound:
    """The restricted problem of one round: a bracket's arcs, with its plan as an integer flow."""

    def __init__(self, bracket: Bracket, check: Callable[[], None]) -> None:
        self.bracket, self.check = bracket, check
        rho, moves = bracket.rho, bracket.moves
        used = moves.source * len(rho) + moves.sink
        pairs = np.union1d(bracket.pairs, used)
        tail, head = np.divmod(pairs, len(rho))
        self.arcs = Arcs(tail=tail, head=head, cost=bracket.ground.lengths(tail, head))
        self.quantum = np.abs(rho).sum() / MASS_RANGE
        self.flow = np.zeros(len(pairs), np.int64)
        np.add.at(self.flow, np.searchsorted(pairs, used), self._integers(moves.mass))
        self.unmoved = self._integers(bracket.balance.unmoved(np, moves.remainder(rho)))
        self.unmoved[self.unmoved * np.sign(rho) < 0] = 0
        self.limits = limits_of(bracket.balance.limit)
        bracket.pairs = pairs

    def _integers(self, mass: Host) -> Host:
        return np.round(mass / self.quantum).astype(np.int64)

    def moves(self) -> Moves:
        """The plan of the current flow."""
        every = Moves(source=self.arcs.tail, sink=self.arcs.head, mass=self.flow * self.quantum)
        return every.where(self.flow > 0)

    def whole(self) -> Host:
        """Solve the whole grid at once, and give its potential. Shape (cells,)."""
        potential = np.zeros_like(self.bracket.rho)
        cells, on_cells = self._replan(np.arange(len(self.flow)), np.flatnonzero(self.bracket.rho))
        potential[cells] = on_cells
        return potential

    def tiled(self, potential: Host, *, side: float, number: int) -> Host:
        """Improve the plan and a feasible flat potential, in tiles of about `side` cells an axis.

        The round's `number` sets where the cuts lie.
        """
        bracket, ground = self.bracket, self.bracket.ground
        tile, on_cut = np.zeros(ground.cells, np.intp), np.zeros(ground.cells, bool)
        indices = ground.points(np.arange(ground.cells))
        for index, n, shift in zip(indices, ground.shape, SHIFTS, strict=False):
            if n > side:
                band, within = np.divmod(index + int(side * (number * shift % 1)), int(side))
                tile, on_cut = tile * n + band, on_cut | (within == 0)
        # The potential stays as it is on the cuts, which bounds it within each tile.
        cuts, confine = np.flatnonzero(on_cut), bracket.balance.confine
        high = confine(np, bracket.transform.envelope(cuts, potential[cuts]).value)
        low = confine(np, -bracket.transform.envelope(cuts, -potential[cuts]).value)
        potential, occupied = potential.copy(), np.flatnonzero(bracket.rho)
        by_tail = dict(_groups(tile[self.arcs.tail]))
        for label, members in _groups(tile[occupied]):
            self.check()
            cells, leaving = occupied[members], by_tail.get(label, members[:0])
            inner = self._local(leaving[tile[self.arcs.head[leaving]] == label], cells)
            supply = self._integers(bracket.rho[cells])
            optimum = solve_in_integers(
                supply, inner, limits=Limits(low=low[cells], high=high[cells])
            )
            potential[cells] = np.where(supply, optimum.potential, potential[cells])
            if len(leaving):
                self._replan(leaving, cells)
        return potential

    def _local(self, chosen: Host, cells: Host) -> Arcs:
        """The `chosen` arcs, with their ends numbered by their place among the sorted `cells`."""
        tail, head = (np.searchsorted(cells, x[chosen]) for x in (self.arcs.tail, self.arcs.head))
        return Arcs(tail=tail, head=head, cost=self.arcs.cost[chosen])

    def _replan(self, chosen: Host, members: Host) -> tuple[Host, Host]:
        """Move anew the flow of the `chosen` arcs and the unmoved mass of the cells `members`.

        Returns:
            The cells that took part, and their potential.
        """
        cells = np.union1d(members, self.arcs.head[chosen])
        arcs, supply = self._local(chosen, cells), np.zeros(len(cells), np.int64)
        supply[np.searchsorted(cells, members)] = self.unmoved[members]
        self.unmoved[members] = 0

        def add(flow: Host) -> None:
            np.add.at(supply, arcs.tail, flow)
            np.add.at(supply, arcs.head, -flow)

        add(self.flow[chosen])
        self.flow[chosen], potential = solve_in_integers(supply, arcs, limits=self.limits)
        add(-self.flow[chosen])
        self.unmoved[cells] += supply
        return cells, potential


def _groups(labels: Host) -> Iterator[tuple[int, Host]]:
    """Yield each distinct label, in order, with the indices at which it stands."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
