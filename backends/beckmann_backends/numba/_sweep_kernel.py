"""The fused pass: gradient, projection, sums and divergence, one row at a time in the L1 cache.

One kernel serves every stencil, from the tables that `_sweep.py` derives from its blocks. Grids are
padded to three axes with leading ones.
"""

from typing import Any

import numpy as np

from beckmann.backend import Host, Sum
from beckmann_backends.numba._jit import helper, kernel

SAME, DIFF, MEAN, FORWARD = range(4)
WRAPS = 4
"""Added to DIFF or MEAN on a periodic axis."""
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
LINE, FACE_SHARES, CELL_SHARES, WORK_ROWS = range(3, 7)
"""The rows of `work`, after one per component: scratch, then the weights of faces and of cells."""
# Float32 constants leave the precision of either kind of array as it is.
ZERO, HALF, ONE, THREE = np.float32(0), np.float32(0.5), np.float32(1), np.float32(3)
RUN = 1024
"""How many values are summed in their own precision before the sum goes on in float64."""


@helper
def _sign(op: int) -> Any:
    return ONE if op & ~WRAPS == MEAN else -ONE


@helper
def _taps(op: int, i: int, n: int) -> tuple[int, int, Any, Any, Any]:
    """The two cells that point `i` reads along an axis, their signs, and the point's weight."""
    if op == SAME:
        return i, i, ONE, ZERO, ONE
    if op == FORWARD:
        return min(i + 1, n - 1), i, ONE, -ONE, ONE
    share = HALF if i == 0 or i == n else ONE
    if op > WRAPS:
        return (0 if i == n else i), (n if i == 0 else i) - 1, ONE, _sign(op), share
    return min(i, n - 1), max(i - 1, 0), ONE, _sign(op), share


@helper
def _mix(out: Host, x: Host, y: Host, cx: Any, cy: Any) -> None:
    for k in range(out.size):
        out[k] = cx * x[k] + cy * y[k]


@helper
def _add(out: Host, x: Host, c: Any) -> None:
    for k in range(out.size):
        out[k] += c * x[k]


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
def _gather(out: Host, line: Host, phi: Host, ops: Host, i: int, j: int, factor: Any) -> None:
    """One row of one component of K phi."""
    n, last = phi.shape[2], ops[2]
    i1, i0, _, a0, _ = _taps(ops[0], i, phi.shape[0])
    j1, j0, _, b0, _ = _taps(ops[1], j, phi.shape[1])
    # Subtracting before scaling keeps the difference of close numbers exact.
    mixed = out[:n] if last == SAME else line[:n]
    x, y = phi[i1, j1], phi[i1, j0]
    if a0 == 0:
        for k in range(n):
            mixed[k] = x[k] + b0 * y[k]
    else:
        u, v = phi[i0, j1], phi[i0, j0]
        for k in range(n):
            mixed[k] = x[k] + b0 * y[k]
        for k in range(n):
            mixed[k] += a0 * (u[k] + b0 * v[k])
    if last == SAME:
        for k in range(n):
            mixed[k] *= factor
        return
    sign = _sign(last)
    inner, high = out[: n - 1] if last == FORWARD else out[1:n], mixed[1:]
    for k in range(n - 1):
        inner[k] = (high[k] + sign * mixed[k]) * factor
    if last == FORWARD:
        out[n - 1] = ZERO
    elif last > WRAPS:
        out[0] = out[n] = (mixed[0] + sign * mixed[n - 1]) * factor
    else:
        out[0], out[n] = mixed[0] * (ONE + sign) * factor, mixed[n - 1] * (ONE + sign) * factor


@helper
def _scatter(rhs: Host, line: Host, row: Host, ops: Host, i: int, j: int, factor: Any) -> None:
    """Add the adjoint of one row of one component."""
    n, last = rhs.shape[2], ops[2]
    if last == SAME:
        line = row
    elif last == FORWARD:
        line[0] = -row[0]
        _mix(line[1:n], row, row[1:], ONE, -ONE)
    else:
        _mix(line[:n], row, row[1:], ONE, _sign(last))
    i1, i0, a1, a0, share0 = _taps(ops[0], i, rhs.shape[0])
    j1, j0, b1, b0, share1 = _taps(ops[1], j, rhs.shape[1])
    for tap in range(4):
        sign = (a0 if tap & 2 else a1) * (b0 if tap & 1 else b1)
        if sign != 0:
            target = rhs[i0 if tap & 2 else i1, j0 if tap & 1 else j1]
            _add(target, line, sign * share0 * share1 * factor)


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
        _gather(work[c], work[LINE], phi, ops[first + c], i, j, factors[first + c, FACTOR])
    start = ((item * m0 + i) * m1 + j) * m2
    own = (state[first][start:], state[first + 1][start:], state[first + 2][start:])
    _, _, _, _, share0 = _taps(ops[first, 0], i, phi.shape[0])
    _, _, _, _, share1 = _taps(ops[first, 1], j, phi.shape[1])
    weight, share = factors[first, WEIGHT], share0 * share1
    shares = work[FACE_SHARES, :m2] if m2 > phi.shape[2] else work[CELL_SHARES, :m2]
    rows, own_radii = (work[0], work[1], work[2]), _radii_from(radii, first, (i * m1 + j) * m2)
    cross, gap, slack, size = _update_any(ball, count, own, rows, rates, shares, own_radii)
    sums[CROSS] += weight * share * cross
    sums[GAP] += weight * share * gap * factors[first, GAP_SHARE]
    sums[SLACK] += weight * share * slack * factors[first, SLACK_SHARE]
    sums[SIZE] += weight * share * size
    for c in range(count):
        _scatter(
            rhs, work[LINE], work[c], ops[first + c], i, j, weight * factors[first + c, FACTOR]
        )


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
    blocks: Host,
    ops: Host,
    factors: Host,
    boxes: Host,
    work: Host,
    sums: Host,
    radii: tuple[Host, ...] | None,
) -> None:
    """Update the flat arrays of `state` in place, and add to `rhs`, for the rows within `boxes`.

    `ops` has a row per component and a column per axis. A box is a range of i and one of j, and has
    its own `sums`. `radii` lies like `state`.
    """
    tables = ops, factors
    for item in range(phi.shape[0]):
        own = rates[item, RELAX], rates[item, RESCALE], rates[item, KEEP]
        for box in range(boxes.shape[0]):
            for i in range(boxes[box, 0], boxes[box, 1]):
                for j in range(boxes[box, 2], boxes[box, 3]):
                    for b in range(blocks.shape[0]):
                        if i < blocks[b, EXTENT] and j < blocks[b, EXTENT + 1]:
                            at, total = (item, i, j, blocks[b]), sums[box, item]
                            _block_row(
                                state, phi[item], rhs[item], at, own, tables, work, total, radii
                            )
