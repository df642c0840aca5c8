"""The transportation problem of a cost matrix, solved in rounds of which none takes long.

The simplex cannot be interrupted, and holds up every other thread. So it only ever gets a small
problem: pools of rows where those are many, or else the arcs that look cheapest.

Throughout, `supply` has shape (rows,), `demand` (columns,) and `costs` (rows, columns). `price` is
the cost of creating or destroying a unit, and is infinite if all mass must move.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._plan.moves import Moves, north_west
from beckmann._solvers.direct.network_simplex import (
    Arcs,
    MatrixSimplex,
    in_integer_costs,
    in_integers,
    limits_of,
    solve_transport,
)

WHOLE_PAIRS, WHOLE_ROWS = 2**17, 2**11
"""A problem up to this size is solved in one call. The time grows with the rows' square."""
COMPILED_PAIRS = 2**9
"""A smaller problem does not wait for a backend's simplex to be compiled or loaded."""
LOPSIDED = 64
"""Beyond this ratio of rows to columns, the rows are pooled."""
SLICES, MAX_POOLS = 16, 2**12
"""A pool is cut into at most so many slices for each column, and there are about so many pools."""
SAMPLE = 128
"""So many rows and columns give the first potential."""
NEW_ARCS = 6
"""Each row and each column adds so many arcs in a round."""
ROUNDING = 1e-13
"""The simplex works in integers, which leaves a gap of up to this share of the largest cost."""


class Round(NamedTuple):
    """The best plan and the best potential so far, with their values."""

    plan: Callable[[], Moves]
    """A function that builds the plan, which leads from rows to columns."""
    potential: Host
    """The potential on the columns."""
    lower: float
    upper: float


def rounds(
    supply: Host, demand: Host, costs: Host, *, price: float, quick: MatrixSimplex
) -> Iterator[Round]:
    """Yield ever better ways to move `supply` to `demand`. The last round is optimal.

    `quick` is the backend's simplex, which may decline a problem.
    """
    rows, columns = costs.shape
    if columns == 1 and price == math.inf:
        plan = Moves(source=np.arange(rows), sink=np.zeros(rows, np.intp), mass=supply)
        potential, cost = np.zeros(1), float(supply @ costs[:, 0])
    elif costs.size <= WHOLE_PAIRS and rows <= WHOLE_ROWS:
        suits = costs.size >= COMPILED_PAIRS and costs.max() < price == math.inf
        solved = _by_backend(quick, supply, demand, costs) if suits else None
        plan, potential, cost = solved or _simplex(supply, demand, costs, price)
    else:
        in_rounds = _by_pools if rows > LOPSIDED * columns else _by_pricing
        return in_rounds(supply, demand, costs, price)
    return iter([Round(plan=lambda: plan, potential=potential, lower=cost, upper=cost)])


def c_transforms(potential: Host, costs: Host, price: float) -> tuple[Host, Host]:
    """Feasible potentials on the rows and on the columns, from any potential on the columns."""
    high = (costs + potential.clip(-price, price)).min(axis=1).clip(-price, price)
    return high, (high[:, None] - costs).max(axis=0).clip(-price, price)


def _simplex(
    supply: Host, demand: Host, costs: Host, price: float, usable: Host | bool = True
) -> tuple[Moves, Host, float]:
    """The best plan on the `usable` pairs, its potential on the columns, and its cost."""
    row, column = np.nonzero(usable & (costs < 2 * price))
    arcs = Arcs(tail=row, head=column + len(supply), cost=costs[row, column])
    limits = limits_of(price)
    flow, potential = solve_transport(np.concatenate([supply, -demand]), arcs, limits=limits)
    unmoved = max(supply.sum() + demand.sum() - 2 * flow.sum(), 0.0)
    cost = float(flow @ arcs.cost + (unmoved * price if limits else 0.0))
    return Moves(source=row, sink=column, mass=flow).where(flow > 0), potential[len(supply) :], cost


def _by_backend(
    simplex: MatrixSimplex, supply: Host, demand: Host, costs: Host
) -> tuple[Moves, Host, float] | None:
    """The result of `_simplex` without a price, if the backend's `simplex` finds it.

    That scans its columns, so it gets the matrix transposed.
    """
    masses, quantum = in_integers(np.concatenate([demand, -supply]), balanced=True)
    whole, unit = in_integer_costs(costs.T, nodes=len(masses))
    if (solved := simplex(np.abs(masses), whole)) is None:
        return None
    column, row, flow, height = solved
    plan = Moves(source=row, sink=column, mass=flow * quantum).where(flow > 0)
    return plan, height[: len(demand)] * -unit, float(plan.mass @ costs[plan.source, plan.sink])


def _by_pools(supply: Host, demand: Host, costs: Host, price: float) -> Iterator[Round]:
    """Aggregate and disaggregate: solve for pools of rows, and split those whose rows disagree.

    Rows that are torn between the same columns stay together, so ties cost nothing.
    """
    pool, rounding = np.zeros(len(supply), np.intp), ROUNDING * costs.max()
    # One row for each choice: a column, or at a price, being destroyed.
    choices = costs.T if price == math.inf else np.vstack([costs.T, np.full_like(supply, price)])
    weighted = choices[: len(demand)] * supply
    while True:
        mass = np.bincount(pool, supply)
        mean = np.transpose([np.bincount(pool, x) / mass for x in weighted])
        plan, potential, cost = _simplex(mass, demand, mean, price)
        shares = np.zeros((len(demand) + 1, len(mass)))
        shares[plan.sink, plan.source] = plan.mass / mass[plan.source]
        shares[-1] = 1 - shares.sum(axis=0)
        least, best, paid = np.full_like(supply, np.inf), np.zeros_like(pool), 0.0
        for k, (choice, height) in enumerate(zip(choices, (*potential, 0.0), strict=False)):
            choice = choice + height
            best[choice < least - rounding] = k
            least, paid = np.minimum(least, choice), paid + choice * shares[k][pool]
        regret = paid - least
        gap = float(regret @ supply)
        shared = partial(_shared, plan, pool, supply)
        yield Round(plan=shared, potential=potential, lower=cost - gap, upper=cost)
        mean_regret = np.bincount(pool, regret * supply) / mass
        if not (torn := mean_regret > rounding).any() or gap <= rounding * mass.sum():
            return
        slices = int(np.clip(MAX_POOLS // (len(choices) * torn.sum()), 1, SLICES))
        part = regret * (slices / 3 / np.maximum(mean_regret, rounding))[pool]
        part = best * slices + part.clip(0, slices - 1).astype(np.intp)
        label = pool * (len(choices) * slices) + part * torn[pool]
        pool = (np.cumsum(np.bincount(label) > 0) - 1)[label]
        if pool.max() < len(mass):
            return


def _shared(plan: Moves, pool: Host, supply: Host) -> Moves:
    """Turn a plan of pools into one of their rows, each of which moves as its `pool` does."""
    counts = np.bincount(plan.source, minlength=pool.max() + 1)
    row = np.repeat(np.arange(len(pool)), counts[pool])
    entry = np.arange(len(row)) + (counts.cumsum()[pool] - counts[pool].cumsum())[row]
    share = plan.mass / np.bincount(pool, supply)[plan.source]
    return Moves(source=row, sink=plan.sink[entry], mass=supply[row] * share[entry])


def _by_pricing(supply: Host, demand: Host, costs: Host, price: float) -> Iterator[Round]:
    """Column generation: solve on some arcs, and add those that the potential violates most."""
    (row, given), (column, taken) = _sample(supply), _sample(demand)
    _, potential, _ = _simplex(given, taken, costs[np.ix_(row, column)], price)
    high, _ = c_transforms(potential, costs[:, column], price)
    potential = (high[:, None] - costs).max(axis=0)
    # The arcs of any plan make the first round feasible, if it has the simplex's own rounding.
    whole, _ = in_integers(np.concatenate([supply, -demand]), balanced=price == math.inf)
    first = north_west(whole[: len(supply)], -whole[len(supply) :])
    usable = np.zeros(costs.shape, bool)
    usable[first.source, first.sink] = True
    rounding, arcs = ROUNDING * costs.max() * supply.sum(), 0
    high, best = c_transforms(potential, costs, price)
    lower, upper = float(high @ supply - best @ demand), math.inf
    while upper - lower > rounding:
        reduced = costs + potential
        reduced -= high[:, None]
        for axis in 0, 1:
            cheapest = np.argpartition(reduced, NEW_ARCS, axis).take(range(NEW_ARCS), axis)
            np.put_along_axis(usable, cheapest, True, axis)
        if arcs == (arcs := int(np.count_nonzero(usable))):
            return
        plan, potential, upper = _simplex(supply, demand, costs, price, usable)
        high, low = c_transforms(potential, costs, price)
        if (value := float(high @ supply - low @ demand)) > lower:
            lower, best = value, low
        yield Round(plan=partial(Moves, *plan), potential=best, lower=lower, upper=upper)


def _sample(mass: Host) -> tuple[Host, Host]:
    """The indices of about `SAMPLE` entries that stand for all of `mass`, and their masses."""
    unit = mass.sum() / SAMPLE
    cells = np.searchsorted(mass.cumsum(), (np.arange(SAMPLE) + 0.5) * unit)
    cells, counts = np.unique(cells, return_counts=True)
    return cells, counts * unit
