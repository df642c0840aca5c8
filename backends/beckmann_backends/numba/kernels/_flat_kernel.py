"""The sweep of a small image in a plain box, over each block as one flat array.

Row by row, short rows leave lanes empty, and each waits for the store that ends the one before.
Here vectors run on across the ends of rows. What the faces send is kept, and then gathered.

"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper
from beckmann_backends.numba._simd import (
    lanes_of,
    load,
    load_some,
    splat,
    store,
    store_some,
    total,
    where_less,
)
from beckmann_backends.numba.kernels._plane_kernel import (
    ACROSS,
    CORNER_DOWN,
    DOWN,
    _box,
    _corner,
    _row_constants,
)
from beckmann_backends.numba.kernels._sweep_kernel import CROSS, DUAL

PADDED, PLUS, MINUS, SENT_ACROSS, SENT_DOWN = range(5)
"""The rows of `work`: the potential with mirrored cells above, below and to the right; the sum and
the difference of what a corner's two components send; and what the edges send."""
WORK_ROWS = 5


@helper
def _pad(padded: Host, phi: Host, rows: int, n: int) -> None:
    for i in range(rows + 2):
        start, at = n * min(max(i - 1, 0), rows - 1), i * (n + 1)
        for k in range(0, n, lanes_of(phi)):
            store(padded, at + k, load_some(phi, start + k, n - k))
        padded[at + n] = phi[start + n - 1]


@helper
def _cells_beside(padded: Host, at: int, is_inner: Any) -> tuple[Any, Any]:
    """To the left and right of some faces. The first face of a row has its cell on both sides."""
    right = load(padded, at)
    return where_less(splat(padded, 0), is_inner, load(padded, at - 1), right), right


@helper
def _gather(rhs: Host, density: Host, phi: Host, work: Host, rows: int, n: int, gain: Any) -> Any:
    """Fill `rhs`. Gives <potential, density> by lanes."""
    plus, minus, across, down = work[PLUS], work[MINUS], work[SENT_ACROSS], work[SENT_DOWN]
    dual = splat(rhs, 0)
    for i in range(rows):
        for k in range(0, n, lanes_of(rhs)):
            cell, face = i * n + k, i * (n + 1) + k
            mass = load_some(density, cell, n - k)
            edges = load(across, face) - load(across, face + 1)
            edges = edges + (load(down, cell) - load(down, cell + n))
            corners = load(plus, face) - load(plus, face + n + 2)
            corners = corners + (load(minus, face + 1) - load(minus, face + n + 1))
            store_some(rhs, cell, n - k, edges + corners + gain * mass)
            dual = dual + mass * load_some(phi, cell, n - k)
    return dual


@helper
def sweep(
    z: Any,
    phi: Host,
    density: Host,
    rhs: Host,
    item: int,
    tables: Any,
    numbers: Any,
    borders: Host,
    work: Host,
    sums: Host,
) -> None:
    """As the sweep by rows. The state is zero on the edges that lie on the border, and stays so.

    `borders` has two rows with a value for each corner: its share, and 0 if it is first in its row.
    `work` comes in as zeros, or as an earlier call on this grid left it.
    """
    ((rows, n, _, _, is_round), factors, _, _), (gain, relax, rescale, _, measure) = tables, numbers
    lanes, zero, one, own = lanes_of(phi), splat(phi, 0), splat(phi, 1), _row_constants(factors[0])
    rates = splat(phi, relax), splat(phi, rescale), zero, measure > 0, rescale == 1
    first, edges, corners = item * rows * n, rows * (n + 1), (rows + 1) * (n + 1)
    phi, padded, found = phi[first:], work[PADDED][lanes:], (zero, zero, zero, zero)
    _pad(padded, phi, rows, n)
    for k in range(n, rows * n, lanes):
        count = rows * n - k
        change = load_some(phi, k, count) - load_some(phi, k - n, count)
        points = first + item * n + k, count, one, one, one
        sent, found = _box(z[DOWN], points, change, own[DOWN], rates, found)
        store(work[SENT_DOWN], k, sent)
    for k in range(0, edges, lanes):
        c, d = _cells_beside(padded, k + n + 1, load(borders[1], k))
        share = where_less(zero, load(borders[0], k + n + 1), one, zero)
        points = item * edges + k, edges - k, one, share, one
        sent, found = _box(z[ACROSS], points, d - c, own[ACROSS], rates, found)
        store(work[SENT_ACROSS], k, sent)
    for k in range(0, corners if z[CORNER_DOWN].size else 0, lanes):
        is_inner = load(borders[1], k)
        (a, b), (c, d) = (
            _cells_beside(padded, k, is_inner),
            _cells_beside(padded, k + n + 1, is_inner),
        )
        points = item * corners + k, corners - k, one, load(borders[0], k), one
        changes = (d - b) + (c - a), (d - c) + (b - a)
        x, y, found = _corner(z, points, changes, own, rates, found, is_round != 0)
        store(work[PLUS], k, x + y)
        store(work[MINUS], k, x - y)
    dual = _gather(rhs[first:], density[first:], phi, work, rows, n, splat(phi, gain))
    if measure > 0:
        sums[item, DUAL] += total(dual)
        for column in range(len(found)):
            sums[item, CROSS + column] += total(found[column])
