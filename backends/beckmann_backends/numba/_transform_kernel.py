"""The DCT-II or the Hartley transform of every row, with a row in each lane of a vector.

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
            (ar, ai), (br, bi) = _get(work, x, j), _get(work, x, j + quarter)
            (cr, ci), (dr, di) = _get(work, x, j + 2 * quarter), _get(work, x, j + 3 * quarter)
            sr, si, tr, ti = ar + cr, ai + ci, ar - cr, ai - ci
            ur, ui, vr, vi = br + dr, bi + di, br - dr, bi - di
            out = j + 3 * first
            _put(work, y, out, sr + ur, si + ui)
            _put_turned(work, y, out + stride, tr + vi, ti - vr, roots[0])
            _put_turned(work, y, out + 2 * stride, sr - ur, si - ui, roots[1])
            _put_turned(work, y, out + 3 * stride, tr - vi, ti + vr, roots[2])


@helper
def _last_two(work: Host, x: int, y: int, half: int) -> None:
    """Radix two as the last stage, which turns nothing."""
    for j in range(half):
        (ar, ai), (br, bi) = _get(work, x, j), _get(work, x, j + half)
        _put(work, y, j, ar + br, ai + bi)
        _put(work, y, j + half, ar - br, ai - bi)


@helper
def _any_radix(
    work: Host, x: int, y: int, table: Host, groups: int, stride: int, radix: int
) -> None:
    """A plain DFT, with the outputs u and radix - u together."""
    part, zero = groups * stride, splat(work, 0)
    for p in range(groups):
        first = p * stride
        for j in range(first, first + stride):
            out = j + (radix - 1) * first
            for u in range(radix // 2 + 1):
                (ar, ai), br, bi, power = _get(work, x, j), zero, zero, 0
                for t in range(1, radix):
                    power = power + u - radix * (power + u >= radix)
                    (cosine, sine), (real, imaginary) = (
                        _pair(table, COSINE, power * part),
                        _get(work, x, j + t * part),
                    )
                    ar, ai = ar + real * cosine, ai + imaginary * cosine
                    br, bi = br + imaginary * sine, bi + real * sine
                _put_turned(
                    work, y, out + u * stride, ar + br, ai - bi, _pair(table, COSINE, u * first)
                )
                if 0 < 2 * u < radix:
                    v = radix - u
                    _put_turned(
                        work, y, out + v * stride, ar - br, ai + bi, _pair(table, COSINE, v * first)
                    )


@helper
def _turn(
    x: Host, rows: int, n: int, start: int, work: Host, base: int, tile: int, inwards: bool
) -> None:
    """Copy two vectors' worth of rows from `start` on into a buffer, or back."""
    lanes = lanes_of(work)
    for half in range(2):
        count = rows - start - half * lanes
        for k in range(0, n, lanes):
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


@kernel
def transform(source: Host, target: Host, plan: Any, work: Host, inverse: bool) -> None:
    """Transform the rows of the flat `source` into `target`, which may be the same array.

    `plan` is (table, order, radices). `work` has two buffers, then a square tile.
    """
    table, order, radices = plan
    n, lanes = len(order), lanes_of(work)
    rows, tile = source.size // n, work.size - lanes * lanes
    for start in range(0, rows, 2 * lanes):
        x, y = 0, tile // 2
        _turn(source, rows, n, start, work, y, tile, True)
        for k in range(n):
            if inverse:
                m = n - k if k else 0
                (a, b), (am, bm) = _get(work, y, k), _get(work, y, m)
                (p, q), (pm, qm) = _pair(table, INVERSE, k), _pair(table, INVERSE, m)
                _put(
                    work, x, k, p * a + pm * am + q * b - qm * bm, p * b + pm * bm + qm * am - q * a
                )
            else:
                a, b = _get(work, y, order[k])
                _put(work, x, k, a, b)
        groups, stride = n, 1
        for stage in range(len(radices)):
            radix = radices[stage]
            groups //= radix
            if radix == 4:
                _radix_four(work, x, y, table, groups, stride)
            elif radix == 2 and groups == 1:
                _last_two(work, x, y, stride)
            else:
                _any_radix(work, x, y, table, groups, stride, radix)
            x, y, stride = y, x, stride * radix
        for k in range(n):
            a, b = _get(work, x, k)
            if inverse:
                _put(work, y, order[k], a, b)
            else:
                (am, bm), (p, q) = _get(work, x, n - k if k else 0), _pair(table, FORWARD, k)
                _put(work, y, k, p * (a + am) + q * (b - bm), p * (b + bm) + q * (am - a))
        _turn(target, rows, n, start, work, y, tile, False)
