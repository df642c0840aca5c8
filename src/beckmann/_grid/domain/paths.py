"""Shortest paths and spanning trees on the graph of the open cells, on the host."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.ground import Check, CTransform, Envelope, Ground, Indices

DISTANCES_AT_ONCE = 2**22
"""One call of Dijkstra's algorithm may return this many distances."""


def csgraph() -> Any:
    """Import SciPy's graph algorithms, so that only a solve on a domain waits for them."""
    import scipy.sparse.csgraph

    return scipy.sparse.csgraph


def sparse_graph(count: int, tail: Host, head: Host, length: Host) -> Any:
    """SciPy's sparse matrix of a graph of `count` nodes, with each edge one way."""
    import scipy.sparse

    ends = tail.astype(np.int32), head.astype(np.int32)
    return scipy.sparse.csr_array((length, ends), shape=(count, count))


def descendant_sums(parent: Host, values: Host) -> Host:
    """Each node's value plus those of all its descendants, by pointer doubling.

    Both arrays have shape (nodes,). A root has a negative `parent`.
    """
    nodes = np.flatnonzero(parent >= 0)
    ancestor = parent.copy()
    while len(nodes):
        values = values + np.bincount(ancestor[nodes], values[nodes], len(values))
        ancestor[nodes] = ancestor[ancestor[nodes]]
        nodes = nodes[ancestor[nodes] >= 0]
    return values


@dataclass(frozen=True, kw_only=True, eq=False)
class ShortestPaths(Ground, CTransform):
    """The distances along the edges of a graph. They are infinite between its regions."""

    graph: Any = field(repr=False)
    """The sparse matrix of the edges' lengths, with each edge both ways."""
    diameters: Host = field(repr=False)
    """A bound on the diameter of each region, with shape (regions,)."""
    is_flat = False

    def between(self, x: Indices, y: Indices) -> Host:
        return self.lengths(*(np.ravel_multi_index(tuple(point), self.shape) for point in (x, y)))

    def lengths(self, source: Host, sink: Host) -> Host:
        if len(np.unique(source)) > len(np.unique(sink)):
            source, sink = sink, source
        hubs, hub = np.unique(source, return_inverse=True)
        hub, sink = np.broadcast_arrays(hub.reshape(source.shape), sink)
        lengths, count = np.empty(hub.shape), max(DISTANCES_AT_ONCE // self.cells, 1)
        for first in range(0, len(hubs), count):
            table = csgraph().dijkstra(self.graph, indices=hubs[first : first + count])
            in_table = (first <= hub) & (hub < first + count)
            lengths[in_table] = table[hub[in_table] - first, sink[in_table]]
        return lengths

    def c_transform(self, *, excess: float = 0.0, check: Check = None) -> CTransform:
        return self

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        """The envelope, without apexes. It is zero in the regions that hold none of the cells."""
        import scipy.sparse

        # One more node reaches each of the cells. SciPy would drop an edge of length zero.
        graph, floor = self.graph, heights.min() - 1.0
        arrays = (
            np.concatenate([graph.data, heights - floor]),
            np.concatenate([graph.indices, cells], dtype=np.int32),
            np.append(graph.indptr, graph.nnz + len(cells)).astype(np.int32),
        )
        joined = scipy.sparse.csr_array(arrays, shape=(self.cells + 1,) * 2)
        value = csgraph().dijkstra(joined, indices=self.cells)[:-1] + floor
        return Envelope(value=np.where(value < np.inf, value, 0.0), apex=None)

    def steps(self, source: Host, sink: Host, mass: Host) -> tuple[Host, Host, Host]:
        backwards = len(np.unique(source)) < len(np.unique(sink))
        ends, hubs = (sink, source) if backwards else (source, sink)
        pieces = [(source[:0], sink[:0], mass[:0])]
        for hub in np.unique(hubs):
            _, parent = csgraph().dijkstra(self.graph, indices=hub, return_predecessors=True)
            passing = descendant_sums(parent, np.bincount(ends, mass * (hubs == hub), self.cells))
            used = np.flatnonzero((parent >= 0) & (passing > 0))
            pieces.append((used, parent[used], -passing[used] if backwards else passing[used]))
        source, sink, mass = map(np.concatenate, zip(*pieces, strict=True))
        return source, sink, mass

    def along(self, source: Host, sink: Host, t: float) -> Host:
        raise ValueError(
            "interpolate cannot follow the paths of a domain with walls or a cost; "
            "look at the flux or the plan"
        )

    @cached_property
    def diameter(self) -> float:
        return float(self.diameters.max())


class SpanningForest:
    """Routes a small residual through the open cells: far from optimally, but in linear time.

    The forest joins cells in blocks of 2, 4, 8 and so on, near the middle of each cut. Cells that
    are close on the grid are then mostly close in the forest.
    """

    def __init__(self, flat: Ground, edges: tuple[Host, ...], *, roots: Host) -> None:
        """`edges` is as in `Terrain.edges`, and `roots` holds one cell of each region."""
        axis, tail, head, length = edges
        self._flat, points = flat, np.array(flat.points(tail))
        crossed = np.take_along_axis(points, axis[None], axis=0)[0] + 1
        block = crossed & -crossed
        off_middle = np.abs((points + 0.5) % block / block - 0.5).sum(axis=0)
        rank = 4 * (3 * np.log2(block) + axis) + off_middle + 2 * length / (length + 1) + 1
        forest = csgraph().minimum_spanning_tree(sparse_graph(flat.cells, tail, head, rank))
        chain = sparse_graph(flat.cells, roots[1:], roots[:-1], np.ones(len(roots) - 1))
        self.order, parent = csgraph().depth_first_order(forest + chain, roots[0], directed=False)
        self.parent = parent[self.order]
        sizes = descendant_sums(parent, np.ones(flat.cells))[self.order].astype(np.intp)
        self._stop = np.arange(len(sizes)) + sizes
        lengths = sparse_graph(flat.cells, tail, head, length)
        self.length = (lengths + lengths.T)[self.order, np.maximum(self.parent, 0)]
        self.length[np.isin(self.order, roots)] = 0.0

    def route(self, residual: Host) -> Host:
        """The mass that each cell of `order` passes to its parent. Shape (cells,).

        `residual` is flat, and sums to zero in each region.
        """
        running = np.concatenate([[0.0], np.cumsum(residual[self.order])])
        return (running[self._stop] - running[:-1]) * (self.length > 0)

    def flux(self, moved: Host) -> Host:
        """Turn a result of `route` into the mass that crosses from each cell to the next.

        The result has shape (ndim, *grid).
        """
        flat, used = self._flat, moved != 0
        cell, parent = self.order[used], self.parent[used]
        by_axis = [
            np.bincount(np.where(step > 0, cell, parent), step * moved[used], flat.cells)
            for step in flat.offsets(flat.points(cell), flat.points(parent))
        ]
        return np.reshape(by_axis, (-1, *flat.shape))
