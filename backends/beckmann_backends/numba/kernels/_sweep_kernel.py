"""The fused pass: gradient, projection, sums and divergence, one row at a time in the L1 cache.

It serves the forward stencil and lines, from the tables that `_sweep.py` derives from their blocks.
Grids are padded to three axes with leading ones.
"""

from typing import Any

import numpy as np

from beckmann.backend import Host, Op, Sum
from beckmann_backends.numba._jit import helper, kernel

SAME, FORWARD = int(Op.SAME), int(Op.FORWARD)
WRAPS = len(Op)
"""In place of `Op.DIFF` on a periodic line."""
OPEN = np.float32(1e11)
"""Radii are below this, except at walls."""
BOX, ROUND, DIAMOND = range(3)
DUAL, CROSS, GAP, SLACK, SIZE = map(int, Sum)
FACTOR, WEIGHT, GAP_SHARE, SLACK_SHARE = range(4)
"""The columns of `factors`, which has a row per component. It holds half of the gap's share."""
FIRST, COUNT, BALL, EXTENT = range(4)
"""The columns of `blocks`: its first component, how many it has, and from EXTENT on its shape."""
RELAX, RESCALE, KEEP = range(3)
"""The columns of `rates`, which has a row per item. KEEP is 1 when linearized."""
FACE_SHARES, CELL_SHARES, WORK_ROWS = range(3, 6)
"""The rows of `work`, after one per component: the weights of faces and of cells."""
# Float32 constants leave the precision of either kind of array as it is.
ZERO, HALF, ONE, THREE = np.float32(0), np.float32(0.5), np.float32(1), np.float32(3)
RUN = 1024
"""How many values are summed in their own precision before the sum goes on in float64."""


@helper
def _clip(x: Any, limit: Any) -> Any:
    return max(min(x, limit), -limit)


@helper
def _project(ball: int, count: int, x: Any, y: Any, z: Any, radius: Any) -> tuple[Any, Any, Any]:
    if ball == BOX:
        return _clip(x, radius), y, z
    if ball == ROUND:
        square = x * x + y * y
        scale = radius / np.sqrt(max(square + z * z if count == 3 else square, radius * radius))
        return x * scale, y * scale, z * scale
    if count == 2:
        plus, minus = _clip(x + y, radius), _clip(x - y, radius)
        return (plus + minus) * HALF, (plus - minus) * HALF, z
    a, b, c = abs(x), abs(y), abs(z)
    excess = a + b + c - radius
    level = max(max(a, b, c) - radius, (excess - min(a, b, c)) * HALF, excess / THREE, ZERO)
    return x - _clip(x, level), y - _clip(y, level), z - _clip(z, level)


@helper
def _radius(radii: Any, k: int) -> Any:
    return ONE if radii is None else radii[k]


@helper
def _radii_from(radii: Any, block: int, start: int) -> Any:
    return None if radii is None else radii[block][start:]


@helper
def _update(
    ball: int, count: int, state: Any, rows: Any, rates: Any, shares: Host, radii: Any
) -> Any:
    """Advance one row of state. `rows` hold the gradient, and then what the adjoint acts on."""
    s0, s1, s2 = state
    g0, g1, g2 = rows
    relax, rescale, keep = rates
    cross = gap = slack = size = g0[0] * ZERO
    for k in range(shares.size):
        x, gx, radius = s0[k], g0[k], _radius(radii, k)
        y, gy = (s1[k], g1[k]) if count > 1 else (x * ZERO, x * ZERO)
        z, gz = (s2[k], g2[k]) if count > 2 else (x * ZERO, x * ZERO)
        qx, qy, qz = _project(ball, count, x, y, z, radius)
        ux, uy, uz = x - qx, y - qy, z - qz
        dx, dy, dz = gx - qx, gy - qy, gz - qz
        fx, fy, fz = ux + dx, uy + dy, uz + dz
        length = (
            np.sqrt(fx * fx + fy * fy + fz * fz)
            if ball == ROUND
            else max(abs(fx), abs(fy), abs(fz))
        )
        excess = length * radius - (qx * fx + qy * fy + qz * fz) if radius < OPEN else length
        x, y, z = x + relax * dx, y + relax * dy, z + relax * dz
        qx, qy, qz = _project(ball, count, x, y, z, radius)
        product = shares[k] * (dx * ux + dy * uy + dz * uz)
        cross += product
        gap += shares[k] * excess
        slack += abs(product) + shares[k] * (dx * dx + dy * dy + dz * dz)
        size += shares[k] * (ux * ux + uy * uy + uz * uz)
        ux, uy, uz = (x - qx) * rescale, (y - qy) * rescale, (z - qz) * rescale
        s0[k], g0[k] = qx + ux, qx - ux - keep * gx
        if count > 1:
            s1[k], g1[k] = qy + uy, qy - uy - keep * gy
        if count > 2:
            s2[k], g2[k] = qz + uz, qz - uz - keep * gz
    return cross, gap, slack, size


@helper
def _update_any(
    ball: int, count: int, state: Any, rows: Any, rates: Any, shares: Host, radii: Any
) -> Any:
    """Pick the loop that was compiled for this ball."""
    if count == 1:
        return _update(BOX, 1, state, rows, rates, shares, radii)
    if ball == ROUND:
        if count == 2:
            return _update(ROUND, 2, state, rows, rates, shares, radii)
        return _update(ROUND, 3, state, rows, rates, shares, radii)
    if count == 2:
        return _update(DIAMOND, 2, state, rows, rates, shares, radii)
    return _update(DIAMOND, 3, state, rows, rates, shares, radii)


@helper
def _next_row(x: Host, ops: Host, i: int, j: int) -> tuple[int, int]:
    """The row that a forward difference along a leading axis reads, or at the end its own."""
    i, j = i + (ops[0] == FORWARD), j + (ops[1] == FORWARD)
    return min(i, x.shape[0] - 1), min(j, x.shape[1] - 1)


@helper
def _gather(out: Host, phi: Host, ops: Host, i: int, j: int, factor: Any) -> None:
    """One row of one component of K phi."""
    n, last, row = phi.shape[2], ops[2], phi[i, j]
    if last == SAME:
        high, moves = phi[_next_row(phi, ops, i, j)], ONE if ops[0] + ops[1] else ZERO
        for k in range(n):
            out[k] = (high[k] - moves * row[k]) * factor
        return
    inner, high = out[0 if last == FORWARD else 1 :], row[1:]
    for k in range(n - 1):
        inner[k] = (high[k] - row[k]) * factor
    inner[n - 1] = (row[0] - row[n - 1]) * factor if last == WRAPS else ZERO
    if last != FORWARD:
        out[0] = out[n]


@helper
def _add(out: Host, x: Host, c: Any) -> None:
    for k in range(out.size):
        out[k] += c * x[k]


@helper
def _scatter(rhs: Host, row: Host, ops: Host, i: int, j: int, factor: Any) -> None:
    """Add the adjoint of one row of one component."""
    own, last = rhs[i, j], ops[2]
    if last == SAME:
        _add(rhs[_next_row(rhs, ops, i, j)], row, factor)
    else:
        _add(own[1 if last == FORWARD else 0 :], row, factor)
    if ops[0] + ops[1] + last:
        _add(own, row[0 if last in (SAME, FORWARD) else 1 :], -factor)


@helper
def _block_row(
    state: Any,
    phi: Host,
    rhs: Host,
    at: Any,
    rates: Any,
    tables: Any,
    work: Host,
    sums: Host,
    radii: Any,
) -> None:
    """Everything for row (i, j) of one block of one item."""
    item, i, j, block = at
    ops, factors = tables
    first, count, ball = block[FIRST], block[COUNT], block[BALL]
    m0, m1, m2 = block[EXTENT], block[EXTENT + 1], block[EXTENT + 2]
    for c in range(count):
        _gather(work[c], phi, ops[first + c], i, j, factors[first + c, FACTOR])
    start = ((item * m0 + i) * m1 + j) * m2
    own = (state[first][start:], state[first + 1][start:], state[first + 2][start:])
    weight = factors[first, WEIGHT]
    shares = work[FACE_SHARES, :m2] if m2 > phi.shape[2] else work[CELL_SHARES, :m2]
    rows, own_radii = (work[0], work[1], work[2]), _radii_from(radii, first, (i * m1 + j) * m2)
    cross, gap, slack, size = _update_any(ball, count, own, rows, rates, shares, own_radii)
    sums[CROSS] += weight * cross
    sums[GAP] += weight * gap * factors[first, GAP_SHARE]
    sums[SLACK] += weight * slack * factors[first, SLACK_SHARE]
    sums[SIZE] += weight * size
    for c in range(count):
        _scatter(rhs, work[c], ops[first + c], i, j, weight * factors[first + c, FACTOR])


@kernel
def seed(rhs: Host, density: Host, phi: Host, gain: Host, sums: Host) -> None:
    """rhs = gain * density, and sums[:, DUAL] = <phi, density>. Shapes are (batch, cells)."""
    for item in range(rhs.shape[0]):
        for start in range(0, rhs.shape[1], RUN):
            out, x, y = rhs[item, start : start + RUN], density[item, start:], phi[item, start:]
            factor, dot = gain[item], gain[item] * ZERO
            for k in range(out.size):
                out[k] = factor * x[k]
                dot += x[k] * y[k]
            sums[item, DUAL] += dot


@kernel
def sweep(
    state: tuple[Host, ...],
    phi: Host,
    rhs: Host,
    rates: Host,
    tables: Any,
    radii: tuple[Host, ...] | None,
    slabs: Host,
    work: Host,
    sums: Host,
) -> None:
    """Update the flat arrays of `state` in place, and add to `rhs`, for the rows within `slabs`.

    `tables` is (blocks, ops, factors, the axis of the slabs). `ops` has a row per component and a
    column per axis. Each slab has its own `sums`. `radii` lies like `state`.
    """
    (blocks, ops, factors, axis), (size, planes, rows, _) = tables, phi.shape
    for item in range(size):
        own = rates[item, RELAX], rates[item, RESCALE], rates[item, KEEP]
        for slab in range(len(slabs)):
            first, stop, total = slabs[slab, 0], slabs[slab, 1], sums[slab, item]
            for i in range(first if axis == 0 else 0, min(stop, planes)):
                for j in range(first if axis == 1 else 0, min(stop, rows) if axis else rows):
                    for b in range(len(blocks)):
                        at, arrays = (item, i, j, blocks[b]), (state, phi[item], rhs[item])
                        _block_row(*arrays, at, own, (ops, factors), work, total, radii)
