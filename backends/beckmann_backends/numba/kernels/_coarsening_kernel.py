"""The sums from which the core estimates what a coarse level of a flat image misses."""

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
    total,
)
from beckmann_backends.numba.kernels._sweep_kernel import DIAMOND, ROUND
from beckmann_backends.numba.kernels._volume_kernel import clip, project

MASS, DOWN, ACROSS, PARITY, DETAIL, LINES, FACES, WORK_ROWS = 0, 1, 2, 3, 4, 5, 6, 12
"""The rows of `work`: the moments, sums down the columns, and three for each row of faces."""
CREASED, SUMS = 9, 10


@helper
def _edges(z: Host, at: int, count: int, factor: Any) -> Any:
    x = load_some(z, at, count)
    return (x - clip(x, splat(z, 1), splat(z, 0))) * factor


@helper
def _faces(out: Host, z: Any, row: int, n: int, factors: Any, is_round: bool) -> None:
    """For a row of faces: the corners' flux down and across, and all mass that crosses it."""
    (down, _, corner_down, corner_across), lanes = z, lanes_of(out)
    for k in range(0, n + 1 if corner_down.size else 0, lanes):
        at, count = row * (n + 1) + k, n + 1 - k
        x, y = load_some(corner_down, at, count), load_some(corner_across, at, count)
        p, q, _ = project((x, y, splat(out, 0)), splat(out, 1), is_round, out)
        store(out[0], k, (x - p) * factors[2])
        store(out[1], k, (y - q) * factors[3])
    for k in range(0, n, lanes):
        own = _edges(down, row * n + k, n - k, factors[0])
        store(out[2], k, absolute(own + load(out[0], k) + load(out[0], k + 1)))


@helper
def _axis(mass: Any, dipole: Any, rises: Any, h: Any, crease_dipole: Any) -> Any:
    """One axis's first-order term, bend, dipole's work and crease."""
    (behind, ahead), offset = rises, absolute(dipole)
    bend = ahead - behind
    crease = (absolute(mass) + offset * crease_dipole) * absolute(bend)
    return dipole * (ahead + behind), bend, offset * h, crease


@helper
def _row(z: Host, at: int, phi: Host, faces: Any, constants: Any, work: Host, sums: Host) -> None:
    """Add a row of cells, whose three rows of the padded potential start at `phi`."""
    (upper, lower), (factors, hy, hx, crease_dipole, is_diamond) = faces, constants
    half, zero, n = splat(work, 0.5), splat(work, 0), phi.shape[1] - 2
    first = bent = bends = evened = turned = stranded = details = checkered = size = line = zero
    for k in range(0, n, lanes_of(work)):
        count, mass, detail = n - k, load(work[MASS], k), load(work[DETAIL], k) * maximum(hy, hx)
        left = _edges(z, at + k, count, factors[1]) + load(upper[1], k) + load(lower[1], k)
        right = _edges(z, at + k + 1, count, factors[1]) + load(upper[1], k + 1)
        wx = (absolute(left) + absolute(right + load(lower[1], k + 1))) * (hx * half)
        wy = (load(upper[2], k) + load(lower[2], k)) * (hy * half)
        here = load_some(phi[1], k + 1, count)
        rises = here - load_some(phi[0], k + 1, count), load_some(phi[2], k + 1, count) - here
        y = _axis(mass, load(work[DOWN], k), rises, hy, crease_dipole)
        rises = here - load_some(phi[1], k, count), load_some(phi[1], k + 2, count) - here
        x = _axis(mass, load(work[ACROSS], k), rises, hx, crease_dipole)
        own, squared = mass * (y[1] + x[1]), wy * wy + wx * wx
        first, bent, bends = first + (y[0] + x[0]), bent + own, bends + absolute(own)
        evened = evened + (sqrt(squared + detail * detail) - sqrt(squared))
        if is_diamond:
            to_kink = absolute(wy - wx)
            own = maximum(y[2] + x[2] - to_kink, zero)
        else:
            to_kink, own = minimum(wy, wx), maximum(y[2] - wy, zero) + maximum(x[2] - wx, zero)
        stranded = stranded + maximum(detail - (y[2] + x[2]) - to_kink, zero)
        turned, details, line = turned + own, details + detail, line + y[3]
        checkered, size = checkered + absolute(load(work[PARITY], k)), size + absolute(mass)
        store(work[LINES], k, load(work[LINES], k) + x[3])
    columns = first, bent, bends, evened, turned, stranded, details, checkered, size
    for column, found in enumerate(columns):
        sums[column] += total(found)
    sums[CREASED] += total(line) ** 2


@kernel
def coarsening_sums(z: Any, phi: Host, moments: Any, numbers: Any, work: Host, sums: Host) -> None:
    """Those of one item. `work` and `sums` come in as zeros.

    `numbers` is (each component's factor times its weight, the spacing, the moments' scale, the
    dipoles' weight in a crease, the last block's ball).
    """
    (a, b, c, d), (hy, hx), scale, crease_dipole, ball = numbers
    factors, n = (splat(phi, a), splat(phi, b), splat(phi, c), splat(phi, d)), phi.shape[1] - 2
    constants = factors, splat(phi, hy), splat(phi, hx), splat(phi, crease_dipole), ball == DIAMOND
    upper, lower = work[FACES:], work[FACES + 3 :]
    for i in range(-1, len(phi) - 2):
        upper, lower = lower, upper
        _faces(lower, z, i + 1, n, factors, ball == ROUND)
        if i >= 0:
            for row in range(len(moments)):
                out, x = work[row], moments[row][i]
                for k in range(n):
                    out[k] = x[k] * scale
            _row(z[1], i * (n + 1), phi[i:], (upper, lower), constants, work, sums)
    squares = 0.0
    for k in range(n):
        squares += work[LINES, k] ** 2
    sums[CREASED] = sums[CREASED] ** 0.5 + squares**0.5
