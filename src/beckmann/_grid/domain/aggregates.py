"""The coarse graphs of the multigrid solver, built on the host.

In one step of Boruvka's method every node joins the neighbour across its best edge. An edge is the
better, the shorter the block that it would close. So open ground coarsens in blocks of two cells a
side, oblong cells and those near a pole along their short side first, and no block spans a wall.
"""

from dataclasses import dataclass, field

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.public import public

COARSEST = 48
"""A graph of at most this many nodes is inverted as a matrix."""
STIFF_OCTAVES = 10
"""Coarsening goes on while the lengths of a graph's edges differ by more octaves than this.
Conductances differ by the square of that, and a matrix would lose the weak ones in rounding."""
WEAK_OCTAVES = 1
"""A group that is new on a level takes no edge that is more than this worse than its own best.
Otherwise no level could move it against a neighbour to which it is only weakly tied."""
EDGE = 2**32 - 1
"""These bits of a sort key hold the number of its edge. Those above hold the edge's rank."""
LENGTH_OCTAVES = 2
"""Lengths are rounded to powers of 4, so that a smooth cost keeps the blocks regular."""


@public("beckmann.backend")
@dataclass(frozen=True, eq=False, kw_only=True)
class Aggregates:
    """A graph whose nodes are connected groups of those of a finer one.

    The last node is a spare that conducts nothing, and the last edge joins it to itself.
    """

    count: int
    """The number of nodes."""
    owner: Host
    """The node here of each finer node. It is the spare for one that has no edge."""
    link: Host
    """The edge here of each finer edge. It is the spare for one that is closed or within a node."""
    tail: Host
    """The node at one end of each edge."""
    head: Host
    """The node at the other end of each edge."""
    way_out: Host = field(default_factory=lambda: np.zeros(1))
    """About what it costs to carry a unit of mass out of each node. It is zero without an edge."""


def aggregated(
    shape: tuple[int, ...], axis: Host, tail: Host, head: Host, length: Host
) -> tuple[Aggregates, ...]:
    """Ever coarser graphs of a grid's open edges, given by the arrays of `Terrain.edges`.

    For the first graph's `link`, the grid has an edge for each axis and cell, in that order.
    """
    count, ndim = int(np.prod(shape)), len(shape)
    strides = np.cumprod((*shape[1:], 1)[::-1], dtype=np.int32)[::-1]
    crossed = tail // strides[axis] % np.array(shape, np.int32)[axis] + 1
    octaves = np.rint(np.log2(length, dtype=np.float32) / LENGTH_OCTAVES) * LENGTH_OCTAVES
    octaves += np.log2(crossed & -crossed, dtype=np.float32)
    lowest = float(octaves.min(initial=0))
    rank = (octaves - lowest).astype(np.int64) * ndim + (ndim - 1 - axis)
    edges, size, graphs = axis * np.intp(count) + tail, ndim * count, list[Aggregates]()
    while not graphs or count > COARSEST or _is_stiff(rank, ndim=ndim):
        owner, count = _joined(
            count, tail, head, rank, steps=max(ndim, 2), weak=WEAK_OCTAVES * ndim
        )
        tail, head = owner[tail], owner[head]
        apart = np.flatnonzero(tail != head)
        tail, head, rank = tail[apart], head[apart], rank[apart]
        pairs = np.minimum(tail, head) * np.intp(count) + np.maximum(tail, head)
        pairs, joins = np.unique(pairs, return_inverse=True)
        link, best = np.full(size, len(pairs), np.int32), np.full(len(pairs), rank.max(initial=0))
        link[edges[apart]] = joins
        np.minimum.at(best, joins, rank)
        tail, head = (np.append(x, count - 1).astype(np.int32) for x in np.divmod(pairs, count))
        way_out = np.full(count, np.inf)
        for ends in tail[:-1], head[:-1]:
            np.minimum.at(way_out, ends, 2 ** (best // ndim + lowest - 1))
        way_out[np.isinf(way_out)] = 0.0
        graphs.append(
            Aggregates(count=count, owner=owner, link=link, tail=tail, head=head, way_out=way_out)
        )
        edges, size, rank, tail, head = np.arange(len(pairs)), len(tail), best, tail[:-1], head[:-1]
    return tuple(graphs)


def _is_stiff(rank: Host, *, ndim: int) -> bool:
    """Whether the ranks of a graph's edges span more than `STIFF_OCTAVES`."""
    return len(rank) > 0 and np.ptp(rank) > STIFF_OCTAVES * ndim


def _joined(
    count: int, tail: Host, head: Host, rank: Host, *, steps: int, weak: int
) -> tuple[Host, int]:
    """Group `count` nodes by some `steps` of Boruvka's method. A lower `rank` is a better edge.

    The result is the group of each node, and the number of groups with the spare.
    """
    alone, owner = np.ones(count, bool), np.arange(count, dtype=np.int32)
    alone[tail] = alone[head] = False
    none = np.iinfo(np.int64).max
    limit = np.full(count, none)
    for _ in range(steps):
        nodes = np.arange(count, dtype=np.int32)
        best, key = np.full(count, none), rank << 32 | np.arange(len(rank))
        np.minimum.at(best, tail, key)
        np.minimum.at(best, head, key)
        parent, linked = nodes.copy(), np.flatnonzero(best < limit)
        parent[linked] = (tail + head)[best[linked] & EDGE] - nodes[linked]
        # Each group has one pair of nodes that chose each other. The first of them is its root.
        parent = np.where(parent[parent] == nodes, np.minimum(parent, nodes), parent)
        while not np.array_equal(parent, above := parent[parent]):
            parent = above
        is_root = (parent == nodes) & ~alone
        count = int(is_root.sum()) + 1
        group = np.where(alone, count - 1, np.cumsum(is_root, dtype=np.int32)[parent] - 1)
        limit[linked] = np.minimum(limit[linked], (best[linked] | EDGE) + (weak << 32))
        finer_limit, limit = limit, np.full(count, none)
        np.minimum.at(limit, group, finer_limit)
        owner, tail, head, alone = group[owner], group[tail], group[head], np.zeros(count, bool)
        alone[-1], apart = True, np.flatnonzero(tail != head)
        tail, head, rank = tail[apart], head[apart], rank[apart]
    return owner, count
