"""The sweep of the centered stencil on a volume, one plane of faces at a time.

Each block takes its whole plane as one flat run of vectors, so a short last axis fills the lanes.
For that the potential is copied to planes with the blocks' own lengths of row: n values for
cells, and n + 1 for the faces across the last axis. What the blocks send back is left in planes
like their own, and then gathered.

The order of the components is: three edges, three at the corners, the mass. Those a stencil lacks
are empty. `rates` is (relax, rescale, keep, measure).
"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import (
    absolute,
    lanes_of,
    load,
    load_some,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    store_some,
    total,
    where_less,
)
from beckmann_backends.numba.kernels._sweep_kernel import (
    CROSS,
    FACTOR,
    GAP_SHARE,
    KEEP,
    OPEN,
    RELAX,
    RESCALE,
    SLACK_SHARE,
    WEIGHT,
)

DEEP, DOWN, ACROSS, CORNER, MASS, SLOTS = 0, 1, 2, 3, 6, 7
"""The first planes of `work` hold what each of these components sends to the cells."""
BEHIND, AHEAD, ZEROS, POTENTIAL, PLANES = 7, 8, 9, 10, 16
"""Then come the sums for the cells on either side of the faces, zeros, and two potentials."""
CELLS, LEFT, RIGHT, COPIES = range(4)
"""The planes of one potential: in the cells, and on either side of the last axis's faces."""


@helper
def clip(x: Any, radius: Any, zero: Any) -> Any:
    """The nearest values within the radius."""
    return maximum(minimum(x, radius), zero - radius)


@helper
def _dot(u: Any, v: Any) -> Any:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@helper
def _plus(u: Any, factor: Any, v: Any) -> Any:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@helper
def _minus(u: Any, v: Any) -> Any:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@helper
def _largest(v: Any) -> Any:
    return maximum(maximum(absolute(v[0]), absolute(v[1])), absolute(v[2]))


@helper
def project(v: Any, radius: Any, is_round: bool, like: Host) -> Any:
    """The nearest points of a round ball, or else of an octahedron."""
    (x, y, z), zero = v, splat(like, 0)
    if is_round:
        scale = radius / sqrt(maximum(_dot(v, v), radius * radius))
        return x * scale, y * scale, z * scale
    a, b, c = absolute(x), absolute(y), absolute(z)
    excess = a + b + c - radius
    two, three = (excess - minimum(minimum(a, b), c)) * splat(like, 0.5), excess / splat(like, 3)
    level = maximum(maximum(_largest(v) - radius, two), maximum(three, zero))
    return _minus(v, (clip(x, level, zero), clip(y, level, zero), clip(z, level, zero)))


@helper
def _step(steps: Host, at: int, count: int) -> Any:
    return load_some(steps, at, count) if steps.size else splat(steps, 1)


@helper
def _radius(radii: Host, at: int, count: int) -> Any:
    if not radii.size:
        return splat(radii, 1)
    found = load_some(radii, at, count)
    return where_less(splat(radii, 0), found, found, splat(radii, 1))


@helper
def _measured(sums: Any, terms: Any, radius: Any, share: Any, like: Host) -> Any:
    """Add a vector's terms: gap . u, |u + gap|, slope . (u + gap), gap . gap and u . u."""
    (cross, gap, slack, size), (product, length, earned, square, flux) = sums, terms
    excess = where_less(radius, splat(like, OPEN), length * radius - earned, length)
    return (
        cross + share * product,
        gap + share * excess,
        slack + share * (absolute(product) + square),
        size + share * flux,
    )


@helper
def _add_sums(sums: Host, found: Any, own: Host, share: float) -> None:
    for column, factor in enumerate((1.0, 1.0 * own[GAP_SHARE], 1.0 * own[SLACK_SHARE], 1.0)):
        sums[CROSS + column] += share * own[WEIGHT] * factor * total(found[column])


@helper
def _box(slot: int, sides: Any, plane: Any, arrays: Any, rates: Any) -> Any:
    """Advance one plane of a block of one component. Its gradient lies between two `sides`."""
    (state, all_radii, all_shares, factors, counts, work), (item, i, planes) = arrays, plane
    (relax, rescale, keep, measure), (low, high), count = rates, sides, counts[slot]
    z, radii, shares = state[slot][(item * planes + i) * count :], all_radii[slot], all_shares[slot]
    steps = all_radii[SLOTS + slot][(item * planes + i) * count :]
    factor, out, zero = splat(z, factors[slot, FACTOR]), work[slot], splat(z, 0)
    adjoint, sums = factor * splat(z, factors[slot, WEIGHT]), (zero, zero, zero, zero)
    for t in range(0, count, lanes_of(z)):
        x, radius = load_some(z, t, count - t), _radius(radii, i * count + t, count - t)
        gradient, slope = (load(high, t) - load(low, t)) * factor, clip(x, radius, zero)
        gap, u, step = gradient - slope, x - slope, _step(steps, t, count - t)
        if measure:
            terms = gap * u, absolute(u + gap), slope * (u + gap), gap * gap, u * u
            sums = _measured(sums, terms, radius, load(shares, t) * step, z)
        x = x + relax * gap
        slope = clip(x, radius, zero)
        u = (x - slope) * rescale
        store_some(z, t, count - t, slope + u)
        store(out, t, (slope - u - keep * gradient) * (adjoint * step))
    return sums


@helper
def _changes(sides: Any, t: int, row: int) -> Any:
    """Along each axis, the sum of the four differences around a vector of corners."""
    behind, ahead = sides
    left, right = LEFT * behind.shape[1] + t, RIGHT * behind.shape[1] + t
    a, b = load(behind, left), load(behind, right)
    c, d = load(behind, left + row), load(behind, right + row)
    e, f = load(ahead, left), load(ahead, right)
    g, h = load(ahead, left + row), load(ahead, right + row)
    # Subtracting first keeps the difference of close numbers exact.
    p, q, r, s = h - a, g - b, f - c, e - d
    return (p + q) + (r + s), (p + q) - (r + s), (p - q) + (r - s)


@helper
def _corners(sides: Any, plane: Any, arrays: Any, rates: Any, row: int, is_round: bool) -> Any:
    """The same for the corners. They send x, y + z and y - z, which saves loads later."""
    (state, radii, shares, factors, counts, work), (item, i, planes) = arrays, plane
    (relax, rescale, keep, measure), count, zero = rates, counts[CORNER], splat(work, 0)
    zx, zy, zz = state[CORNER], state[CORNER + 1], state[CORNER + 2]
    fx, fy = splat(work, factors[CORNER, FACTOR]), splat(work, factors[CORNER + 1, FACTOR])
    fz, weight = splat(work, factors[CORNER + 2, FACTOR]), splat(work, factors[CORNER, WEIGHT])
    sums, one = (zero, zero, zero, zero), splat(work, 1)
    for t in range(0, count, lanes_of(work)):
        at, left = (item * planes + i) * count + t, count - t
        v = load_some(zx, at, left), load_some(zy, at, left), load_some(zz, at, left)
        radius, (x, y, z) = _radius(radii[CORNER], i * count + t, left), _changes(sides, t, row)
        gradient, slope = (x * fx, y * fy, z * fz), project(v, radius, is_round, work)
        gap, u = _minus(gradient, slope), _minus(v, slope)
        step = _step(radii[SLOTS + CORNER], at, left)
        if measure:
            flux = _plus(u, one, gap)
            length = sqrt(_dot(flux, flux)) if is_round else _largest(flux)
            terms = _dot(gap, u), length, _dot(slope, flux), _dot(gap, gap), _dot(u, u)
            sums = _measured(sums, terms, radius, load(shares[CORNER], t) * step, work)
        v = _plus(v, relax, gap)
        slope = project(v, radius, is_round, work)
        u = _minus(v, slope)
        x, y, z = _plus(slope, rescale, u)
        store_some(zx, at, left, x)
        store_some(zy, at, left, y)
        store_some(zz, at, left, z)
        x, y, z = _plus(_plus(slope, zero - rescale, u), zero - keep, gradient)
        x, y, z = x * (fx * weight * step), y * (fy * weight * step), z * (fz * weight * step)
        store(work[CORNER], t, x)
        store(work[CORNER + 1], t, y + z)
        store(work[CORNER + 2], t, y - z)
    return sums


@helper
def inside(i: int, n: int, wraps: bool) -> int:
    """The cell that stands for one just beyond either end: mirrored, or wrapped round."""
    return i + n * ((i < 0) - (i >= n)) if wraps else min(max(i, 0), n - 1)


@helper
def _copy(copies: Host, phi: Host, i: int, periodic: Any) -> None:
    """Plane i of the potential, with one more row at either end."""
    (planes, rows, n), (deep, down, across) = phi.shape, periodic
    plane, cells = phi[inside(i, planes, deep)], copies[CELLS]
    left, right = copies[LEFT], copies[RIGHT]
    for j in range(rows + 2):
        source, at = plane[inside(j - 1, rows, down)], j * (n + 1)
        for k in range(0, n, lanes_of(phi)):  # What passes a row's end is overwritten by the next.
            x = load_some(source, k, n - k)
            store(cells, j * n + k, x)
            store(left, at + k + 1, x)
            store(right, at + k, x)
        left[at], right[at + n] = source[inside(-1, n, across)], source[inside(n, n, across)]


@helper
def _gather(rhs: Host, i: int, work: Host) -> None:
    """Add what the blocks sent to the cells on either side of plane i of faces."""
    (planes, rows, n), lanes = rhs.shape, lanes_of(rhs)
    x, plus, minus, across = work[CORNER], work[CORNER + 1], work[CORNER + 2], work[ACROSS]
    behind, ahead = work[BEHIND], work[AHEAD]
    for j in range(rows):
        for k in range(0, n, lanes):
            t, s = j * (n + 1) + k, (j + 1) * (n + 1) + k
            through = (load(x, t) + load(x, t + 1)) + (load(x, s) + load(x, s + 1))
            along = (load(plus, t) - load(plus, s + 1)) + (load(minus, t + 1) - load(minus, s))
            store(behind, j * n + k, along - through)
            store(ahead, j * n + k, along + through + (load(across, t) - load(across, t + 1)))
    for t in range(0, rows * n, lanes):
        at, left, deep = i * rows * n + t, rows * n - t, load(work[DEEP], t)
        if i < planes:
            own = load(work[DOWN], t) - load(work[DOWN], t + n) + load(work[MASS], t)
            store_some(rhs, at, left, load_some(rhs, at, left) + (load(ahead, t) + deep + own))
        if i:
            at -= rows * n
            store_some(rhs, at, left, load_some(rhs, at, left) + (load(behind, t) - deep))


@helper
def _plane(sides: Any, at: Any, arrays: Any, rates: Any, grid: Any, sums: Host) -> None:
    """Advance every block on plane i of faces, and in the cells ahead of it."""
    (state, _, _, factors, _, work), (behind, ahead), (item, i) = arrays, sides, at
    planes, n, is_round = grid
    share, here = 0.5 if i == 0 or i == planes else 1.0, ahead[CELLS][n:]
    lows = behind[CELLS][n:], ahead[CELLS], ahead[LEFT][n + 1 :], work[ZEROS]
    for block in range(len(lows)):
        slot = block if block < CORNER else MASS
        low, high = lows[block], ahead[RIGHT][n + 1 :] if slot == ACROSS else here
        count = planes + 1 if slot == DEEP else planes
        if state[slot].size and i < count:
            found = _box(slot, (low, high), (item, i, count), arrays, rates)
            _add_sums(sums, found, factors[slot], share if slot == DEEP else 1.0)
    if state[CORNER].size:
        found = _corners(sides, (item, i, planes + 1), arrays, rates, n + 1, is_round)
        _add_sums(sums, found, factors[CORNER], share)


@kernel
def sweep(
    state: tuple[Host, ...],
    phi: Host,
    rhs: Host,
    rates: Host,
    measure: bool,
    tables: Any,
    slabs: Host,
    work: Host,
    sums: Host,
) -> None:
    """Update the flat arrays of `state` in place, and add to `rhs`, for some ranges of faces.

    `tables` is (radii, shares, factors, counts, periodic, whether the corners' balls are round).
    Per component, `counts` has the points in a plane, and `shares` their weights and then zeros.
    After all the `radii` come the steps. Each row of `slabs` has its own `sums`.
    """
    radii, shares, factors, counts, periodic, is_round = tables
    arrays, grid = (state, radii, shares, factors, counts, work), (*phi.shape[1::2], is_round)
    for item in range(len(phi)):
        relax, rescale, keep = rates[item, RELAX], rates[item, RESCALE], rates[item, KEEP]
        own = splat(phi, relax), splat(phi, rescale), splat(phi, keep), measure
        for slab in range(len(slabs)):
            first, stop = slabs[slab, 0], slabs[slab, 1]
            behind, ahead = work[POTENTIAL:], work[POTENTIAL + COPIES :]
            for i in range(first - 1, stop):
                behind, ahead = ahead, behind
                _copy(ahead, phi[item], i, periodic)
                if i >= first:
                    _plane((behind, ahead), (item, i), arrays, own, grid, sums[slab, item])
                    _gather(rhs[item], i, work)
