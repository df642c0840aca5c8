"""The network simplex on a whole cost matrix, in integers, so that optimality is tested exactly.

Nodes are the rows and then the columns. The spanning tree is kept in preorder, where each subtree
is contiguous, so that a pivot follows few links. `tree` has these arrays of shape (nodes,):

    parent   the node's parent; the root is its own
    size     the number of nodes in its subtree
    place    its index in `order`
    order    the nodes in preorder
    flow     the flow on the arc to its parent
    height   its potential: along an arc of the tree, a row's exceeds its column's by the cost

Indices are unsigned where that spares Numba's test for a negative one.
"""

from typing import Any

import numpy as np

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel

LARGEST = 2**63 - 1
BLOCK = 4
"""A pivot takes the best arc of this many rows, which was quickest on handwritten digits."""
PIVOTS_PER_NODE = 50
"""The limit on pivots, about ten times what is usual. Degenerate pivots could cycle for ever."""


def simplex(masses: Host, costs: Host) -> tuple[Host, Host, Host, Host] | None:
    """Solve a transportation problem as `Backend._simplex` says, or return None at the limit."""
    (parent, size, place, order, scratch), nodes = np.ones((5, len(masses)), np.uint32), len(masses)
    flow, height, costs = masses.copy(), np.zeros(nodes, np.int64), np.ascontiguousarray(costs)
    tree, turns = (parent, size, place, order, flow, height), costs.min(axis=1).argsort()
    if not _solve(tree, costs, turns, scratch, PIVOTS_PER_NODE * nodes):
        return None
    child = order[1:].astype(np.intp)
    ends = child, parent[child]
    return np.minimum(*ends), np.maximum(*ends) - len(costs), flow[child], height


@helper
def _start(tree: Any, costs: Host, turns: Host, closed: Host) -> None:
    """Build a first tree: the rows, in the order of `turns`, fill their cheapest open columns.

    Each arc closes one of its ends, which becomes the other's child.
    """
    (parent, size, place, order, flow, height), (rows, columns) = tree, costs.shape
    turn, root, last = 0, 0, rows + columns - 1
    for count in range(last):
        row = turns[turn]
        best, column = LARGEST, 0
        for k in range(columns):
            cost = costs[row, k] if height[rows + k] == 0 else LARGEST
            best, column = min(cost, best), rows + k if cost < best else column
        is_last_column = count - turn == columns - 1
        if turn < rows - 1 and (is_last_column or flow[row] <= flow[column]):
            node, root, turn = row, column, turn + 1
        else:
            node, root = column, row
        closed[count], parent[node], height[node] = node, root, 1
        flow[root], size[root] = flow[root] - flow[node], size[root] + size[node]
        place[node] = size[root] - size[node]  # For now, from the parent's place.
    parent[root], place[root], order[0] = root, 0, root
    for count in range(last - 1, -1, -1):
        node = closed[count]
        above = parent[node]
        cost = costs[min(node, above), max(node, above) - rows]
        height[node] = height[above] + (cost if node < rows else -cost)
        place[node] += place[above]
        order[place[node]] = node


@helper
def _bottleneck(tree: Any, end: int, other: int, rows: int) -> Any:
    """Find the arc that loses its flow first, between one end of a new arc and its cycle's apex.

    Of equals, it is the last on the way round from the apex, by Cunningham's rule. Returns that
    arc's flow, its lower node, and the apex.
    """
    parent, size, place, _, flow, _ = tree
    node, least, leaving, goal = np.uint32(end), LARGEST, 0, np.int64(place[other])
    while np.uint64(goal - place[node]) >= size[node]:
        spare = flow[node] if (node < rows) == (end < rows) else LARGEST
        leaving = int(node) if spare - (end >= rows) < least else leaving
        least, node = min(least, spare), parent[node]
    return least, leaving, node


@helper
def _send(tree: Any, end: int, apex: int, mass: int) -> None:
    """Send `mass` round the cycle, on the arcs from one end of the new arc up to the apex."""
    parent, _, _, _, flow, _ = tree
    node, change = np.uint32(end), -mass
    while node != apex:
        flow[node] += change
        node, change = parent[node], -change


@helper
def _resize(tree: Any, start: int, apex: int, change: Any) -> None:
    """Add `change` to the size of each subtree on the way from `start` up to the apex."""
    parent, size, _, _, _, _ = tree
    node = np.uint32(start)
    while node != apex:
        size[node] += change
        node = parent[node]


@helper
def _reattach(tree: Any, top: int, above: int, leaving: int, mass: int, moved: Host) -> None:
    """Hang the subtree of `leaving` by its node `top` from `above`. `moved` gets its new order."""
    parent, size, place, order, flow, _ = tree
    node, whole, count, hole, hole_size = (
        top,
        size[leaving],
        np.int64(0),
        np.int64(place[top]),
        np.int64(0),
    )
    while above != leaving:
        first, length = np.int64(place[node]), np.int64(size[node])
        for k in range(length - hole_size):
            at = first + k + hole_size * (first + k >= hole)
            moved[np.uint64(count + k)] = order[np.uint64(at)]
        following = parent[node]
        parent[node], size[node], flow[node], mass = above, whole - count, mass, flow[node]
        node, above, count, hole, hole_size = following, node, length, first, length


@helper
def _pivot(tree: Any, row: int, column: int, rows: int, gain: int, moved: Host) -> None:
    """Bring in an arc whose cost is `gain` below the difference of its ends' heights."""
    parent, size, place, order, _, height = tree
    mass, leaving, apex = _bottleneck(tree, row, column, rows)
    other_mass, other, _ = _bottleneck(tree, column, row, rows)
    top, above, rise = row, column, -gain
    if other_mass <= mass:
        mass, leaving, top, above, rise = other_mass, other, column, row, gain
    for end in row, column:
        _send(tree, end, apex, mass)
    old, count, after = np.int64(place[leaving]), np.int64(size[leaving]), place[above] + 1
    _resize(tree, parent[leaving], apex, -count)
    _resize(tree, above, apex, count)
    _reattach(tree, top, above, leaving, mass, moved)
    # The nodes between the subtree's old place and its new one make room.
    new, step = (after, -1) if after <= old else (after - count, 1)
    for k in range(abs(new - old)):
        at = old + k if step > 0 else old + count - 1 - k
        node = order[np.uint64(at + step * count)]
        order[np.uint64(at)], place[node] = node, at
    for k in range(count):
        node = moved[k]
        order[np.uint64(new + k)], place[node] = node, new + k
        height[node] += rise


@kernel
def _solve(tree: Any, costs: Host, turns: Host, scratch: Host, pivots: int) -> bool:
    """Pivot until the tree is optimal. Return whether that took at most `pivots` pivots.

    `flow` comes in as the masses, which have the same sum over the rows and over the columns.
    `size` comes in as ones, and `height` as zeros.
    """
    (rows, columns), row, height = costs.shape, 0, tree[5]
    _start(tree, costs, turns, scratch)
    below = height[rows:]
    for _ in range(pivots):
        gain, entering, seen = 0, 0, 0
        while seen < (BLOCK if gain else rows):
            row_costs, least = costs[row], LARGEST
            for k in range(columns):
                least = min(least, row_costs[k] + below[k])
            entering = row if height[row] - least > gain else entering
            gain = max(gain, height[row] - least)
            row, seen = row + 1 if row + 1 < rows else 0, seen + 1
        if gain == 0:
            return True
        row_costs, least, column = costs[entering], height[entering] - gain, 0
        for k in range(columns):
            column = max(column, k if row_costs[k] + below[k] == least else 0)
        _pivot(tree, entering, rows + column, rows, gain, scratch)
    return False
