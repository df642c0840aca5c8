"""The DCT-II or the Hartley transform of every row or column, with one in each lane of a vector.

Two vectors' worth of rows are turned on their side and taken as the real and imaginary parts of one
complex signal, which Stockham's FFT transforms. Makhoul's reordering and a rotation of each
coefficient make that the DCT. In a buffer, element j is the vectors 2 j and 2 j + 1.
"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import (
    lanes_of,
    load,
    load_some,
    splat,
    store,
    store_some,
    transpose,
)

COSINE, FORWARD, INVERSE = 0, 2, 4
"""The pairs of rows of `table`: the roots of unity, then coefficients for either direction."""


@helper
def _get(work: Host, base: int, j: int) -> tuple[Any, Any]:
    lanes = lanes_of(work)
    return load(work, base + 2 * j * lanes), load(work, base + (2 * j + 1) * lanes)


@helper
def _put(work: Host, base: int, j: int, real: Any, imaginary: Any) -> None:
    lanes = lanes_of(work)
    store(work, base + 2 * j * lanes, real)
    store(work, base + (2 * j + 1) * lanes, imaginary)


@helper
def _pair(table: Host, row: int, k: int) -> tuple[Any, Any]:
    return splat(table, table[row, k]), splat(table, table[row + 1, k])


@helper
def _put_turned(work: Host, base: int, j: int, real: Any, imaginary: Any, root: Any) -> None:
    cosine, sine = root
    _put(work, base, j, real * cosine + imaginary * sine, imaginary * cosine - real * sine)


@helper
def _four(work: Host, x: int, j: int, step: int) -> Any:
    """The DFT of four elements."""
    (ar, ai), (br, bi) = _get(work, x, j), _get(work, x, j + step)
    (cr, ci), (dr, di) = _get(work, x, j + 2 * step), _get(work, x, j + 3 * step)
    sr, si, tr, ti = ar + cr, ai + ci, ar - cr, ai - ci
    ur, ui, vr, vi = br + dr, bi + di, br - dr, bi - di
    return (sr + ur, si + ui), (tr + vi, ti - vr), (sr - ur, si - ui), (tr - vi, ti + vr)


@helper
def _radix_four(work: Host, x: int, y: int, table: Host, groups: int, stride: int) -> None:
    quarter = groups * stride
    for p in range(groups):
        first = p * stride
        roots = (
            _pair(table, COSINE, first),
            _pair(table, COSINE, 2 * first),
            _pair(table, COSINE, 3 * first),
        )
        for j in range(first, first + stride):
            (a, b, c, d), out = _four(work, x, j, quarter), j + 3 * first
            _put(work, y, out, a[0], a[1])
            _put_turned(work, y, out + stride, b[0], b[1], roots[0])
            _put_turned(work, y, out + 2 * stride, c[0], c[1], roots[1])
            _put_turned(work, y, out + 3 * stride, d[0], d[1], roots[2])


@helper
def _put_two(work: Host, y: int, j: int, half: int, a: Any, b: Any) -> None:
    _put(work, y, j, a[0] + b[0], a[1] + b[1])
    _put(work, y, j + half, a[0] - b[0], a[1] - b[1])


@helper
def _last_eight(work: Host, x: int, y: int, part: int) -> None:
    """Radix eight as the last stage, whose only roots are the eighth ones."""
    root, zero = splat(work, 0.5**0.5), splat(work, 0)
    for j in range(part):
        even, (a, b, c, d) = _four(work, x, j, 2 * part), _four(work, x, j + part, 2 * part)
        b, d = ((b[0] + b[1]) * root, (b[1] - b[0]) * root), (d[0] * root, d[1] * root)
        _put_two(work, y, j, 4 * part, even[0], a)
        _put_two(work, y, j + part, 4 * part, even[1], b)
        _put_two(work, y, j + 2 * part, 4 * part, even[2], (c[1], zero - c[0]))
        _put_two(work, y, j + 3 * part, 4 * part, even[3], (d[1] - d[0], zero - d[0] - d[1]))


@helper
def _odd_radix(
    work: Host, x: int, y: int, table: Host, groups: int, stride: int, radix: int
) -> None:
    """A plain DFT that pairs the inputs t and radix - t, and the outputs likewise."""
    part, zero, half = groups * stride, splat(work, 0), radix // 2
    for p in range(groups):
        first = p * stride
        for j in range(first, first + stride):
            out, (sr, si) = j + (radix - 1) * first, _get(work, x, j)
            for t in range(1, half + 1):
                low, high = j + t * part, j + (radix - t) * part
                (ar, ai), (br, bi) = _get(work, x, low), _get(work, x, high)
                _put(work, x, low, ar + br, ai + bi)
                _put(work, x, high, ar - br, ai - bi)
                sr, si = sr + (ar + br), si + (ai + bi)
            _put(work, y, out, sr, si)
            for u in range(1, half + 1):
                (ar, ai), br, bi, power, v = _get(work, x, j), zero, zero, 0, radix - u
                for t in range(1, half + 1):
                    power = power + u - radix * (power + u >= radix)
                    cosine, sine = _pair(table, COSINE, power * part)
                    sr, si = _get(work, x, j + t * part)
                    dr, di = _get(work, x, j + (radix - t) * part)
                    ar, ai = ar + sr * cosine, ai + si * cosine
                    br, bi = br + di * sine, bi + dr * sine
                roots = _pair(table, COSINE, u * first), _pair(table, COSINE, v * first)
                _put_turned(work, y, out + u * stride, ar + br, ai - bi, roots[0])
                _put_turned(work, y, out + v * stride, ar - br, ai + bi, roots[1])


@helper
def _turn(
    x: Host, rows: int, n: int, start: int, work: Host, base: int, tile: int, inwards: bool
) -> None:
    """Copy two vectors' worth of rows from `start` on into a buffer, or back."""
    lanes = lanes_of(work)
    for half in range(2):
        count = rows - start - half * lanes
        for column in range(0, n, lanes):
            k = max(min(column, n - lanes), 0)  # The last tile overlaps the one before.
            place, own = (start + half * lanes) * n + k, base + (2 * k + half) * lanes
            whole = count >= lanes and k + lanes <= n
            array, first, stride = (x, place, n) if whole else (work, tile, lanes)
            if inwards:
                for row in range(0 if whole else lanes):
                    store(
                        work,
                        tile + row * lanes,
                        load_some(x, place + row * n, n - k if row < count else 0),
                    )
                transpose(array, first, stride, work, own, 2 * lanes)
            else:
                transpose(work, own, 2 * lanes, array, first, stride)
                for row in range(0 if whole else min(count, lanes)):
                    store_some(x, place + row * n, n - k, load(work, tile + row * lanes))


@helper
def _in_lanes(work: Host, x: int, y: int, plan: Any, inverse: bool) -> int:
    """Transform the buffer at y by way of that at x, and give where the result lies."""
    table, order, radices = plan
    n = len(order)
    for k in range(n):
        if inverse:
            m = n - k if k else 0
            (a, b), (am, bm) = _get(work, y, k), _get(work, y, m)
            (p, q), (pm, qm) = _pair(table, INVERSE, k), _pair(table, INVERSE, m)
            _put(work, x, k, p * a + pm * am + q * b - qm * bm, p * b + pm * bm + qm * am - q * a)
        else:
            a, b = _get(work, y, order[k])
            _put(work, x, k, a, b)
    groups, stride = n, 1
    for stage in range(len(radices)):
        radix = radices[stage]
        groups //= radix
        if radix == 4:
            _radix_four(work, x, y, table, groups, stride)
        elif radix == 8:
            _last_eight(work, x, y, stride)
        elif radix == 2:
            for j in range(stride):
                _put_two(work, y, j, stride, _get(work, x, j), _get(work, x, j + stride))
        else:
            _odd_radix(work, x, y, table, groups, stride, radix)
        x, y, stride = y, x, stride * radix
    for k in range(n):
        a, b = _get(work, x, k)
        if inverse:
            _put(work, y, order[k], a, b)
        else:
            (am, bm), (p, q) = _get(work, x, n - k if k else 0), _pair(table, FORWARD, k)
            _put(work, y, k, p * (a + am) + q * (b - bm), p * (b + bm) + q * (am - a))
    return y


@kernel
def transform(source: Host, target: Host, plan: Any, work: Host, inverse: bool) -> None:
    """Transform the rows of the flat `source` into `target`, which may be the same array.

    `plan` is (table, order, radices). `work` has two buffers, then a square tile.
    """
    n, lanes = len(plan[1]), lanes_of(work)
    rows, tile = source.size // n, work.size - lanes * lanes
    for start in range(0, rows, 2 * lanes):
        _turn(source, rows, n, start, work, tile // 2, tile, True)
        result = _in_lanes(work, tile - tile, tile // 2, plan, inverse)
        _turn(target, rows, n, start, work, result, tile, False)


@kernel
def transform_columns(x: Host, width: int, plan: Any, work: Host, inverse: bool) -> None:
    """The same in place for the columns of flat planes, which lie in the lanes as they are."""
    n, lanes = len(plan[1]), lanes_of(work)
    across, middle = -(-width // lanes), (work.size - lanes * lanes) // 2
    strips = x.size // (n * width) * across
    for first in range(0, strips, 2):
        (i, j), (k, m) = divmod(first, across), divmod(min(first + 1, strips - 1), across)
        real, imaginary = i * n * width + j * lanes, k * n * width + m * lanes
        counts = width - j * lanes, width - m * lanes
        for row in range(n):
            a = load_some(x, real + row * width, counts[0])
            _put(work, middle, row, a, load_some(x, imaginary + row * width, counts[1]))
        result = _in_lanes(work, middle - middle, middle, plan, inverse)
        for row in range(n):
            a, b = _get(work, result, row)
            store_some(x, imaginary + row * width, counts[1], b)
            store_some(x, real + row * width, counts[0], a)
