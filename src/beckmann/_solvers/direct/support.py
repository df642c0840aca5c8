"""The cells of an item that the exact method gets, which need not include the faintest."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.geometry import Geometry

ALWAYS_KEPT = 256
"""Among so few points, looking for faint ones costs more than keeping them."""
NEGLECTED_ERRORS = 1e-12, 1e-9, 1e-7, 1e-5
"""Leaving out faint cells may cause these relative errors, which are tried in turn."""
TOL_SHARE = 0.25
"""The last error that is tried is this share of `tol`. It moves each bound by as much."""


class Support(NamedTuple):
    """Some cells, as rising flat indices, with their signed masses. Both have shape (points,)."""

    cells: Host
    masses: Host
    neglected: float = 0.0
    """The l1 norm of the masses in the cells that are left out."""

    @property
    def support(self) -> tuple[int, int]:
        """The numbers of cells that give and that take."""
        gives = int(np.count_nonzero(self.masses > 0))
        return gives, len(self.cells) - gives


def ever_fewer(geometry: Geometry, points: Support, tol: float) -> Iterator[Support]:
    """Yield the points with more and more faint ones left out, up to a share of `tol`."""
    cells, masses, _ = points
    if len(cells) <= ALWAYS_KEPT:
        yield points
    # Cells are left out by whole binades, from the faintest up.
    size, reach = np.abs(masses), geometry.balance.reach(geometry.ground.diameter)
    binade = np.frexp(size)[1]
    binade -= binade.min()
    below = np.bincount(binade, size).cumsum()
    # A unit that is left out unbalances the rest by as much.
    affordable, last = least_cost(geometry, points) / (2 * reach), TOL_SHARE * tol
    errors = np.array([*(error for error in NEGLECTED_ERRORS if error < last), last])
    for faintest in np.unique(np.searchsorted(below, errors * affordable, "right")):
        kept = binade >= faintest
        yield Support(cells=cells[kept], masses=masses[kept], neglected=size[~kept].sum())


def least_cost(geometry: Geometry, points: Support) -> float:
    """A lower bound on the distance of some points.

    Every unit of mass moves by a cell or is paid for, and no marginal on an axis moves further than
    the mass itself.
    """
    bound = partial(geometry.marginal_bound, points.cells, points.masses)
    return geometry.balance.least_cost(
        points.masses, least=geometry.stencil.least, moving_all=bound
    )
