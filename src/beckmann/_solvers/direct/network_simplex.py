"""Transportation problems on given arcs, by LEMON's network simplex."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host

MASS_RANGE, COST_RANGE = 2.0**60, 2.0**58
"""LEMON works in int64. All masses together, and the longest path, are scaled to these."""
UNBOUNDED = np.iinfo(np.int64).max

MatrixSimplex = Callable[[Host, Host], tuple[Host, ...] | None]
"""A backend's own simplex for small matrices has this type."""


class Arcs(NamedTuple):
    """Arcs from nodes that give to nodes that take, sorted by tail and then by head.

    Each array has shape (arcs,).
    """

    tail: Host
    head: Host
    cost: Host


class Limits(NamedTuple):
    """Bounds on the potential, for each node or for all. They are the prices of using no arc."""

    low: Host | float
    """Minus the cost of creating a unit where it is taken."""
    high: Host | float
    """The cost of destroying a unit where it is given."""


def limits_of(price: float) -> Limits | None:
    """The limits for one price of creating and of destroying a unit, unless that is infinite."""
    return Limits(low=-price, high=price) if price < np.inf else None


class Optimum(NamedTuple):
    """An optimal flow per arc, and a potential per node that is high where mass is given."""

    flow: Host
    potential: Host


def in_integers(mass: Host, *, balanced: bool) -> tuple[Host, float]:
    """The masses as the simplex gets them, and their unit. If `balanced`, they sum to zero."""
    quantum = float(np.abs(mass).sum()) / MASS_RANGE
    supply = np.rint(mass / quantum).astype(np.int64)
    if balanced:
        supply[np.abs(supply).argmax()] -= supply.sum()
    return supply, quantum


def solve_transport(mass: Host, arcs: Arcs, *, limits: Limits | None = None) -> Optimum:
    """The cheapest flow for masses that are positive where given and negative where taken.

    Without `limits` the masses sum to zero but for rounding, and the arcs can carry them.
    """
    supply, quantum = in_integers(mass, balanced=limits is None)
    optimum = solve_in_integers(supply, arcs, limits=limits)
    return optimum._replace(flow=optimum.flow * quantum)


def solve_in_integers(supply: Host, arcs: Arcs, *, limits: Limits | None = None) -> Optimum:
    """The result of `solve_transport` for int64 masses, which `arcs` or `limits` must carry."""
    if limits is None:
        return _network_simplex(supply, arcs)
    # A reservoir takes what is destroyed and gives what is created. Adding constants to the costs
    # out of all givers, and into all takers, keeps its arcs' costs from being negative.
    count, gives = len(supply), supply > 0
    gives[arcs.tail] = True
    nodes = np.arange(count)
    shift = np.where(gives, min(np.min(limits.high), 0.0), max(np.max(limits.low), 0.0))
    tail = np.concatenate([arcs.tail, np.where(gives, nodes, count)])
    head = np.concatenate([arcs.head, np.where(gives, count, nodes)])
    moving = arcs.cost - shift[arcs.tail] + shift[arcs.head]
    cost = np.concatenate([moving, np.where(gives, limits.high - shift, shift - limits.low)])
    order = np.argsort(tail, kind="stable")
    flow, potential = _network_simplex(
        np.append(supply, -supply.sum()), Arcs(tail=tail[order], head=head[order], cost=cost[order])
    )
    return Optimum(
        flow=flow[order < len(arcs.tail)], potential=potential[:-1] - potential[-1] + shift
    )


def cost_unit(largest: float, *, nodes: int) -> float:
    """What costs up to `largest` are rounded to a multiple of, in a graph of so many `nodes`."""
    return (largest or 1.0) * nodes / COST_RANGE


def in_integer_costs(costs: Host, *, nodes: int) -> tuple[Host, float]:
    """The costs as the simplex gets them for a graph of so many `nodes`, and their unit."""
    unit = cost_unit(float(costs.max()), nodes=nodes)
    return np.rint(costs / unit).astype(np.int64), unit


def _network_simplex(supply: Host, arcs: Arcs) -> Optimum:
    import pylmcf

    costs, unit = in_integer_costs(arcs.cost, nodes=len(supply))
    graph = pylmcf.Graph(len(supply), arcs.tail.astype(np.int32), arcs.head.astype(np.int32))
    graph.set_edge_costs(costs)
    graph.set_edge_capacities(np.full(len(arcs.cost), UNBOUNDED))
    graph.set_node_supply(supply)
    graph.solve()
    return Optimum(flow=graph.result(), potential=graph.potentials() * -unit)
