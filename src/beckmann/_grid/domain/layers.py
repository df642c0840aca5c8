"""Walls and costs on every level, and the radii that they give the balls of a stencil.

A coarse cell stands for the largest connected piece of the fine cells under it, and an edge is open
if a fine edge joins two such pieces. So thin walls and narrow straits both survive.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.domain.stencil import WALL, DomainStencil
from beckmann._grid.stencil import Component, Op

POINT = 1e-6
"""The radius of a ball between two cells that are both the pole."""


class Layer(NamedTuple):
    """The terrain on one level."""

    passable: tuple[Host, ...]
    """Per axis, whether mass can go from each cell to the next."""
    size: Host
    """How many open cells of the finest level each cell stands for. A wall has none."""
    cost: Host
    sample: Host
    """The flat index of one of those finest cells."""

    def edges(self) -> Iterator[tuple[int, Host, Host]]:
        """Per axis, the flat indices of the two ends of each open edge."""
        index = np.arange(self.size.size, dtype=np.int32).reshape(self.size.shape)
        for axis, passable in enumerate(self.passable):
            yield axis, index[passable], np.roll(index, -1, axis)[passable]

    def ends(self) -> tuple[Host, Host]:
        """The same for all axes together."""
        _, tails, heads = zip(*self.edges(), strict=True)
        return np.concatenate(tails), np.concatenate(heads)


def finest_layer(is_open: Host, cost: Host, periodic: Sequence[bool]) -> Layer:
    """An edge is open if both of its cells are."""
    passable = tuple(is_open & np.roll(is_open, -1, axis) for axis in range(is_open.ndim))
    for axis, wraps in enumerate(periodic):
        np.moveaxis(passable[axis], axis, 0)[-1] &= wraps
    sample = np.arange(is_open.size).reshape(is_open.shape)
    return Layer(passable=passable, size=is_open.astype(float), cost=cost, sample=sample)


def components(count: int, tail: Host, head: Host) -> tuple[int, Host]:
    """The number of connected pieces of a graph, and each node's."""
    import scipy.sparse.csgraph

    graph = scipy.sparse.csr_array((np.ones(len(tail), bool), (tail, head)), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)


def coarsened(fine: Layer, shape: tuple[int, ...], periodic: Sequence[bool]) -> tuple[Layer, Host]:
    """The next coarser layer, and for each fine cell the coarse one on its own side of a wall."""
    cells, size = int(np.prod(shape)), fine.size.ravel()
    under = (
        (2 * np.arange(n) + 1) * m // (2 * n) for n, m in zip(fine.size.shape, shape, strict=True)
    )
    parent = np.ravel_multi_index(np.ix_(*under), shape).ravel()
    edges = [(tail, head, parent[tail] == parent[head]) for _, tail, head in fine.edges()]
    inner = (np.concatenate([edge[end][edge[2]] for edge in edges]) for end in (0, 1))
    count, piece = components(size.size, *inner)
    piece_size, largest = np.bincount(piece, size, count), np.zeros(cells)
    np.maximum.at(largest, parent, piece_size[piece])
    best = np.flatnonzero(piece_size[piece] == largest[parent])
    chosen = np.empty(cells, np.intp)
    chosen[parent[best]] = best
    stands = piece == piece[chosen][parent]

    # A lesser piece joins a neighbouring block whose largest piece it touches.
    home = np.empty(count, np.intp)
    home[piece] = parent
    between = [(tail[~inside], head[~inside]) for tail, head, inside in edges]
    for tail, head in between:
        for own, other in ((tail, head), (head, tail)):
            adopted = ~stands[own] & stands[other]
            home[piece[own[adopted]]] = parent[other[adopted]]
    owner = home[piece]
    tail, head = (np.concatenate(ends) for ends in zip(*between, strict=True))
    placed = stands | (owner != parent)
    joining = placed[tail] & placed[head]
    passable = _joined(shape, periodic, owner[tail[joining]], owner[head[joining]])
    # Where that loses the only passage, the lesser pieces on it count as their whole blocks.
    blank = Layer(passable=passable, size=largest.reshape(shape), cost=largest, sample=chosen)
    _, part = components(cells, *blank.ends())
    cut_off = part[owner[tail]] != part[owner[head]]
    lost = np.isin(piece, piece[np.concatenate([tail[cut_off], head[cut_off]])]) & ~stands
    needed = lost[tail] | lost[head]
    more = _joined(shape, periodic, parent[tail[needed]], parent[head[needed]])
    passable = tuple(map(np.logical_or, passable, more))
    logs = np.bincount(parent, size * stands * np.log(fine.cost.ravel()), cells)
    layer = Layer(
        passable=passable,
        size=largest.reshape(shape),
        cost=np.exp(logs / np.maximum(largest, 1)).reshape(shape),
        sample=fine.sample.ravel()[chosen].reshape(shape),
    )
    return layer, owner


def _joined(
    shape: tuple[int, ...], periodic: Sequence[bool], tail: Host, head: Host
) -> tuple[Host, ...]:
    """Per axis, the edges between those pairs of cells that are neighbours."""
    index, found = np.arange(np.prod(shape)).reshape(shape), []
    for axis, wraps in enumerate(periodic):
        after, joined = np.roll(index, -1, axis).ravel(), np.zeros(shape, bool)
        joined.flat[tail[after[tail] == head]] = joined.flat[head[after[head] == tail]] = True
        np.moveaxis(joined, axis, 0)[-1] &= wraps
        found.append(joined)
    return tuple(found)


def radii(stencil: DomainStencil, layer: Layer, limits: Host | float) -> tuple[Host, ...]:
    """Per block: the mean cost of the cells around each point, or `WALL`.

    `limits` are those of the mass block, per cell and relative to the price.
    """

    def mean(x: Host, ops: Sequence[Op]) -> Host:
        means = tuple(Op.MEAN if op.on_faces else Op.SAME for op in ops)
        return Component(ops=means, length=1.0).apply(stencil.padded(np, x[None]))

    def closed(axis: int, ops: Sequence[Op]) -> Host:
        """Whether a closed edge along `axis` touches each point."""
        shut = np.moveaxis(~layer.passable[axis], axis, 0).astype(np.float32)
        shut[-1] *= stencil.periodic[axis]  # The border is no wall.
        faces = np.moveaxis(np.concatenate([shut[-1:], shut]), 0, axis)
        return mean(faces, [Op.SAME if k == axis else op for k, op in enumerate(ops)]) > 0

    found = []
    for block in stencil.blocks:
        first = block.components[0]
        if first.axis is None:
            found.append(np.where(layer.size > 0, limits, WALL)[None])
            continue
        radius = mean(layer.cost, first.ops)
        if stencil.graticule is not None and first.ops == (Op.SAME, Op.DIFF):
            share = stencil.graticule.cosines / stencil.graticule.operator_cosines
            radius = radius * np.maximum(share, POINT)[:, None]
        for part in block.components:
            radius[closed(part.axis or 0, part.ops)] = WALL
        found.append(radius)
    return tuple(found)
