"""The DCT-II or the Hartley transform of every row or column, with one in each lane of a vector.

Two vectors' worth of rows are transposed and taken as the real and imaginary parts of one complex
signal, which Stockham's FFT transforms. Makhoul's reordering and a rotation of each coefficient
turn that into the DCT. A complex number is a vector of two components.

`work` holds two buffers and then a square tile. The helpers read the buffer at the offset `x`, and
write the one at `y`. A `plan` is (table, order, radices). `table` has the shape (6, n), `order` is
the reordering of the n inputs, and `radices` has the radix of each stage. The cost of a stage grows
with its radix, so a length with a large prime factor needs another algorithm in `_fft`.
"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import (
    lanes_of,
    load,
    load_some,
    splat,
    stack,
    store,
    store_some,
    transpose,
    unstack,
)

ROOTS, FORWARD, INVERSE = 0, 2, 4
"""The pairs of rows of `table`: the roots of unity, and the rotations for either direction."""


@helper
def _get(work: Host, buffer: int, j: int) -> Any:
    """Read complex number j of a buffer."""
    at = buffer + 2 * j * lanes_of(work)
    return stack((load(work, at), load(work, at + lanes_of(work))))


@helper
def _put(work: Host, buffer: int, j: int, value: Any) -> None:
    """Write complex number j of a buffer."""
    at, (real, imaginary) = buffer + 2 * j * lanes_of(work), unstack(value)
    store(work, at, real)
    store(work, at + lanes_of(work), imaginary)


@helper
def _over_i(value: Any) -> Any:
    """Divide a complex number by the imaginary unit."""
    real, imaginary = unstack(value)
    return stack((imaginary, 0 - real))


@helper
def _pair(table: Host, row: int, k: int) -> Any:
    """The cosine and the sine in column k of a pair of rows."""
    return table[row, k], table[row + 1, k]


@helper
def _rotated(value: Any, root: Any) -> Any:
    """Turn a complex number clockwise by the angle whose cosine and sine are `root`."""
    return value * root[0] + _over_i(value) * root[1]


@helper
def _four(work: Host, x: int, j: int, step: int) -> Any:
    """The DFT of the four numbers that lie `step` apart from j on."""
    a, b = _get(work, x, j), _get(work, x, j + step)
    c, d = _get(work, x, j + 2 * step), _get(work, x, j + 3 * step)
    odd = _over_i(b - d)
    return (a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd


@helper
def _radix_four(work: Host, x: int, y: int, table: Host, groups: int, stride: int) -> None:
    """One stage of radix four."""
    for group in range(groups):
        first = group * stride
        once, twice = _pair(table, ROOTS, first), _pair(table, ROOTS, 2 * first)
        thrice = _pair(table, ROOTS, 3 * first)
        for j in range(first, first + stride):
            (a, b, c, d), out = _four(work, x, j, groups * stride), j + 3 * first
            _put(work, y, out, a)
            _put(work, y, out + stride, _rotated(b, once))
            _put(work, y, out + 2 * stride, _rotated(c, twice))
            _put(work, y, out + 3 * stride, _rotated(d, thrice))


@helper
def _butterfly(work: Host, y: int, j: int, half: int, a: Any, b: Any) -> None:
    _put(work, y, j, a + b)
    _put(work, y, j + half, a - b)


@helper
def _last_eight(work: Host, x: int, y: int, part: int) -> None:
    """A last stage of radix eight, whose only roots of unity are the eighth ones."""
    for j in range(part):
        even, (a, b, c, d) = _four(work, x, j, 2 * part), _four(work, x, j + part, 2 * part)
        _butterfly(work, y, j, 4 * part, even[0], a)
        _butterfly(work, y, j + part, 4 * part, even[1], (_over_i(b) + b) * 0.5**0.5)
        _butterfly(work, y, j + 2 * part, 4 * part, even[2], _over_i(c))
        _butterfly(work, y, j + 3 * part, 4 * part, even[3], (_over_i(d) - d) * 0.5**0.5)


@helper
def _odd_radix(
    work: Host, x: int, y: int, table: Host, groups: int, stride: int, radix: int
) -> None:
    """One stage by a plain DFT, which pairs the inputs t and radix - t, and the outputs too."""
    part, zero, half = groups * stride, splat(work, 0), radix // 2
    for group in range(groups):
        first = group * stride
        for j in range(first, first + stride):
            out, total = j + (radix - 1) * first, _get(work, x, j)
            for t in range(1, half + 1):
                a, b = _get(work, x, j + t * part), _get(work, x, j + (radix - t) * part)
                _butterfly(work, x, j + t * part, (radix - 2 * t) * part, a, b)
                total += a + b
            _put(work, y, out, total)
            for u in range(1, half + 1):
                even, odd, power, v = _get(work, x, j), stack((zero, zero)), 0, radix - u
                for t in range(1, half + 1):
                    power = power + u - radix * (power + u >= radix)
                    cosine, sine = _pair(table, ROOTS, power * part)
                    even += _get(work, x, j + t * part) * cosine
                    odd += _get(work, x, j + (radix - t) * part) * sine
                low, high = _pair(table, ROOTS, u * first), _pair(table, ROOTS, v * first)
                _put(work, y, out + u * stride, _rotated(even + _over_i(odd), low))
                _put(work, y, out + v * stride, _rotated(even - _over_i(odd), high))


@helper
def _transpose_rows(
    x: Host, rows: int, n: int, start: int, work: Host, buffer: int, tile: int, inwards: bool
) -> None:
    """Copy two vectors' worth of the rows of `x`, from row `start` on, into a buffer or back."""
    lanes = lanes_of(work)
    for half in range(2):
        count = rows - start - half * lanes
        for column in range(0, n, lanes):
            k = max(min(column, n - lanes), 0)  # The last tile overlaps the one before.
            in_rows, in_buffer = (start + half * lanes) * n + k, buffer + (2 * k + half) * lanes
            whole = count >= lanes and k + lanes <= n
            array, first, stride = (x, in_rows, n) if whole else (work, tile, lanes)
            if inwards:
                for row in range(0 if whole else lanes):
                    values = load_some(x, in_rows + row * n, n - k if row < count else 0)
                    store(work, tile + row * lanes, values)
                transpose(array, first, stride, work, in_buffer, 2 * lanes)
            else:
                transpose(work, in_buffer, 2 * lanes, array, first, stride)
                for row in range(0 if whole else min(count, lanes)):
                    store_some(x, in_rows + row * n, n - k, load(work, tile + row * lanes))


@helper
def _fft(work: Host, x: int, y: int, plan: Any, inverse: bool) -> int:
    """Transform the buffer at y by way of that at x, and return the offset of the result."""
    table, order, radices = plan
    n = len(order)
    for k in range(n):
        if inverse:
            m = n - k if k else 0
            cosine, sine = _pair(table, INVERSE, m)
            mirrored = _rotated(_get(work, y, m), (cosine, -sine))
            _put(work, x, k, _rotated(_get(work, y, k), _pair(table, INVERSE, k)) + mirrored)
        else:
            _put(work, x, k, _get(work, y, order[k]))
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
                _butterfly(work, y, j, stride, _get(work, x, j), _get(work, x, j + stride))
        else:
            _odd_radix(work, x, y, table, groups, stride, radix)
        x, y, stride = y, x, stride * radix
    for k in range(n):
        value = _get(work, x, k)
        if inverse:
            _put(work, y, order[k], value)
        else:
            mirrored, (cosine, sine) = _get(work, x, n - k if k else 0), _pair(table, FORWARD, k)
            _put(work, y, k, (value + mirrored) * cosine + _over_i(value - mirrored) * sine)
    return y


@kernel
def transform(source: Host, target: Host, plan: Any, work: Host, inverse: bool) -> None:
    """Transform the rows of the flat `source` into `target`, which may be the same array."""
    n, lanes = len(plan[1]), lanes_of(work)
    rows, tile = source.size // n, work.size - lanes * lanes
    for start in range(0, rows, 2 * lanes):
        _transpose_rows(source, rows, n, start, work, tile // 2, tile, True)
        result = _fft(work, 0, tile // 2, plan, inverse)
        _transpose_rows(target, rows, n, start, work, result, tile, False)


@kernel
def transform_columns(x: Host, width: int, plan: Any, work: Host, inverse: bool) -> None:
    """Transform in place the columns of flat planes, each of n rows and `width` columns."""
    n, lanes = len(plan[1]), lanes_of(work)
    across, middle = -(-width // lanes), (work.size - lanes * lanes) // 2
    strips = x.size // (n * width) * across
    for first in range(0, strips, 2):
        (i, j), (k, m) = divmod(first, across), divmod(min(first + 1, strips - 1), across)
        real, imaginary = i * n * width + j * lanes, k * n * width + m * lanes
        counts = width - j * lanes, width - m * lanes
        for row in range(n):
            a = load_some(x, real + row * width, counts[0])
            _put(work, middle, row, stack((a, load_some(x, imaginary + row * width, counts[1]))))
        result = _fft(work, 0, middle, plan, inverse)
        for row in range(n):
            a, b = unstack(_get(work, result, row))
            store_some(x, imaginary + row * width, counts[1], b)
            store_some(x, real + row * width, counts[0], a)
