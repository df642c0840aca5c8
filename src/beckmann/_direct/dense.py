"""The transportation problem of a cost matrix, with a short cut for few cells against many."""

import math
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._direct.network_simplex import Limits, complete_arcs, solve_transport

BAND = 1024
"""How many of the many cells the simplex gets at first. Its time grows with their square."""
LOPSIDED = 64
"""From this ratio of the two sides on, most of the many cells have only one partner."""
ROUNDING = 1e-15
"""The share of all the mass by which the simplex may miss a pool's, in turning it into integers."""


class DensePlan(NamedTuple):
    """The entries of an optimal plan, and an optimal potential on the columns."""

    row: Host
    column: Host
    mass: Host
    potential: Host


def solve_dense(supply: Host, demand: Host, costs: Host, *, price: float) -> DensePlan:
    """Move `supply` along the rows to `demand` along the columns. `price` may be infinite."""
    if len(demand) == 1 and price == math.inf:
        rows = np.arange(len(supply))
        return DensePlan(row=rows, column=np.zeros_like(rows), mass=supply, potential=np.zeros(1))
    if len(supply) > max(2 * BAND, LOPSIDED * len(demand)):
        return _by_bands(supply, demand, costs, price)
    return _whole(supply, demand, costs, price=price, destroying=price)


def _whole(
    supply: Host, demand: Host, costs: Host, *, price: float, destroying: Host | float
) -> DensePlan:
    """One call of the simplex. `destroying` is the price for each row."""
    limits, arcs = None, complete_arcs(costs, below=np.reshape(destroying + price, (-1, 1)))
    if price < math.inf:
        high = np.concatenate(
            [np.broadcast_to(destroying, supply.shape), np.full_like(demand, price)]
        )
        limits = Limits(low=-price, high=high)
    flow, potential = solve_transport(np.concatenate([supply, -demand]), arcs, limits=limits)
    used = np.flatnonzero(flow)
    return DensePlan(
        row=arcs.tail[used],
        column=arcs.head[used] - len(supply),
        mass=flow[used],
        potential=potential[len(supply) :],
    )


def _by_bands(supply: Host, demand: Host, costs: Host, price: float) -> DensePlan:
    """Leave to the simplex only a band of rows near the borders of the columns' Laguerre cells.

    The other rows are pooled by their best choice. A pool may change its choice at the least cost
    that any of its rows would, which is a relaxation: if no pool does, the plan is optimal.
    Otherwise the band doubles.
    """
    marks = (np.arange(BAND) + 0.5) * (supply.sum() / BAND)
    sample, counts = np.unique(np.searchsorted(supply.cumsum(), marks), return_counts=True)
    share = counts * (supply.sum() / BAND)
    potential = _whole(share, demand, costs[sample], price=price, destroying=price).potential
    # One row for each choice: a column, or at a price, being destroyed.
    choices = costs.T if price == math.inf else np.vstack([costs.T, np.full_like(supply, price)])
    width, columns = BAND, len(demand)
    while width < len(supply) // 2:
        reduced = choices + np.append(potential, 0.0)[: len(choices), None]
        best, everyone = reduced.argmin(axis=0), np.arange(len(supply))
        least = reduced[best, everyone]
        reduced[best, everyone] = np.inf
        order = np.argpartition(reduced.min(axis=0) - least, width)
        band, clear = order[:width], order[width:]
        clear = clear[np.argsort(best[clear], kind="stable")]
        pools, starts = np.unique(best[clear], return_index=True)
        changes = np.minimum.reduceat(
            choices[:, clear] - choices[best[clear], clear], starts, axis=1
        )
        pooled = np.add.reduceat(supply[clear], starts)
        table = np.hstack([choices[:, band], changes - changes.min(axis=0)])
        found = _whole(
            np.concatenate([supply[band], pooled]),
            demand,
            table[:columns].T,
            price=price,
            destroying=table[columns] if len(table) > columns else price,
        )
        potential, in_band = found.potential, found.row < width
        pool, column, mass = (x[~in_band] for x in (found.row - width, found.column, found.mass))
        moving = pools < columns
        if np.array_equal(column, pools[pool]) and np.allclose(
            np.bincount(pool, mass, len(pools))[moving],
            pooled[moving],
            rtol=0,
            atol=ROUNDING * supply.sum(),
        ):
            clear = clear[best[clear] < columns]
            return DensePlan(
                row=np.concatenate([band[found.row[in_band]], clear]),
                column=np.concatenate([found.column[in_band], best[clear]]),
                mass=np.concatenate([found.mass[in_band], supply[clear]]),
                potential=potential,
            )
        width *= 2
    return _whole(supply, demand, costs, price=price, destroying=price)
