"""The sweep of the centered stencil on an image, in one pass along each row of faces.

All blocks at a vector of faces are updated together, and what they send to the cells stays in
registers. That makes this the quicker traversal wherever rows are long. `_pointwise` describes the
arguments. The `layout` is (rows, columns, whether each of the two axes is periodic, shares).
`shares` has two padded rows: the share of the sums for each face of a row, and for each cell.
"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import (
    lanes_of,
    load,
    load_some,
    shifted,
    splat,
    stack,
    store,
    store_some,
    total,
    unstack,
)
from beckmann_backends.numba.kernels._pointwise import (
    DUAL,
    GRADIENT,
    MASS,
    add_sums,
    advance,
    block_in,
    neighbor,
    no_sums,
    settings_of,
)

DOWN, ACROSS = range(2)
"""The slots of the edges along the two axes."""
WORK_ROWS = 3
"""`work` holds this many padded rows of the potential, each as long as a row of `shares`."""


@helper
def _copy_row(work: Host, at: int, potential: Host, i: int, layout: Any) -> None:
    """Copy row i of one item's potential into `work`, with a neighbouring cell at either end."""
    rows, n, (wraps_down, wraps_across), _ = layout
    start = n * neighbor(i, rows, wraps_down)
    for k in range(0, n, lanes_of(work)):
        store(work, at + k, load_some(potential, start + k, n - k))
    work[at - 1] = potential[start + neighbor(-1, n, wraps_across)]
    work[at + n] = potential[start + neighbor(n, n, wraps_across)]


@helper
def _write(targets: Any, k: int, count: int, sent: Any, following: Any) -> None:
    """Give the cells below and above a vector of faces what their left and right faces send."""
    below, above, has_below = targets
    to_below, to_above = unstack(sent[0] + shifted(sent[1], following[1]))
    if has_below:
        store_some(below, k, count, to_below)
    store_some(above, k, count, load_some(above, k, count) + to_above)


@helper
def _run(arrays: Any, tables: Any, row: Any, start: int, stop: int, mode: Any, carried: Any) -> Any:
    """Sweep the vectors of one row of faces that start in the columns from `start` to `stop`.

    `carried` is what the last vector sent, the sums and `Sum.DUAL`. They are returned updated.
    A plain run has whole vectors of an inner row and no mass block, so that their tests fold away.
    """
    (z, _, density, _), (_, _, coefficients, _, (rows, n, _, shares)) = arrays, tables
    (item, i, work, upper, lower, gain, below, above), (waiting, sums, dual) = row, carried
    is_plain, lanes, zero = mode[1], lanes_of(work), splat(work, 0)
    cell_row, face_row, latitude = (
        item * rows + i,
        item * (rows + 1) + i,
        min(i, len(coefficients) - 1),
    )
    has_below = is_plain or i < rows
    row_share = 1.0 if is_plain or 0 < i < rows else 0.5
    for k in range(start, stop, lanes):
        # The cells around each corner have the rows (a, b) and (c, d).
        a, b = load(work, upper + k - 1), load(work, upper + k)
        c, d = load(work, lower + k - 1), load(work, lower + k)
        cells, on_faces = lanes if is_plain else n - k, load(shares, k)
        on_cells = splat(work, 1) if is_plain else load(shares, shares.shape[1] + k)
        block, points = block_in(tables, DOWN, latitude), (face_row * n + k, i * n + k, cells)
        down, sums = advance(z[DOWN], block, points, d - b, on_cells * row_share, mode, sums)
        source, across, x, y = down, zero, zero, zero
        if has_below:
            block = block_in(tables, ACROSS, latitude)
            points = cell_row * (n + 1) + k, i * (n + 1) + k, cells + 1
            across, sums = advance(z[ACROSS], block, points, d - c, on_faces, mode, sums)
            mass = load_some(density, cell_row * n + k, cells)
            source, dual = source + gain * mass, dual + d * mass
            if z[MASS].size and not is_plain:
                block, points = (
                    block_in(tables, MASS, latitude),
                    (cell_row * n + k, i * n + k, cells),
                )
                created, sums = advance(z[MASS], block, points, d, on_cells, mode, sums)
                source += created
        if z[GRADIENT].size:
            block = block_in(tables, GRADIENT, latitude)
            points = face_row * (n + 1) + k, i * (n + 1) + k, cells + 1
            difference = stack(((d - b) + (c - a), (d - c) + (b - a)))
            corner, sums = advance(
                z[GRADIENT:], block, points, difference, on_faces * row_share, mode, sums
            )
            x, y = unstack(corner)
        # A cell's right-hand face may lie in the next vector, so writing lags by one vector.
        sent = (
            stack((source + (x + y + across), y - x - down)),
            stack((x - y - across, 0 - (x + y))),
        )
        if k:
            _write((below, above, has_below), k - lanes, lanes, waiting, sent)
        waiting = sent
    return waiting, sums, dual


@kernel
def sweep(
    arrays: Any,
    tables: Any,
    rates: Any,
    items: Any,
    faces: Any,
    work: Host,
    seams: Host,
    sums: Host,
) -> None:
    """Sweep some rows of faces of some images, and fill the rows of `rhs` below those faces."""
    (z, potential, _, rhs), layout, (gain, _, _, _, measure) = arrays, tables[-1], rates
    (rows, n, _, shares), (first, stop), lanes = layout, faces, lanes_of(work)
    zero = splat(work, 0)
    whole, length, nothing = n // lanes * lanes, shares.shape[1], stack((zero, zero))
    for item in range(*items):
        (settings, is_plain), image = settings_of(tables, rates, item), potential[item * rows * n :]
        ahead, upper, lower = lanes, length + lanes, 2 * length + lanes
        _copy_row(work, lower, image, first - 1, layout)
        _copy_row(work, ahead, image, first, layout)
        below = seams[item]
        for i in range(first, stop):
            # A row is copied a turn early, since reading it back at once would stall the processor.
            upper, lower, ahead = lower, ahead, upper
            _copy_row(work, ahead, image, i + 1, layout)
            above, below = below, rhs[(item * rows + i) * n :]
            row = item, i, work, upper, lower, gain[item], below, above
            carried, done = ((nothing, nothing), no_sums(work), zero), 0
            if is_plain and z[MASS].size == 0 and 0 < i < rows:
                if measure:
                    carried = _run(arrays, tables, row, 0, whole, (settings, True, True), carried)
                else:
                    carried = _run(arrays, tables, row, 0, whole, (settings, True, False), carried)
                done = whole
            last, row_sums, dual = _run(
                arrays, tables, row, done, n + 1, (settings, False, measure), carried
            )
            _write((below, above, i < rows), whole, n - whole, last, last)
            if measure:
                sums[item, DUAL] += total(dual)
                add_sums(sums[item], row_sums)
