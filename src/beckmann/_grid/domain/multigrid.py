"""An approximate inverse of a weighted Laplacian on the grid, by aggregation multigrid.

    (L x)[p] = ground[p] x[p] + the sum over p's edges of conductance * (x[p] - x[neighbour])

A few steps of conjugate gradients are each preconditioned by a W-cycle, with one damped Jacobi step
before and after each coarse correction.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import (
    Array,
    DeviceBackend,
    Field,
    Host,
    Namespace,
    constant,
    indices,
    pad_zeros,
)
from beckmann._base.public import public
from beckmann._base.tables import kept
from beckmann._grid.domain.aggregates import Aggregates

DAMPING = 0.8
"""With this damping, Jacobi's step smooths best on a square grid."""
OVERCORRECTION = 1.6
"""Constant blocks give about half of a smooth correction (Braess, 1995). It must stay below 2."""
SINGULAR = 1e-13
"""An eigenvalue of the coarsest graph below this share of the largest is taken for zero."""


@public("beckmann.backend")
class Laplacian(NamedTuple):
    """A batch of weighted Laplacians, on the grid and on each of its coarser graphs.

    The first three arrays have shape (batch, values), and hold the grid's values and then each
    graph's, end to end.
    """

    conductance: Array
    """The weight of each edge. The grid's join each cell to the next, by axis, and wrap round."""
    ground: Array | None
    """The conductance from each node to the ground, if mass has a price."""
    damping: Array
    """The factor by which Jacobi's step multiplies each node's residual."""
    inverse: Array
    """The pseudo-inverse on the coarsest graph, with shape (batch, nodes, nodes)."""


def laplacian(
    place: DeviceBackend, graphs: Sequence[Aggregates], conductances: Field, ground: Array | None
) -> Laplacian:
    """Build a `Laplacian` from the grid's conductances along each axis and to the ground.

    Every array that is given has shape (batch, *grid).
    """
    xp, size = place.backend.xp, conductances[0].shape[0]

    def joined(arrays: Sequence[Array]) -> Array:
        return xp.concat([xp.reshape(x, (size, -1)) for x in arrays], axis=1)

    edges, grounds = [joined(conductances)], [] if ground is None else [joined([ground])]
    diagonals = [reduce(add, (x + xp.roll(x, 1, axis=k) for k, x in enumerate(conductances, 1)))]
    for graph in graphs:
        edges.append(_summed(xp, edges[-1], graph, "link"))
        grounds += [_summed(xp, x, graph, "owner") for x in grounds[-1:]]
        diagonals.append(add(*(_summed(xp, edges[-1], graph, end) for end in ("tail", "head"))))
    last = place.backend.fetch(joined(edges[-1:] + grounds[-1:]))
    ground, diagonal = joined(grounds) if grounds else None, joined(diagonals)
    return Laplacian(
        conductance=joined(edges),
        ground=ground,
        damping=_quotient(xp, DAMPING, diagonal if ground is None else diagonal + ground),
        inverse=constant(xp, _pseudo_inverse(graphs[-1], last), diagonal),
    )


def _quotient(xp: Namespace, x: Array | float, y: Array) -> Array:
    """Divide x by y where y is positive, and give zero elsewhere."""
    return x / xp.where(y > 0, y, xp.full_like(y[(slice(0, 1),) * y.ndim], xp.inf))


def _pseudo_inverse(graph: Aggregates, conductances: Host) -> Host:
    """Invert a graph's Laplacian, given each item's edge and then ground conductances."""
    nodes = np.eye(graph.count)
    incidence = np.vstack([nodes[graph.tail] - nodes[graph.head], nodes])[: conductances.shape[1]]
    matrix = incidence.T * conductances[:, None, :] @ incidence
    scale = _quotient(np, 1.0, np.sqrt(np.diagonal(matrix, axis1=1, axis2=2)))
    scale = scale[:, :, None] * scale[:, None, :]
    return np.linalg.pinv(np.nan_to_num(matrix * scale), SINGULAR, hermitian=True) * scale


def _summed(xp: Namespace, x: Array, graph: Aggregates, by: str) -> Array:
    """Sum each row of `x` by the graph's index array named `by`, with zero for the spare."""
    index, count = getattr(graph, by), len(graph.tail) if by == "link" else graph.count
    if isinstance(x, np.ndarray):
        sums = np.zeros((len(x), count), x.dtype)
        for row, terms in zip(sums, x, strict=True):
            np.add.at(row, index, terms)
        sums[:, -1] = 0
        return sums

    def members() -> Array:
        """The array API cannot scatter, so each sum gathers its terms, and zeros to fill up."""
        order = np.argsort(index, kind="stable")[: np.count_nonzero(index < count - 1)]
        place = np.arange(len(order)) - np.searchsorted(index[order], index[order])
        table = np.full((place.max(initial=0) + 1, count), len(index))
        table[place, index[order]] = order
        return indices(xp, table.ravel(), x)

    table = kept((graph, by, count), members, like=x, values=len(index))
    terms = xp.take(pad_zeros(xp, x, 1, 0, 1), table, axis=1)
    return xp.sum(xp.reshape(terms, (x.shape[0], -1, count)), axis=1)


def _taken(xp: Namespace, x: Array, graph: Aggregates, by: str) -> Array:
    """Gather from each row of `x` by the graph's index array named `by`."""
    index = getattr(graph, by)
    if not isinstance(x, np.ndarray):
        index = kept((graph, by), partial(indices, xp, index, x), like=x, values=len(index))
    return xp.take(x, index, axis=1)


def leaving_cost(xp: Namespace, graphs: Sequence[Aggregates], density: Array) -> Array:
    """The most that it costs on any one graph to move each node's net mass out of that node.

    `density` has shape (batch, *grid), and the result has shape (batch,).
    """
    nets, costs = xp.reshape(density, (density.shape[0], -1)), []
    for graph in graphs:
        nets = _summed(xp, nets, graph, "owner")
        costs.append(xp.sum(xp.abs(nets) * constant(xp, graph.way_out, nets), axis=1))
    return reduce(xp.maximum, costs)


class _Cycle:
    """The W-cycle of one `Laplacian`, on arrays of shape (batch, nodes). Level 0 is the grid."""

    def __init__(
        self, xp: Namespace, graphs: Sequence[Aggregates], operator: Laplacian, *shape: int
    ) -> None:
        def split(x: Array, sizes: list[int]) -> list[Array]:
            return [x[:, start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]

        self.xp, self.graphs, self.shape, self.inverse = xp, graphs, shape, operator.inverse
        nodes = [len(graphs[0].owner), *(graph.count for graph in graphs)]
        edges = [*nodes[:1] * (len(shape) - 1), *(len(graph.tail) for graph in graphs)]
        self.damping = split(operator.damping, nodes)
        self.ground = [] if operator.ground is None else split(operator.ground, nodes)
        conductances = split(operator.conductance, edges)
        self.by_axis = [xp.reshape(x, shape) for x in conductances[: len(shape) - 1]]
        self.by_graph = conductances[len(shape) - 1 :]

    def apply(self, level: int, x: Array) -> Array:
        """Multiply `x` by the Laplacian of a level."""
        xp, product = self.xp, self.ground[level] * x if self.ground else 0.0
        if level:
            graph = self.graphs[level - 1]
            drop = _taken(xp, x, graph, "tail") - _taken(xp, x, graph, "head")
            flow = self.by_graph[level - 1] * drop
            return product + _summed(xp, flow, graph, "tail") - _summed(xp, flow, graph, "head")
        grid = xp.reshape(x, self.shape)
        for axis, conductance in enumerate(self.by_axis, 1):
            flow = conductance * (grid - xp.roll(grid, -1, axis=axis))
            product = product + xp.reshape(flow - xp.roll(flow, 1, axis=axis), x.shape)
        return product

    def __call__(self, level: int, rhs: Array) -> Array:
        """Solve L x = rhs approximately on a level."""
        xp, graphs = self.xp, self.graphs
        if level == len(graphs):
            return xp.sum(self.inverse * rhs[:, None, :], axis=2)
        x = self.damping[level] * rhs
        rest = _summed(xp, rhs - self.apply(level, x), graphs[level], "owner")
        coarse = self(level + 1, rest)
        if 0 < level < len(graphs) - 1:  # The largest coarse graph is too dear to visit twice.
            coarse = coarse + self(level + 1, rest - self.apply(level + 1, coarse))
        x = x + _taken(xp, coarse * OVERCORRECTION, graphs[level], "owner")
        return x + self.damping[level] * (rhs - self.apply(level, x))


def solve(
    xp: Namespace, graphs: Sequence[Aggregates], operator: Laplacian, rhs: Array, cycles: Host
) -> Array:
    """Take the steps of conjugate gradients that `Backend.multigrid` describes."""

    def dot(x: Array, y: Array) -> Array:
        return xp.sum(x * y, axis=1, keepdims=True)

    cycle, rest = _Cycle(xp, graphs, operator, *rhs.shape), xp.reshape(rhs, (rhs.shape[0], -1))
    x = direction = image = xp.zeros_like(rest)
    curvature = x[:, :1]
    for step in range(cycles.max()):
        preconditioned = cycle(0, rest)
        direction = (
            preconditioned - direction * _quotient(xp, dot(preconditioned, image), curvature)
            if step
            else preconditioned
        )
        image = cycle.apply(0, direction)
        curvature = dot(direction, image)
        length = _quotient(xp, dot(direction, rest), curvature)
        if step >= cycles.min():
            length = length * constant(xp, 1.0 * (step < cycles[:, None]), length)
        x, rest = x + direction * length, rest - image * length
    return xp.reshape(x, rhs.shape)
