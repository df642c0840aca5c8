"""The sweep of the centered stencil on an image.

One pass along each row of faces updates all of its blocks. The order of the components is: the
edges down and across, the corners down and across, the mass. Those a stencil lacks are empty.

The helpers take tuples. `points` is one vector of a block: (where it starts in the flat state, how
many lanes count, their radii, their shares, their steps). `rates` is (relax, rescale, keep,
measure, is_plain).
"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import constant, helper, kernel
from beckmann_backends.numba._simd import (
    absolute,
    lanes_of,
    load,
    load_some,
    maximum,
    shifted,
    splat,
    sqrt,
    store,
    store_some,
    total,
    where_less,
)
from beckmann_backends.numba.kernels._sweep_kernel import (
    CROSS,
    DUAL,
    FACTOR,
    GAP_SHARE,
    OPEN,
    SLACK_SHARE,
    WEIGHT,
)
from beckmann_backends.numba.kernels._volume_kernel import clip, inside

DOWN, ACROSS, CORNER_DOWN, CORNER_ACROSS, MASS, STEPS = range(6)
"""After the radii of each component come its steps. Either are empty where all are 1."""
ADJOINT = SLACK_SHARE + 1
"""After the columns of `factors`, a component's constants hold its factor times its weight."""
WORK_ROWS = 4


@helper
def _project(x: Any, y: Any, radius: Any, is_round: bool, like: Host) -> tuple[Any, Any]:
    if is_round:
        scale = radius / sqrt(maximum(x * x + y * y, radius * radius))
        return x * scale, y * scale
    zero, half = splat(like, 0), splat(like, 0.5)
    plus, minus = clip(x + y, radius, zero), clip(x - y, radius, zero)
    return (plus + minus) * half, (plus - minus) * half


@helper
def _measured(sums: Any, terms: Any, points: Any, own: Any) -> Any:
    """Add a block's terms: gap . u, |u + gap|, slope . (u + gap), gap . gap and u . u."""
    (cross, gap, slack, size), (product, length, earned, square, flux) = sums, terms
    (_, _, radius, share, step), (_, weight, gap_share, slack_share, _, open_below) = points, own
    excess = where_less(radius, open_below, length * radius - earned, length)
    weight = weight * share * step
    return (
        cross + weight * product,
        gap + weight * gap_share * excess,
        slack + weight * slack_share * (absolute(product) + square),
        size + weight * flux,
    )


@helper
def _constants(factors: Host, slot: int) -> Any:
    """A component's factor, weight and two shares; their product for the adjoint; `OPEN`."""
    own = factors[slot]
    factor, weight = splat(own, own[FACTOR]), splat(own, own[WEIGHT])
    gap_share, slack_share = splat(own, own[GAP_SHARE]), splat(own, own[SLACK_SHARE])
    return factor, weight, gap_share, slack_share, factor * weight, splat(own, OPEN)


@helper
def _row_constants(row: Host) -> Any:
    return (
        _constants(row, DOWN),
        _constants(row, ACROSS),
        _constants(row, CORNER_DOWN),
        _constants(row, CORNER_ACROSS),
        _constants(row, MASS),
    )


@helper
def _reflected(z: Host, points: Any, x: Any, slope: Any, gradient: Any, rates: Any) -> Any:
    """Store the new state x, whose projection is `slope`, and give what the adjoint acts on."""
    (at, count, _, _, step), (_, rescale, keep, _, is_plain) = points, rates
    if is_plain:
        store_some(z, at, count, x)
        return slope + slope - x
    u = (x - slope) * rescale
    store_some(z, at, count, slope + u)
    return (slope - u - keep * gradient) * step


@helper
def _box(z: Host, points: Any, change: Any, own: Any, rates: Any, sums: Any) -> Any:
    """Advance a block of one component. Gives what it sends to the cells, and the sums."""
    (at, count, radius, _, _), (relax, _, _, measure, _), zero = points, rates, splat(z, 0)
    x, gradient = load_some(z, at, count), change * own[FACTOR]
    slope = clip(x, radius, zero)
    gap, u = gradient - slope, x - slope
    if measure:
        terms = gap * u, absolute(u + gap), slope * (u + gap), gap * gap, u * u
        sums = _measured(sums, terms, points, own)
    x = x + relax * gap
    return _reflected(z, points, x, clip(x, radius, zero), gradient, rates) * own[ADJOINT], sums


@helper
def _corner(
    z: Any, points: Any, changes: Any, own: Any, rates: Any, sums: Any, is_round: bool
) -> Any:
    """The same for the two components at the corners."""
    (at, count, radius, _, _), (relax, _, _, measure, _) = points, rates
    down, across, (gx, gy) = z[CORNER_DOWN], z[CORNER_ACROSS], changes
    x, y = load_some(down, at, count), load_some(across, at, count)
    gx, gy = gx * own[CORNER_DOWN][FACTOR], gy * own[CORNER_ACROSS][FACTOR]
    qx, qy = _project(x, y, radius, is_round, down)
    dx, dy, ux, uy = gx - qx, gy - qy, x - qx, y - qy
    if measure:
        fx, fy = ux + dx, uy + dy
        length = sqrt(fx * fx + fy * fy) if is_round else maximum(absolute(fx), absolute(fy))
        terms = dx * ux + dy * uy, length, qx * fx + qy * fy, dx * dx + dy * dy, ux * ux + uy * uy
        sums = _measured(sums, terms, points, own[CORNER_DOWN])
    x, y = x + relax * dx, y + relax * dy
    qx, qy = _project(x, y, radius, is_round, down)
    x = _reflected(down, points, x, qx, gx, rates)
    y = _reflected(across, points, y, qy, gy, rates)
    return x * own[CORNER_DOWN][ADJOINT], y * own[CORNER_ACROSS][ADJOINT], sums


@helper
def _points(radii: Any, slot: int, places: Any, count: int, share: Any, is_plain: bool) -> Any:
    """`places` are the vector's in the state and in one item of it."""
    (at, within), own, steps = places, radii[slot], radii[STEPS + slot]
    radius = step = splat(own, 1)
    if own.size and not is_plain:
        found = load_some(own, within, count)
        radius = where_less(splat(own, 0), found, found, radius)
        step = load_some(steps, at, count) if steps.size else step
    return at, count, radius, share, step


@helper
def _padded_row(work: Host, at: int, phi: Host, i: int, grid: Any) -> None:
    """Row i of the potential, with a cell on either side: mirrored, or wrapped round."""
    rows, n, wraps_down, wraps_across, _ = grid
    start = n * inside(i, rows, wraps_down)
    for k in range(0, n, lanes_of(work)):
        store(work, at + k, load_some(phi, start + k, n - k))
    work[at - 1] = phi[start + inside(-1, n, wraps_across)]
    work[at + n] = phi[start + inside(n, n, wraps_across)]


@helper
def _write(
    rhs: Host, work: Host, at: int, k: int, count: int, n: int, sides: Any, own: Any, following: Any
) -> None:
    """Give the cells below and above a vector of faces what their left and right faces send."""
    (has_below, owns_above), (left_below, _, left_above, _) = sides, own
    (_, right_below, _, right_above), (_, next_below, _, next_above) = own, following
    below = left_below + shifted(right_below, next_below)
    above = left_above - shifted(right_above, next_above)
    if has_below:
        store_some(rhs, at + k, count, below)
    if owns_above:
        store_some(rhs, at - n + k, count, load_some(rhs, at - n + k, count) + above)
    else:
        store(work, work.size // WORK_ROWS * (WORK_ROWS - 1) + k, above)


@helper
def _run(
    arrays: Any, tables: Any, row: Any, columns: Any, sides: Any, rates: Any, carried: Any
) -> Any:
    """Sweep the vectors of one row of faces that start in the range `columns`.

    A plain run has whole vectors, no radii and no price, so that the compiler can drop all that.
    """
    (z, density, rhs, work), (grid, _, shares, radii) = arrays, tables
    (i, cell, face, upper, lower, own, row_share, gain), (waiting, found, dual) = row, carried
    (_, n, _, _, is_round), (_, _, _, _, is_plain), (has_below, _) = grid, rates, sides
    (start, stop), lanes, zero = columns, lanes_of(rhs), splat(rhs, 0)
    for k in range(start, stop, lanes):
        a, b = load(work, upper + k - 1), load(work, upper + k)
        c, d = load(work, lower + k - 1), load(work, lower + k)
        cells, on_faces = lanes if is_plain else n - k, load(shares, k)
        on_cells = splat(rhs, 1) if is_plain else load(shares, shares.size // 2 + k)
        places = face * n + k, i * n + k
        points = _points(radii, DOWN, places, cells, on_cells * row_share, is_plain)
        down, found = _box(z[DOWN], points, d - b, own[DOWN], rates, found)
        below, across, x, y = down, zero, zero, zero
        if has_below:
            places = cell * (n + 1) + k, i * (n + 1) + k
            points = _points(radii, ACROSS, places, cells + 1, on_faces, is_plain)
            across, found = _box(z[ACROSS], points, d - c, own[ACROSS], rates, found)
            mass = load_some(density, cell * n + k, cells)
            below, dual = below + gain * mass, dual + d * mass
            if z[MASS].size and not is_plain:
                points = _points(radii, MASS, (cell * n + k, i * n + k), cells, on_cells, is_plain)
                paid, found = _box(z[MASS], points, d, own[MASS], rates, found)
                below = below + paid
        if z[CORNER_DOWN].size:
            places = face * (n + 1) + k, i * (n + 1) + k
            points = _points(radii, CORNER_DOWN, places, cells + 1, on_faces * row_share, is_plain)
            changes = (d - b) + (c - a), (d - c) + (b - a)
            x, y, found = _corner(z, points, changes, own, rates, found, is_round != 0)
        # A cell's right-hand face may lie in the next vector, so each is written a turn later.
        now = below + (x + y + across), x - y - across, y - x - down, x + y
        if k:
            _write(rhs, work, cell * n, k - lanes, lanes, n, sides, waiting, now)
        waiting = now
    return waiting, found, dual


@kernel
def sweep(
    z: Any,
    phi: Host,
    density: Host,
    rhs: Host,
    item: int,
    tables: Any,
    numbers: Any,
    faces: Any,
    work: Host,
    sums: Host,
) -> None:
    """Sweep one item's rows of faces in the range `faces`, and add to its `sums`.

    `tables` is (grid, factors, shares, radii), and `grid` is (rows, columns, whether each wraps,
    whether the corners' balls are round). `numbers` is (gain, relax, rescale, keep,
    measure). The last row of `work` gets what the first faces add to the row above them.
    """
    (grid, factors, _, radii), lanes, zero = tables, lanes_of(phi), splat(phi, 0)
    (rows, n, _, _, _), (first, stop), (gain, relax, rescale, keep, measure) = grid, faces, numbers
    is_plain = rescale == 1 and keep == 0 and radii[DOWN].size == 0 and z[MASS].size == 0
    gains, scales = splat(phi, gain), (splat(phi, relax), splat(phi, rescale), splat(phi, keep))
    yes, no, measures = constant(True), constant(False), measure > 0
    measuring, quick, general = (*scales, yes, yes), (*scales, no, yes), (*scales, measures, no)
    arrays, whole, nothing = (z, density, rhs, work), n // lanes * lanes, (zero, zero, zero, zero)
    own_phi, length = phi[item * rows * n :], work.size // WORK_ROWS
    ahead, upper, lower = lanes, length + lanes, 2 * length + lanes
    _padded_row(work, lower, own_phi, first - 1, grid)
    _padded_row(work, ahead, own_phi, first, grid)
    own = _row_constants(factors[0])
    for i in range(first, stop):
        # A row is copied one turn early, since reading it back at once would stall the processor.
        upper, lower, ahead, cell = lower, ahead, upper, item * rows + i
        _padded_row(work, ahead, own_phi, i + 1, grid)
        if len(factors) > 1:
            own = _row_constants(factors[i])
        row_share = splat(phi, 0.5 if i == 0 or i == rows else 1.0)
        row = i, cell, cell + item, upper, lower, own, row_share, gains
        sides, carried, done = (i < rows, i > first), (nothing, nothing, zero), n - n
        if is_plain and first < i < rows:
            if measures:
                carried = _run(arrays, tables, row, (done, whole), (yes, yes), measuring, carried)
            else:
                carried = _run(arrays, tables, row, (done, whole), (yes, yes), quick, carried)
            done = whole
        last, found, dual = _run(arrays, tables, row, (done, n + 1), sides, general, carried)
        _write(rhs, work, cell * n, whole, n - whole, n, sides, last, last)
        if measures:
            sums[item, DUAL] += total(dual)
            for column in range(len(found)):
                sums[item, CROSS + column] += total(found[column])
