"""The compiled `Backend.multigrid`: conjugate gradients, preconditioned by a multigrid cycle.

It takes one item at a time, in few passes, since a large grid waits for memory. Arrays are flat.

    operator  One item's (conductance, ground, damping), for the grid and then for each graph.
    shape     The grid's shape, padded to three axes, and then its true number of axes.
    graphs    (nodes, edges, owner, tail, head). The first two say where the grid and each graph
              start in `operator`. The others are those of all the `Aggregates`, joined.
"""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from beckmann.backend import Aggregates, Host, Laplacian
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import lanes_of, load_some, splat, store_some, total

OVERCORRECTION = 1.6
"""The factor on each coarse correction, which the contract of `Backend.multigrid` fixes."""
DESCEND, SMOOTH, APPLY = range(3)
"""The three kinds of pass over the grid, which `_pass` describes."""


@helper
def _sides(i: int, n: int, stride: int) -> tuple[int, int]:
    """The offsets of a cell's two neighbours along an axis."""
    return (n - 1 if i == 0 else -1) * stride, (1 - n if i == n - 1 else 1) * stride


@helper
def _value(x: Host, damping: Host, at: int, count: int, kind: int) -> Any:
    """Read the iterate. On the way down, that is Jacobi's first step for the right-hand side x."""
    values = load_some(x, at, count)
    return values * load_some(damping, at, count) if kind == DESCEND else values


@helper
def _cells(kind: int, arrays: Any, operator: Any, line: Any, k: int, count: int, sums: Any) -> Any:
    """Do one pass on `count` cells of a row, from cell k on, and return the updated `sums`."""
    (out, x, rhs, image), (conductance, ground, damping) = arrays, operator
    (start, ndim, sides), (first, second) = line, sums
    at = start + k
    here, given = _value(x, damping, at, count, kind), load_some(rhs, at, count)
    sent = load_some(ground, at, count) * here if ground.size else splat(x, 0)
    for axis in range(3):
        if axis < ndim:
            (before, after), edge = sides[axis], (ndim - 1 - axis) * x.size + at
            low = here - _value(x, damping, at + before, count, kind)
            high = here - _value(x, damping, at + after, count, kind)
            sent += load_some(conductance, edge + before, count) * low
            sent += load_some(conductance, edge, count) * high
    if kind == DESCEND:
        store_some(out, k, count, given - sent)
    elif kind == SMOOTH:
        new = here + load_some(damping, at, count) * (given - sent)
        store_some(out, at, count, new)
        first = first + new * load_some(image, at, count) if image.size else first
    else:
        if out.size:
            store_some(out, at, count, sent)
        first, second = first + here * sent, second + here * given
    return first, second


@helper
def _pass(kind: int, arrays: Any, operator: Any, shape: Any, coarse: Host, owner: Host) -> Any:
    """Apply the Laplacian L to the whole grid in one of three ways, and return two sums.

    `arrays` is (out, x, rhs, image), and an empty `out` or `image` is left out.

    DESCEND adds the residual after Jacobi's step from zero to `coarse`, with `out` as scratch.
    SMOOTH writes Jacobi's step from x to `out`, and sums <out, image>.
    APPLY writes L x to `out`, and sums <x, L x> and <x, rhs>.
    """
    (planes, rows, n, ndim), out, first, second = shape, arrays[0], 0.0, 0.0
    lanes, zero = lanes_of(out), splat(out, 0)
    whole = n - 1 - (n - 2) % lanes
    for i in range(planes * rows):
        over, deep = _sides(i % rows, rows, n), _sides(i // rows, planes, rows * n)
        sums, line = (zero, zero), (i * n, ndim, (_sides(1, 3, 1), over, deep))
        for k in range(1, whole, lanes):
            sums = _cells(kind, arrays, operator, line, k, lanes, sums)
        for part in range(3):  # The rest, and the cells at either end, which have other neighbours.
            k, count = (whole, n - 1 - whole) if part == 2 else (part * (n - 1), 1)
            line = i * n, ndim, (_sides(k, n, 1), over, deep)
            sums = _cells(kind, arrays, operator, line, k, count, sums)
        if kind == DESCEND:
            _add_up(coarse, out[:n], owner[i * n :])
        else:
            first, second = first + total(sums[0]), second + total(sums[1])
    return first, second


@helper
def _add_up(sums: Host, x: Host, owner: Host) -> None:
    """Add each value to the sum of its aggregate. The last one is a spare, and is left out."""
    for k in range(x.size):
        if owner[k] != sums.size - 1:
            sums[owner[k]] += x[k]


@helper
def _set_to_zero(x: Host) -> None:
    for k in range(x.size):
        x[k] = 0


@kernel
def _graph_residual(out: Host, rhs: Host, x: Host, level: int, operator: Any, graphs: Any) -> None:
    """Set `out` to rhs - L x on the graph of one level."""
    (conductance, ground, _), (nodes, edges, _, tail, head) = operator, graphs
    grounds, conductances = ground[nodes[level] :], conductance[edges[level] : edges[level + 1]]
    for k in range(x.size):
        out[k] = rhs[k] - grounds[k] * x[k] if grounds.size else rhs[k]
    tails, heads = tail[edges[level] - edges[1] :], head[edges[level] - edges[1] :]
    for k in range(conductances.size):
        flow = conductances[k] * (x[tails[k]] - x[heads[k]])
        out[tails[k]] -= flow
        out[heads[k]] += flow


@kernel
def _cycle(work: Any, operator: Any, inverse: Host, graphs: Any) -> None:
    """Run the W-cycle on the graphs, from the first one's right-hand side to its correction.

    `visits` holds the number of visits that each level still has to get.
    """
    (all_rhs, all_x, rest, visits), (nodes, _, owner, _, _) = work, graphs
    level, descending, fresh = 1, True, True
    visits[level] = 1
    while level:
        span, below = slice(nodes[level], nodes[level + 1]), nodes[level + 1]
        rhs, x, damping, group = all_rhs[span], all_x[span], operator[2][span], owner[span]
        if level == len(nodes) - 2:
            _set_to_zero(x)
            for k in range(inverse.size):
                x[k // x.size] += inverse[k] * rhs[k % x.size]
            level, descending, fresh = level - 1, False, False
            continue
        for k in range(0 if descending else x.size):
            x[k] += x.dtype.type(OVERCORRECTION) * all_x[below + group[k]]
        if not fresh:
            _graph_residual(rest, rhs, x, level, operator, graphs)
        for k in range(x.size):
            x[k] = damping[k] * rhs[k] if fresh else x[k] + damping[k] * rest[k]
        if descending:
            _graph_residual(rest, rhs, x, level, operator, graphs)
            _set_to_zero(all_rhs[below : nodes[level + 2]])
            _add_up(all_rhs[below : nodes[level + 2]], rest[: x.size], group)
            visits[level + 1], level, fresh = 2, level + 1, True
        else:
            visits[level] -= 1
            descending = visits[level] > 0
            level -= not descending


@helper
def _mix(out: Host, x: Host, factor: float, y: Host, adds: bool) -> None:
    """Set `out` to factor * y, plus x if `adds` is set. The arrays may be the same."""
    for k in range(0, out.size, lanes_of(out)):
        scaled = factor * load_some(y, k, out.size - k)
        store_some(out, k, out.size - k, scaled + load_some(x, k, out.size - k) if adds else scaled)


@kernel
def _solve(
    out: Host, given: Host, operator: Any, inverse: Host, cycles: int, tables: Any, work: Any
) -> None:
    """Take `cycles` steps of flexible conjugate gradients from zero, for L out = given."""
    (graphs, shape), (on_graphs, (rest, direction, image, new)) = tables, work
    (nodes, _, owner, _, _), (all_rhs, all_x, line, _) = graphs, on_graphs
    rhs, x, coarse, damping = given, all_x[: out.size], all_x[out.size :], operator[2]
    curvature, none, summed = 0.0, image[:0], all_rhs[nodes[1] : nodes[2]]
    for step in range(cycles):
        conjugates, goes_on = curvature > 0, step + 1 < cycles
        _set_to_zero(summed)
        _pass(DESCEND, (line, rhs, rhs, none), operator, shape, summed, owner)
        _cycle(on_graphs, operator, inverse, graphs)
        for k in range(x.size):
            x[k] = damping[k] * rhs[k] + x.dtype.type(OVERCORRECTION) * coarse[owner[k]]
        arrays = (new, x, rhs, image) if conjugates else (direction, x, rhs, none)
        overlap, _ = _pass(SMOOTH, arrays, operator, shape, summed, owner)
        if conjugates:
            _mix(direction, new, -overlap / curvature, direction, True)
        arrays = image if goes_on else none, direction, rhs, none
        curvature, descent = _pass(APPLY, arrays, operator, shape, summed, owner)
        length = descent / curvature if curvature > 0 else 0.0
        _mix(out, out, length, direction, step > 0)
        if goes_on:
            _mix(rest, rhs, -length, image, True)
            rhs = rest


_tables: WeakKeyDictionary[Aggregates, tuple[Host, ...]] = WeakKeyDictionary()


def _joined(graphs: Sequence[Aggregates]) -> tuple[Host, ...]:
    """Join the maps of all graphs, in the form that the kernels call `graphs`."""
    nodes = np.cumsum([0, len(graphs[0].owner), *(graph.count for graph in graphs)])
    edges = np.cumsum([0, len(graphs[0].link), *(len(graph.tail) for graph in graphs)])
    maps = ([getattr(graph, name) for graph in graphs] for name in ("owner", "tail", "head"))
    return nodes, edges, *(np.concatenate(parts).astype(np.uint32) for parts in maps)


def solve(graphs: Sequence[Aggregates], laplacian: Laplacian, rhs: Host, cycles: Host) -> Host:
    """Approximate the solution of L x = rhs, in the shape (batch, *grid), as `Backend` says."""
    if graphs[0] not in _tables:
        _tables[graphs[0]] = _joined(graphs)
    joined, out, ndim = _tables[graphs[0]], np.empty(rhs.shape, rhs.dtype), rhs.ndim - 1
    nodes, shape = joined[0], (*(1,) * (3 - ndim), *rhs.shape[1:], ndim)
    on_graphs = *np.empty((3, nodes[-1]), rhs.dtype), np.empty_like(nodes)
    work = on_graphs, tuple(np.empty((4, nodes[1]), rhs.dtype))
    arrays = out, rhs, *(rhs[:, :0] if x is None else x for x in laplacian)
    for item, count in enumerate(cycles.tolist()):
        x, given, *operator, inverse = (array[item].ravel() for array in arrays)
        _solve(x, given, tuple(operator), inverse, count, (joined, shape), work)
    return out
