"""A sparse transport plan on the host, and the arithmetic on it.

A density `rho` is the flat difference a - b, with shape (cells,).
"""

from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balance import Balance
from beckmann._grid.ground import Ground

NEGLIGIBLE = 1e-14
"""What is left of a cell below this share of all the mass is rounding, and gets no entry."""


class Moves(NamedTuple):
    """The entries of a plan: so much `mass` goes from the cell `source` to the cell `sink`.

    Each array has shape (moves,), and cells are flat indices. Solvers leave out the diagonal.
    """

    source: Host
    sink: Host
    mass: Host

    def where(self, chosen: Host) -> "Moves":
        """The entries that a boolean or an integer index picks."""
        return Moves(source=self.source[chosen], sink=self.sink[chosen], mass=self.mass[chosen])

    def marginals(self, cells: int) -> tuple[Host, Host]:
        """The mass that leaves each cell, and the mass that arrives. Each has shape (cells,)."""
        leaving, arriving = (np.bincount(x, self.mass, cells) for x in (self.source, self.sink))
        return leaving.astype(float, copy=False), arriving.astype(float, copy=False)

    def work(self, ground: Ground) -> float:
        """The sum of each entry's mass times its length."""
        return float(self.mass @ ground.lengths(self.source, self.sink))

    def merged(self, cells: int) -> "Moves":
        """The same plan with one entry for each pair of cells."""
        pairs, entry = np.unique(self.source * cells + self.sink, return_inverse=True)
        source, sink = np.divmod(pairs, cells)
        return Moves(source=source, sink=sink, mass=np.bincount(entry, self.mass, len(pairs)))

    def within(self, rho: Host) -> "Moves":
        """The plan scaled down wherever a cell gives or takes more than `rho` allows."""
        moves = self
        for side, sign in enumerate((1, -1)):
            used, allowed = moves.marginals(rho.size)[side], np.maximum(sign * rho, 0.0)
            share = np.divide(allowed, used, out=np.ones(rho.size), where=used > allowed)
            moves = moves._replace(mass=moves.mass * share[moves[side]])
        return moves.where(moves.mass > 0)

    def remainder(self, rho: Host) -> Host:
        """The part of `rho` that this plan does not move. Shape (cells,)."""
        leaving, arriving = self.marginals(rho.size)
        return rho - leaving + arriving

    def completed(self, rho: Host, balance: Balance) -> "Moves":
        """The plan with further moves, of no particular quality, for the rest that must move."""
        rest = self.remainder(rho)
        rest -= balance.unmoved(np, rest)
        cells = np.flatnonzero(rest * np.sign(rho) > NEGLIGIBLE * np.abs(rho).sum())
        return joined(self, monotone(cells, rest[cells]))


NO_MOVES = Moves(source=np.zeros(0, np.intp), sink=np.zeros(0, np.intp), mass=np.zeros(0))


def joined(*plans: Moves) -> Moves:
    """Put the entries of several plans into one."""
    return Moves(*map(np.concatenate, zip(*plans, strict=True)))


def north_west(supply: Host, demand: Host) -> Moves:
    """The plan of the north-west corner rule, between the indices of `supply` and `demand`.

    The k-th unit of mass that is given is the k-th that is taken.
    """
    given, taken = supply.cumsum(), demand.cumsum()
    marks = np.union1d(given, taken)
    marks = marks[marks <= min(given.max(initial=0), taken.max(initial=0))]
    source, sink = np.searchsorted(given, marks), np.searchsorted(taken, marks)
    return Moves(source=source, sink=sink, mass=np.diff(marks, prepend=0))


def monotone(cells: Host, masses: Host) -> Moves:
    """The north-west corner plan from the `cells` of positive `masses` to the negative ones."""
    gives, takes = masses > 0, masses < 0
    source, sink, mass = north_west(masses[gives], -masses[takes])
    return Moves(source=cells[gives][source], sink=cells[takes][sink], mass=mass)
